"""What an estimator hands to the result."""

from dataclasses import dataclass

from matchkit.arrays import Flags, Floats, Ints
from matchkit.matching.links import Links
from matchkit.matching.score import Score
from matchkit.sample import Sample


@dataclass(frozen=True)
class Fit:
    """Arrays have an entry for each row of the sample, and describe one of the units that it stands for."""

    sample: Sample
    estimate: float
    variance: float
    variance_name: str
    population: bool
    focal: Flags  # the effect is an average over these
    effect: Floats  # e_i; NaN outside `focal`
    k_m: Floats  # the unit's weight as a stand-in for units of the other arm
    k_prime: Floats | None = None
    links: tuple[Links, ...] = ()
    unmatched: Ints | None = None
    turn: Ints | None = None  # when each unit chose, in greedy matching
    influence: Floats | None = None  # t_i − 1[i ∈ F] τ of Otsu and Rai (2017)
    score: Score | None = None
    unadjusted_variance: float | None = None
    bias_degree: int | None = None
    backend: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def weight(self) -> Floats:
        """f_i + K_i, summed over the units of each row."""
        return (self.sample.weight * self.focal + self.k_m) * self.sample.count
