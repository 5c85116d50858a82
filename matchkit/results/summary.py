"""The words and tables that a result shows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from matchkit.errors import counted
from matchkit.results.report import Report, Table, decimals_of, number, p_value, percent
from matchkit.spec import Spec
from matchkit.terms import Covariates

if TYPE_CHECKING:
    from matchkit.results.result import Result

ESTIMANDS = {
    "ate": "average treatment effect",
    "att": "average treatment effect on the treated",
    "atc": "average treatment effect on the controls",
}
BACKENDS = {"faiss": "FAISS flat index", "tree": "k-d tree", "line": "sorted line"}
MOST_NAMES = 40


def method_name(spec: Spec) -> str:
    if spec.method == "regression":
        degree = spec.degree if spec.covariates else 0
        return {0: "Mean difference", 1: "Linear regression", 2: "Quadratic regression"}.get(
            degree, f"Regression of degree {degree}"
        )
    if spec.method == "weighting":
        return "Score weighting and regression" if spec.regression else "Score weighting"
    return "Covariate matching" if spec.method == "nnmatch" else "Score matching"


def names(items: Covariates | Iterable[str]) -> str:
    if isinstance(items, str):
        return items
    shown = [str(item) for item in items]
    more = f" and {len(shown) - MOST_NAMES} more" if len(shown) > MOST_NAMES else ""
    return ", ".join(shown[:MOST_NAMES]) + more


def one_line(result: Result) -> str:
    figures = (result.estimate, result.se, *result.conf_int())
    estimate, se, low, high = (number(figure, decimals_of(result.se)) for figure in figures)
    return f"{result.label} {estimate} ({se}), {percent(result.spec.level)} interval [{low}, {high}]"


def summarise(result: Result) -> Report:
    spec, like = result.spec, decimals_of(result.se)
    scope = "population" if result.label.startswith("P") else "sample"
    whom = ", for the matched units" if result.n_unmatched else ""
    low, high = (number(end, like) for end in result.conf_int())
    estimate = Table(
        [spec.outcome, "Estimate", "Std. err.", "z", "P>|z|", f"{percent(spec.level)} interval"],
        [
            [
                result.label,
                number(result.estimate, like),
                number(result.se, like),
                f"{result.z:.2f}",
                p_value(result.pvalue),
                f"[{low}, {high}]",
            ]
        ],
    )
    appendix = []
    if (model := result.score_model) is not None:
        rows = [
            [str(row.Index), number(row.estimate), number(row.se), f"{row.z:.2f}", p_value(row.pvalue)]
            for row in model.itertuples()
        ]
        header = [spec.treatment, "Coefficient", "Std. err.", "z", "P>|z|"]
        appendix.append(Table(header, rows, f"Score model ({spec.link})"))
    title = f"{method_name(spec)}: {scope} {ESTIMANDS[spec.estimand]}{whom}"
    return Report(title, [estimate], list(_facts(result)), result.warnings, result.notes, appendix)


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    spec = result.spec
    yield ("Treatment", f"{spec.treatment}: {result.treated_level!r} is treated, {result.control_level!r} is control")
    dropped = f"; {counted(result.n_dropped, 'row')} dropped" if result.n_dropped else ""
    yield "Units", f"{result.nobs:,} ({result.n_treated:,} treated, {result.n_control:,} control){dropped}"
    if spec.selection:
        yield "Rows", spec.selection
    if result.covariates:
        yield "Covariates", names(result.covariates)
    if spec.score:
        yield "Score", f"{spec.score} (known)"
    if spec.is_matching:
        yield from _matching_facts(result)
    if spec.weights:
        yield "Weights", spec.weights
    if spec.frequency:
        yield "Frequency", spec.frequency
    yield "Variance", result.variance_type
    if result.se_unadjusted is not None and result.se_unadjusted != result.se:
        yield (
            "Unadjusted",
            f"std. err. {number(result.se_unadjusted, decimals_of(result.se))}, as if the score were known",
        )
    if result.backend:
        yield "Search", f"{BACKENDS[result.backend]}, exact"


def _matching_facts(result: Result) -> Iterator[tuple[str, str]]:
    spec = result.spec
    how = "with ties" if spec.replace else f"without replacement, {spec.assignment}"
    yield "Matches", f"M = {spec.matches}, {how}: least {result.min_matches:,}, most {result.max_matches:,}"
    if spec.method == "psmatch":
        yield "Metric", f"gap in the score's {spec.scale}"
    elif result.covariates:
        known = {"inverse_variance": "inverse variance", "mahalanobis": "Mahalanobis", "euclidean": "Euclidean"}
        yield "Metric", known[spec.metric] if isinstance(spec.metric, str) else "user-supplied matrix"
    if spec.tie_tolerance:
        yield "Tie tolerance", f"{spec.tie_tolerance:g}"
    if spec.exact:
        yield "Exact", names(spec.exact)
    if result.exact_share is not None:
        # Rounded down, so that 100% means all.
        yield ("Near-exact", f"{names(spec.near_exact)}: {int(result.exact_share * 1e4) / 100:g}% of matches are exact")
    if spec.caliper is not None:
        yield ("Caliper", ", ".join(f"{name} ± {gap:g}" for name, gap in spec.gaps.items()) or f"{spec.radius:g}")
    if isinstance(spec.bias, bool) and not spec.bias:
        yield "Bias correction", "none"
        return
    form = "linear" if result.bias_degree == 1 else f"series of degree {result.bias_degree}"
    chosen = " (chosen by cross-validation)" if spec.bias_degree == "auto" else ""
    columns = "the covariates" if isinstance(spec.bias, bool) else names(spec.bias)
    yield "Bias correction", f"{form}{chosen} in {columns}, fitted on {spec.bias_sample} units"
