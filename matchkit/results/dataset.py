"""The matching data set of Abadie et al. 2004, section 6, and its .dta file."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from matchkit.arrays import Ints
from matchkit.estimators import Fit
from matchkit.results import files
from matchkit.results.tables import pairs
from matchkit.sample import Design
from matchkit.sample.columns import categories, numbers_or_none

STATA_NAME_LENGTH = 32


def matching_data(fit: Fit, positions: Ints | None, max_pairs: int) -> pd.DataFrame:
    sample, spec, matched = fit.sample, fit.spec, fit.matched
    unit, match, distance, _ = pairs(matched, None, max_pairs)
    numbers = 1 + (sample.rows if positions is None else positions[sample.rows])
    arms = {0: np.where(sample.treated[unit], match, unit), 1: np.where(sample.treated[unit], unit, match)}
    fixed: dict[str, np.ndarray] = {
        "id": numbers[unit],
        "index": numbers[match],
        "dist": distance,
        "k_m": (matched.k_m * sample.count)[unit],
    }
    if spec.weights or spec.frequency:
        fixed |= {"w_id": sample.mass[unit], "w_index": sample.mass[match]}
    own: list[tuple[str, np.ndarray]] = [
        (spec.treatment, sample.treated[unit].astype(np.int8)),
        (spec.outcome, fit.outcome.y[unit]),
    ]
    own += [(name, column[unit]) for name, column in zip(sample.x.names, sample.x.values.T, strict=True)]
    paired = [(f"{spec.outcome}_{arm}", fit.outcome.y[rows]) for arm, rows in arms.items()]
    bias = Design((), np.zeros((0, 0))) if not spec.bias else fit.outcome.bias_x
    exact = {name: _codes(matched.frame[name].iloc[sample.rows]) for name in (*spec.near_exact, *spec.exact)}
    for suffix, columns in (
        ("m", zip(sample.x.names, sample.x.values.T, strict=True)),
        ("b", zip(bias.names, bias.values.T, strict=True)),
        ("e", exact.items()),
    ):
        paired += [(f"{name}_{arm}{suffix}", column[rows]) for name, column in columns for arm, rows in arms.items()]
    table: dict[str, np.ndarray] = {}
    for group in (own, list(fixed.items()), paired):
        for name, values in group:
            while name in table or (name in fixed and group is own):
                name += "_"
            table[name] = values
    return pd.DataFrame(table)


def _codes(series: pd.Series) -> np.ndarray:
    values = numbers_or_none(series)
    if values is not None:
        return values
    found = categories(series)
    return np.array([str(level) for level in found.levels], dtype=object)[found.codes]


def check_target(path: Path, replace: bool) -> None:
    files.check_target(path, replace, "Add the replace option to overwrite it.")


def write_dta(table: pd.DataFrame, path: Path, replace: bool) -> None:
    """Whole or not at all. A name that Stata forbids is changed, and stays as the variable's label."""
    names: list[str] = []
    for name in table.columns:
        legal = re.sub(r"\W|^(?=\d)", "_", name)
        stem, number = legal if len(legal) <= STATA_NAME_LENGTH else legal[:25] + legal[-4:], 1
        legal = stem
        while legal in names:
            number += 1
            legal = f"{stem[:28]}_{number}"
        names.append(legal)
    labels = {new: old[:80] for new, old in zip(names, table.columns, strict=True)}

    def write(draft: Path) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.InvalidColumnName)  # reserved words; the label has the name
            table.set_axis(names, axis=1).to_stata(draft, write_index=False, version=118, variable_labels=labels)

    files.write_whole(path, write, lambda: check_target(path, replace))
