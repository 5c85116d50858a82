"""The propensity score: a logit or probit by maximum likelihood, or a column of known scores."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import special

from matchkit.arrays import EPSILON, Flags, Floats, rough_median, row_blocks
from matchkit.errors import DataError, EstimationError, counted, listing
from matchkit.sample import Design, Sample
from matchkit.spec import Spec

MOST_STEPS = 100
POOR_OVERLAP = 1e-5  # the default of Stata's pstolerance()


def cdf(index: Floats, link: str) -> Floats:
    return special.expit(index) if link == "logit" else special.ndtr(index)


def likelihood_slopes(margin: Floats, link: str) -> tuple[Floats, Floats]:
    """The first derivative of log F, and minus the second."""
    if link == "logit":
        slope = special.expit(-margin)
        return slope, slope * (1 - slope)
    mills = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(margin, 37) / np.sqrt(2))
    return mills, mills * (mills + margin)


@dataclass(frozen=True)
class Model:
    """The index is z′θ, where z is a constant and the covariates less their `centre`."""

    x: Design
    centre: Floats
    theta: Floats
    covariance: Floats  # the inverse of the observed information
    link: str

    def index(self) -> Floats:
        # Column by column: a BLAS product may round identical rows differently, which would break ties.
        index = np.full(len(self.x.values), self.theta[0])
        for rows in row_blocks(len(index), 2):
            for column, middle, slope in zip(self.x.values[rows].T, self.centre, self.theta[1:], strict=True):
                index[rows] += (column - middle) * slope
        return index

    def moment(self, amounts: Floats) -> Floats:
        """Σ a_i z_i."""
        values = self.x.values
        return np.sum(
            [amounts[rows] @ regressors(values[rows], self.centre) for rows in row_blocks(*values.shape)], axis=0
        )

    def uncentred(self) -> tuple[Floats, Floats]:
        """Coefficients and covariance for the covariates as they are in the table."""
        shift = np.eye(len(self.theta))
        shift[0, 1:] = -self.centre
        return shift @ self.theta, shift @ self.covariance @ shift.T


@dataclass(frozen=True)
class Score:
    probability: Floats
    index: Floats
    model: Model | None

    def density(self) -> Floats:
        assert self.model is not None
        if self.model.link == "logit":
            return self.probability * special.expit(-self.index)
        return np.exp(-(self.index**2) / 2) / np.sqrt(2 * np.pi)


def regressors(values: Floats, centre: Floats) -> Floats:
    z = np.empty((len(values), len(centre) + 1), order="F")
    z[:, 0] = 1
    np.subtract(values, centre, out=z[:, 1:])
    return z


def propensity_score(sample: Sample, spec: Spec) -> Score:
    if sample.score is not None:
        outside = (sample.score < 0) | (sample.score > 1)
        if outside.any():
            raise DataError(
                f"The scores in {spec.score!r} lie outside 0 to 1 in {counted(outside.sum(), 'row')}. "
                "Give probabilities; to match on an index, use mk.nnmatch."
            )
        index = special.logit(sample.score) if spec.link == "logit" else special.ndtri(sample.score)
        return Score(sample.score, index, None)
    model = _maximum_likelihood(sample, spec.link)
    index = _without_rounding_gaps(model.index())
    return Score(cdf(index, spec.link), index, model)


def _without_rounding_gaps(index: Floats) -> Floats:
    """Strata with the same share treated have one score, but come out apart by rounding that follows row order."""
    ascending = np.sort(index)
    gaps = np.diff(ascending)
    apart = gaps > 1e-12 * (1 + np.abs(ascending[1:]))
    if gaps[~apart].any():
        lowest = ascending[np.maximum.accumulate(np.append(0, np.where(apart, np.arange(1, len(index)), 0)))]
        moved = np.flatnonzero(np.isin(index, np.unique(ascending[lowest != ascending])))
        index[moved] = lowest[np.searchsorted(ascending, index[moved])]
    return index


def _maximum_likelihood(sample: Sample, link: str) -> Model:
    values, centre = sample.score_x.values, rough_median(sample.score_x.values)
    start = np.zeros(len(centre) + 1)
    if (stride := len(sample) // 20_000) > 2:  # a rough fit on a few rows saves most of the steps
        few = _newton(
            np.asfortranarray(values[::stride]), centre, sample.sign[::stride], sample.mass[::stride], start, link
        )
        start = few.theta if few.covariance is not None else start
    solution = _newton(values, centre, sample.sign, sample.mass, start, link)
    if solution.covariance is None and start.any():
        solution = _newton(values, centre, sample.sign, sample.mass, 0 * start, link)
    if solution.covariance is None or cdf(-solution.margin.max(), link) < 1e-10:
        _refuse_separating_columns(sample)
    if solution.covariance is None:
        _refuse_divergence(sample, cdf(-solution.margin, link) < 1e-8)
    return Model(sample.score_x, centre, solution.theta, solution.covariance, link)


@dataclass(frozen=True)
class _Solution:
    theta: Floats
    margin: Floats  # (2W − 1) z′θ
    covariance: Floats | None  # None without convergence


def _newton(values: Floats, centre: Floats, sign: Floats, mass: Floats, theta: Floats, link: str) -> _Solution:
    """Newton's method. A step is halved while it lands where the likelihood falls steeply again."""
    previous, step, rise = None, 0 * theta, 0.0
    for _ in range(MOST_STEPS):
        margin, gradient, information = _derivatives(values, centre, sign, mass, theta, link)
        if previous is not None and gradient @ step < -0.5 * rise and rise > 1e-10:
            step, rise = step / 2, rise / 2
            theta = theta - step
            continue
        scale = np.sqrt(np.diag(information))
        if not (np.isfinite(information).all() and scale.all()):
            break
        sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
        if sizes[0] < 1e-15:
            break
        covariance = (axes / sizes) @ axes.T / np.outer(scale, scale)
        step = covariance @ gradient
        # Under separation the likelihood settles but the index does not, so judge by the index.
        if previous is not None and np.max(np.abs(margin - previous) / (1 + np.abs(margin))) < 1e-6:
            return _Solution(theta + step, margin, covariance)
        previous, theta, rise = margin, theta + step, float(gradient @ step)
    return _Solution(theta, margin, None)


