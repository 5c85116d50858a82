"""The matched sample as a table of the user's own rows."""

import numpy as np
import pandas as pd

from matchkit.arrays import Ints
from matchkit.errors import DataError, listing
from matchkit.matching import Matched
from matchkit.results.tables import pairs


def by_unit(matched: Matched) -> pd.DataFrame:
    sample, weight = matched.sample, matched.weight
    units = np.flatnonzero(weight)
    units = units[np.argsort(sample.rows[units])]
    added: dict[str, np.ndarray] = {"match_weight": weight[units]}
    if not matched.spec.replace:
        unit, match, _, _ = pairs(matched, None, len(sample))
        number = _set_numbers(matched)
        number[match] = number[unit]
        added["match_set"] = number[units]
    return _rows(matched, units, added)


def by_set(matched: Matched, max_pairs: int) -> pd.DataFrame:
    """Each set is its focal unit and then that unit's matches, nearest first. The matches share the unit's weight."""
    sample, focal = matched.sample, np.flatnonzero(matched.focal)
    unit, match, _, share = pairs(matched, None, max_pairs)
    owner = np.concatenate([focal, unit])
    number = _set_numbers(matched)[owner]
    order = np.argsort(number, kind="stable")
    added = {
        "match_weight": (sample.mass[owner] * np.concatenate([np.ones(len(focal)), share]))[order],
        "match_set": number[order],
        "match_focal": order < len(focal),
    }
    return _rows(matched, np.concatenate([focal, match])[order], added)


def _set_numbers(matched: Matched) -> Ints:
    """From 1, for each focal unit in the table's order."""
    focal, number = np.flatnonzero(matched.focal), np.zeros(len(matched.sample), dtype=int)
    number[focal[np.argsort(matched.sample.rows[focal])]] = np.arange(1, len(focal) + 1)
    return number


def _rows(matched: Matched, units: Ints, added: dict[str, np.ndarray]) -> pd.DataFrame:
    if matched.score is not None:
        added["match_score"] = matched.score.probability[units]
    if taken := [name for name in added if name in matched.frame.columns]:
        raise DataError(
            f"to_frame() adds {listing(taken)}, which the table has already. Rename yours, and match again."
        )
    return matched.frame.take(matched.sample.rows[units]).assign(**added)
