"""The tuned metric beside R's GenMatch, and what tuning and learning a score cost."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import matchkit as mk
from benchmarks.measure import cost, grown, measure, print_table, seconds

NINE = ["age", "educ", "black", "hisp", "married", "re74", "re75", "u74", "u75"]
SEEDS = range(1, 6)
# With each weight's domain a single point, GenMatch just reports its criterion there.
IN_R = """
suppressMessages(library(Matching)); d <- read.csv('data.csv'); X <- as.matrix(d[-1]); w <- c({weights})
set.seed({seed})
search <- function(...) GenMatch(d$treat, X, print.level = 0, unif.seed = {seed}, int.seed = {seed}, ...)
ours <- search(starting.values = w, Domains = cbind(w, w), pop.size = 2, max.generations = 1, wait.generations = 1)
seconds <- system.time(theirs <- search())[['elapsed']]
cat(seconds, theirs$value[1], ours$value[1])
"""
ATT = {"method": "match", "estimand": "att"}
TUNED = ATT | {"metric": "genetic"}
# The name, the usual number of rows, and options.
JOBS: list[tuple[str, int, dict[str, Any]]] = [
    ('`metric="genetic"`', 2_000, TUNED),
    ('`metric="genetic"`, greedy pairs', 2_000, TUNED | {"replace": False, "assignment": "greedy"}),
    ('`learner="stepwise"`', 100_000, ATT | {"on": "score", "learner": "stepwise"}),
    ("`learner=HistGradientBoostingClassifier()`", 100_000, ATT | {"on": "score", "learner": "boosting"}),
]


def _against_genmatch(data: pd.DataFrame, seed: int) -> list[str]:
    started = time.perf_counter()
    weights = mk.match(data, "treat", NINE, estimand="att", metric="genetic", seed=seed, progress=False).metric_weights
    taken = time.perf_counter() - started
    assert weights is not None
    with tempfile.TemporaryDirectory() as folder:
        data[["treat", *NINE]].to_csv(Path(folder) / "data.csv", index=False)
        on_its_scale = ", ".join(map(repr, 1_000 * weights / weights.max()))
        (Path(folder) / "search.R").write_text(IN_R.format(weights=on_its_scale, seed=seed))
        done = subprocess.run(["Rscript", "search.R"], cwd=folder, capture_output=True, text=True, check=True)
    their_time, theirs, ours = map(float, done.stdout.split())
    return [
        str(seed),
        seconds(their_time),
        f"{theirs:.2g}",
        seconds(taken),
        f"{ours:.2g}",
        f"{their_time / taken:.0f}×",
    ]


def tuning() -> None:
    header = ["Seed", "`GenMatch`", "Its least p-value", "matchkit", "Its least p-value", "Faster by"]
    print_table("Tuning on NSW-PSID", header, (_against_genmatch(mk.datasets.lalonde("psid"), seed) for seed in SEEDS))

    def rows() -> Iterator[list[str]]:
        for name, size, options in JOBS:
            usual, large = (measure("matchkit", "survey", rows, **options) for rows in (size, 10 * size))
            yield [name, f"{size:,}", cost(usual), grown(usual, large)]

    print_table(
        "Tuning and learned scores, on `survey`", ["Option", "Rows", "Time and memory", "Ten times the rows"], rows()
    )
