"""One command to a spec, with the defaults that Stata gives that command."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matchkit.arrays import Flags
from matchkit.commands.condition import rows_in, rows_where
from matchkit.commands.options import LINK_OPTIONS, OPTIONS
from matchkit.commands.reading import Reading, read_options
from matchkit.commands.source import QUOTED, Span
from matchkit.commands.values import named_level
from matchkit.commands.varlist import column_name, varlist
from matchkit.commands.wording import in_command_words
from matchkit.errors import OptionError, did_you_mean
from matchkit.sample.columns import categories, numbers_or_none
from matchkit.sample.table import get_column
from matchkit.sample.treatment import evident_treated
from matchkit.spec import Spec

DEFAULTS: dict[str, dict[str, Any]] = {
    "nnmatch": {"method": "nnmatch"},
    "teffects nnmatch": {"method": "nnmatch", "metric": "mahalanobis", "population": True, "robust": 2},
    "teffects psmatch": {"method": "psmatch", "score_tolerance": 1e-5},
    "match": {"method": "match", "outcome": ""},
}
MATCH_IN_FULL = "mk.match"  # for a table that has a column named match
_OTHER_COMMANDS = {
    **dict.fromkeys(("psmatch", "psmatch2"), "Use teffects psmatch (outcome) (treatment covariates)."),
    **dict.fromkeys(("quietly", "qui", "eststo", "eststo:", "xi:"), "Leave the prefix out."),
}
_WEIGHTS = {"pweight": "weights", "fweight": "frequency"}


@dataclass(frozen=True)
class Command:
    name: str
    spec: Spec
    rows: Flags | None
    keep: Path | None
    overwrite: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def parse(line: Span, frame: pd.DataFrame, matrices: Mapping[str, Any], overrides: dict[str, Any]) -> Command:
    name, rest = _command_name(line, frame)
    reading = Reading(frame, matrices, dict(DEFAULTS[name]))
    if rest is line and (word := line.pieces()[0].text) == "match":
        reading.notes.append(
            f"{word!r} is a column, and was taken as the outcome. For a matching write {MATCH_IN_FULL}."
        )
    main, options = rest.split_at_comma()
    variables, rows = qualifiers(main, reading)
    if name == "nnmatch":
        _read_varlist(variables or line, reading, bool(variables))
    elif name == "match":
        _read_design(variables or line, reading, bool(variables))
    else:
        _read_equations(variables or line, reading, bool(variables))
    read_options(options, OPTIONS[name], reading, name)
    settings = reading.settings
    keep, overwrite = settings.pop("keep", None), settings.pop("overwrite", False)
    if overwrite and keep is None:
        raise overwrite.error("replace only lets keep() overwrite its file. Leave it out.")
    if "exact_tolerance" in settings and "exact" not in settings:
        del settings["exact_tolerance"]
        reading.warnings.append("dtolerance() had no effect: it says which values of ematch() columns are equal.")
    if (
        "robust" not in reading.written
        and name == "teffects nnmatch"
        and ("cluster" in settings or "replace" in settings)
    ):
        del settings["robust"]
    treatment = get_column(frame, settings["treatment"], "treatment")
    if "treated" not in overrides:
        settings["treated"] = _treated_level(treatment if rows is None else treatment[rows], reading, name)
    settings.pop("control", None)
    selection = settings.pop("selection", "")
    with pointing_at_options(reading, name):
        spec = replace(Spec.create(**(settings | overrides)), selection=selection)
    return Command(name, spec, rows, keep, bool(overwrite), tuple(reading.warnings), tuple(reading.notes))


@contextmanager
def pointing_at_options(reading: Reading, command: str) -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        culprit = next((span for key, span in reading.written.items() if re.search(rf"\b{key}\b", str(error))), None)
        if culprit is None:
            raise
        raise culprit.error(in_command_words(str(error), command)) from None


def _command_name(line: Span, frame: pd.DataFrame) -> tuple[str, Span]:
    first, *others = line.pieces()
    if first.text in _OTHER_COMMANDS and first.text not in frame.columns:
        raise first.error(f"{first.text} is not supported. {_OTHER_COMMANDS[first.text]}")
    if first.text == "nnmatch":
        return "nnmatch", line.between(first, None)
    # The word nnmatch may be left out, so a column's name goes before any later command word.
    if first.text in ("match", MATCH_IN_FULL) and first.text not in frame.columns:
        return "match", line.between(first, None)
    if first.text in ("effect", "survival") and first.text not in frame.columns:
        raise first.error(f"{first.text} needs a matching. Put a match command before it, or name one for the table.")
    if first.text == "teffects":
        second = others[0] if others else first
        if f"teffects {second.text}" not in DEFAULTS:
            hint = did_you_mean(second.text, ["nnmatch", "psmatch"])
            raise second.error(f"teffects takes nnmatch or psmatch here.{hint}")
        return f"teffects {second.text}", line.between(second, None)
    is_word = not re.search(r"[-*?~.]", first.text)
    if is_word and first.unquoted not in frame.columns and (hint := did_you_mean(first.text, [*DEFAULTS, "teffects"])):
        raise first.error(
            f"{first.text!r} is neither a command nor a column.{did_you_mean(first.text, frame.columns) or hint}"
        )
    return "nnmatch", line


def qualifiers(main: Span, reading: Reading) -> tuple[Span, Flags | None]:
    """Reads `if`, `in` and weights, in any order. Returns what precedes them, and the rows chosen."""
    marks = [piece for piece in main.pieces() if piece.text in ("if", "in") or piece.text.startswith("[")]
    chosen: dict[str, Flags] = {}
    written = []
    for mark, following in zip(marks, [*marks[1:], None], strict=False):
        body = main.between(mark, following)
        if mark.text.startswith("["):
            _read_weight(mark, reading)
            if body:
                raise body.error("After the weight comes if, in, or a comma and the options.")
            continue
        if mark.text in chosen or not body:
            raise mark.error(
                f"Give one `{mark.text}`, followed by its {'condition' if mark.text == 'if' else 'range'}."
            )
        frame = reading.frame
        chosen[mark.text] = (
            rows_where(body, frame, reading.warnings) if mark.text == "if" else rows_in(body, len(frame))
        )
        written.append(mark.text + " " + re.sub(rf"({QUOTED})|\s+", lambda found: found[1] or " ", body.text))
    variables = main.between(None, marks[0] if marks else None)
    if not chosen:
        return variables, None
    reading.settings["selection"] = " ".join(written)
    rows = np.logical_and.reduce(list(chosen.values()))
    if not rows.any():
        raise main.between(variables, None).error("No row is left. Check the condition.")
    return variables, rows


def _read_weight(brackets: Span, reading: Reading) -> None:
    found = re.fullmatch(r"(\w+)\s*=(.+)", brackets.inside().text, re.S)
    kind = found and next((kind for kind in _WEIGHTS if len(found[1]) > 1 and f"{kind}s".startswith(found[1])), None)
    if not found or not kind:
        raise brackets.error(
            "Weights are written [pweight=name] for probability weights, or [fweight=name] for counts."
        )
    reading.set(brackets, **{_WEIGHTS[kind]: column_name(brackets.inside().part(found.start(2)), reading.frame)})


def _leading(span: Span, reading: Reading, roles: tuple[str, ...], usage: str) -> tuple[Any, ...]:
    """Gives the varlist's first columns these roles, and returns the rest."""
    repeats: list[str] = []
    terms = varlist(span, reading.frame, repeats)
    if len(terms) < len(roles) or not all(isinstance(term, str) for term in terms[: len(roles)]):
        raise span.error(usage)
    for role, name in zip(roles, terms, strict=False):
        reading.settings[role] = name
        if any(repr(name) in message for message in repeats):
            raise span.error(f"The {role} {name!r} is also among the covariates. Take it out, or narrow the wildcard.")
    reading.warnings += repeats
    return terms[len(roles) :]


