"""Unit effects and their average. ATE, ATT and ATC differ only in the set F of focal units."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats
from matchkit.matching import Matched


@dataclass(frozen=True)
class Effects:
    estimate: float
    total: float  # S = Σ f
    unit: Floats  # e_i, and 0 outside F
    homoskedastic: float  # σ²
    influence: Floats


def effects(matched: Matched, y: Floats, mu: dict[bool, Floats]) -> Effects:
    """Abadie et al. 2004, sections 3.1 and 3.3, with σ² of eq. 10.

    The pair effect is d_ij = (2W_i − 1)(r_i − r_j), where r = Y − μ and μ is fitted in j's arm.
    """
    sample = matched.sample
    unit, pair_spread, influence = np.zeros((3, len(sample)))
    for arm, link in matched.links.items():
        sign, residual = 1 if arm else -1, y - mu[arm] if mu else y
        own = residual[link.units]
        unit[link.units] = sign * (own - link.mean(residual))
        pair_spread[link.units] = link.spread(residual)
        if mu:  # t_i of Otsu and Rai (2017)
            donors = link.donors.units
            influence[link.units] += sign * own
            influence[donors] -= sign * matched.k_m[donors] * residual[donors]
    f = sample.mass * matched.focal
    total = float(f.sum())
    estimate = float(f @ unit) / total
    homoskedastic = float(f @ ((unit - estimate) ** 2 + pair_spread)) / (2 * total)
    return Effects(estimate, total, unit, homoskedastic, influence - matched.focal * estimate)
