"""matchkit against its peers and against bare searches, and its growth with the rows."""

import compileall
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.contenders import JOB
from benchmarks.measure import cost, figures, measure, print_table, seconds

PSMATCH = {"method": "psmatch"}
ATT = {"estimand": "att", "matches": 4, "robust": 1}
# Data, rows, matchkit's options, the peer, its name, and the largest share of its time that meets the target.
RACES: list[tuple[str, int, dict[str, Any], str, str, float]] = [
    ("survey", 20_000, JOB, "r_match", "R `Match`", 1 / 300),
    ("survey", 20_000, JOB, "statspai_nnmatch", "StatsPAI `nnmatch`", 1 / 100),
    ("survey", 20_000, JOB, "causalinference", "causalinference", 1 / 100),
    ("survey", 100_000, ATT, "statspai_tree", "StatsPAI tree, ATT", 1 / 20),
    ("survey", 1_000_000, JOB, "bare_tree", "bare `cKDTree`", 0.2),
    ("normal5", 1_000_000, JOB, "bare_tree", "bare `cKDTree`", 0.45),
    ("discrete", 1_000_000, JOB, "bare_tree", "bare `cKDTree`", 0.03),
    ("normal10", 100_000, JOB, "bare_faiss", "bare `IndexFlatL2`", 0.5),
    ("normal20", 100_000, JOB, "bare_faiss", "bare `IndexFlatL2`", 0.5),
    ("normal50", 100_000, JOB, "bare_faiss", "bare `IndexFlatL2`", 0.5),
    ("survey", 1_000_000, PSMATCH, "logit_and_neighbours", "`Logit` and scikit-learn, against `psmatch`", 1),
]
GROWTH = {"survey": ("survey", JOB), "discrete": ("discrete", JOB), "psmatch on survey": ("survey", PSMATCH)}
SIZES = (10_000, 100_000, 1_000_000)


def _ratio(share: float, target: float) -> str:
    return f"{1 / share:,.0f}× faster" if target <= 1 / 20 and target != 0.03 else f"{share:.2g} of its time"


def peers() -> None:
    def rows() -> Iterator[list[str]]:
        for kind, size, options, peer, name, target in RACES:
            ours, theirs = measure("matchkit", kind, size, **options), measure(peer, kind, size)
            share = ours["seconds"] / theirs["seconds"]
            verdict = f"{_ratio(target, target)}: {'met' if share <= target else 'missed'}"
            answers = f"{figures(ours)}; {figures(theirs)}" if "estimate" in theirs else ""
            yield [f"`{kind}`, {size:,}", name, cost(theirs), cost(ours), _ratio(share, target), verdict, answers]

    print_table("Peers", ["Data", "Peer", "Its cost", "matchkit", "Ratio", "Target", "Answers: ours; theirs"], rows())


def growth() -> None:
    found = {
        name: [measure("matchkit", kind, size, **options) for size in SIZES] for name, (kind, options) in GROWTH.items()
    }
    found["survey"].append(measure("matchkit", "survey", 10_000_000, **JOB))
    sizes = (*SIZES, 10_000_000)

    def rows() -> Iterator[list[str]]:
        for name, runs in found.items():
            cells = [cost(run) for run in runs]
            for step, (small, large) in enumerate(pairwise(runs), 1):
                if "failure" not in small | large:
                    cells[step] += (
                        f" (×{large['seconds'] / small['seconds']:.1f}, ×{large['megabytes'] / small['megabytes']:.1f})"
                    )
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
        "MatchIt, greedy": ("r_matchit", {}),
    }
    runs = ((label, measure(name, "survey", 100_000, 10_000, **chosen)) for label, (name, chosen) in contenders.items())
    rows = (
        [label, cost(run), figures(run), f"{run['total_distance']:,.1f}" if "total_distance" in run else ""]
        for label, run in runs
    )
    print_table("10,000 treated against 100,000 controls", ["", "Cost", "Estimate", "Total distance"], rows)


def imports() -> None:
    compileall.compile_dir(Path(__file__).parent.parent / "matchkit", quiet=1)  # as installing does
    codes = ("import matchkit", "import numpy, pandas, scipy.linalg, scipy.sparse, scipy.special")
    best = dict.fromkeys(codes, float("inf"))
    for code in codes * 7:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True)
        best[code] = min(best[code], time.perf_counter() - started)
    print_table("Import", ["Statement", "Time"], ([f"`{code}`", seconds(taken)] for code, taken in best.items()))
