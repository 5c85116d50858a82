"""The clusters that a variance sums over."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from matchkit.arrays import Flags, Floats, Ints, group_sums
from matchkit.errors import DataError, counted
from matchkit.estimators.student import effective_size, welch
from matchkit.sample import Sample
from matchkit.sample.cells import cell_codes
from matchkit.sample.columns import is_missing
from matchkit.sample.table import get_column

FEW_CLUSTERS = 40


def freed(residual: Floats, leverage: Floats) -> Floats:
    """Residuals scaled back to the size of the noise, as in HC2. One that a fit reproduces stays 0."""
    return residual / np.sqrt(np.where(leverage < 1 - 1e-8, 1 - leverage, 1))


@dataclass(frozen=True)
class Clusters:
    name: str
    codes: Ints  # of each unit of the sample
    by_arm: Floats  # the weight of each cluster's treated units, and of its controls

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, sample: Sample, weight: Floats) -> "Clusters":
        column = get_column(frame, name, "cluster").iloc[sample.rows]
        if is_missing(column)[weight != 0].any():
            raise DataError(
                f"The cluster column {name!r} has missing values. Refit with cluster={name!r} to drop them."
            )
        codes = cell_codes(column.to_frame(), (name,))
        by_arm = np.array([group_sums(codes[units], weight[units], codes.max() + 1) for units in sample.arms.values()])
        if np.count_nonzero(by_arm, axis=1).min() < 2:
            raise DataError(
                f"One arm lies wholly in one cluster of {name!r}, so its variance cannot be estimated. "
                "Cluster at a finer level."
            )
        return cls(name, codes, by_arm)

    @property
    def has_part(self) -> Flags:
        return np.count_nonzero(self.by_arm, axis=0) > 0

    @property
    def description(self) -> str:
        return f"clustered by {self.name} ({counted(self.has_part.sum(), 'cluster')})"

    def sums(self, values: Floats) -> Floats:
        return group_sums(self.codes, values)

    def shares(self, weight: Floats, treated: Flags) -> Floats:
        """For each unit, its cluster's share of its arm's weight: the cluster's leverage on that arm's mean."""
        part = 2 * self.codes + treated
        return group_sums(part, weight)[part] / np.maximum(group_sums(treated.astype(int), weight), 1e-300)[part % 2]

    def degrees_of_freedom(self, weight: Floats, treated: Flags, leverage: Floats) -> float:
        """Welch's, from each arm's effective number of clusters. G equal clusters give G − 1 or G − 2."""
        variances, freedoms = [], []
        for arm in (treated, ~treated):
            sums = self.sums(weight * arm)
            spent = np.average(leverage[arm], weights=np.abs(weight * sums[self.codes])[arm])
            variances.append(float(sums @ sums))
            freedoms.append(effective_size(sums) * (1 - spent))
        return max(min(welch(variances, freedoms), effective_size(self.sums(weight)) - 1), 1.0)

    def warn_if_few(self, warnings: list[str]) -> None:
        """For the published variance, whose interval is normal."""
        weight, in_arm = self.by_arm.sum(axis=0), np.count_nonzero(self.by_arm, axis=1)
        effective = effective_size(weight)
        if self.has_part.sum() < FEW_CLUSTERS or min(effective, *in_arm) < FEW_CLUSTERS / 2:
            warnings.append(
                f"There are few clusters in {self.name!r}: {self.has_part.sum():,} ({in_arm[0]:,} with "
                f"treated units, {in_arm[1]:,} with controls; as informative as {effective:,.0f} of equal size). "
                "The interval is likely too narrow: variance='calibrated' allows for that."
            )
