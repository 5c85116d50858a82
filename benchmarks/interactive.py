"""The choice of backend, the cluster's overhead, and how quickly the explorer and the plots respond."""

import io
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matchkit as mk
from benchmarks.contenders import JOB, matchkit
from benchmarks.measure import print_table, seconds
from benchmarks.workloads import covariate_names, make


def _time(job: Callable[[], Any]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def backends() -> None:
    kinds, sizes = (
        ("normal2", "normal5", "normal10", "normal12", "normal15", "normal20", "survey", "discrete"),
        (5_000, 25_000, 50_000),
    )

    def cell(kind: str, size: int) -> str:
        data, best = make(kind, size), dict[str, float]()
        for backend in ("faiss", "tree"):  # loads its library
            matchkit(data.head(500), **JOB, backend=backend)
        # In turn, so that a slow spell of the machine falls on all alike.
        for _, backend in itertools.product(range(2 if size > 5_000 else 5), ("auto", "faiss", "tree")):
            if backend == "auto" or best.get(backend, 0) <= 2 * min(best.values(), default=0):
                best[backend] = min(best.get(backend, 1e9), _time(partial(matchkit, data, **JOB, backend=backend)))
        return f"{matchkit(data, **JOB)['backend']}, {best['auto'] / min(best['faiss'], best['tree']):.2f}"

    rows = ([f"`{kind}`", *(cell(kind, size) for size in sizes)] for kind in kinds)
    print_table(
        "What `auto` chose, and its time over the best backend's", ["Data", *(f"{size:,} rows" for size in sizes)], rows
    )


def cluster() -> None:
    from distributed import Client, LocalCluster

    def rows(client: Any) -> Iterator[list[str]]:
        for kind, where in itertools.product(("survey", "normal20"), (None, client)):  # loads libraries and kernels
            matchkit(make(kind, 30_000), **JOB, client=where)
        for kind, size in (("survey", 100_000), ("survey", 1_000_000), ("normal20", 30_000), ("normal20", 100_000)):
            job = partial(matchkit, make(kind, size), **JOB)
            local, remote = _time(job), _time(partial(job, client=client))
            yield [f"`{kind}`, {size:,}", seconds(local), seconds(remote), f"{remote / local:.2f}"]

    with (
        LocalCluster(threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as workers,
        Client(workers) as client,
    ):
        print_table("A local cluster on the same cores", ["Data", "Threads", "Cluster", "Ratio"], rows(client))


def explorer() -> None:
    from matplotlib.figure import Figure

    from benchmarks.explorer import redraws

    redraws()

    def draw(plot: Callable[..., Any]) -> None:
        figure = Figure()
        plot(ax=figure.add_subplot())
        figure.savefig(io.BytesIO())

    data = make("survey", 1_000_000)
    fit = mk.psmatch(data, "y", "w", covariate_names(data), progress=False)
    plots = {name: getattr(fit, name) for name in ("plot_balance", "plot_overlap", "plot_distances", "plot_reuse")}
    plots["plot_covariate"] = partial(fit.plot_covariate, "x6")
    print_table(
        "Plots of a million rows",
        ["Plot", "Time"],
        ([f"`{name}`", seconds(_time(partial(draw, plot)))] for name, plot in plots.items()),
    )
