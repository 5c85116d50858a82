"""Stata's `if` expressions and `in` ranges, with Stata's rules for missing values."""

import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from matchkit.arrays import Flags
from matchkit.commands.source import QUOTED, Span
from matchkit.commands.varlist import column_name
from matchkit.errors import counted, did_you_mean, listing
from matchkit.sample.columns import numbers_or_none
from matchkit.sample.table import get_column

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = rf"{QUOTED}|{_NUMBER}|[^\W\d]\w*|[=!~<>]=|\S"
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "~=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_BINDING = {"|": 1, "&": 2, **dict.fromkeys(_COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}
_NEGATION, _NOT = 6, 8
_MATHS: dict[str, tuple[int, Callable[..., Any]]] = {
    "abs": (1, np.abs),
    "ceil": (1, np.ceil),
    "exp": (1, np.exp),
    "float": (1, lambda x: x.astype(np.float32).astype(float)),
    "floor": (1, np.floor),
    "int": (1, np.trunc),
    "ln": (1, np.log),
    "log": (1, np.log),
    "mod": (2, np.mod),
    "round": (1, lambda x: np.floor(x + 0.5)),
    "sqrt": (1, np.sqrt),
}
_FUNCTIONS = (*_MATHS, "missing", "mi", "inlist", "inrange", "min", "max")
MOST_DEPTH = 50


@dataclass(frozen=True)
class _Value:
    data: np.ndarray  # floats with NaN for missing, or text with "" for missing
    kind: str  # "number", "text" or "date"
    span: Span
    dtype: Any = None  # a column's own
    hinges: Flags | np.bool_ = np.False_  # rows where this rests on how a missing value compares

    @property
    def missing(self) -> Flags:
        return self.data == "" if self.kind == "text" else np.isnan(self.data)


def rows_where(span: Span, frame: pd.DataFrame, warnings: list[str]) -> Flags:
    reader = _Reader(span, frame)
    with np.errstate(all="ignore"):
        condition = reader.whole()
        kept = np.broadcast_to(_numeric(condition) != 0, len(frame))
    if surprising := np.count_nonzero(kept & (condition.hinges | condition.missing)):
        warnings.append(
            f"The if condition keeps {counted(surprising, 'row')} with a missing value because, as in Stata, missing "
            "is larger than any number. Add & !missing(name) to leave them out."
        )
    return kept


def rows_in(span: Span, size: int) -> Flags:
    ends = re.fullmatch(r"(-?\d+|[fFlL])(?:\s*/\s*(-?\d+|[fFlL]))?", span.text)
    if not ends:
        raise span.error("`in` takes a range of rows, such as 1/100, f/50 or -20/l.")
    words = [ends[1].lower(), (ends[2] or ends[1]).lower()]
    numbers = [{"f": 1, "l": -1}.get(word) or int(word) for word in words]
    first, last = (number + size + 1 if number < 0 else number for number in numbers)
    if not 1 <= first <= last <= size:
        raise span.error(f"This range must run forwards, within the table's rows 1 to {size:,}.")
    row = np.arange(1, size + 1)
    return (first <= row) & (row <= last)


class _Reader:
    def __init__(self, span: Span, frame: pd.DataFrame) -> None:
        self._tokens, self._frame, self._last = list(span.find(_TOKEN))[::-1], frame, span
        self._depth = 0

    def _peek(self) -> str:
        return self._tokens[-1].text if self._tokens else ""

    def _take(self, expected: str | None = None) -> Span:
        if not self._tokens:
            raise self._last.error("The condition is not finished.")
        self._last = self._tokens.pop()
        if expected and self._last.text != expected:
            raise self._unexpected(self._last)
        return self._last

    @staticmethod
    def _unexpected(token: Span) -> Exception:
        meant = {"=": "==", "and": "&", "or": "|", "not": "!"}.get(token.text)
        return token.error(f"{token.text!r} is not expected here." + (f" Did you mean {meant!r}?" if meant else ""))

    def whole(self) -> _Value:
        value = self._expression(0)
        if self._tokens:
            raise self._unexpected(self._take())
        return value

    def _expression(self, binding: int) -> _Value:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self._last.error("The condition is nested too deeply. Make a column for it.")
        left = self._operand()
        while _BINDING.get(self._peek(), 0) > binding:
            sign = self._take()
            right = self._expression(_BINDING[sign.text])
            if sign.text in _ARITHMETIC:
                left = _number(_ARITHMETIC[sign.text](_numeric(left), _numeric(right)), sign)
            elif sign.text in _COMPARISONS:
                unsure = (left.missing | right.missing) & ("." not in (left.span.text, right.span.text))
                left = _number(_compare(left, sign.text, right), sign, unsure | left.hinges | right.hinges)
            else:
                left = _joined(left, sign, right)
        self._depth -= 1
        return left

    def _operand(self) -> _Value:
        token = self._take()
        text = token.text
        if text == "(":
            inner = self._expression(0)
            self._take(")")
            return inner
        if text in ("!", "~"):
            inner = self._expression(_NOT)
            return _number(_numeric(inner) == 0, token, inner.hinges)
        if text == "-":
            return _number(-_numeric(self._expression(_NEGATION)), token)
        if text == "." or re.fullmatch(_NUMBER, text):
            return _number(np.array([np.nan if text == "." else float(text)]), token)
        if text in ("_n", "_N"):
            size = len(self._frame)
            return _number(np.arange(1, size + 1) if text == "_n" else np.array([size]), token)
        if text.startswith('"'):
            return _Value(np.array([token.unquoted], dtype=object), "text", token)
        if not re.match(r"\w|`", text):
            raise self._unexpected(token)
        return self._call(token) if self._peek() == "(" else self._column(token)

    def _column(self, token: Span) -> _Value:
        series = get_column(self._frame, column_name(token, self._frame), "if")
        dtype = series.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            series = series.astype(object)
        elif dtype.kind == "M" and getattr(series.dt, "tz", None):
            series = series.dt.tz_localize(None)  # a quoted date means that day in the column's own zone
        values = numbers_or_none(series)
        if values is None:
            text = series.astype(object).where(series.notna(), "").map(str).to_numpy(object)
            return _Value(text, "text", token, dtype)
        is_date = dtype.kind == "M" or pd.api.types.infer_dtype(series) in ("date", "datetime", "period")
        return _Value(values, "date" if is_date else "number", token)

    def _call(self, name: Span) -> _Value:
        if name.text not in _FUNCTIONS:
            hint = did_you_mean(name.text, _FUNCTIONS) or f" There are {', '.join(_FUNCTIONS)}."
            raise name.error(f"There is no function {name.text}().{hint}")
        self._take("(")
        arguments = [self._expression(0)]
        while self._peek() == ",":
            self._take()
            arguments.append(self._expression(0))
        self._take(")")
        wanted = _MATHS[name.text][0] if name.text in _MATHS else {"inrange": 3}.get(name.text, len(arguments))
        if len(arguments) != wanted or (name.text == "inlist" and wanted < 2):
            raise name.error(f"{name.text}() takes {counted(max(wanted, 2 * (name.text == 'inlist')), 'argument')}.")
        return _number(self._apply(name.text, arguments), name)

    def _apply(self, name: str, arguments: list[_Value]) -> np.ndarray:
        first, *rest = arguments
        if name in ("missing", "mi"):
            return functools.reduce(np.logical_or, [value.missing for value in arguments])
        if name == "inlist":
            return functools.reduce(np.logical_or, [_compare(first, "==", value) for value in rest])
        if name == "inrange":  # a missing limit is no limit
            above = _compare(first, ">=", rest[0]) | rest[0].missing
            return above & _compare(first, "<=", rest[1]) & ~first.missing
        if name in ("min", "max"):
            return functools.reduce(np.fmin if name == "min" else np.fmax, map(_numeric, arguments))
        return _MATHS[name][1](*map(_numeric, arguments))


