"""Matching without replacement: each donor serves at most one unit."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats, Ints, ranges
from matchkit.errors import DataError, EstimationError, counted
from matchkit.execution import Execution
from matchkit.matching.links import Donors, Links
from matchkit.matching.space import ARM_NAMES, Space
from matchkit.search import Neighbours, Rule, nearest
from matchkit.search.greedy import Market, greedy
from matchkit.search.optimal import optimal
from matchkit.spec import Spec


@dataclass(frozen=True)
class _Queue:
    """One arm's units in lottery order, and its points ranked in a way that no backend affects."""

    units: Ints  # offsets into the arm, grouped by point
    starts: Ints
    sizes: Ints
    rank: Ints

    @classmethod
    def of(cls, arm: Donors, lottery: Ints) -> "_Queue":
        members, starts, sizes = arm.members
        ticket = lottery[arm.units]
        return cls(np.lexsort([ticket, arm.point]), starts, sizes, np.argsort(np.argsort(ticket[members[starts]])))


def match_without_replacement(space: Space, spec: Spec, rule: Rule, execution: Execution) -> tuple[Links, Ints | None]:
    """The links, and for greedy matching each unit's turn."""
    (arm,) = spec.focal_arms
    focal, donors = space.donors[arm], space.donors[not arm]
    _check_supply(space, spec, arm)
    # The sample is sorted by its values, and NumPy never changes this generator's stream.
    lottery = np.random.RandomState(0).permutation(len(space.sample))
    asking, offering = _Queue.of(focal, lottery), _Queue.of(donors, lottery)
    market = Market(space.pools[arm].points, asking.rank, space.pools[not arm], offering.rank, rule, execution)
    is_greedy = spec.assignment == "greedy"
    queue = _turns(space, spec, market, asking) if is_greedy else asking.units
    active = queue
    while True:
        points, squared = (_greedy_slots if is_greedy else _optimal_slots)(market, focal.point[active], spec.matches)
        missing = np.count_nonzero(points < 0, axis=1)
        if missing.any() and spec.unmatched == "raise":
            raise EstimationError(
                f"Too few donors: {counted(missing.sum(), ARM_NAMES[not arm] + ' unit')} lacking, for "
                f"{counted(np.count_nonzero(missing), ARM_NAMES[arm] + ' unit')} that cannot be matched within the "
                "caliper. Widen the caliper, or use unmatched='drop'."
            )
        if not (points[missing > 0] >= 0).any():
            break
        # Part of a set is of no use: give up the emptiest sets, and offer their donors to the rest.
        cell = space.sample.cell[focal.units[active]]
        active = np.delete(active, _emptiest(missing, cell, spec.matches))
        if not len(active):
            points, squared, missing = points[:0], squared[:0], missing[:0]
            break

    complete = missing == 0
    matched = active[complete]
    by_distance = np.argsort(squared[complete], axis=1, kind="stable")
    chosen = _hand_out(points[complete], asking.rank[focal.point[matched]], offering)
    chosen, squared = np.take_along_axis(chosen, by_distance, 1), np.sort(squared[complete], axis=1)
    # Unmatched units share one last, empty query.
    query = np.full(len(focal.units), len(matched))
    query[matched] = np.arange(len(matched))
    counts = np.append(np.full(len(matched), spec.matches), 0)
    found = Neighbours(counts, chosen.ravel().astype(np.int32), squared.ravel(), counts > 0)
    singly = Donors(donors.units, np.arange(len(donors.units)), donors.mass, donors.mass)
    turn = None
    if is_greedy:
        turn = np.zeros(len(space.sample), dtype=np.intp)
        turn[focal.units[queue]] = np.arange(1, len(queue) + 1)
    return Links(focal.units, query, found, singly), turn


def _check_supply(space: Space, spec: Spec, arm: bool) -> None:
    sample = space.sample
    if spec.unmatched == "drop" and spec.restrictions:
        return
    units, donors = (np.bincount(sample.cell[sample.arms[a]], minlength=sample.cell.max() + 1) for a in (arm, not arm))
    lacking = np.maximum(spec.matches * units - donors, 0)
    if lacking.any():
        where = f" in {counted(np.count_nonzero(lacking), 'exact cell')}" if spec.exact else ""
        raise DataError(
            f"Too few donors: {counted(lacking.sum(), ARM_NAMES[not arm] + ' unit')} lacking{where}. Giving "
            f"{spec.matches} to each of {counted(units[lacking > 0].sum(), ARM_NAMES[arm] + ' unit')} takes "
            f"{spec.matches * units[lacking > 0].sum():,}, and there are {donors[lacking > 0].sum():,}. "
            f"Lower matches, or use {'unmatched=' + repr('drop') + ' or ' if spec.exact else ''}replace=True."
        )


def _turns(space: Space, spec: Spec, market: Market, asking: _Queue) -> Ints:
    """Who chooses first: the most extreme score, or on covariates the unit with the nearest donor."""
    (arm,) = spec.focal_arms
    focal = space.donors[arm]
    if spec.order == "data":
        return np.argsort(space.sample.rows[focal.units])
    if spec.method == "psmatch":
        priority = market.buyers.values[:, 0] * (-1 if arm else 1)
    else:
        found = nearest(market.pool, market.buyers, np.ones(len(market.buyers)), market.rule, market.execution)
        priority = np.full(len(market.buyers), np.inf)
        priority[found.reached] = found.squared[found.starts[:-1][found.reached]]
    point = focal.point[asking.units]
    return asking.units[np.lexsort([asking.rank[point], priority[point]])]


def _greedy_slots(market: Market, point: Ints, matches: int) -> tuple[Ints, Floats]:
    """Everyone gets a first match before anyone gets a second."""
    points, squared = greedy(market, np.tile(point, matches))
    return points.reshape(matches, -1).T, squared.reshape(matches, -1).T


def _optimal_slots(market: Market, point: Ints, matches: int) -> tuple[Ints, Floats]:
    """`point` must be grouped. Identical units fill up one after another, so few sets are left partial."""
    demand = matches * np.bincount(point, minlength=len(market.buyers))
    buyer, donor, squared = optimal(market, demand)
    filled = np.bincount(buyer, minlength=len(demand))
    order = np.lexsort([market.donor_rank[donor], squared, buyer])
    slots = ranges(np.cumsum(demand) - demand, filled)
    points, distances = np.full(demand.sum(), -1), np.full(demand.sum(), np.inf)
    points[slots], distances[slots] = donor[order], squared[order]
    return points.reshape(-1, matches), distances.reshape(-1, matches)


def _emptiest(missing: Ints, cell: Ints, matches: int) -> Ints:
    """In each cell, as few of the emptiest sets as could make the others whole."""
    short = np.flatnonzero(missing)
    short = short[np.lexsort([-missing[short], cell[short]])]
    place = np.arange(len(short)) - np.searchsorted(cell[short], cell[short])
    return short[place < np.ceil(np.bincount(cell, missing) / matches)[cell[short]]]


def _hand_out(points: Ints, buyer_rank: Ints, offering: _Queue) -> Ints:
    """Turns each use of a donor point into the next of its units."""
    wanted = points.ravel()
    order = np.lexsort([np.repeat(buyer_rank, points.shape[1]), wanted])
    nth = np.empty(len(wanted), dtype=np.intp)
    nth[order] = np.arange(len(wanted)) - np.searchsorted(wanted[order], wanted[order])
    return offering.units[offering.starts[wanted] + nth].reshape(points.shape)
