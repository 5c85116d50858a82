"""How often the 95% intervals for clusters, the wild bootstrap and matching without replacement cover."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import matchkit as mk
from benchmarks.measure import print_table

REPLICATIONS = 2_000
COVARIATES = ["x0", "x1"]


def design(rng: np.random.Generator, clustered: bool, share: float) -> tuple[pd.DataFrame, float]:
    """1,000 units in 200 schools, with an effect of 1. Clustered, a school shares its treatment and half its noise."""
    school = np.arange(1_000) // 5
    unit = school if clustered else np.arange(1_000)
    x0, x1 = rng.uniform(-1, 1, 1_000)[unit], rng.uniform(-1, 1, 1_000)
    w = rng.random(1_000)[unit] < expit(np.log(share / (1 - share)) + 0.5 * x0)
    noise = (rng.normal(size=1_000)[unit] + rng.normal(size=1_000)) * (1 + 0.3 * x1) / 2**0.5
    return pd.DataFrame({"x0": x0, "x1": x1, "w": w, "school": school, "y": w + x0 + 0.5 * x1 + noise}), 1.0


def bootstrap(data: pd.DataFrame, spec: mk.Spec, cluster: str | bool) -> Any:
    """The percentile interval, restated as the centre and standard error of the same 95% interval."""
    seed = int(abs(data["y"].iloc[0]) * 1e9)
    low, high = mk.estimate(data, spec, threads=1).bootstrap(399, seed, cluster=cluster, threads=1).conf_int()
    return SimpleNamespace(estimate=(low + high) / 2, se=(high - low) / (2 * ndtri(0.975)))


def coverage() -> None:
    base = mk.Spec.create("nnmatch", outcome="y", treatment="w", covariates=COVARIATES)
    specs = {estimand: base.update(estimand=estimand.lower(), matches=4, bias=True) for estimand in ("ATE", "ATT")}
    by_cluster: dict[str, Any] = {}
    for name, spec in specs.items():
        by_cluster[f"{name}, plain robust interval"] = spec.update(robust=4, population=True)
        by_cluster[f"{name}, `cluster=`"] = spec.update(cluster="school")
        by_cluster[f"{name}, bootstrap by cluster"] = partial(bootstrap, spec=spec, cluster="school")
    by_unit = {
        f"{name}, bootstrap by unit": partial(bootstrap, spec=spec, cluster=False) for name, spec in specs.items()
    }
    once = base.update(estimand="att", replace=False)
    singly = {
        "ATT without replacement, optimal": once,
        "ATT without replacement, greedy 1:2, corrected": once.update(assignment="greedy", matches=2, bias=True),
    }
    studies = [
        ("clustered", True, 0.4, by_cluster),
        ("independent", False, 0.4, by_unit),
        ("independent", False, 0.1, singly),
    ]
    rows = (
        [
            f"{label}, {share:.0%} treated",
            str(row.Index),
            f"{row.sd:.3f}",
            f"{row.mean_se:.3f}",
            f"{row.coverage_95:.1%}",
            str(row.failed),
        ]
        for label, clustered, share, estimators in studies
        for row in mk.simulate(
            partial(design, clustered=clustered, share=share), REPLICATIONS, estimators=estimators, progress=False
        ).table.itertuples()
    )
    print_table("Coverage", ["Design", "Interval", "SD", "Mean SE", "Coverage", "Failed"], rows)
