"""Clustered variance and the wild bootstrap, both from the linear form of Otsu and Rai (2017)."""

import numpy as np
import pandas as pd

from matchkit.arrays import Floats, group_sums, slices
from matchkit.errors import DataError
from matchkit.execution import Execution
from matchkit.sample import Sample
from matchkit.sample.cells import cell_codes
from matchkit.sample.columns import is_missing
from matchkit.sample.table import get_column

FEW_CLUSTERS = 40


def cluster_sums(
    frame: pd.DataFrame, name: str, sample: Sample, influence: Floats, weight: Floats, warnings: list[str]
) -> Floats:
    """Σ (t_i − 1[i ∈ F] τ) in each cluster that has a part in the estimate."""
    column = get_column(frame, name, "cluster").iloc[sample.rows[weight > 0]]
    if is_missing(column).any():
        raise DataError(f"The cluster column {name!r} has missing values. Refit with cluster={name!r} to drop them.")
    codes = np.zeros(len(sample), dtype=np.intp)
    codes[weight > 0] = cell_codes(column.to_frame(), (name,))
    in_arm = [np.count_nonzero(np.bincount(codes[units], weight[units])) for units in sample.arms.values()]
    if min(in_arm) < 2:
        raise DataError(
            f"One arm lies wholly in one cluster of {name!r}, so its variance cannot be estimated. "
            "Cluster at a finer level."
        )
    cluster_weight = np.bincount(codes, weight)
    effective = cluster_weight.sum() ** 2 / (cluster_weight @ cluster_weight)
    if np.count_nonzero(cluster_weight) < FEW_CLUSTERS or min(effective, *in_arm) < FEW_CLUSTERS / 2:
        warnings.append(
            f"There are few clusters in {name!r}: {np.count_nonzero(cluster_weight):,} ({in_arm[0]:,} with "
            f"treated units, {in_arm[1]:,} with controls; as informative as {effective:,.0f} of equal size). "
            "The interval is likely too narrow."
        )
    return group_sums(codes, influence * sample.count)[cluster_weight > 0]


def wild_draws(terms: Floats, copies: Floats | None, draws: int, seed: int, execution: Execution) -> Floats:
    """Σ v_g term_g for independent signs v. A term with copies gets the sum of that many signs."""
    parts = list(slices(draws, 4_000_000 // len(terms)))
    seeds = np.random.SeedSequence(seed).spawn(len(parts))
    blocks = [(part.stop - part.start, child) for part, child in zip(parts, seeds, strict=True)]
    return np.concatenate(list(execution.blocks(_draw, (terms, copies), blocks, len(blocks), "Bootstrap")))


def _draw(shared: tuple[Floats, Floats | None], block: tuple[int, np.random.SeedSequence]) -> Floats:
    (terms, copies), (draws, seed) = shared, block
    rng = np.random.default_rng(seed)
    if copies is None:
        heads = rng.integers(0, 2, (draws, len(terms)), dtype=np.bool_)
        return 2 * np.einsum("dg,g->d", heads, terms) - terms.sum()
    return (2 * rng.binomial(copies.astype(np.int64), 0.5, (draws, len(terms))) - copies) @ terms
