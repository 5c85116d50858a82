"""matchkit against its peers and against bare searches, and its growth with the rows."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.contenders import JOB
from benchmarks.measure import cost, figures, grown, measure, print_table, seconds

PSMATCH = {"method": "psmatch"}
ATT = {"estimand": "att", "matches": 4, "robust": 1}
# Data, rows, matchkit's options, the peer and its name.
PEERS: list[tuple[str, int, dict[str, Any], str, str]] = [
    ("survey", 20_000, JOB, "r_match", "R `Match`"),
    ("survey", 20_000, JOB, "statspai_nnmatch", "StatsPAI `nnmatch`"),
    ("survey", 20_000, JOB, "causalinference", "causalinference"),
    ("survey", 100_000, ATT, "statspai_tree", "StatsPAI tree, ATT"),
    ("survey", 1_000_000, PSMATCH, "logit_and_neighbours", "`Logit` and scikit-learn, against `psmatch`"),
]
TREES, FLAT = {"bare_tree": "`cKDTree`", "bare_pykdtree": "pykdtree"}, {"bare_faiss": "`IndexFlatL2`"}
BARE = [
    ("survey", 1_000_000, TREES),
    ("normal5", 1_000_000, TREES),
    ("discrete", 1_000_000, TREES),
    ("survey+factors", 100_000, FLAT),
    ("normal10", 100_000, FLAT),
    ("normal10", 1_000_000, FLAT),
    ("normal20", 100_000, FLAT),
    ("normal50", 100_000, FLAT),
]
GROWTH = {"survey": ("survey", JOB), "discrete": ("discrete", JOB), "psmatch on survey": ("survey", PSMATCH)}
SIZES = (10_000, 100_000, 1_000_000)


def peers() -> None:
    def rows() -> Iterator[list[str]]:
        for kind, size, options, peer, name in PEERS:
            ours, theirs = measure("matchkit", kind, size, **options), measure(peer, kind, size)
            faster, answers = theirs["seconds"] / ours["seconds"], f"{figures(ours)}; {figures(theirs)}"
            yield [f"`{kind}`, {size:,}", name, cost(theirs), cost(ours), f"{faster:.3g}×", answers]

    print_table("Peers", ["Data", "Peer", "Its cost", "matchkit", "Faster by", "Answers: ours; theirs"], rows())


def bare() -> None:
    def rows() -> Iterator[list[str]]:
        for kind, size, searches in BARE:
            ours = measure("matchkit", kind, size, **JOB)
            for search, name in searches.items():
                theirs = measure(search, kind, size)
                share = ours["seconds"] / theirs["seconds"]
                yield [f"`{kind}`, {size:,}", name, cost(theirs), cost(ours), f"{share:.2g}"]

    print_table("Bare searches", ["Data", "Search", "Its cost", "matchkit's whole job", "Share of its time"], rows())


def growth() -> None:
    found = {
        name: [measure("matchkit", kind, size, **options) for size in SIZES] for name, (kind, options) in GROWTH.items()
    }
    found["survey"].append(measure("matchkit", "survey", 10_000_000, **JOB))
    sizes = (*SIZES, 10_000_000)

    def rows() -> Iterator[list[str]]:
        for name, runs in found.items():
            cells = [cost(runs[0]), *(grown(small, large) for small, large in pairwise(runs))]
            yield [name, *cells, *[""] * (len(sizes) - len(runs))]

    print_table("Growth", ["Job", *(f"{size:,} rows" for size in sizes)], rows())
    _plot(found, sizes)


def _plot(found: dict[str, list[dict[str, Any]]], sizes: tuple[int, ...]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    ax = figure.add_subplot(xscale="log", yscale="log", xlabel="Rows", ylabel="Seconds, from table to standard error")
    for (name, runs), colour, marker in zip(found.items(), ("#0072B2", "#D55E00", "#009E73"), "oDs", strict=True):
        ax.plot(sizes[: len(runs)], [run["seconds"] for run in runs], marker=marker, color=colour, label=name)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6")
    ax.legend(frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "images" / "growth.png", dpi=110)


def without_replacement() -> None:
    options = {"estimand": "att", "replace": False, "metric": "mahalanobis"}
    contenders: dict[str, tuple[str, dict[str, Any]]] = {
        "matchkit, optimal": ("matchkit", options),
        "matchkit, greedy": ("matchkit", options | {"assignment": "greedy", "order": "data"}),
        "MatchIt 4.5.1, greedy": ("r_matchit", {}),
    }
    runs = ((label, measure(name, "survey", 100_000, 10_000, **chosen)) for label, (name, chosen) in contenders.items())
    rows = ([label, cost(run), figures(run)] for label, run in runs)
    print_table("10,000 treated against 100,000 controls", ["", "Cost", "Estimate"], rows)


def imports() -> None:
    compileall.compile_dir(Path(__file__).parent.parent / "matchkit", quiet=1)  # as installing does
    codes = ("import matchkit", "import numpy, pandas, scipy.linalg, scipy.sparse, scipy.special")
    best = dict.fromkeys(codes, float("inf"))
    for code in codes * 7:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        best[code] = min(best[code], time.perf_counter() - started)
    print_table("Import", ["Statement", "Time"], ([f"`{code}`", seconds(taken)] for code, taken in best.items()))
    print_table("The first fit of 30,000 rows in a process", ["Kernels", "Time"], _first_fits())


def _first_fits() -> Iterator[list[str]]:
    code = (
        "import time, matchkit; from benchmarks import contenders as c; data = c.make('survey', 30_000)\n"
        "for _ in 'ab': start = time.perf_counter(); c.matchkit(data, **c.JOB); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    for state, taken in {
        "Never compiled": cold[0],
        "In the cache": warm[0],
        "Loaded by an earlier fit": warm[1],
    }.items():
        yield [state, seconds(float(taken))]
