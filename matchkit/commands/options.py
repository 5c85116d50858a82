"""The options of each command: their shortest spellings, and what each sets in the spec."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from matchkit.commands.source import QUOTED, Span
from matchkit.commands.varlist import column_name, plain_varlist, varlist
from matchkit.errors import did_you_mean, listing
from matchkit.spec import DECLARED
from matchkit.spec import OPTIONS as KEYWORDS
from matchkit.spec import values as read


@dataclass
class Reading:
    """One command, as far as it has been read."""

    frame: pd.DataFrame
    matrices: Mapping[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    written: dict[str, Span] = field(default_factory=dict)  # the option that gave each setting
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def set(self, name: Span, **settings: Any) -> None:
        for key, value in settings.items():
            if key in self.written:
                raise name.error(f"{name.text} repeats or contradicts {self.written[key].text}. Give one of them.")
            self.settings[key], self.written[key] = value, name


# Takes the reading, the option's name as written, and what is in its brackets.
Action = Callable[[Reading, Span, Span], None]
Converter = Callable[[Reading, Span], Any]


@dataclass(frozen=True)
class Option:
    spelling: str  # the part before a colon is the shortest abbreviation
    action: Action
    takes_value: bool = True

    @property
    def name(self) -> str:
        return self.spelling.replace(":", "")

    def answers_to(self, word: str) -> bool:
        return self.name.startswith(word) and word.startswith(self.spelling.partition(":")[0])


def read_options(span: Span, options: list[Option], reading: Reading, command: str) -> None:
    for word, brackets in _named_groups(span):
        option = next((option for option in options if option.answers_to(word.text)), None)
        if option is None:
            hint = did_you_mean(word.text, [option.name for option in options])
            raise word.error(f"{command} has no option {word.text!r}.{hint}")
        if option.takes_value and not (brackets and brackets.inside()):
            raise word.error(f"{option.name} needs a value in brackets, as in {option.name}(...).")
        if brackets and not option.takes_value:
            raise brackets.error(f"{option.name} takes no value. Leave out the brackets.")
        option.action(reading, word, brackets.inside() if brackets else word)


def _named_groups(span: Span) -> Iterator[tuple[Span, Span | None]]:
    pieces = [piece for piece in span.pieces() if piece.text != ","]
    while pieces:
        word = pieces.pop(0)
        if word.text in ("if", "in") or word.text.startswith("["):
            raise word.error("Conditions and weights go before the comma.")
        yield word, pieces.pop(0) if pieces and pieces[0].text.startswith("(") else None


def _sets(spelling: str, key: str, convert: Converter) -> Option:
    return Option(spelling, lambda reading, name, value: reading.set(name, **{key: convert(reading, value)}))


def _flag(spelling: str, **settings: Any) -> Option:
    return Option(spelling, lambda reading, name, _: reading.set(name, **settings), takes_value=False)


def _number(_: Reading, span: Span) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", span.text):
        raise span.error(f"A number was expected, not {span.text!r}.")
    return float(span.text)


def _whole(least: int, word: str | None = None) -> Converter:
    def convert(_: Reading, span: Span) -> Any:
        if span.text == word:
            return word
        if not re.fullmatch(r"[0-9]{1,15}", span.text) or int(span.text) < least:
            raise span.error(f"A whole number from {least} was expected, not {span.text!r}.")
        return int(span.text)

    return convert


def _word(*words: str) -> Converter:
    def convert(_: Reading, span: Span) -> str:
        if span.text.lower() not in words:
            raise span.error(f"One of {listing(words)} was expected.{did_you_mean(span.text, words)}")
        return span.text.lower()

    return convert


def _column(reading: Reading, span: Span) -> str:
    return column_name(span, reading.frame)


def _columns(reading: Reading, span: Span) -> tuple[str, ...]:
    return tuple(dict.fromkeys(plain_varlist(span, reading.frame)))


def _level(reading: Reading, span: Span) -> float:
    if not 10 <= (level := _number(reading, span)) <= 99.99:
        raise span.error("The level is a percentage from 10 to 99.99, as in level(90).")
    return level / 100


def _bias(reading: Reading, span: Span) -> Any:
    return span.text == "bias" or varlist(span, reading.frame, reading.warnings)


def _caliper(reading: Reading, span: Span) -> float | dict[str, float]:
    if "=" not in span.text:
        return _number(reading, span)
    words = list(span.find(rf"{QUOTED}|=|[^\s=,]+"))
    if len(words) % 3 or any(word.text != "=" for word in words[1::3]):
        raise span.error("Write a largest distance, or gaps by column as in caliper(age=2 educ=1).")
    return {_column(reading, name): _number(reading, gap) for name, gap in zip(words[::3], words[2::3], strict=True)}


def _trim(reading: Reading, span: Span) -> Any:
    if span.text[0].isalpha():
        return _word("crump")(reading, span)
    limits = [_number(reading, word) for word in span.find(r"[^\s,]+")]
    return limits[0] if len(limits) == 1 else tuple(limits)


_METRICS = {"maha:lanobis": "mahalanobis", "ivar:iance": "inverse_variance", "eucl:idean": "euclidean"}


def _metric(reading: Reading, span: Span) -> Any:
    for spelling, metric in _METRICS.items():
        if spelling.replace(":", "").startswith(span.text) and span.text.startswith(spelling.partition(":")[0]):
            return metric
    if keyword := re.match(r"mat(r|ri|rix)?\s", span.text):
        span = span.part(keyword.end())
    if span.text.startswith("("):
        rows = span.inside().find(r"[^\\]+")
        return [[_number(reading, entry) for entry in row.find(r"[^\s,]+")] for row in rows]
    if span.text not in reading.matrices:
        words = [spelling.replace(":", "") for spelling in _METRICS]
        matrices = [name for name, value in reading.matrices.items() if getattr(type(value), "ndim", None)]
        hint = did_you_mean(span.text, words + matrices) or " From Python, pass it to mk.run in matrices=."
        raise span.error(f"{span.text!r} is neither {', '.join(words)}, nor the name of a matrix.{hint}")
    return reading.matrices[span.text]


def _keep(_: Reading, span: Span) -> Path:
    path = Path(span.unquoted).expanduser()
    if not path.name:
        raise span.error("keep() needs the name of a file.")
    if path.suffix not in ("", ".dta"):
        raise span.error("keep() writes Stata's format, so the name must end in .dta, or have no ending.")
    return path.with_suffix(".dta")


def _vce(reading: Reading, name: Span, value: Span) -> None:
    kind, rest = value.split_at_comma()
    if cluster := re.match(r"cl(u|us|ust|uste|uster)?\s", kind.text):
        reading.set(name, cluster=_column(reading, kind.part(cluster.end())))
    elif kind.text == "iid":
        reading.set(name, robust=0)
    elif kind.text and "robust".startswith(kind.text):
        # psmatch counts the unit itself among its nn().
        own = int(reading.settings["method"] == "psmatch")
        neighbours = _sets("nn", "robust", lambda reading, span: _whole(1 + own)(reading, span) - own)
        return read_options(rest, [neighbours], reading, "vce(robust)")
    elif kind.text.startswith(("boot", "jack")):
        raise kind.error(f"vce({kind.text}) is not valid for matching. Use vce(robust), or the result's bootstrap().")
    else:
        hint = did_you_mean(kind.text, ["robust", "iid", "cluster"])
        raise kind.error(f"vce() takes robust, iid or cluster name, not {kind.text!r}.{hint}")
    if rest:
        raise rest.error("Only vce(robust) takes options.")


def _served_by(spelling: str, note: str) -> Option:
    return Option(spelling, lambda reading, _name, _value: reading.notes.append(note))


def _display(spelling: str, takes_value: bool) -> Option:
    return Option(spelling, lambda *_: None, takes_value)


def _as_written(_: Reading, span: Span) -> Span:
    return span


def word_of(name: str) -> str:
    """How a command spells a keyword of the Python functions."""
    return DECLARED[name].word or name.replace("_", "")


_CONVERTERS: dict[Any, Converter] = {
    read.size: _number,
    read.optional_column: _column,
    read.columns: _columns,
    read.level: _as_written,
    read.trim: _trim,
}


def _declared(name: str) -> Option:
    reader, word = DECLARED[name].read, word_of(name)
    if reader is read.flag:
        return _flag(f"no{word}", **{name: False})
    if isinstance(reader, read.Choice):
        return _sets(word, name, _word(*reader.words))
    if isinstance(reader, read.Whole):
        return _sets(word, name, _whole(reader.least, reader.word))
    return _sets(word, name, _CONVERTERS[reader])


# Stata has its own way to say these. The rest let a command say whatever the Python functions can.
IN_STATA = (
    *("estimand", "matches", "metric", "bias", "robust", "population", "exact", "exact_tolerance", "near_exact"),
    *("caliper", "level", "link", "score_tolerance"),
)


def _additions(method: str) -> list[Option]:
    return [_declared(name) for name in KEYWORDS[method] if name not in IN_STATA]


_EVERY_COMMAND = [
    _sets("bias:adj", "bias", _bias),
    _sets("l:evel", "level", _level),
    _sets("cal:iper", "caliper", _caliper),
    _sets("dtol:erance", "exact_tolerance", _number),
    _flag("norepl:acement", replace=False),
]
_DISPLAY_FLAGS = (
    "nolog log dmv:ariables coefl:egend noci nopv:alues noomit:ted vsquish noempty:cells base:levels "
    "allbase:levels nofvlab:el nolstretch"
)
_TEFFECTS = [
    _flag("ate", estimand="ate"),
    _flag("atet", estimand="att"),
    _flag("atc", estimand="atc"),
    _flag("sample", population=False),
    _sets("nn:eighbor", "matches", _whole(1)),
    _sets("e:match", "exact", _columns),
    Option("vce", _vce),
    _sets("con:trol", "control", _as_written),
    _sets("tle:vel", "treated", _as_written),
    _served_by("gen:erate", "generate() adds no columns to your table: the result's matches() lists every neighbour."),
    _served_by("os:ample", "osample() adds no column to your table: the result's `dropped` lists any unit left out."),
    *_EVERY_COMMAND,
    *(_display(spelling, False) for spelling in _DISPLAY_FLAGS.split()),
    *(_display(spelling, True) for spelling in ("cformat", "pformat", "sformat", "fvwrap", "fvwrapon")),
]
OPTIONS = {
    "nnmatch": [
        _sets("tc", "estimand", _word("ate", "att", "atc")),
        _sets("m", "matches", _whole(1)),
        _sets("met:ric", "metric", _metric),
        _sets("ex:act", "near_exact", _columns),
        _sets("rob:usth", "robust", _whole(0)),
        _flag("pop:ulation", population=True),
        _sets("k:eep", "keep", _keep),
        _flag("replace", overwrite=True),
        _sets("em:atch", "exact", _columns),
        *_EVERY_COMMAND,
        *_additions("nnmatch"),
    ],
    "teffects nnmatch": [
        _sets("m:etric", "metric", _metric),
        _declared("near_exact"),
        *_TEFFECTS,
        *_additions("nnmatch"),
    ],
    "teffects psmatch": [
        _sets("pstol:erance", "score_tolerance", _number),
        *_TEFFECTS,
        *_additions("psmatch"),
    ],
}
LINK_OPTIONS = [_flag("logit", link="logit"), _flag("probit", link="probit")]
