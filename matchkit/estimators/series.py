"""Weighted least squares on a power series (Abadie and Imbens 2011, section 3)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from matchkit.arrays import (
    Floats,
    Ints,
    independent_columns,
    rough_median,
    row_blocks,
    take_rows,
    thinned,
    triangular_factor,
)
from matchkit.errors import EstimationError

MOST_TERMS = 1_500
MOST_WORK = 3e11  # rows × terms², about a minute
NEGLIGIBLE = 1e-9


def top_powers(x: Floats, degree: int) -> list[int]:
    """A column with d distinct values has no power above d − 1 that the lower ones do not span."""
    if degree <= 1:
        return [degree] * x.shape[1]
    return [
        degree if len(np.unique(thinned(column))) > degree else min(len(np.unique(column)) - 1, degree)
        for column in x.T
    ]


def count_terms(tops: list[int], degree: int) -> float:
    if sum(tops) >= MOST_TERMS and degree >= MOST_TERMS:
        return np.inf
    ways = np.ones(1)
    for top in tops:
        ways = np.convolve(ways, np.ones(top + 1))[: degree + 1]
    return float(ways.sum())


@dataclass(frozen=True)
class _Polynomials:
    """Each column's polynomials, orthonormal on the fitted rows. Raw powers of dollars would be collinear."""

    origin: Floats
    steps: Floats  # x p_{n−1} = Σ_{m ≤ n} steps[n − 1, m] p_m, with a last axis over the columns

    @classmethod
    def fit(cls, values: Floats, share: Floats, top: int) -> "_Polynomials":
        """Overwrites `values`."""
        origin, steps = rough_median(values), np.zeros((top, top + 1, values.shape[1]))
        values -= origin
        basis: list[Floats] = []
        for power, step in enumerate(steps, start=1):
            rest = values * basis[-1] if basis else values if top == 1 else values.copy()
            step[0] = share @ rest
            rest -= step[0]
            for lower, earlier in enumerate(basis, start=1):
                step[lower] = np.einsum("i,ij,ij->j", share, rest, earlier)
                rest -= step[lower] * earlier
            norm = np.sqrt(np.einsum("i,ij,ij->j", share, rest, rest))
            size = np.hypot(norm, np.linalg.norm(step, axis=0))
            # When the fitted rows have no more distinct values, leave the term vanishing, to be dropped.
            exhausted = np.maximum(size, steps[0, 1])
            step[power] = np.where(norm > 1e-11 * exhausted, norm, np.where(exhausted > 0, exhausted, 1.0))
            if power < top:
                basis.append(rest / step[power])
        return cls(origin, steps)

    def __call__(self, values: Floats) -> list[Floats]:
        """p_1, p_2, … of every column."""
        centred = values - self.origin
        basis: list[Floats] = []
        for step in self.steps:
            rest = (centred * basis[-1] if basis else centred) - step[0]
            for lower, earlier in enumerate(basis, start=1):
                rest -= step[lower] * earlier
            rest /= step[len(basis) + 1]
            basis.append(rest)
        return basis


def _exponents(tops: list[int], degree: int) -> list[tuple[tuple[int, int], ...]]:
    """Each term as (column, power) pairs, in order of total degree."""
    terms: list[tuple[tuple[int, int], ...]] = [()]
    latest = terms[:]
    for _ in range(min(degree, sum(tops))):
        raised = []
        for term in latest:
            last, power = term[-1] if term else (-1, 0)
            if term and power < tops[last]:
                raised.append((*term[:-1], (last, power + 1)))
            raised += [(*term, (column, 1)) for column in range(last + 1, len(tops)) if tops[column]]
        terms += raised
        latest = raised
    return terms


