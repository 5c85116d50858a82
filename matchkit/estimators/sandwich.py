"""The variance of a weighted sum of units' influences, where sets tie units together and donors recur."""

import numpy as np

from matchkit.arrays import Floats, Ints, group_sums
from matchkit.errors import EstimationError
from matchkit.matching import Matched

MOST_PAIRS = 20_000_000  # listed for clusters


def by_sets(matched: Matched, influence: Floats, clusters: Ints | None = None) -> float:
    """`influence` is for a weight of 1. With replacement or clusters, the sandwich is two-way.

    As in Austin and Cafri (2020): on the table with a row for each unit in each set, it is
    V(sets) + V(units or clusters) − V(both at once).
    """
    sample, links = matched.sample, matched.links.values()
    focal = np.concatenate([link.units for link in links])
    count, own = sample.count[focal], sample.weight[focal]
    if count.sum() < 2:
        return np.nan
    of_sets = float(count @ (own * (influence[focal] + np.concatenate([link.mean(influence) for link in links]))) ** 2)
    if not matched.spec.replace and clusters is None:
        return of_sets
    weight = matched.weight
    if clusters is None:
        second = _scaled((weight * influence) ** 2 @ (1 / sample.count), sample.count @ (weight > 0))
        shares = np.concatenate(
            [link.sum(sample.mass * sample.weight * influence**2) / link.total**2 for link in links]
        )
        both = _scaled((count * own**2) @ (influence[focal] ** 2 + shares), rows_of(matched).sum())
    else:
        second = _scaled(np.sum(group_sums(clusters, weight * influence) ** 2), len(np.unique(clusters[weight > 0])))
        both = _by_set_and_cluster(matched, influence, clusters)
    # Such a difference can fall below zero in a small sample.
    total = _scaled(of_sets, count.sum()) + second - both
    return total if total > 0 else second


def rows_of(matched: Matched) -> Floats:
    """How many rows of that table each row of the sample makes."""
    sample, rows = matched.sample, matched.focal.astype(float)
    for link in matched.links.values():
        rows[link.donors.units] += link.received(sample.count[link.units])
    return rows * sample.count


def _scaled(squares: float | Floats, groups: float | Floats) -> float:
    return float(squares * groups / max(float(groups) - 1, 1))


def _by_set_and_cluster(matched: Matched, influence: Floats, clusters: Ints) -> float:
    sample, focal = matched.sample, np.flatnonzero(matched.focal)
    if sum(link.sum(np.ones(len(sample))).sum() for link in matched.links.values()) > MOST_PAIRS:
        raise EstimationError(f"cluster= has to list the pairs, and there are over {MOST_PAIRS:,}. Use replace=False.")
    unit, match, _, share = map(np.concatenate, zip(*(link.pairs() for link in matched.links.values()), strict=True))
    owner, member = np.concatenate([focal, unit]), np.concatenate([focal, match])
    terms = sample.weight[owner] * np.concatenate([np.ones(len(focal)), share]) * influence[member]
    cells, cell = np.unique(owner * (clusters.max() + 1) + clusters[member], return_inverse=True)
    copies = sample.count[cells // (clusters.max() + 1)]
    return _scaled(copies @ group_sums(cell, terms) ** 2, copies.sum())
