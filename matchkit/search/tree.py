"""Candidates from SciPy's k-d tree, for few dimensions and many rows."""

import numpy as np
from scipy.spatial import cKDTree

from matchkit.arrays import EPSILON, Flags, Floats, Ints, rough_median


def _build(coordinates: Floats, leaf_size: int) -> cKDTree:
    # Midpoint splits build fastest, and separate the two values of an indicator at once.
    return cKDTree(coordinates, leafsize=leaf_size, balanced_tree=False, compact_nodes=True)


def _cell_spacing(coordinates: Floats, cell: Ints) -> float:
    """Cells share one tree, set far apart along an extra axis. Zero when there is one cell."""
    if cell.min() == cell.max():
        return 0.0
    return 8 * float(np.linalg.norm(np.abs(coordinates).max(axis=0))) or 1.0


def _with_cell_axis(coordinates: Floats, cell: Ints, spacing: float) -> Floats:
    return np.column_stack([coordinates, cell * spacing]) if spacing else coordinates


def tree_order(coordinates: Floats, cell: Ints) -> Ints:
    """An order in which near points are adjacent, so that successive queries find the cache warm."""
    spacing = _cell_spacing(coordinates, cell)
    order = _build(_with_cell_axis(coordinates, cell, spacing), 64).indices
    return order[np.argsort(cell[order], kind="stable")] if spacing else order


class TreeIndex:
    def __init__(self, coordinates: Floats, cell: Ints) -> None:
        self._spacing = _cell_spacing(coordinates, cell)
        self._tree = _build(_with_cell_axis(coordinates, cell, self._spacing), 32)

    def propose(self, coordinates: Floats, cell: Ints, width: int) -> tuple[Ints, Floats]:
        distances, found = self._tree.query(_with_cell_axis(coordinates, cell, self._spacing), k=width)
        return found.reshape(-1, width), distances.reshape(-1, width)[:, -1]


class BoxIndex:
    """Lists the points within per-column gaps of a query, when they are few."""

    def __init__(self, gauged: Floats, cell: Ints, gaps: Floats) -> None:
        finest = [np.diff(np.unique(column)).min(initial=1.0) / 2 for column in gauged.T]
        self._centre, self._unit = rough_median(gauged), np.where(gaps > 0, gaps, finest)
        self._tree = _build(self._coordinates(gauged, cell), 16)

    def _coordinates(self, gauged: Floats, cell: Ints) -> Floats:
        return np.column_stack([(gauged - self._centre) / self._unit, 4.0 * cell])

    def propose(self, gauged: Floats, cell: Ints, width: int) -> tuple[Ints, Flags]:
        """Up to `width` points for each query, and whether they include all that the gaps allow."""
        coordinates = self._coordinates(gauged, cell)
        reach = 1 + 1e-6 + 16 * EPSILON * float(np.abs(coordinates).max())
        _, found = self._tree.query(coordinates, k=width, p=np.inf, distance_upper_bound=reach)
        found = np.where(found == self._tree.n, -1, found).reshape(-1, width)
        return found, found[:, -1] < 0
