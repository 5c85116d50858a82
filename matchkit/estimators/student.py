"""Student's t, which with infinite degrees of freedom is the normal distribution to the last digit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from matchkit.arrays import Floats


def critical_value(level: float, df: float) -> float:
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if math.isinf(df) else special.stdtrit(df, tail))


def two_sided(ratio: float, df: float) -> float:
    return float(2 * (special.ndtr(-abs(ratio)) if math.isinf(df) else special.stdtr(df, -abs(ratio))))


def effective_size(weight: Floats, count: Floats | float = 1.0) -> float:
    """Kish's (Σw)² / Σw²."""
    return float(np.sum(count * weight) ** 2 / np.sum(count * weight**2))


def welch(variances: Sequence[float], freedoms: Sequence[float]) -> float:
    """The degrees of freedom of a sum of independent variances, and at least 1."""
    spread = sum(variance**2 / max(freedom, 1.0) for variance, freedom in zip(variances, freedoms, strict=True))
    return float(sum(variances) ** 2 / spread)


def interval(estimate: float, se: float, level: float, df: float, is_ratio: bool = False) -> tuple[float, float]:
    half = critical_value(level, df) * se
    if is_ratio:
        half = min(half, 700.0)  # the largest exponent
        return estimate * math.exp(-half), estimate * math.exp(half)
    return estimate - half, estimate + half
