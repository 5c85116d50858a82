"""Runs command text against a table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from matchkit.commands.parser import Command, parse, parse_effect, qualifiers
from matchkit.commands.reading import Reading
from matchkit.commands.source import Span, statements
from matchkit.commands.wording import in_command_words
from matchkit.errors import CommandError, MatchkitError, quiet, warn
from matchkit.execution import Execution, Progress
from matchkit.matching import Workspace
from matchkit.results import Matching, Result, compare
from matchkit.results.dataset import check_target, write_dta
from matchkit.sample import as_frame
from matchkit.spec import DECLARED, Spec
from matchkit.spec.conflicts import check_stage
from matchkit.spec.options import DESIGN, EFFECT

Made = TypeVar("Made", Matching, Result)


def run(
    command: str,
    data: Any,
    *,
    matrices: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **options: Any,
) -> Any:
    """Runs `nnmatch`, `teffects nnmatch` or `teffects psmatch`, written as in Stata and with Stata's defaults.

    One command gives a Result, and several, one a line, give a Comparison. `match` gives a Matching, and `effect`
    estimates on the last one, or on a Matching that is given as `data`. `matrices` holds what `metric(name)` may
    name. `options` are keywords of the Python functions, and override the text.
    """
    if not isinstance(command, str):
        raise CommandError("mk.run takes the command's text first and the table second.")
    matching = data if isinstance(data, Matching) else None
    how: dict[str, Any] = {"threads": threads, "progress": progress, "client": client}
    frame, execution = matching.details.frame if matching else as_frame(data), Execution(**how)
    # Everything is read before anything runs, so that a typo on the last line costs no time.
    commands = _read(statements(command), frame, matching.spec if matching else None, matrices or {}, options)
    for each in commands:
        if each.keep:
            check_target(each.keep, each.overwrite)
    workspaces: dict[str, Workspace] = {}
    fitted: list[tuple[Command, Result]] = []
    matchings = [matching] if matching else []
    known = [in_command_words(text, "effect") for text in matching.warnings] if matching else []
    for each in commands:
        with _in_words_of(each):
            if each.name == "match":
                matchings.append(
                    _worded(Matching.make(_workspace(each, frame, workspaces), each.spec, execution), each)
                )
            elif each.name == "effect":
                with quiet():
                    result = matchings[-1].effect(each.spec.outcome, **each.spec.options(EFFECT), **how)
                fitted.append((each, _worded(result, each)))
            else:
                fitted.append(
                    (each, _worded(Result.fit(_workspace(each, frame, workspaces), each.spec, execution), each))
                )
    for each, result in fitted:
        if each.keep:
            write_dta(result.matching_data(), each.keep, each.overwrite)
    results = [result for _, result in fitted]
    warn(text for made in (*matchings[bool(matching) :], *results) for text in made.warnings if text not in known)
    return compare(results) if len(results) > 1 else results[0] if results else matchings[-1]


def _read(
    lines: list[Span], frame: pd.DataFrame, given: Spec | None, matrices: Mapping[str, Any], options: dict[str, Any]
) -> list[Command]:
    if not lines:
        raise CommandError("There is no command. Write one such as: nnmatch re78 treat age educ, tc(att) m(4)")
    of_effect = {name: value for name, value in options.items() if name in DECLARED and DECLARED[name].stage == EFFECT}
    commands, design = list[Command](), given
    if given:
        check_stage(options, EFFECT, DECLARED)
    for line in lines:
        first = line.pieces()[0]
        if design and first.text == "effect":
            commands += parse_effect(line, design, frame, matrices, options if given else of_effect)
        elif given:
            raise first.error("A matching takes only effect commands, as in: effect re78. For others, name its table.")
        else:
            commands.append(parse(line, frame, matrices, options))
            if commands[-1].name == "match":
                design = commands[-1].spec.design()
                commands[-1] = replace(commands[-1], spec=design)
    names = [each.name for each in commands if each.name in ("match", "effect")]
    if len(commands) > 1 and any(pair in (("match", "match"), ("match", "")) for pair in pairwise([*names, ""])):
        raise CommandError("A match command has no effect command after it. Add one, or run the match alone.")
    if names == ["match"]:
        check_stage(options, DESIGN, DECLARED)
    return commands


def _workspace(command: Command, frame: pd.DataFrame, made: dict[str, Workspace]) -> Workspace:
    """Commands on the same rows share their searches."""
    selection = command.spec.selection
    if selection not in made:
        positions = None if command.rows is None else np.flatnonzero(command.rows)
        made[selection] = Workspace(frame if positions is None else frame.iloc[positions], positions)
    return made[selection]


@contextmanager
def _in_words_of(command: Command) -> Iterator[None]:
    try:
        yield
    except MatchkitError as error:
        error.args = (in_command_words(str(error), command.name),)
        raise


def _worded(made: Made, command: Command) -> Made:
    kept: list[str] = [f"The matching data set is in {command.keep}."] if command.keep else []
    return replace(
        made,
        warnings=(*command.warnings, *(in_command_words(text, command.name) for text in made.warnings)),
        notes=(*(in_command_words(text, command.name) for text in made.notes), *command.notes, *kept),
        _respell=partial(in_command_words, command=command.name),
    )


def select(data: Any, qualifier: str) -> pd.DataFrame:
    """The rows that a command's `if` and `in` would keep, as in `select(data, "if age > 25 in 1/300")`."""
    return selected(data, qualifier).frame


def selected(data: Any, qualifier: str) -> Workspace:
    frame, lines = as_frame(data), statements(qualifier)
    if len(lines) != 1:
        raise CommandError("Give one qualifier, such as: if age > 25")
    reading = Reading(frame, {})
    before, rows = qualifiers(lines[0], reading)
    if before or rows is None or reading.written:
        raise lines[0].error("Give only if and in, as in: if age > 25 in 1/300")
    warn(reading.warnings)
    return Workspace(frame[rows], np.flatnonzero(rows))
