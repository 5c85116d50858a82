"""The frozen result of one fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import special

from matchkit.errors import OptionError, warn
from matchkit.estimators import Fit, Workspace, fit_spec
from matchkit.execution import Execution, Progress
from matchkit.results import balance, code, dataset, headline, storage, tables
from matchkit.results.bootstrap import Bootstrap, wild_bootstrap
from matchkit.results.report import Report, Summarised
from matchkit.results.sensitivity import Sensitivity, rosenbaum_bounds
from matchkit.results.summary import one_line, summarise
from matchkit.sample.build import columns_used
from matchkit.spec import Spec
from matchkit.spec import values as read
from matchkit.terms import Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """An estimate, its standard error, and everything behind them. docs/reference.md lists the attributes."""

    spec: Spec
    estimate: float
    se: float
    label: str
    nobs: int
    n_treated: int
    n_control: int
    treated_level: Any
    control_level: Any
    covariates: tuple[str, ...]
    variance_type: str
    n_unmatched: int = 0
    n_dropped: int = 0
    se_unadjusted: float | None = None
    min_matches: int | None = None
    max_matches: int | None = None
    n_pairs: int | None = None
    exact_share: float | None = None
    bias_degree: int | None = None
    backend: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _coefficients: tuple[tuple[str, float, float], ...] = ()
    _workspace: Workspace = field(kw_only=True)
    _details: list[Fit] = field(kw_only=True, default_factory=list)

    @classmethod
    def fit(cls, workspace: Workspace, spec: Spec, execution: Execution) -> Result:
        fit = fit_spec(workspace, spec, execution)
        return cls(spec, **headline.figures(fit, spec, workspace), _workspace=workspace, _details=[fit])

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.load, storage.dump(self)

    @property
    def _fit(self) -> Fit:
        """The unit-level arrays. A stored result leaves them out, and makes them again here."""
        if not self._details:
            self._details.append(storage.recompute(self))
        return self._details[0]

    @property
    def z(self) -> float:
        if self.se == 0:
            return math.copysign(math.inf, self.estimate) if self.estimate else math.nan
        return self.estimate / self.se

    @property
    def pvalue(self) -> float:
        return float(2 * special.ndtr(-abs(self.z)))

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The normal interval, by default at the level that the fit asked for."""
        level = self.spec.level if level is None else read.confidence("level", level)
        half = float(special.ndtri((1 + level) / 2)) * self.se
        return self.estimate - half, self.estimate + half

    def tidy(self) -> pd.DataFrame:
        low, high = self.conf_int()
        row = {"estimate": self.estimate, "se": self.se, "z": self.z, "pvalue": self.pvalue}
        return pd.DataFrame(row | {"conf_low": low, "conf_high": high}, index=pd.Index([self.label], name="term"))

    def headline(self) -> str:
        """The estimate, its standard error and its interval, on one line."""
        return one_line(self)

    def summary(self) -> Report:
        return summarise(self)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the table as it was when fitted, after any `if` and `in`."""
        return self._workspace.frame.copy()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that the fit read."""
        return tuple(columns_used(self.spec, self._workspace.frame))

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit used, under the table's index."""
        return tables.units(self._fit, self._workspace.frame)

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows left out, with the reason."""
        return tables.dropped(self._fit, self._workspace.frame, self.spec)

    @property
    def score_model(self) -> pd.DataFrame | None:
        """The coefficients of the propensity score's model, if one was fitted."""
        return tables.coefficients(self._coefficients) if self._coefficients else None

    def matches(
        self, rows: Sequence[int] | None = None, *, positions: bool = False, max_pairs: int = tables.MOST_PAIRS
    ) -> pd.DataFrame:
        """A row for each pair: `unit` and `match` (index labels), `distance`, and the match's `weight`.

        `rows` keeps only the units at those positions of `data`. `positions` adds `unit_row` and `match_row`,
        which tell duplicate labels apart. More than `max_pairs` pairs are refused.
        """
        return tables.matches(self._matched("matches()"), self._workspace.frame, rows, positions, max_pairs)

    def matching_data(self, *, max_pairs: int = tables.MOST_PAIRS // 5) -> pd.DataFrame:
        """The matching data set of Abadie et al. 2004, section 6: what `keep()` writes."""
        return dataset.matching_data(self._matched("matching_data()"), self._workspace, self.spec, max_pairs)

    def balance(self, columns: Sequence[str | Term] | str | None = None) -> balance.Balance:
        """Balance before and after, for the columns adjusted for or for any others (a list or a formula)."""
        chosen = read.covariates("columns", columns)
        return balance.balance_after(self._fit, self._workspace.frame, self.spec, chosen)

    def refit(
        self, *, threads: int | None = None, progress: Progress = None, client: Any = None, **changes: Any
    ) -> Result:
        """A new result with other options, or another `method`. It reuses the search where it can."""
        result = Result.fit(self._workspace, self.spec.update(**changes), Execution(threads, progress, client))
        warn(result.warnings)
        return result

    def bootstrap(
        self,
        draws: int = 1999,
        seed: int = 0,
        *,
        cluster: str | bool | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Bootstrap:
        """The wild bootstrap of Otsu and Rai (2017): by the fit's clusters, another column's, or by unit (False)."""
        found = wild_bootstrap(self, draws, seed, cluster, Execution(threads, progress))
        warn(found.warnings)
        return found

    def sensitivity(
        self, gammas: Sequence[float] | None = None, *, alpha: float | None = None, alternative: str | None = None
    ) -> Sensitivity:
        """Rosenbaum bounds, for pairs matched without replacement."""
        return rosenbaum_bounds(self, gammas, alpha, alternative)

    def to_python(self, data: str = "data") -> str:
        """Python that gives this result from the table named `data`."""
        return code.to_python(self.spec, data)

    def to_stata(self) -> str:
        """The Stata command for this result, with a comment for anything that Stata cannot do."""
        from matchkit.commands.writer import to_stata

        return to_stata(self)

    def to_magic(self, data: str = "data") -> str:
        """A `%%nnmatch` cell that gives this result from the table named `data`."""
        from matchkit.commands.writer import to_magic

        return to_magic(self, data)

    def to_r(self, path: str | None = None) -> str:
        """An R script for the Matching package. It holds the data, or reads a CSV that is written to `path`."""
        from matchkit.crosscheck.script import to_r

        return to_r(self, path)

    def plot_balance(self, columns: Sequence[str] | str | None = None, *, ax: Axes | None = None) -> Axes:
        """The Love plot: normalised differences before and after."""
        return self.balance(columns).plot(ax=ax)

    def plot_overlap(self, *, scale: str = "probability", ax: Axes | None = None) -> Axes:
        """Each arm's propensity scores, before and after. A fit without a score gets a logit on its covariates."""
        from matchkit.results.plots import distributions

        return distributions.overlap(self, scale, ax)

    def plot_covariate(self, column: str, *, ax: Axes | None = None) -> Axes:
        """One column's distribution in each arm, before and after."""
        from matchkit.results.plots import distributions

        return distributions.covariate(self, column, ax)

    def plot_distances(self, *, ax: Axes | None = None) -> Axes:
        """How far units are from their matches."""
        from matchkit.results.plots import distributions

        return distributions.distances(self, ax)

    def plot_reuse(self, *, ax: Axes | None = None) -> Axes:
        """How often units serve as a match."""
        from matchkit.results.plots import distributions

        return distributions.reuse(self, ax)

    def plot_sweep(self, matches: Sequence[int] | None = None, *, ax: Axes | None = None) -> Axes:
        """The estimate and its interval against M, with and without bias correction."""
        from matchkit.results.sweep import sweep_spec

        return sweep_spec(self._workspace, self.spec, matches, True, Execution()).plot(ax=ax)

    def _matched(self, what: str) -> Fit:
        if not self.spec.is_matching:
            raise OptionError(
                f"{what} needs matches, and mk.{self.spec.method} makes none. Its weights are in `units`."
            )
        return self._fit

    # The plug-in protocol of maketables.ETable.
    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        row = {"b": self.estimate, "se": self.se, "t": self.z, "p": self.pvalue}
        for level in (95, 90):
            row[f"ci{level}l"], row[f"ci{level}u"] = self.conf_int(level / 100)
        return pd.DataFrame(row, index=pd.Index([self.label], name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        return self.spec.outcome

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "n_treated", "matches"] if self.spec.is_matching else ["N", "n_treated"]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_treated": "Treated", "n_control": "Controls", "matches": "Matches"}

    def __maketables_stat__(self, key: str) -> Any:
        matches = self.spec.matches if self.spec.is_matching else None
        known = {"N": self.nobs, "n_treated": self.n_treated, "n_control": self.n_control}
        return (known | {"matches": matches, "se_type": self.variance_type}).get(key)