def _read_varlist(span: Span, reading: Reading, given: bool) -> None:
    usage = "Name the outcome, the treatment and then the covariates, as in: nnmatch re78 treat age educ"
    if not given:
        raise span.error(usage)
    if span.text.startswith("("):
        raise span.error("Brackets belong to teffects. Write teffects nnmatch (outcome covariates) (treatment).")
    check_comma(span, reading)
    reading.settings["covariates"] = _leading(span, reading, ("outcome", "treatment"), usage)


def _read_design(span: Span, reading: Reading, given: bool) -> None:
    usage = "Name the treatment and then the covariates, as in: match treat age educ, att"
    if not given:
        raise span.error(usage)
    check_comma(span, reading, "match")
    reading.settings["covariates"] = _leading(span, reading, ("treatment",), usage)


def check_comma(span: Span, reading: Reading, command: str = "nnmatch") -> None:
    for word in span.find(r"(?<![\w.])\w+(?=\()"):
        if word.text not in reading.frame.columns and any(option.answers_to(word.text) for option in OPTIONS[command]):
            raise word.error("Options come after a comma. Put one before this.")


def _read_equations(span: Span, reading: Reading, given: bool) -> None:
    on_score = reading.settings["method"] == "psmatch"
    usage = "Write teffects " + (
        "psmatch (outcome) (treatment covariates), options"
        if on_score
        else "nnmatch (outcome covariates) (treatment), options"
    )
    groups = span.pieces() if given else []
    stray = next((piece for piece in groups if not piece.text.startswith("(")), None)
    if stray or len(groups) != 2:
        raise (stray or span).error(usage)
    treatment, model_options = groups[1].inside().split_at_comma()
    after_outcome = _leading(groups[0].inside(), reading, ("outcome",), usage)
    after_treatment = _leading(treatment, reading, ("treatment",), usage)
    if after_outcome if on_score else after_treatment:
        raise groups[not on_score].error(f"The covariates go in the other brackets. {usage}")
    reading.settings["covariates"] = after_outcome + after_treatment
    read_options(model_options, LINK_OPTIONS if on_score else [], reading, "The treatment model")


def _treated_level(series: pd.Series, reading: Reading, command: str) -> Any:
    found = categories(series)
    levels = found.levels
    treated, control = (named_level(reading.settings.get(key), series) for key in ("treated", "control"))
    if len(levels) != 2:
        return treated  # the sample says what is wrong, or finds two levels once rows are dropped
    if control is not None:
        if control == treated:
            raise reading.settings["control"].error("One level cannot be both the control and the treated one.")
        return levels[1 - levels.index(control)]
    if treated is not None or not command.startswith("teffects"):
        return treated
    # In teffects the lower value is the control. Labels have that order only if they came with it.
    has_order = found.ordered or numbers_or_none(pd.Series(levels)) is not None
    evident = evident_treated(levels)
    if has_order and evident == levels[0]:
        raise OptionError(
            f"Stata would take {levels[0]!r}, the lower level of {series.name!r}, as the control, though its "
            "label says "
            "that it is treated. Say which you mean with tlevel() or control()."
        )
    return levels[1] if has_order and evident is None else None
