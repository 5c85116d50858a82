"""The matching estimator on a finished design: correct, average, and find the variance."""

from dataclasses import replace

import numpy as np

from matchkit.arrays import Floats, rough_median
from matchkit.errors import EstimationError, counted
from matchkit.estimators import bias, variance
from matchkit.estimators.attrition import without_incomplete
from matchkit.estimators.effects import Effects, effects
from matchkit.estimators.fit import Fit
from matchkit.estimators.multiplier import cluster_sums
from matchkit.estimators.score_variance import adjustment, why_unadjusted
from matchkit.execution import Execution
from matchkit.matching import Matched
from matchkit.matching.space import Space
from matchkit.matching.workspace import Study
from matchkit.sample import Sample
from matchkit.sample.outcome import Outcome
from matchkit.search import Rule
from matchkit.spec import Spec

LARGE_BIAS = 0.5  # standard errors; a 95% interval then covers 92%


def fit_matching(study: Study, design: Matched, outcome: Outcome, spec: Spec, execution: Execution) -> Fit:
    warnings, notes = list[str](), list[str]()
    _warn_of_the_weights_scale(study.sample, spec, warnings)
    matched = without_incomplete(design, outcome, warnings, notes)
    space = study.space(execution)
    if outcome.holes:  # same-arm neighbours must have an outcome
        space = Space(space.sample, space.points, space.metric, space.backend, execution, outcome.known)

    y = outcome.y - rough_median(outcome.y)
    mu, degree = bias.correction(matched, outcome.bias_x, y, spec, warnings) if spec.bias else ({}, None)
    found = effects(matched, y, mu)
    value, name = _variance(matched, spec, space, y, found, execution, warnings)
    if _is_one_set(matched) and not value > 1e-20 * float(np.mean(y**2)):
        value = np.nan
        warnings.append("There is one matched set, which gives no standard error. Loosen exact or caliper.")
    if not (spec.bias or spec.on_score) and abs(left := bias.linear_bias(matched, y)) > LARGE_BIAS * value**0.5 > 0:
        notes.append(
            f"Simple matching on several continuous covariates is biased. A linear correction puts the bias at "
            f"{left:.3g}, or {abs(left) / value**0.5:.1f} standard errors. Consider bias=True."
        )
    fit = Fit(
        spec=spec,
        design=design,
        matched=matched,
        outcome=outcome,
        estimate=found.estimate,
        variance=value,
        variance_name=name,
        population=spec.population or not spec.replace or spec.cluster is not None,
        effect=np.where(matched.focal, found.unit, np.nan),
        influence=found.influence if spec.bias else None,
        bias_degree=degree,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )
    return _adjusted_for_score(fit, study, space, y, execution) if spec.on_score else fit


def _is_one_set(matched: Matched) -> bool:
    """For the ATE, one pair is two units matched to each other."""
    return all(matched.sample.count[link.units].sum() < 2 for link in matched.links.values())


def _warn_of_the_weights_scale(sample: Sample, spec: Spec, warnings: list[str]) -> None:
    typical = float(sample.weight.mean()) if spec.counts_weight else 1.0
    if typical < 0.25 or typical > (4 if max(spec.matches, spec.robust) > 1 or spec.population else 10):
        warnings.append(
            f"matches and robust count weight, not rows, and the weights in {spec.weights!r} average {typical:.4g}. "
            f"So matches={spec.matches} takes about {counted(np.ceil(spec.matches / typical), 'row')}, and the "
            "standard error depends on that scale too. Divide the weights by their mean to count rows."
        )


def _variance(
    matched: Matched, spec: Spec, space: Space, y: Floats, found: Effects, execution: Execution, warnings: list[str]
) -> tuple[float, str]:
    if spec.cluster or not spec.replace:
        _warn_of_unused_variance_options(spec, warnings)
    if not spec.replace:
        name = "matched sets without replacement (Abadie and Imbens, 2012)"
        return variance.matched_set_variance(matched, found), name
    if spec.cluster:
        sums = cluster_sums(matched.frame, spec.cluster, matched.sample, found.influence, matched.weight, warnings)
        return float(sums @ sums) / found.total**2, f"clustered by {spec.cluster} ({counted(len(sums), 'cluster')})"
    weights = variance.variance_weights(matched, spec.population)
    sigma2: Floats | float = found.homoskedastic
    kind = "homoskedastic"
    if spec.robust:
        sigma2 = variance.conditional_variances(
            space, y, weights, spec.robust, Rule(matched.rule.tolerance), found.homoskedastic, execution, warnings
        )
        kind = f"robust ({counted(spec.robust, 'neighbour')})"
    value = variance.matching_variance(matched, found, weights, sigma2, spec.population)
    if value < 0:
        raise EstimationError(
            "The population variance came out negative, as it can when weights are below 1. "
            f"Rescale {spec.weights!r} to a larger mean, or use population=False."
        )
    return value, f"{'population' if spec.population else 'sample'}, {kind}"


def _warn_of_unused_variance_options(spec: Spec, warnings: list[str]) -> None:
    chosen = spec.options()
    unused = ["robust"] if "robust" in chosen else []
    if chosen.get("population") is False:
        unused.append("population=False")
    if unused:
        warnings.append(
            f"{' and '.join(unused)} had no effect: with {'cluster=' if spec.cluster else 'replace=False'} the "
            "variance is always robust, and for the population effect."
        )


def _adjusted_for_score(fit: Fit, study: Study, space: Space, y: Floats, execution: Execution) -> Fit:
    spec, score, rule = fit.spec, fit.matched.score, Rule(fit.matched.rule.tolerance)
    assert score is not None
    if reason := why_unadjusted(spec, bool(fit.matched.left_out)):
        name = f"{fit.variance_name}; not adjusted for estimating the score, since {reason}"
        return replace(fit, variance_name=name, unadjusted_variance=fit.variance)
    adjusted = fit.variance + adjustment(
        space,
        lambda: study.covariate_space(spec.adjust_metric, execution),
        score,
        y,
        fit.estimate,
        spec,
        rule,
        execution,
    )
    if adjusted < 0:
        raise EstimationError(
            f"The variance adjusted for the estimated score came out negative ({adjusted:.3g}), as it can in a "
            "small sample or when the covariates explain most of the outcome. Raise robust or matches, or use "
            f"adjust=False, which gives a standard error of {fit.variance**0.5:.4g}."
        )
    name = f"{fit.variance_name}; adjusted for the estimated score (Abadie and Imbens, 2016)"
    return replace(fit, variance=adjusted, variance_name=name, unadjusted_variance=fit.variance)
