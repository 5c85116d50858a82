"""Finds identical rows, so that each is searched once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from matchkit.arrays import Ints, slices

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def collapse(columns: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """One row that stands for each group of identical rows, and the group of every row."""
    rows = np.arange(len(columns[0]))
    if _rise([column[:1_000] for column in columns]) and _rise(columns):  # as a sorted sample's often do
        return rows, rows
    group, distinct = pd.factorize(_row_hashes(columns))
    if len(distinct) == len(group):
        return rows, rows
    first = np.empty(len(distinct), dtype=np.intp)
    first[group] = rows
    copies = np.flatnonzero(first[group] != rows)
    originals = first[group[copies]]
    if all(np.array_equal(column[copies], column[originals]) for column in columns):
        return first, group
    # Two different rows share a hash.
    _, first, group = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()


def _rise(columns: Sequence[np.ndarray]) -> bool:
    """Whether each row sorts strictly after the one before."""
    after = np.zeros(len(columns[0][1:]), dtype=bool)
    for column in columns[::-1]:
        after = (column[1:] > column[:-1]) | ((column[1:] == column[:-1]) & after)
    return bool(after.all())


def _row_hashes(columns: Sequence[np.ndarray]) -> Ints:
    hashes = np.zeros(len(columns[0]), dtype=np.uint64)
    for block in slices(len(hashes), 16_384):
        mixed = hashes[block]
        for column in columns:
            mixed ^= (column[block] + 0.0).view(np.uint64)  # adding zero turns −0.0 into 0.0
            mixed ^= mixed >> np.uint64(32)
            mixed *= _ODD_MULTIPLIER
            mixed ^= mixed >> np.uint64(29)
    return hashes
