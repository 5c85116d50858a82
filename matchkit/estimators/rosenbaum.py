"""Rosenbaum's bounds on the one-sided p-value of matched pairs.

Hidden bias of at most Γ lets each pair's difference be positive with any chance up to Γ / (1 + Γ).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from matchkit.arrays import Floats, Ints

EXACT_PAIRS = 200


@dataclass(frozen=True)
class SignedScores:
    """The statistic Σ q_s 1[difference_s > 0], over pairs that differ."""

    scores: Ints  # twice the rank, so that average ranks are whole; or ones
    observed: int

    @classmethod
    def of(cls, differences: Floats, binary: bool) -> "SignedScores":
        """Wilcoxon's signed ranks, or McNemar's count of discordant pairs."""
        differences = differences[differences != 0]
        scores: Ints = np.ones(len(differences), dtype=np.intp)
        if not binary:
            _, group, ties = np.unique(np.abs(differences), return_inverse=True, return_counts=True)
            scores = (2 * np.cumsum(ties) - ties + 1)[group]
        return cls(scores, int(scores[differences > 0].sum()))

    @property
    def is_exact(self) -> bool:
        return len(self.scores) <= EXACT_PAIRS or self.scores.min() == self.scores.max()

    def tail(self, gamma: float) -> float:
        """P(statistic ≥ observed) when each difference is positive with odds `gamma`."""
        chance, scores = gamma / (1 + gamma), self.scores
        if self.observed == 0:
            return 1.0
        if scores.min() == scores.max():
            return float(special.bdtrc(self.observed // scores[0] - 1, len(scores), chance))
        if not self.is_exact:
            spread = np.sqrt(chance * (1 - chance) * np.sum(scores.astype(float) ** 2))
            return float(special.ndtr((chance * scores.sum() - self.observed) / spread))
        chances, reach = np.zeros(scores.sum() + 1), 1
        chances[0] = 1
        for score in np.sort(scores):
            positive = chance * chances[:reach]
            chances[:reach] *= 1 - chance
            chances[score : score + reach] += positive
            reach += score
        return min(float(chances[self.observed :].sum()), 1.0)
