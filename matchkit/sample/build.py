"""Chooses the usable rows, and gathers every array that an estimator needs."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from matchkit.arrays import Flags, Floats, Ints
from matchkit.errors import DataError, OptionError, counted, listing
from matchkit.sample.columns import categories, check_labels, is_missing, numbers, numbers_as_written, numbers_or_none
from matchkit.sample.design import Design, build_design, source_columns
from matchkit.sample.redundancy import without_redundant
from matchkit.sample.table import get_column
from matchkit.sample.treatment import read_treatment
from matchkit.spec import Spec

# Rows of the table that are left out, and why.
Omission = tuple[Ints, str]


@dataclass(frozen=True)
class Sample:
    rows: Ints  # where each unit is in the table; not always ascending
    y: Floats
    treated: Flags
    treated_level: Any
    control_level: Any
    weight: Floats  # ω, ones when there are no weights
    count: Floats  # how many identical units a row stands for
    x: Design
    x_kept: Flags  # which of the columns that the covariates made are in x
    bias_x: Design | None  # when it is not x
    near_exact: Design
    gauged: Design
    cell: Ints
    score: Floats | None
    omitted: tuple[Omission, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def mass(self) -> Floats:
        return self.weight * self.count

    @cached_property
    def sign(self) -> Floats:
        """2W − 1."""
        return 2.0 * self.treated - 1

    @cached_property
    def arms(self) -> dict[bool, Ints]:
        return {True: np.flatnonzero(self.treated), False: np.flatnonzero(~self.treated)}


def sample_key(spec: Spec) -> Hashable:
    """Equal for two specs that give the same sample."""
    names = ["outcome", "treatment", "covariates", "exact", "exact_tolerance", "near_exact", "cluster"]
    names += ["weights", "frequency", "treated", "missing", "score", "replace"]
    other_bias = () if isinstance(spec.bias, bool) else spec.bias
    return (*(getattr(spec, name) for name in names), other_bias, tuple(spec.gaps), isinstance(spec.metric, str))


def columns_used(spec: Spec, frame: pd.DataFrame) -> dict[str, str]:
    """Each column that the spec reads, with its role."""
    adjusted_for = {
        "covariates": source_columns(spec.covariates, frame),
        "bias": [] if isinstance(spec.bias, bool) else source_columns(spec.bias, frame),
        "exact": spec.exact,
        "near_exact": spec.near_exact,
        "caliper": list(spec.gaps),
    }
    roles = {spec.outcome: "outcome", spec.treatment: "treatment"}
    for role, names in adjusted_for.items():
        for name in names:
            if name in (spec.outcome, spec.treatment):
                raise OptionError(f"The {roles[name]} {name!r} is also in {role}. Take it out of {role}.")
            roles.setdefault(name, role)
    for role in ("weights", "frequency", "cluster", "score"):
        if (name := getattr(spec, role)) is not None:
            roles.setdefault(name, role)
    return roles


def build_sample(frame: pd.DataFrame, spec: Spec, trimmed: tuple[Omission, ...] = ()) -> Sample:
    notes: list[str] = []
    used = {name: get_column(frame, name, role) for name, role in columns_used(spec, frame).items()}
    rows, omitted = usable_rows(used, spec.missing, (spec.weights, spec.frequency), notes)
    for left_out, _ in trimmed:
        rows = np.setdiff1d(rows, left_out, assume_unique=True)
    if not spec.replace:
        rows = rows[_content_order(frame[list(used)].iloc[rows], spec)]
    table = frame if len(rows) == len(frame) and spec.replace else frame[list(used)].iloc[rows]
    treated, treated_level, control_level = read_treatment(table[spec.treatment], spec.treated)

    # A user's matrix gives every column its weight, and needs no inverse.
    x, x_kept = without_redundant(
        build_design(spec.covariates, table, notes), "covariates", notes, isinstance(spec.metric, str)
    )
    bias_x = None
    if not isinstance(spec.bias, bool):
        bias_x, _ = without_redundant(build_design(spec.bias, table, notes), "bias columns", notes)
    near_exact = build_design(spec.near_exact, table, [], every_level=True)
    near_exact, _ = without_redundant(near_exact, "near_exact columns", notes, collinear=False)
    if spec.covariates and not (x.names or spec.exact or near_exact.names or spec.score):
        raise DataError(f"No covariate varies in the rows used. {' '.join(notes)} Give one that does.")

    return Sample(
        rows=rows,
        y=numbers(table[spec.outcome], "outcome"),
        treated=treated,
        treated_level=treated_level,
        control_level=control_level,
        weight=weights_or_ones(table, spec.weights),
        count=counts_or_ones(table, spec.frequency),
        x=x,
        x_kept=x_kept,
        bias_x=bias_x,
        near_exact=near_exact,
        gauged=Design.of([(name, numbers_as_written(table[name], "caliper")) for name in spec.gaps], len(rows)),
        cell=cell_codes(table, spec.exact, spec.exact_tolerance),
        score=None if spec.score is None else numbers(table[spec.score], "score"),
        omitted=(*omitted, *trimmed),
        warnings=tuple(notes),
    )


def usable_rows(
    used: dict[str, pd.Series], missing: str, weight_columns: tuple[str | None, ...], notes: list[str]
) -> tuple[Ints, list[Omission]]:
    """The rows that are complete and have weight."""
    size = len(next(iter(used.values())))
    usable, omitted = np.ones(size, dtype=bool), list[Omission]()
    holes = {name: lacking for name, series in used.items() if (lacking := is_missing(series)).any()}
    for name, lacking in holes.items():
        omitted.append((np.flatnonzero(lacking & usable), f"missing {name}"))
        usable &= ~lacking
    where = ", ".join(f"{name!r} ({lacking.sum():,})" for name, lacking in holes.items())
    if not usable.any():
        raise DataError(
            f"Every row has a missing value, in {where}. Leave out the emptiest columns."
            if size
            else "The table has no rows. Check any filter."
        )
    if holes and missing == "raise":
        raise DataError(f"There are missing values in {where}. Fill them in, or use missing='drop'.")
    if holes:
        notes.append(f"Dropped {counted(size - usable.sum(), 'row')} of {size:,} for missing values in {where}.")
    for name in filter(None, weight_columns):
        rows = np.flatnonzero(usable)
        weights = numbers(used[name].iloc[rows], "weights")
        if (weights < 0).any():
            raise DataError(
                f"The weights in {name!r} are negative in {counted((weights < 0).sum(), 'row')}. "
                "Correct or drop those rows."
            )
        if not weights.any():
            raise DataError(f"The weights in {name!r} are all zero. Give a column of positive weights.")
        if len(weightless := rows[weights == 0]):
            usable[weightless] = False
            omitted.append((weightless, f"zero weight in {name}"))
            notes.append(f"Dropped {counted(len(weightless), 'row')} with zero weight in {name!r}.")
    return np.flatnonzero(usable), omitted


def _content_order(table: pd.DataFrame, spec: Spec) -> Ints:
    """Sorts rows by their values, so that what breaks a tie is the same to the bit in any row order."""
    names = [*(name for name in table.columns if name != spec.outcome), spec.outcome]
    labels = pd.Series(table.index.to_flat_index())
    keys = [table[name] for name in names] + [labels]
    ranks = [categories(key).codes if (values := numbers_or_none(key)) is None else values for key in keys]
    return np.lexsort(ranks[::-1])


def weights_or_ones(table: pd.DataFrame, name: str | None) -> Floats:
    return np.ones(len(table)) if name is None else numbers(table[name], "weights")


def counts_or_ones(table: pd.DataFrame, name: str | None) -> Floats:
    counts = weights_or_ones(table, name)
    if name is not None and (counts != np.round(counts)).any():
        raise DataError(f"The frequency column {name!r} must hold whole numbers. For other weights use weights=.")
    return counts


def cell_codes(table: pd.DataFrame, names: tuple[str, ...], tolerance: float = 0.0) -> Ints:
    """Numbers each combination of the columns' values, in sorted order."""
    cell = np.zeros(len(table), dtype=np.intp)
    for name in names:
        found = categories(table[name])
        check_labels(name, found)
        codes = found.codes
        if (levels := numbers_or_none(pd.Series(found.levels))) is not None:
            if not np.isfinite(levels).all():
                numbers(table[name], "exact")  # raises, naming the rows
            if tolerance:
                codes = _merge_close(levels, tolerance, name)[codes]
        cell = pd.factorize(cell * len(found.levels) + codes, sort=True)[0]
    return cell


def _merge_close(levels: Floats, tolerance: float, name: str) -> Ints:
    order = np.argsort(levels)
    ascending = levels[order]
    starts = np.concatenate([[True], np.diff(ascending) > tolerance])
    group = np.cumsum(starts) - 1
    if (chained := ascending - ascending[starts][group] > tolerance).any():
        raise DataError(
            f"The values of {name!r} near {listing(ascending[chained][:1])} do not fall into groups that are "
            f"equal within {tolerance:g}. Lower the tolerance, or use caliper={{{name!r}: {tolerance:g}}}."
        )
    return group[np.argsort(order)]
