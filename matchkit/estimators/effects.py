"""Unit effects and their average. ATE, ATT and ATC differ only in the set F of focal units."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Flags, Floats
from matchkit.matching.links import Links
from matchkit.sample import Sample


@dataclass(frozen=True)
class Usage:
    focal: Flags
    k_m: Floats
    k_prime: Floats


@dataclass(frozen=True)
class Effects:
    estimate: float
    total: float  # S = Σ f
    unit: Floats  # e_i, and 0 outside F
    homoskedastic: float  # σ²
    influence: Floats


def usage(sample: Sample, links: dict[bool, Links]) -> Usage:
    """K_j = Σ_i ω_i s_ij and K′_j = Σ_i ω_i s_ij² (Abadie et al. 2004, eq. 1, 2 and section 5.2)."""
    focal = np.zeros(len(sample), dtype=bool)
    k_m, k_prime = np.zeros(len(sample)), np.zeros(len(sample))
    for link in links.values():
        focal[link.units] = True
        donors, per_weight = link.donors.units, sample.mass[link.units] / link.total
        weight = sample.weight[donors]
        k_m[donors] = weight * link.received(per_weight)
        k_prime[donors] = weight**2 * link.received(per_weight / link.total)
    return Usage(focal, k_m, k_prime)


def effects(sample: Sample, y: Floats, links: dict[bool, Links], used: Usage, mu: dict[bool, Floats]) -> Effects:
    """Abadie et al. 2004, sections 3.1 and 3.3, with σ² of eq. 10.

    The pair effect is d_ij = (2W_i − 1)(r_i − r_j), where r = Y − μ and μ is fitted in j's arm.
    """
    unit, pair_spread, influence = np.zeros((3, len(sample)))
    for arm, link in links.items():
        sign, residual = 1 if arm else -1, y - mu[arm] if mu else y
        own = residual[link.units]
        unit[link.units] = sign * (own - link.mean(residual))
        pair_spread[link.units] = link.spread(residual)
        if mu:  # t_i of Otsu and Rai (2017)
            donors = link.donors.units
            influence[link.units] += sign * own
            influence[donors] -= sign * used.k_m[donors] * residual[donors]
    f = sample.mass * used.focal
    total = float(f.sum())
    estimate = float(f @ unit) / total
    homoskedastic = float(f @ ((unit - estimate) ** 2 + pair_spread)) / (2 * total)
    return Effects(estimate, total, unit, homoskedastic, influence - used.focal * estimate)
