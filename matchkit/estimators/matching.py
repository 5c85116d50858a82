"""The matching estimator, step by step: match, correct, average, and find the variance."""

from dataclasses import replace

import numpy as np

from matchkit.arrays import Floats, Ints, rough_median, weighted_moments
from matchkit.errors import DataError, EstimationError, counted, listing
from matchkit.estimators import bias, variance
from matchkit.estimators.effects import Effects, Usage, effects, usage
from matchkit.estimators.fit import Fit
from matchkit.estimators.multiplier import cluster_sums
from matchkit.estimators.score_variance import adjustment, why_unadjusted
from matchkit.execution import Execution
from matchkit.matching.links import Links
from matchkit.matching.score import check_overlap
from matchkit.matching.space import ARM_NAMES, Space
from matchkit.matching.workspace import Study
from matchkit.search import Rule
from matchkit.search.ties import ENOUGH
from matchkit.spec import Spec

LARGE_BIAS = 0.5  # standard errors; a 95% interval then covers 92%


def fit_matching(study: Study, execution: Execution) -> Fit:
    sample, spec = study.sample, study.spec
    warnings: list[str] = []
    _check_sizes(study, warnings)
    score = study.score() if spec.method == "psmatch" else None
    if score is not None:
        check_overlap(score, sample, spec, warnings)
    space, rule = study.space(execution), search_rule(study)
    links, turn = _match(study, space, rule, execution)
    links, unmatched = _without_unmatched(study, links, warnings)

    y = sample.y - rough_median(sample.y)
    used = usage(sample, links)
    mu, degree = bias.correction(sample, y, spec, links, used.k_m, warnings) if spec.bias else ({}, None)
    found = effects(sample, y, links, used, mu)
    value, name = _variance(study, space, y, used, found, Rule(rule.tolerance), execution, warnings)
    fit = Fit(
        sample=sample,
        estimate=found.estimate,
        variance=value,
        variance_name=name,
        population=spec.population or not spec.replace or spec.cluster is not None,
        focal=used.focal,
        effect=np.where(used.focal, found.unit, np.nan),
        k_m=used.k_m,
        k_prime=used.k_prime,
        links=tuple(links.values()),
        unmatched=unmatched,
        turn=turn,
        influence=found.influence if spec.bias else None,
        score=score,
        bias_degree=degree,
        backend=space.backend,
        warnings=tuple(warnings),
    )
    if score is not None:
        return _adjusted_for_score(fit, study, space, y, Rule(rule.tolerance), execution)
    if not spec.bias and abs(left := bias.linear_bias(sample, y, links, used.k_m)) > LARGE_BIAS * value**0.5 > 0:
        note = (
            f"Simple matching on several continuous covariates is biased. A linear correction puts the bias at "
            f"{left:.3g}, or {abs(left) / value**0.5:.1f} standard errors. Consider bias=True."
        )
        return replace(fit, notes=(note,))
    return fit


def search_rule(study: Study) -> Rule:
    spec, tolerance = study.spec, study.spec.tie_tolerance
    if tolerance and spec.method == "psmatch":  # on the standardised score, as in R
        tolerance *= weighted_moments(study.matched_score(), study.sample.mass)[1]
    return Rule(tolerance, spec.radius, tuple(spec.gaps.values()))


def _check_sizes(study: Study, warnings: list[str]) -> None:
    sample, spec = study.sample, study.spec
    for arm in spec.focal_arms if spec.replace else ():
        donors = sample.arms[not arm]
        available = sample.mass[donors].sum()
        if available < spec.matches * ENOUGH:
            have = f"weigh {available:g} in all, and M counts weight" if spec.weights else f"number {available:,.0f}"
            raise DataError(
                f"matches={spec.matches} is too many: the {ARM_NAMES[not arm]} units {have}. Lower matches"
                + (f", or rescale {spec.weights!r} to a mean of 1." if spec.weights else ".")
            )
    typical = float(sample.weight.mean()) if spec.weights else 1.0
    if typical < 0.25 or typical > (4 if max(spec.matches, spec.robust) > 1 or spec.population else 10):
        warnings.append(
            f"matches and robust count weight, not rows, and the weights in {spec.weights!r} average {typical:.4g}. "
            f"So matches={spec.matches} takes about {counted(np.ceil(spec.matches / typical), 'row')}, and the "
            "standard error depends on that scale too. Divide the weights by their mean to count rows."
        )


