"""Distances of the form ‖x − z‖ = |(x − z) L|, where V = L L′ is the paper's weighting matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from matchkit.arrays import EPSILON, Floats, row_blocks, triangular_factor, weighted_moments


@dataclass(frozen=True)
class Metric:
    root: Floats  # L, or its diagonal when the rest is zero

    @classmethod
    def euclidean(cls, dimensions: int) -> "Metric":
        return cls(np.ones(dimensions))

    @classmethod
    def inverse_variance(cls, values: Floats, mass: Floats, factor: float = 1.0) -> "Metric":
        variances = np.array([weighted_moments(column, mass)[1] for column in values.T])
        return cls(np.sqrt(factor / variances))

    @classmethod
    def mahalanobis(cls, values: Floats, mass: Floats) -> "Metric":
        """By QR, since forming the covariance matrix would square its condition number."""
        mean = np.array([weighted_moments(column, mass)[0] for column in values.T])
        factor = triangular_factor(
            (values[rows] - mean) * np.sqrt(mass[rows, None]) for rows in row_blocks(*values.shape)
        )
        factor *= np.sign(np.diag(factor))[:, None]  # a positive diagonal, as in a Cholesky factor
        return cls(solve_triangular(factor, np.eye(len(mean))) * np.sqrt(mass.sum() - 1))

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Metric":
        return cls(cholesky(matrix, lower=True))

    def beside(self, other: "Metric") -> "Metric":
        """The metric on both sets of columns, whose squared distance is the sum."""
        if self.root.ndim == other.root.ndim == 1:
            return Metric(np.concatenate([self.root, other.root]))
        return Metric(block_diag(*(np.diag(r) if r.ndim == 1 else r for r in (self.root, other.root))))

    def apply(self, differences: Floats) -> Floats:
        return differences * self.root if self.root.ndim == 1 else differences @ self.root

    def squared(self, differences: Floats) -> Floats:
        """Squared length of each row. Overwrites its argument."""
        if self.root.ndim == 1:
            differences *= self.root
        else:
            differences = differences @ self.root
        return np.einsum("ij,ij->i", differences, differences)

    def true_floor(self, floor: Floats, centred: Floats) -> Floats:
        """Turns a floor under distances between rounded coordinates into one under measured distances.

        A coordinate of x is off by at most a few ε × a(x), where a(x) = ‖|x| |L|‖. A point within r of
        the query q has a(x) ≤ a(q) + κr, so the slack depends on the query alone, never on an outlier.
        """
        spread = Metric(np.abs(self.root)).apply(np.abs(centred))
        unit = 4 * (len(self.root) + 2) * EPSILON
        slack = unit * np.sqrt(np.einsum("ij,ij->i", spread, spread))
        return np.maximum(floor - slack, 0) / (1 + 1e-11 + unit * self._kappa)

    @cached_property
    def _kappa(self) -> float:
        if self.root.ndim == 1:
            return 1.0
        balanced = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        return float(np.linalg.norm(np.abs(np.linalg.inv(balanced)) @ np.abs(balanced)))