def _derivatives(
    values: Floats, centre: Floats, sign: Floats, mass: Floats, theta: Floats, link: str
) -> tuple[Floats, Floats, Floats]:
    margin, gradient, information = np.empty(len(sign)), np.zeros(len(theta)), np.zeros((len(theta),) * 2)
    for rows in row_blocks(*values.shape):
        z = regressors(values[rows], centre)
        margin[rows] = sign[rows] * (z @ theta)
        slope, curvature = likelihood_slopes(margin[rows], link)
        gradient += (mass[rows] * sign[rows] * slope) @ z
        z *= np.sqrt(mass[rows] * curvature)[:, None]
        information += z.T @ z
    return margin, gradient, information


def _refuse_separating_columns(sample: Sample) -> None:
    names = []
    for name, column in zip(sample.score_x.names, sample.score_x.values.T, strict=True):
        treated, control = column[sample.arms[True]], column[sample.arms[False]]
        if treated.min() >= control.max() or control.min() >= treated.max():
            names.append(name)
    if names:
        raise EstimationError(
            f"Separation: {listing(names)} predicts the treatment perfectly for some or all units, so the score "
            "model has no maximum. Leave it out, merge its rare levels, or drop the rows that it predicts."
        )


def _refuse_divergence(sample: Sample, certain: Flags) -> NoReturn:
    if certain.any():
        raise EstimationError(
            f"Separation: together the covariates predict the treatment perfectly for "
            f"{counted(sample.count[certain].sum(), 'unit')}, so the score model does not converge. "
            "Use fewer terms, merge rare levels, or drop the rows that have no counterpart in the other arm."
        )
    raise EstimationError(
        "The score model did not converge: its terms are almost collinear, or one has extreme values. "
        "Use fewer terms, centre columns before taking powers, or correct outliers."
    )


def check_overlap(score: Score, sample: Sample, spec: Spec, warnings: list[str]) -> None:
    """Only scores near 1 threaten the ATT, and only scores near 0 the ATC."""
    sides = [cdf(-score.index if arm else score.index, spec.link) for arm in spec.focal_arms]
    room = np.min(sides, axis=0)
    if not np.isfinite(score.index).all() and spec.scale == "index":
        room[~np.isfinite(score.index)] = 0
    ends = " or ".join("1" if arm else "0" for arm in sorted(spec.focal_arms))
    remedy = "They have no counterpart in the other arm. Use trim=, simplify the score model, or change the estimand."
    limit = max(spec.score_tolerance, EPSILON)
    if (room < limit).any():
        near = f"within {limit:g} of {ends}" if spec.score_tolerance else f"of {ends}, to machine precision"
        raise EstimationError(f"{counted(sample.count[room < limit].sum(), 'unit')} had a score {near}. {remedy}")
    if not spec.score_tolerance and (room < POOR_OVERLAP).any():
        units = counted(sample.count[room < POOR_OVERLAP].sum(), "unit")
        warnings.append(f"Overlap is poor: {units} had a score within {POOR_OVERLAP:g} of {ends}. {remedy}")
