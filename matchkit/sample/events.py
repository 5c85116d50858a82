"""Reads an outcome: numbers, or labels that leave no doubt about which is the event."""

import re

import numpy as np
import pandas as pd

from matchkit.arrays import Floats
from matchkit.errors import DataError, listing
from matchkit.sample.columns import categories, check_labels, numbers, numbers_or_none

_EVENT_AND_NOT = (
    ({"yes", "y"}, {"no", "n"}),
    ({"true", "t"}, {"false", "f"}),
    ({"dead", "died", "death", "deceased"}, {"alive", "survived", "living", "censored"}),
    ({"event"}, {"censored", "none"}),
    ({"success"}, {"failure"}),
    ({"positive"}, {"negative"}),
    ({"present"}, {"absent"}),
)


def outcome_values(series: pd.Series, role: str = "outcome") -> tuple[Floats, str | None]:
    """The numbers, and the label that became 1 if they were labels."""
    if numbers_or_none(series) is not None:
        return numbers(series, role), None
    found = categories(series)
    labels = found.levels
    if not all(isinstance(label, str) and re.search(r"[^\W\d]", label) for label in labels) or len(labels) > 3:
        return numbers(series, role), None
    check_labels(str(series.name), found)
    words = [label.strip().casefold() for label in labels]
    for event, absent in _EVENT_AND_NOT if len(words) == 1 else ():
        if words[0] in event | absent:
            happened = words[0] in event
            return np.full(len(series), float(happened)), labels[0] if happened else f"not {labels[0]}"
    for position in (0, 1) if len(words) == 2 else ():
        if _is_event(words[position], words[1 - position]):
            return (found.codes == position).astype(float), labels[position]
    raise DataError(
        f"It is not evident which of {listing(labels)} in {series.name!r} ({role}) is the event. Make a numeric or "
        f"boolean column, as with data[{series.name!r}] == event, minding missing values."
    )


def _is_event(word: str, other: str) -> bool:
    is_negated = re.fullmatch(rf"((no|not)[ _-]|non[ _-]?|un){re.escape(word)}", other) is not None
    return is_negated or any(word in event and other in absent for event, absent in _EVENT_AND_NOT)
