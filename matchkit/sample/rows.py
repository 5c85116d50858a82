"""Which rows of the table are used, with what weight, and in what order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from matchkit.arrays import Flags, Floats, Ints, order_by
from matchkit.errors import DataError, EstimationError, counted
from matchkit.sample.columns import categories, is_missing, numbers, numbers_or_none


class Omission(NamedTuple):
    rows: Ints  # positions in the table
    reason: str
    kind: str = "incomplete"  # or "trimmed", "unmatched", or "elsewhere" for those of another subgroup


def where_missing(holes: dict[str, Flags]) -> str:
    return ", ".join(f"{name!r} ({lacking.sum():,})" for name, lacking in holes.items())


@contextmanager
def naming_earlier_causes(omitted: Sequence[Omission]) -> Iterator[None]:
    """An error about the rows that are left also says which rows went before, since that is often its cause."""
    try:
        yield
    except (DataError, EstimationError) as error:
        gone = sorted((each for each in omitted if each.kind == "incomplete"), key=lambda each: -len(each.rows))
        causes = [
            f"{counted(len(each.rows), 'row')} had been dropped for a {each.reason}"
            for each in gone[:2]
            if len(each.rows)
        ]
        if trimmed := sum(len(each.rows) for each in omitted if each.kind == "trimmed"):
            causes.append(f"trimming had dropped {counted(trimmed, 'row')}, and the rest were fitted afresh")
        if causes and " Before this, " not in str(error):
            error.args = (f"{error} Before this, {'; '.join(causes)}.",)
        raise


def usable_rows(
    used: dict[str, pd.Series],
    missing: str,
    weight_columns: tuple[str | None, ...],
    notes: list[str],
    covariates: Sequence[str] = (),
) -> tuple[Ints, list[Omission]]:
    """The rows that are complete and have weight."""
    size = len(next(iter(used.values())))
    usable, omitted = np.ones(size, dtype=bool), list[Omission]()
    holes = {name: lacking for name, series in used.items() if (lacking := is_missing(series)).any()}
    for name, lacking in holes.items():
        omitted.append(Omission(np.flatnonzero(lacking & usable), f"missing {name}"))
        usable &= ~lacking
    where = where_missing(holes)
    keep = " To keep rows with incomplete covariates, use missing='indicator'." * bool(holes.keys() & set(covariates))
    if not usable.any():
        raise DataError(
            f"Every row has a missing value, in {where}. Leave out the emptiest columns.{keep}"
            if size
            else "The table has no rows. Check any filter."
        )
    if holes and missing == "raise":
        raise DataError(f"There are missing values in {where}. Fill them in, or use missing='drop'.{keep}")
    if holes:
        notes.append(f"Dropped {counted(size - usable.sum(), 'row')} of {size:,} for missing values in {where}.{keep}")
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
            omitted.append(Omission(weightless, f"zero weight in {name}"))
            notes.append(f"Dropped {counted(len(weightless), 'row')} with zero weight in {name!r}.")
    return np.flatnonzero(usable), omitted


def weights_or_ones(table: pd.DataFrame, name: str | None) -> Floats:
    return np.ones(len(table)) if name is None else numbers(table[name], "weights")


def counts_or_ones(table: pd.DataFrame, name: str | None) -> Floats:
    counts = weights_or_ones(table, name)
    if name is not None and (counts != np.round(counts)).any():
        raise DataError(f"The frequency column {name!r} must hold whole numbers. For other weights use weights=.")
    return counts


def content_order(table: pd.DataFrame) -> Ints:
    """Sorts rows by their values and then their labels, so that every sum is the same to the bit in any row order."""
    keys = [*(sortable(table[name]) for name in table.columns), sortable_labels(table.index)]
    return order_by(*keys)


def sortable(series: pd.Series) -> np.ndarray:
    values = numbers_or_none(series)
    return categories(series).codes if values is None else values


def sortable_labels(index: pd.Index) -> np.ndarray:
    return sortable(pd.Series(index.to_flat_index()))
