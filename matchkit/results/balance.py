"""Covariate balance, before and after matching or weighting. No pair is ever listed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from matchkit.arrays import Flags, Floats, Ints, rough_median
from matchkit.errors import DataError, MatchkitError, OptionError, listing
from matchkit.estimators import Fit
from matchkit.results.report import Report, Table, number
from matchkit.sample.build import counts_or_ones, usable_rows, weights_or_ones
from matchkit.sample.columns import is_missing
from matchkit.sample.design import build_design, source_columns
from matchkit.sample.table import get_column
from matchkit.sample.treatment import read_treatment
from matchkit.spec import Spec
from matchkit.terms import Covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATISTICS = {
    "mean_treated": "Treated",
    "mean_control": "Control",
    "norm_diff": "Norm. diff.",
    "variance_ratio": "Var. ratio",
    "ks": "KS",
}


class Balance(pd.DataFrame):
    """A DataFrame with a row for each column. Statistics after matching end in `_after`."""

    @property
    def effective_size(self) -> pd.DataFrame:
        """Kish's (Σw)² / Σw², for each arm."""
        return pd.DataFrame(self.attrs["effective_size"], index=["treated", "control"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The Love plot."""
        from matchkit.results.plots.estimates import love

        return love(self, ax)

    def summary(self) -> Report:
        stages = {"": "Before", "_after": "After"} if "norm_diff_after" in self.columns else {"": ""}
        shown = [name + stage for stage in stages for name in _STATISTICS]
        header = ["", *(label for _ in stages for label in _STATISTICS.values())]
        groups = [("", 1), *((label, len(_STATISTICS)) for label in stages.values())] if len(stages) > 1 else []
        if "match_diff_mean" in self.columns:
            shown, header = [*shown, "match_diff_mean", "match_diff_sd"], [*header, "Mean", "SD"]
            groups.append(("Within match", 2))
        rows = [
            [str(name), *(_cell(row, column) for column in shown)]
            for name, row in zip(self.index, self.to_dict("records"), strict=True)
        ]
        sizes = "; ".join(
            f"{stage}: {treated:,.1f} treated, {control:,.1f} control"
            for stage, (treated, control) in self.attrs["effective_size"].items()
        )
        facts = [
            ("Effective size", sizes),
            ("Norm. diff.", "treated mean less control mean, over √((S₁² + S₀²)/2) from before matching"),
        ]
        if "match_diff_mean" in self.columns:
            facts.append(("Within match", "treated less control in each matched set, in SDs of the whole sample"))
        return Report(self.attrs["title"], [Table(header, rows, groups=groups)], facts, self.attrs["warnings"])

    def _is_whole(self) -> bool:
        return "title" in self.attrs and self.attrs["columns"] == list(self.columns)

    def __repr__(self) -> str:
        return str(self.summary()) if self._is_whole() else super().__repr__()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_() if self._is_whole() else super()._repr_html_()


def _cell(row: dict[str, float], column: str) -> str:
    if column.startswith("mean_"):
        spread = max(np.nan_to_num([row["sd_treated"], row["sd_control"]]))
        return number(row[column], spread, 3)
    return "" if np.isnan(row[column]) else f"{row[column]:z.2f}"


def _moments(values: Floats, mass: Floats, count: Floats) -> tuple[float, float]:
    """The weighted mean and variance. The variance is S² for equal weights, whatever their scale."""
    total = mass.sum()
    if not total > 0:
        return np.nan, np.nan
    mean = float(mass @ values / total)
    freedom = total - (mass**2 / count).sum() / total
    return mean, max(float(mass @ (values - mean) ** 2 / freedom), 0.0) if freedom > 1e-12 * total else np.nan


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.nan if top == 0 or np.isnan(top) else np.copysign(np.inf, top)


def _compare(values: Floats, treated: Flags, count: Floats, stages: dict[str, Floats]) -> dict[str, float]:
    origin = float(rough_median(values))
    values = values - origin
    arms = np.flatnonzero(treated), np.flatnonzero(~treated)
    level = pd.factorize(values, sort=True)[0] if _is_coarse(values) else np.unique(values, return_inverse=True)[1]
    row: dict[str, float] = {}
    for stage, mass in stages.items():
        (mean_1, var_1), (mean_0, var_0) = (_moments(values[arm], mass[arm], count[arm]) for arm in arms)
        if not stage:
            denominator = float(np.sqrt((var_1 + var_0) / 2))
            row |= {"sd_treated": var_1**0.5, "sd_control": var_0**0.5}
        totals = [mass[arm].sum() or np.nan for arm in arms]
        gap = np.cumsum(np.bincount(level, mass * np.where(treated, 1 / totals[0], -1 / totals[1])))
        found = [
            origin + mean_1,
            origin + mean_0,
            0.0 if mean_1 == mean_0 else _ratio(mean_1 - mean_0, denominator),
            _ratio(var_1, var_0),
            float(np.abs(gap).max()),
        ]
        row |= {name + stage: value for name, value in zip(_STATISTICS, found, strict=True)}
    return row


def _is_coarse(values: Floats) -> bool:
    """Hashing beats sorting when values repeat."""
    return len(np.unique(values[:2_000])) < 500


def column_values(
    frame: pd.DataFrame, rows: Ints, columns: Covariates, warnings: list[str]
) -> Iterator[tuple[str, Floats]]:
    """Each named numeric column for these rows, with NaN where the table has no value."""
    together = isinstance(columns, str) or not all(isinstance(item, str) for item in columns)
    for group in [columns] if together else [(item,) for item in columns]:
        sources = {name: get_column(frame, name, "balance").iloc[rows] for name in source_columns(group, frame)}
        known = ~np.any([is_missing(series) for series in sources.values()], axis=0)
        if not known.any():
            raise DataError(f"{listing(sources)} has no values in the rows used. Leave it out.")
        table = pd.concat(sources, axis=1)
        design = build_design(group, table if known.all() else table[known], [], every_level=True)
        if not known.all():
            warnings.append(
                f"{listing(sources)} is missing in {(~known).sum():,} rows, which its statistics leave out."
            )
        for name, column in zip(design.names, design.values.T, strict=True):
            values = np.full(len(rows), np.nan)
            values[known] = column
            yield name, values


def _row(values: Floats, treated: Flags, count: Floats, stages: dict[str, Floats]) -> dict[str, float]:
    known = ~np.isnan(values)
    if not known.all():
        values, treated, count = values[known], treated[known], count[known]
        stages = {stage: mass[known] for stage, mass in stages.items()}
    return _compare(values, treated, count, stages)


def _finish(
    rows: dict[str, dict[str, float]],
    title: str,
    treated: Flags,
    count: Floats,
    stages: dict[str, Floats],
    warnings: list[str],
) -> Balance:
    table = Balance.from_dict(rows, orient="index")
    table.index.name = "column"
    sizes = {
        stage.lstrip("_") or "before": [
            float(mass[arm].sum() ** 2 / (mass[arm] ** 2 / count[arm]).sum()) for arm in (treated, ~treated)
        ]
        for stage, mass in stages.items()
    }
    table.attrs = {"title": title, "effective_size": sizes, "warnings": tuple(warnings), "columns": list(table.columns)}
    return table


def balance_before(
    frame: pd.DataFrame, treatment: str, columns: Covariates, level: Any, weights: str | None, frequency: str | None
) -> Balance:
    warnings: list[str] = []
    roles = {treatment: "treatment", weights: "weights", frequency: "frequency"}
    used = {name: get_column(frame, name, role) for name, role in roles.items() if name is not None}
    rows, _ = usable_rows(used, "drop", (weights, frequency), warnings)
    table = frame[list(used)].iloc[rows]
    treated, treated_level, _ = read_treatment(table[treatment], level)
    count = counts_or_ones(table, frequency)
    stages = {"": weights_or_ones(table, weights) * count}
    found: dict[str, dict[str, float]] = {}
    for group in [columns] if columns else [(name,) for name in frame.columns if name not in used]:
        try:
            found |= {
                name: _row(values, treated, count, stages)
                for name, values in column_values(frame, rows, group, warnings)
            }
        except MatchkitError as error:
            if columns:
                raise
            warnings.append(f"Left out: {error}")
    if not found:
        raise OptionError("There is no column to compare. Name some in covariates.")
    return _finish(
        found, f"Balance before matching ({treatment} = {treated_level!r} is treated)", treated, count, stages, warnings
    )


def balance_after(fit: Fit, frame: pd.DataFrame, spec: Spec, columns: Covariates) -> Balance:
    sample, warnings = fit.sample, list[str]()
    groups = (
        [columns]
        if columns
        else [spec.covariates, (*spec.near_exact, *spec.gaps), () if isinstance(spec.bias, bool) else spec.bias]
    )
    named = {
        name: values for group in groups if group for name, values in column_values(frame, sample.rows, group, warnings)
    }
    if not columns:
        few_cells = tuple(name for name in spec.exact if frame[name].nunique() <= 10)
        named |= dict(column_values(frame, sample.rows, few_cells, warnings))
        if fit.score is not None:
            named["(propensity score)"] = fit.score.probability
    if not named:
        raise OptionError("This fit has no covariates. Name the columns to compare, as in balance(['age']).")
    stages = {"": sample.mass, "_after": fit.weight}
    found = {
        name: _row(values, sample.treated, sample.count, stages) | _within_matches(fit, values)
        for name, values in named.items()
    }
    if (fit.weight < 0).any():
        warnings.append("Regression gives some units negative weight, so read the variance ratios and KS with care.")
    title = f"Balance before and after {'matching' if spec.is_matching else spec.method} ({spec.estimand.upper()})"
    return _finish(found, title, sample.treated, sample.count, stages, warnings)


def _within_matches(fit: Fit, values: Floats) -> dict[str, float]:
    """Abadie and Imbens 2011, Table 3: each unit less the mean of its matches, standardised."""
    if not fit.links:
        return {}
    sample, known = fit.sample, ~np.isnan(values)
    centred = np.where(known, values - rough_median(values[known]), 0)
    gaps, units = [], []
    for link in fit.links:
        share = link.mean(known.astype(float))
        usable = known[link.units] & (share > 0)
        gap = centred[link.units][usable] - link.mean(centred)[usable] / share[usable]
        gaps.append(sample.sign[link.units[usable]] * gap)
        units.append(link.units[usable])
    every = np.concatenate(units)
    mean, variance = _moments(np.concatenate(gaps), sample.mass[every], sample.count[every])
    scale = _moments(centred[known], sample.mass[known], sample.count[known])[1] ** 0.5 or 1.0
    return {"match_diff_mean": mean / scale, "match_diff_sd": variance**0.5 / scale}