def _match(study: Study, space: Space, rule: Rule, execution: Execution) -> tuple[dict[bool, Links], Ints | None]:
    spec = study.spec
    if not spec.replace:
        from matchkit.matching.assignment import match_without_replacement

        links, turn = match_without_replacement(space, spec, rule, execution)
        return {spec.focal_arms[0]: links}, turn
    if spec.method == "psmatch" and why_unadjusted(spec, False) is None and spec.caliper is None:
        # One wider search serves the adjustment as well.
        space.match(spec.focal_arms, max(spec.matches, spec.robust + 1), rule, execution)
    return space.match(spec.focal_arms, spec.matches, rule, execution), None


def _without_unmatched(
    study: Study, links: dict[bool, Links], warnings: list[str]
) -> tuple[dict[bool, Links], Ints | None]:
    """One pass: a dropped unit leaves the average, but can still be another's match."""
    sample, spec = study.sample, study.spec
    short = np.concatenate([link.units[~link.reached] for link in links.values()])
    if not len(short):
        return links, None
    asked = sum(sample.count[link.units].sum() for link in links.values())
    cause = spec.restrictions
    problem = (
        f"{sample.count[short].sum():,.0f} of {counted(asked, 'unit')} have fewer than "
        f"{spec.matches} match{'es' * (spec.matches > 1)} within {cause}"
    )
    kept = {arm: link.only(link.reached) for arm, link in links.items() if link.reached.any()}
    if not kept:
        raise EstimationError(f"No unit can be matched: {problem}. Loosen {cause}.")
    if spec.unmatched == "raise":
        labels = study.workspace.frame.index[np.sort(sample.rows[short])[:3]]
        raise EstimationError(
            f"{problem} (first at index {listing(labels)}). Loosen {cause}, or use unmatched='drop' "
            "to get the effect for the units that can be matched."
        )
    warnings.append(f"{problem}, and were dropped. The effect is now that of the matched units.")
    return kept, short


def _variance(
    study: Study,
    space: Space,
    y: Floats,
    used: Usage,
    found: Effects,
    rule: Rule,
    execution: Execution,
    warnings: list[str],
) -> tuple[float, str]:
    sample, spec = study.sample, study.spec
    if spec.cluster or not spec.replace:
        _warn_of_unused_variance_options(spec, warnings)
    if not spec.replace:
        return variance.matched_set_variance(used, found), "matched sets without replacement (Abadie and Imbens, 2012)"
    if spec.cluster:
        weight = (used.focal + used.k_m) * sample.count
        sums = cluster_sums(study.workspace.frame, spec.cluster, sample, found.influence, weight, warnings)
        return float(sums @ sums) / found.total**2, f"clustered by {spec.cluster} ({counted(len(sums), 'cluster')})"
    weights = variance.variance_weights(sample, used, spec.population)
    sigma2: Floats | float = found.homoskedastic
    kind = "homoskedastic"
    if spec.robust:
        sigma2 = variance.conditional_variances(
            space, y, weights, spec.robust, rule, found.homoskedastic, execution, warnings
        )
        kind = f"robust ({counted(spec.robust, 'neighbour')})"
    value = variance.matching_variance(sample, used, found, weights, sigma2, spec.population)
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


def _adjusted_for_score(fit: Fit, study: Study, space: Space, y: Floats, rule: Rule, execution: Execution) -> Fit:
    assert fit.score is not None
    if reason := why_unadjusted(study.spec, fit.unmatched is not None):
        name = f"{fit.variance_name}; not adjusted for estimating the score, since {reason}"
        return replace(fit, variance_name=name, unadjusted_variance=fit.variance)
    adjusted = fit.variance + adjustment(
        space, lambda: study.covariate_space(execution), fit.score, y, fit.estimate, study.spec, rule, execution
    )
    if adjusted < 0:
        raise EstimationError(
            f"The variance adjusted for the estimated score came out negative ({adjusted:.3g}), as it can in a "
            "small sample or when the covariates explain most of the outcome. Raise robust or matches, or use "
            f"adjust=False, which gives a standard error of {fit.variance**0.5:.4g}."
        )
    name = f"{fit.variance_name}; adjusted for the estimated score (Abadie and Imbens, 2016)"
    return replace(fit, variance=adjusted, variance_name=name, unadjusted_variance=fit.variance)