class Series:
    """The regression of y on all products of the columns of x up to a total degree, fitted on `rows`.

    The generalised inverse is the one that gives no coefficient to a term that earlier terms span.
    """

    def __init__(self, x: Floats, y: Floats, rows: Ints, mass: Floats, degree: int, option: str) -> None:
        tops = top_powers(x, degree)
        terms = count_terms(tops, degree)
        if degree > 1 and (terms > MOST_TERMS or len(rows) * terms**2 > MOST_WORK):
            size = f"{terms:,.0f}" if terms < 1e15 else "too many"
            raise EstimationError(
                f"{option}={degree} on {x.shape[1]} columns makes {size} terms, too large to fit on "
                f"{len(rows):,} rows (the limits are {MOST_TERMS:,} terms, and {MOST_WORK:.0e} for rows × terms²). "
                f"Lower {option}, or use fewer columns."
            )
        self._x, self.rows, self.total_mass = x, rows, float(mass.sum())
        self._share = mass / self.total_mass
        self._polynomials = _Polynomials.fit(take_rows(x, rows), self._share, max(tops, default=0))
        self._is_linear = degree == 1 and x.shape[1] > 0
        self._terms = _exponents(tops, degree)
        factor = triangular_factor(self._weighted_blocks(y))
        self._kept = independent_columns(factor[:, :-1], NEGLIGIBLE, least_norm=1.0)
        self.rank = int(self._kept.sum())
        reduced = factor[: self.rank]
        if not self._kept.all():  # regress each dropped term, and y, on the kept terms
            order = [*np.flatnonzero(self._kept), *np.flatnonzero(~self._kept), -1]
            reduced = triangular_factor([factor[:, order]])[: self.rank]
        self._factor = reduced[:, : self.rank]
        solved = solve_triangular(self._factor, reduced[:, self.rank :], check_finite=False)
        self._aliases, self._coefficients = solved[:, :-1], solved[:, -1]

    def _blocks(self, rows: Ints | None, spare: int = 0) -> Iterator[tuple[slice, Floats]]:
        for part in row_blocks(len(self._x if rows is None else rows), len(self._terms)):
            values = take_rows(self._x, part if rows is None else rows[part])
            powers = self._polynomials(values)
            block = np.ones((len(values), len(self._terms) + spare), order="F")
            if self._is_linear:
                block[:, 1 : len(self._terms)] = powers[0]
            else:
                for target, term in zip(block.T, self._terms, strict=False):
                    for column, power in term:
                        target *= powers[power - 1][:, column]
            yield part, block

    def _weighted_blocks(self, y: Floats) -> Iterator[Floats]:
        for part, block in self._blocks(self.rows, spare=1):
            block[:, -1] = y[self.rows[part]]
            block *= np.sqrt(self._share[part, None])
            yield block

    def _combine(self, coefficients: Floats, rows: Ints | None) -> Floats:
        full = np.zeros(len(self._terms))
        full[self._kept] = coefficients
        return np.concatenate([block @ full for _, block in self._blocks(rows)])

    def predict(self, rows: Ints | None = None) -> Floats:
        """μ at these rows, or at all."""
        return self._combine(self._coefficients, rows)

    def leverage(self, groups: Ints | None = None) -> Floats:
        """The hat matrix's diagonal for the fitted rows. Given their groups, it is that of each row's group mean."""
        whitened = (
            (part, solve_triangular(self._factor, block[:, self._kept].T, trans="T", check_finite=False))
            for part, block in self._blocks(self.rows)
        )
        if groups is None:
            return np.concatenate([(columns**2).sum(axis=0) for _, columns in whitened]) * self._share
        sums = np.zeros((groups.max() + 1, self.rank))
        for part, columns in whitened:
            np.add.at(sums, groups[part], (columns * self._share[part]).T)
        return (sums**2).sum(axis=1)[groups] / np.bincount(groups, self._share)[groups]

    def implied_weights(self, rows: Ints, mass: Floats) -> Floats:
        """The a_j for which Σ_rows mass μ = Σ_fitted a_j y_j."""
        target = sum(mass[part] @ block[:, self._kept] for part, block in self._blocks(rows))
        direction = solve_triangular(self._factor, solve_triangular(self._factor, target, trans="T"))
        return self._combine(direction, self.rows) * self._share

    def undetermined(self, rows: Ints) -> tuple[int, list[int]]:
        """How many of these rows have a prediction that the choice of inverse affects, and by which columns."""
        affected, terms = 0, np.zeros(len(self._terms) - self.rank, dtype=bool)
        for _, block in self._blocks(rows) if len(terms) else ():
            kept = block[:, self._kept]
            size = 1 + np.abs(kept) @ np.abs(self._aliases)
            off = np.abs(block[:, ~self._kept] - kept @ self._aliases) > 1e-6 * size
            affected, terms = affected + int(off.any(axis=1).sum()), terms | off.any(axis=0)
        dropped = itertools.compress(itertools.compress(self._terms, ~self._kept), terms)
        return affected, sorted({column for term in dropped for column, _ in term})
