"""The estimators as plain functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matchkit.commands.runner import selected
from matchkit.errors import OptionError, warn
from matchkit.estimators import Workspace
from matchkit.execution import Execution, Progress
from matchkit.results import Balance, Result, Sweep
from matchkit.results.balance import balance_before
from matchkit.results.sweep import sweep_spec
from matchkit.sample import as_frame
from matchkit.spec import Spec
from matchkit.spec import values as read
from matchkit.terms import Factor, Term

Columns = Sequence[str | Term | Factor] | str | None
Trim = tuple[float, float] | float | str | None
Caliper = float | Mapping[str, float] | None


def estimate(
    data: Any, spec: Spec, *, threads: int | None = None, progress: Progress = None, client: Any = None
) -> Result:
    """Fits a spec, such as another result's, to a table. A command's `if` and `in` are applied again."""
    if not isinstance(spec, Spec):
        raise OptionError("spec must be a mk.Spec: use result.spec, or mk.Spec.create(method, ...).")
    execution = Execution(threads, progress, client)
    workspace = selected(data, spec.selection) if spec.selection else Workspace(as_frame(data))
    result = Result.fit(workspace, spec.update(), execution)
    warn(result.warnings)
    return result


def _estimate(method: str, arguments: dict[str, Any]) -> Result:
    data, unknown = arguments.pop("data"), arguments.pop("unknown")
    how = {name: arguments.pop(name, None) for name in ("threads", "progress", "client")}
    return estimate(data, Spec.create(method, **arguments, **unknown), **how)


def nnmatch(
    data: Any,
    outcome: str,
    treatment: str,
    covariates: Columns = None,
    *,
    estimand: str = "ate",
    matches: int = 1,
    metric: Any = "inverse_variance",
    bias: bool | Columns = False,
    bias_degree: int | str = 1,
    bias_sample: str = "matched",
    robust: int = 0,
    population: bool = False,
    exact: Sequence[str] | str | None = None,
    exact_tolerance: float = 0.0,
    near_exact: Sequence[str] | str | None = None,
    caliper: Caliper = None,
    unmatched: str = "raise",
    replace: bool = True,
    assignment: str = "optimal",
    order: str = "auto",
    cluster: str | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    treated: Any = None,
    missing: str = "drop",
    trim: Trim = None,
    tie_tolerance: float = 0.0,
    level: float = 0.95,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **unknown: Any,
) -> Result:
    """Nearest-neighbour matching on covariates, with the defaults of Abadie et al. (2004).

    data: a pandas, Polars or Arrow table. It is never changed.
    covariates: a list of column names, or one formulaic string. Text columns become indicators.
    estimand: "ate", "att" or "atc".
    matches: M. Every unit tied with the M-th is kept.
    metric: "inverse_variance", "mahalanobis", "euclidean", or a positive definite matrix.
    bias: True to correct on the covariates, or other columns, or a formula.
    bias_degree, bias_sample: the series' degree or "auto"; fit it on the "matched" or on "all" units.
    robust: same-arm neighbours for each unit's variance; 0 is homoskedastic.
    population: the variance for the population effect, not the sample effect.
    exact, exact_tolerance: columns that must be equal, and the gap that still counts as equal.
    near_exact: columns weighted 1,000 times.
    caliper: a largest distance, or {column: largest gap in its own units}.
    unmatched: "raise" or "drop", for units that exact or caliper leave short of M.
    replace, assignment, order: False uses each donor once, by "optimal" or "greedy" assignment.
    cluster: a column, for a cluster-robust standard error. Needs bias correction.
    weights, frequency: a column of probability weights; a column of row counts.
    treated: the treated level, where it is not evident.
    missing: "drop" incomplete rows with a warning, or "raise".
    trim: limits on the propensity score, such as (0.1, 0.9), or "crump".
    tie_tolerance: added to the squared distance when judging ties. R's Matching uses 1e-5.
    backend: "auto", "faiss", "tree" or "line". It never changes the matches.
    threads, progress, client: cores to use; a progress bar; a Dask client.
    """
    return _estimate("nnmatch", dict(locals()))


def psmatch(
    data: Any,
    outcome: str,
    treatment: str,
    covariates: Columns = None,
    *,
    estimand: str = "ate",
    matches: int = 1,
    link: str = "logit",
    scale: str = "probability",
    adjust: bool = True,
    adjust_metric: str = "euclidean",
    score: str | None = None,
    score_tolerance: float = 0.0,
    bias: bool | Columns = False,
    bias_degree: int | str = 1,
    bias_sample: str = "matched",
    robust: int = 1,
    population: bool = True,
    exact: Sequence[str] | str | None = None,
    exact_tolerance: float = 0.0,
    caliper: Caliper = None,
    unmatched: str = "raise",
    replace: bool = True,
    assignment: str = "optimal",
    order: str = "auto",
    cluster: str | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    treated: Any = None,
    missing: str = "drop",
    trim: Trim = None,
    tie_tolerance: float = 0.0,
    level: float = 0.95,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **unknown: Any,
) -> Result:
    """Matching on the propensity score (Abadie and Imbens, 2016), with the defaults of Stata's teffects psmatch.

    link: "logit" or "probit".
    scale: match on the "probability" or on the "index". A caliper is in the same units.
    adjust: account for the score's being estimated. The result says when the theory does not allow it.
    adjust_metric: the covariate metric inside the ATT's adjustment. "euclidean" gives Stata's number, which
        depends on the covariates' units; "inverse_variance" and "mahalanobis" do not.
    score: a column of known scores. No model is then fitted.
    score_tolerance: refuse scores this close to 0 or 1.

    The other keywords are those of `nnmatch`.
    """
    return _estimate("psmatch", dict(locals()))


def regression(
    data: Any,
    outcome: str,
    treatment: str,
    covariates: Columns = None,
    *,
    estimand: str = "ate",
    degree: int = 1,
    weights: str | None = None,
    frequency: str | None = None,
    treated: Any = None,
    missing: str = "drop",
    trim: Trim = None,
    level: float = 0.95,
    **unknown: Any,
) -> Result:
    """Regression imputation: fit one arm, and predict the missing outcomes of the other.

    degree: 1 is linear, and 2 adds all squares and products. With 0, or no covariates, it is the mean difference.
    """
    return _estimate("regression", dict(locals()))


def weighting(
    data: Any,
    outcome: str,
    treatment: str,
    covariates: Columns = None,
    *,
    estimand: str = "ate",
    regression: bool = False,
    link: str = "logit",
    score: str | None = None,
    score_tolerance: float = 0.0,
    weights: str | None = None,
    frequency: str | None = None,
    treated: Any = None,
    missing: str = "drop",
    trim: Trim = None,
    level: float = 0.95,
    **unknown: Any,
) -> Result:
    """Weighting by the propensity score, normalised within each arm.

    regression: also put the covariates in the weighted regression.
    """
    return _estimate("weighting", dict(locals()))


def sweep(
    data: Any,
    outcome: str | None = None,
    treatment: str | None = None,
    covariates: Columns = None,
    *,
    matches: Iterable[int] | None = None,
    method: str | None = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **options: Any,
) -> Sweep:
    """Fits each M in `matches`, with and without bias correction, from one search.

    `data` is a table, or a result whose options are kept. `method` is "nnmatch" or "psmatch". `matches` is
    by default 1, 2, 4, 8 and 16, as far as the arms allow. `bias=False` leaves out the corrected fits.
    """
    given = {"outcome": outcome, "treatment": treatment, "covariates": covariates}
    options |= {name: value for name, value in given.items() if value is not None}
    if isinstance(data, Result):
        workspace, start = data._workspace, data.spec
        spec = start.update(method=method or start.method, **options)
    else:
        workspace, method = Workspace(as_frame(data)), method or "nnmatch"
        corrected = {"bias": True} if options.get("covariates") else {}
        spec = Spec.create(method, **(given | corrected | options))
    found = sweep_spec(workspace, spec, matches, options.get("bias") is not False, Execution(threads, progress, client))
    warn(message for result in found for message in result.warnings)
    return found


def balance(
    data: Any,
    treatment: str,
    covariates: Columns = None,
    *,
    treated: Any = None,
    weights: str | None = None,
    frequency: str | None = None,
) -> Balance:
    """How the arms differ before any matching. `covariates` is by default every other column that can be read."""
    table = balance_before(
        as_frame(data),
        read.column("treatment", treatment),
        read.covariates("covariates", covariates),
        read.level("treated", treated),
        read.optional_column("weights", weights),
        read.optional_column("frequency", frequency),
    )
    warn(table.attrs["warnings"])
    return table