def _number(values: np.ndarray, span: Span, hinges: Flags | np.bool_ = np.False_) -> _Value:
    values = values.astype(float)
    return _Value(np.where(np.isfinite(values), values, np.nan), "number", span, hinges=hinges)


def _joined(left: _Value, sign: Span, right: _Value) -> _Value:
    """`&` and `|`. A side that settles the answer without a missing value leaves no doubt."""
    truths = [_numeric(side) != 0 for side in (left, right)]
    unsure = [side.hinges | side.missing for side in (left, right)]
    settles = [(truth == (sign.text == "|")) & ~doubt for truth, doubt in zip(truths, unsure, strict=True)]
    value = truths[0] | truths[1] if sign.text == "|" else truths[0] & truths[1]
    return _number(value, sign, (unsure[0] | unsure[1]) & ~(settles[0] | settles[1]))


def _compare(left: _Value, sign: str, right: _Value) -> Flags:
    left, right = _comparable(left, right), _comparable(right, left)
    if left.kind != right.kind:
        text = left if left.kind != "number" else right
        what = f"labels such as {listing(np.unique(text.data)[:3])}" if text.kind == "text" else "dates"
        raise text.span.error(f"This holds {what}, so compare it with text in double quotes, not with a number.")
    if left.kind != "text":
        return _COMPARISONS[sign](*(np.where(side.missing, np.inf, side.data) for side in (left, right)))
    labelled = next((side for side in (left, right) if isinstance(side.dtype, pd.CategoricalDtype)), None)
    if labelled is None:
        return _COMPARISONS[sign](left.data, right.data).astype(bool)
    if sign[0] in "<>" and not labelled.dtype.ordered:
        raise labelled.span.error("These categories have no order. Use == or inlist().")
    labels = [*map(str, labelled.dtype.categories), ""]
    return _COMPARISONS[sign](_label_codes(left, labels), _label_codes(right, labels))


def _label_codes(value: _Value, labels: list[str]) -> np.ndarray:
    """Labels compare by their order, as the codes behind them do in Stata."""
    position = {label: code for code, label in enumerate(labels)}
    if unknown := sorted(set(value.data) - set(position)):
        hint = did_you_mean(unknown[0], labels)
        raise value.span.error(f"{unknown[0]!r} is not among the labels {listing(labels[:-1])}.{hint}")
    return pd.Series(value.data).map(position).to_numpy()


def _numeric(value: _Value) -> np.ndarray:
    if value.kind != "number":
        raise value.span.error(
            f"This is {'text' if value.kind == 'text' else 'a date'}, where a number is needed. Compare it with ==."
        )
    return value.data


def _comparable(value: _Value, other: _Value) -> _Value:
    """Beside a date, quoted text is a date; beside anything, a lone dot is its missing value."""
    if value.span.text == "." and other.kind != "number":
        return _Value(np.array([""], dtype=object) if other.kind == "text" else value.data, other.kind, value.span)
    if other.kind != "date" or not value.span.text.startswith('"'):
        return value
    try:
        days = numbers_or_none(pd.to_datetime(pd.Series(value.data), format="ISO8601"))
    except ValueError:
        raise value.span.error('Write a date as "2020-12-31".') from None
    assert days is not None
    return _Value(days, "date", value.span)
