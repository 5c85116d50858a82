"""Candidates from a sorted search, for one dimension."""

import numpy as np

from matchkit.arrays import Floats, Ints


def line_order(coordinates: Floats, cell: Ints) -> Ints:
    order = np.argsort(coordinates[:, 0])
    return order[np.argsort(cell[order], kind="stable")] if cell.any() else order


class LineIndex:
    """The coordinates must be in `line_order`."""

    def __init__(self, coordinates: Floats, cell: Ints) -> None:
        self._one_cell = cell[0] == cell[-1]
        self._values = np.ascontiguousarray(coordinates[:, 0])
        self._keys = self._key(self._values, cell)
        self._starts = np.searchsorted(cell, np.arange(cell[-1] + 2))

    def _key(self, values: Floats, cell: Ints) -> np.ndarray:
        # Complex numbers sort by their real part and then by their imaginary part.
        return values if self._one_cell else cell + 1j * values

    def propose(self, coordinates: Floats, cell: Ints, width: int) -> tuple[Ints, Floats]:
        """Walks outwards from each query, taking the nearer side at every step."""
        x, low, high = coordinates[:, 0], self._starts[cell], self._starts[cell + 1]
        right = np.searchsorted(self._keys, self._key(x, cell))
        left = right - 1
        candidates = np.empty((len(x), width), dtype=np.intp)
        for step in range(width + 1):
            below = np.where(left >= low, x - self._values.take(left, mode="clip"), np.inf)
            above = np.where(right < high, self._values.take(right, mode="clip") - x, np.inf)
            if step < width:
                go_left = below <= above
                candidates[:, step] = np.where(go_left, left, right)
                left -= go_left
                right += ~go_left
        return candidates, np.minimum(below, above)
