"""The error from the covariates' trend, where no correction removes it: matches differ in it, by chance."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats
from matchkit.estimators.score_variance import score_influence
from matchkit.estimators.surroundings import Surroundings
from matchkit.matching import Matched
from matchkit.matching.score import likelihood_slopes


@dataclass(frozen=True)
class Leftover:
    """Its variance is the sum of the terms' squares, less `excess`."""

    unit: Floats  # D_i, its part in each unit effect
    terms: Floats  # for one unit of each row
    excess: float


def unit_gaps(matched: Matched, trends: dict[bool, Floats]) -> Floats:
    """D_i: treated less control between each focal unit and its matches, in the trend of the matches' arm."""
    unit = np.zeros(len(matched.sample))
    for arm, link in matched.links.items() if trends else ():
        unit[link.units] = (1 if arm else -1) * (trends[not arm][link.units] - link.mean(trends[not arm]))
    return unit


def on_covariates(matched: Matched, trends: dict[bool, Floats]) -> Leftover:
    """Pairs are independent unless they share a unit. So sum the pairs of each unit, and take off the double count."""
    sample, unit = matched.sample, unit_gaps(matched, trends)
    mean = np.average(unit, weights=sample.mass * matched.focal)
    terms, excess = sample.weight * matched.focal * (unit - mean), 0.0
    for arm, link in matched.links.items() if trends else ():
        trend = (1 if arm else -1) * (trends[not arm] - trends[not arm][link.units].mean())
        own, donors, per_weight = trend[link.units] - mean, link.donors.units, sample.mass[link.units] / link.total
        terms[donors] += sample.weight[donors] * link.received(per_weight * own) - matched.k_m[donors] * trend[donors]
        squares = [link.sum(sample.mass * sample.weight * trend**power) for power in range(3)]
        each = own**2 * squares[0] - 2 * own * squares[1] + squares[2]
        excess += float((per_weight * sample.weight[link.units] / link.total) @ each)
    return Leftover(unit, terms, excess)


def on_the_score(matched: Matched, trends: dict[bool, Floats], around: Surroundings, adjust: bool) -> Leftover:
    """Given the score the covariates still vary, as if at random, and each unit's own draw is its part."""
    sample, score, own = matched.sample, matched.score, matched.sample.weight * matched.focal
    treated, control = (around.gaps(trends[arm]) for arm in (True, False))
    terms = np.where(sample.treated, own * control + matched.k_m * treated, -own * treated - matched.k_m * control)
    excess = float(sample.count @ (terms**2 * (1 - 1 / around.inflation)))  # the neighbours' own draws
    if adjust and score and score.model:
        # The score is fitted to this sample's chance imbalance, and so matching on it takes some of that out.
        slopes = sample.sign * likelihood_slopes(sample.sign * score.index, score.model.link)[0]
        terms = terms - score_influence(sample, score, sample.count * terms * slopes)
    return Leftover(unit_gaps(matched, trends), terms, excess)
