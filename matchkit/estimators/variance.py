"""Variances of the matching estimator (Abadie et al. 2004, sections 4 and 5.2)."""

import numpy as np

from matchkit.arrays import Floats
from matchkit.errors import DataError, counted
from matchkit.estimators.effects import Effects, Usage
from matchkit.execution import Execution
from matchkit.matching.space import ARM_NAMES, Space
from matchkit.sample import Sample
from matchkit.search import Rule
from matchkit.search.ties import ENOUGH


def variance_weights(sample: Sample, used: Usage, population: bool) -> Floats:
    """What multiplies σ²_i in eq. 7′ to 9′ (population) or 4′ to 6′ (sample)."""
    if population:
        weights = used.k_m**2 + 2 * used.k_m * used.focal - used.k_prime
        return np.where(np.abs(weights) > 1e-13 * used.k_prime, weights, 0.0) * sample.count
    return (sample.weight * used.focal + used.k_m) ** 2 * sample.count


def matching_variance(
    sample: Sample, used: Usage, found: Effects, weights: Floats, sigma2: Floats | float, population: bool
) -> float:
    total = float(np.sum(weights * sigma2))
    if population:
        total += float((sample.mass * used.focal) @ (found.unit - found.estimate) ** 2)
    return total / found.total**2


def conditional_variances(
    space: Space,
    y: Floats,
    weights: Floats,
    neighbours: int,
    rule: Rule,
    fallback: float,
    execution: Execution,
    warnings: list[str],
) -> Floats:
    """σ²_i of section 4.2, for the units that have weight in the variance.

    The divisor is Σω − 1. Section 5.2 prints Σω, which does not reduce to the unweighted formula.
    """
    sample, sigma2 = space.sample, np.zeros(len(y))
    few = alone = 0
    for arm, units in sample.arms.items():
        if not weights[units].any():
            continue
        others = sample.mass[units].sum() - sample.weight[units].min()
        if others < neighbours * ENOUGH:
            raise DataError(
                f"robust={neighbours} needs that many other units in the same arm, but each {ARM_NAMES[arm]} "
                f"unit has only {others:g}. Lower robust."
            )
        links = space.within(arm, neighbours, rule, execution, weights != 0)
        total, has_company = links.total, np.ones(len(links.units), dtype=bool)
        if not links.reached.all():
            has_company = (links.sum(sample.count) > 1) & (total > 1 + 1e-9)
            few += sample.count[links.units[~links.reached & has_company]].sum()
            alone += sample.count[links.units[~has_company]].sum()
        local = links.spread(y) * total / np.where(has_company, total - 1, 1)
        sigma2[links.units] = np.where(has_company, local, fallback)
    if few:
        warnings.append(
            f"{counted(few, 'unit')} had fewer than robust={neighbours} same-arm neighbours in their exact "
            "cell. Their variances use the neighbours that there are."
        )
    if alone:
        warnings.append(
            f"{counted(alone, 'unit')} had no same-arm neighbour in their exact cell, and were given the "
            "homoskedastic variance. Use coarser cells for a fully robust standard error."
        )
    return sigma2


def matched_set_variance(used: Usage, found: Effects) -> float:
    """Without replacement the matched sets' differences act as independent draws (Abadie and Imbens, 2012)."""
    if found.total < 2:
        raise DataError("A standard error needs two matched sets, and there is one. Loosen exact or caliper.")
    return float(np.var(found.unit[used.focal], ddof=1)) / found.total
