"""The points that can be matched to, behind whichever backend suits them."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from matchkit.arrays import Floats, Ints, rough_median, slices, thinned
from matchkit.search.line import LineIndex, line_order
from matchkit.search.metric import Metric
from matchkit.search.points import Index, Points
from matchkit.search.ties import RELATIVE_TIE, Rule

# Queries still open after this many rounds lie closer together than float32 can tell.
FLOAT32_ROUNDS = 3
FAISS_ALWAYS_BELOW = 400  # points in a cell


def choose_backend(points: Points, rows: Ints, metric: Metric) -> str:
    """The backend that should be fastest for a pool of these rows."""
    if points.values.shape[1] == 1:
        return "line"
    sizes = np.bincount(points.cell[rows])
    per_cell = float(sizes @ sizes) / len(rows)
    if np.count_nonzero(sizes) > 20 and per_cell < 500:
        return "tree"  # FAISS needs a call for each cell
    if per_cell < FAISS_ALWAYS_BELOW:
        return "faiss"
    if per_cell > 20_000:
        per_cell *= 0.75  # large pools often share their comparisons
    few = points.take(rows[:: max(len(rows) // 1_000, 1)]).values
    return "tree" if _points_a_tree_visits(few, metric, min(len(rows) // 40 + 20, 400)) < per_cell else "faiss"


def _points_a_tree_visits(few: Floats, metric: Metric, probes: int) -> float:
    """A tree query's cost, in the pairs that FAISS compares in the same time.

    It about triples with each dimension that the points really fill. Indicators, heavy tails and
    correlated columns fill few, so the dimension is estimated from how fast neighbours recede.
    """
    from scipy.spatial.distance import cdist

    few = metric.apply(few - rough_median(few))
    squared = np.sort(np.partition(cdist(thinned(few, probes), few, "sqeuclidean"), 10)[:, :11])[:, 1:]
    squared = squared[squared[:, 0] > 0]
    growth = np.log(squared[:, -1:] / squared[:, :-1]).mean() / 2 if len(squared) else np.inf
    dimension = min(1.08 / max(growth, 1e-3), few.shape[1], 30)  # so few points make it read low
    return float(FAISS_ALWAYS_BELOW + 4 * 3.0**dimension)


def locality_order(points: Points, metric: Metric, backend: str) -> Ints:
    """The order in which a pool for this backend must hold the points."""
    if backend == "faiss":
        return np.argsort(points.cell, kind="stable")
    if backend == "line":
        return line_order(points.values, points.cell)
    from matchkit.search.tree import tree_order

    return tree_order(metric.apply(points.values - rough_median(points.values)), points.cell)


class Pool:
    """Distinct points in `locality_order`, each with the mass of the rows it stands for."""

    def __init__(self, points: Points, mass: Floats, metric: Metric, backend: str) -> None:
        self.points, self.mass, self.metric, self.backend = points, mass, metric, backend
        self._centre = rough_median(points.values)
        self._sizes = np.append(np.bincount(points.cell), 0)  # the last stands for every later cell
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._one_cell = points.cell[0] == points.cell[-1]
        self.largest_cell = int(self._sizes.max())
        self._built: dict[object, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # Indexes are rebuilt where they are used.
        return Pool, (self.points, self.mass, self.metric, self.backend)

    def with_mass(self, mass: Floats) -> "Pool":
        """The same points and indexes, counted in another way."""
        other = object.__new__(Pool)
        vars(other).update(vars(self), mass=mass)
        return other

    def cell_sizes(self, cell: Ints) -> Ints:
        return self._sizes.take(cell, mode="clip")

    def propose(self, queries: Points, width: int, rule: Rule, attempt: int) -> tuple[Ints, Floats]:
        """Candidates, padded with −1, and a floor under the distance of any other allowed point."""
        sizes = self.cell_sizes(queries.cell)
        searched = sizes > width
        if searched.all():
            return self._from_index(queries, width, rule, attempt)
        steps = np.arange(width)
        starts = self._starts.take(queries.cell, mode="clip")
        candidates = np.where(steps < sizes[:, None], starts[:, None] + steps, -1)
        floor = np.full(len(queries), np.inf)
        if searched.any():
            rows = np.flatnonzero(searched)
            candidates[rows], floor[rows] = self._from_index(queries.take(rows), width, rule, attempt)
        return candidates, floor

    def measure(self, queries: Points, candidates: Ints, rule: Rule) -> Floats:
        """Squared distances in float64, infinite where a candidate is not allowed.

        They come from differences of the raw values, so that an offset cannot break a tie.
        """
        squared = np.empty(candidates.shape)
        width, dimensions = candidates.shape[1], queries.values.shape[1]
        for rows in slices(len(queries), 65_536 // (width * dimensions)):
            differences = self.points.values.take(candidates[rows], axis=0)
            differences -= queries.values[rows, None, :]
            squared[rows] = self.metric.squared(differences.reshape(-1, dimensions)).reshape(-1, width)
        barred = candidates < 0
        if not self._one_cell:
            barred |= self.points.cell.take(candidates) != queries.cell[:, None]
        for column, gap in enumerate(rule.gaps):
            apart = self.points.gauged[:, column][candidates] - queries.gauged[:, column, None]
            barred |= np.abs(apart) > gap * RELATIVE_TIE
        squared[barred] = np.inf
        return squared

    def prepare(self) -> Index:
        """The main index, built if need be."""
        return self._index(self.backend)

    def _from_index(self, queries: Points, width: int, rule: Rule, attempt: int) -> tuple[Ints, Floats]:
        backend = "tree" if self.backend == "faiss" and attempt >= FLOAT32_ROUNDS else self.backend
        if backend == "line":
            # On the raw values: centring would merge scores near zero, which differences keep apart.
            candidates, floor = self._index(backend).propose(queries.values, queries.cell, width)
            floor *= self.metric.root.item() * (1 - 1e-12)
        else:
            centred = queries.values - self._centre
            candidates, floor = self._index(backend).propose(self.metric.apply(centred), queries.cell, width)
            floor = self.metric.true_floor(floor, centred)
        if rule.gaps and attempt > 0:
            # Without this, a query with no allowed point would widen until it had seen them all.
            from matchkit.search.box import BoxIndex

            gaps = np.array(rule.gaps)
            box = self._once(rule.gaps, lambda: BoxIndex(self.points.gauged, self.points.cell, gaps))
            inside, complete = box.propose(queries.gauged, queries.cell, width)
            candidates[complete], floor[complete] = inside[complete], np.inf
        return candidates, floor

    def _index(self, backend: str) -> Index:
        def build() -> Index:
            if backend == "line":
                return LineIndex(self.points.values, self.points.cell)
            # FAISS and SciPy's tree are imported on first use: both are slow to load.
            coordinates = self.metric.apply(self.points.values - self._centre)
            if backend == "faiss":
                from matchkit.search.flat import FlatIndex

                return FlatIndex(coordinates, self.points.cell)
            from matchkit.search.tree import TreeIndex

            return TreeIndex(coordinates, self.points.cell)

        return self._once(backend, build)

    def _once(self, key: object, build: Callable[[], Any]) -> Any:
        with self._lock:
            if key not in self._built:
                self._built[key] = build()
            return self._built[key]
