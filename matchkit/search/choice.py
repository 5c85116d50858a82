"""Which backend should be fastest. The choice never changes a match."""

import numpy as np

from matchkit.arrays import Ints, rough_median, thinned
from matchkit.search.metric import Metric
from matchkit.search.points import Points
from matchkit.search.tree import TreeIndex

LEAST_PAIRS_FOR_A_TREE = 5e7  # FAISS compares fewer before Numba has loaded
PAIRS_FOR_A_CALL = 50_000  # FAISS needs calls for each cell
TREE_ALWAYS_UP_TO = 8  # dimensions


def choose_backend(points: Points, rows: Ints, metric: Metric, others: int = 0) -> str:
    """For a pool of these rows, which `others` will search. Some of its own rows search it too, for variances."""
    dimensions = points.values.shape[1]
    if dimensions == 1:
        return "line"
    sizes = np.bincount(points.cell[rows])
    per_query = float(sizes @ sizes) / len(rows)
    if per_query * max(others, len(rows) / 8) + PAIRS_FOR_A_CALL * np.count_nonzero(sizes) < LEAST_PAIRS_FOR_A_TREE:
        return "faiss"
    if dimensions <= TREE_ALWAYS_UP_TO or per_query < 500:
        return "tree"
    # A tree reads this many values in the time that FAISS takes over one pair.
    return "tree" if _values_a_tree_reads(points, rows, metric) < per_query * (7 + dimensions / 5) else "faiss"


def _values_a_tree_reads(points: Points, rows: Ints, metric: Metric) -> float:
    """By trial, since indicators, heavy tails and correlated columns fill fewer dimensions than they have."""
    pool = points.take(rows[np.argsort(points.cell[rows], kind="stable")])
    coordinates = metric.apply(pool.values - rough_median(pool.values))
    return TreeIndex(coordinates, pool.cell).values_read(thinned(coordinates, 64), thinned(pool.cell, 64), 6)
