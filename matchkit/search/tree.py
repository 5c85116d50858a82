"""Candidates from SciPy's k-d tree, for few dimensions and many rows."""

import numpy as np
from scipy.spatial import cKDTree

from matchkit.arrays import Floats, Ints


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
