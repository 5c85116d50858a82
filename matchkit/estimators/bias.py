"""The regression functions μ_w of the bias correction (Abadie et al. 2004, eq. 3; 2011, section 3)."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats, Ints
from matchkit.errors import EstimationError, counted, listing
from matchkit.estimators.links import Links
from matchkit.estimators.series import Series, count_terms, top_powers
from matchkit.estimators.space import ARM_NAMES
from matchkit.sample import Design, Sample
from matchkit.spec import Spec

AUTO_TOP_DEGREE = 6
AUTO_MOST_TERMS = 300


@dataclass(frozen=True)
class _Fitted:
    """The rows of one arm that its regression is fitted on, and their weights."""

    rows: Ints
    mass: Floats


def _fitted_units(sample: Sample, links: Links, k_m: Floats, whole_arm: bool) -> _Fitted:
    rows = links.donors.units
    if whole_arm:
        return _Fitted(rows, links.donors.mass)
    rows = rows[k_m[rows] > 0]
    return _Fitted(rows, k_m[rows] * sample.count[rows])


def correction(
    sample: Sample, y: Floats, spec: Spec, links: dict[bool, Links], k_m: Floats, warnings: list[str]
) -> tuple[dict[bool, Floats], int]:
    """For each focal arm, the other arm's μ at every unit; and the degree used."""
    design = sample.x if sample.bias_x is None else sample.bias_x
    fitted = {arm: _fitted_units(sample, link, k_m, spec.bias_sample == "all") for arm, link in links.items()}
    degree = spec.bias_degree
    if isinstance(degree, str):
        degree = _cross_validated_degree(sample, design, y, list(fitted.values()))
    predictions = {}
    for arm, units in fitted.items():
        series = Series(design.values, y, units.rows, units.mass, degree, "bias_degree")
        check_fit(series, sample, design, not arm, links[arm].units, degree, "bias_degree", warnings)
        predictions[arm] = series.predict()
    return predictions, degree


def check_fit(
    series: Series,
    sample: Sample,
    design: Design,
    arm: bool,
    targets: Ints,
    degree: int,
    option: str,
    warnings: list[str],
) -> None:
    """Refuses a series that only interpolates, and warns of predictions that the data leave open."""
    units = f"the {counted(sample.count[series.rows].sum(), ARM_NAMES[arm] + ' unit')} it is fitted on"
    if series.rank >= sample.count[series.rows].sum() and degree > 0:
        message = f"The regression has as many terms as {units}, so it only reproduces their outcomes."
        if degree > 1:
            raise EstimationError(f"{message} Lower {option}, or use fewer columns.")
        warnings.append(f"{message} Use fewer columns.")
    affected, columns = series.undetermined(targets)
    if affected:
        warnings.append(
            f"Some regression terms in {listing(design.names[column] for column in columns)} are constant or "
            f"collinear among {units}. They got no coefficient, which affects the predictions for "
            f"{counted(affected, ARM_NAMES[not arm] + ' row')}."
        )


def _cross_validated_degree(sample: Sample, design: Design, y: Floats, arms: list[_Fitted]) -> int:
    """The degree with the least weighted leave-one-out error. It needs no folds, so no seed or row order."""
    fewest = min(sample.count[arm.rows].sum() for arm in arms)
    errors = [np.zeros(len(arm.rows)) for arm in arms]
    scores: list[float] = []
    for degree in range(1, AUTO_TOP_DEGREE + 1):
        terms = count_terms(top_powers(design.values, degree), degree)
        if degree > 1 and terms > min(AUTO_MOST_TERMS, fewest / 2):
            break
        for arm, error in zip(arms, errors, strict=True):
            series = Series(design.values, y, arm.rows, arm.mass, degree, "bias_degree")
            free = 1 - series.leverage() / sample.count[arm.rows]
            # A unit that alone fixes a term cannot be left out: it keeps its error from the degree below.
            np.divide(y[arm.rows] - series.predict(arm.rows), free, out=error, where=free > 1e-8)
        scores.append(sum(float(arm.mass @ error**2) for arm, error in zip(arms, errors, strict=True)))
        if len(scores) - 1 - int(np.argmin(scores)) >= 2:
            break
    rounding = 1e-9 * min(scores) + 1e-20 * sum(float(arm.mass @ y[arm.rows] ** 2) for arm in arms)
    return 1 + int(np.argmax(np.array(scores) <= min(scores) + rounding))


def linear_bias(sample: Sample, y: Floats, links: dict[bool, Links], k_m: Floats) -> float:
    """B̂ of Abadie and Imbens 2011, eq. 4, or 0 when under two continuous covariates make it negligible."""
    if sample.x.continuous_columns < 2:
        return 0.0
    total = 0.0
    for arm, link in links.items():
        units = _fitted_units(sample, link, k_m, whole_arm=False)
        mu = Series(sample.x.values, y, units.rows, units.mass, 1, "bias_degree").predict()
        gap = sample.mass[link.units] @ mu[link.units] - units.mass @ mu[units.rows]
        total += float(gap if arm else -gap)
    return total / sum(sample.mass[link.units].sum() for link in links.values())
