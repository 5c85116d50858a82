"""Runs command text against a table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from matchkit.commands.estimates import USAGE, Estimate, parse_estimate
from matchkit.commands.parser import Command, parse, qualifiers
from matchkit.commands.reading import Reading
from matchkit.commands.source import Span, statements
from matchkit.commands.wording import in_command_words
from matchkit.errors import CommandError, MatchkitError, quiet, warn
from matchkit.execution import Execution, Progress
from matchkit.matching import Workspace
from matchkit.results import Comparison, Matching, Result, compare, pool
from matchkit.results.dta import check_target, write_dta
from matchkit.sample import as_frame
from matchkit.spec import DECLARED, Spec
from matchkit.spec.conflicts import check_stage
from matchkit.spec.options import DESIGN, EFFECT

KEPT = (
    "The matching data set is in {}. Unlike nnmatch.ado's, its dist is not squared, its km is named k_m, and id and "
    "index count the rows of the whole table."
)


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

    One command gives a Result, and several, one a line, give a Comparison. `match` gives a Matching. `effect` and
    `survival` estimate on the last one, or on a Matching that is given as `data`. On a list of imputed tables, or of
    their matchings, the estimates are pooled. `matrices` holds what `metric(name)` may name. `options` are keywords of
    the Python functions, and override the text.
    """
    if not isinstance(command, str):
        raise CommandError("mk.run takes the command's text first and the table second.")
    how: dict[str, Any] = {"threads": threads, "progress": progress, "client": client}
    if isinstance(data, list | tuple) and len(data) > 1 and not isinstance(data[0], list | tuple | dict):
        found = [run(command, table, matrices=matrices, **how, **options) for table in data]
        return found if isinstance(found[0], Matching) else pool(found)
    given = data if isinstance(data, Matching) else None
    frame = given.details.frame if given else as_frame(data)
    # Everything is read before anything runs, so that a typo on the last line costs no time.
    commands = _read(statements(command), frame, given.spec if given else None, matrices or {}, options)
    for each in commands:
        if isinstance(each, Command) and each.keep:
            check_target(each.keep, each.overwrite)
    made = list(_execute(commands, frame, given, how))
    for each, result in zip(commands, made, strict=True):
        if isinstance(each, Command) and each.keep:
            write_dta(result.matching_data(dates=True), each.keep, each.overwrite)
    known = [in_command_words(text, "effect") for text in given.warnings] if given else []
    warn(text for each in made for part in (each, *_rows(each)) for text in part.warnings if text not in known)
    estimates = [each for each in made if not isinstance(each, Matching)]
    if len(estimates) < 2:
        return (estimates or made)[-1]
    # Comparisons keep their tests and their own warnings inside the whole.
    inner = [each for each in estimates if isinstance(each, Comparison)]
    return replace(
        compare([row for each in estimates for row in _rows(each)]),
        equality_pvalues=tuple(test for each in inner for test in each.equality_pvalues),
        warnings=tuple(text for each in inner for text in each.warnings),
    )


def _rows(made: Any) -> list[Any]:
    return list(made) if isinstance(made, Comparison) else [made]


def _read(
    lines: list[Span], frame: pd.DataFrame, given: Spec | None, matrices: Mapping[str, Any], options: dict[str, Any]
) -> list[Command | Estimate]:
    if not lines:
        raise CommandError("There is no command. Write one such as: nnmatch re78 treat age educ, tc(att) m(4)")
    of_effect = {name: value for name, value in options.items() if name in DECLARED and DECLARED[name].stage == EFFECT}
    commands, design = list[Command | Estimate](), given
    if given:
        check_stage(options, EFFECT, DECLARED)
    for line in lines:
        first = line.pieces()[0]
        if design and first.text in USAGE:
            commands.append(parse_estimate(line, design, frame, matrices, options if given else of_effect))
        elif given:
            raise first.error("A matching takes only effect and survival commands. For others, name its table.")
        elif (found := parse(line, frame, matrices, options)).name == "match":
            commands.append(replace(found, spec=(design := found.spec.design())))
        else:
            commands.append(found)
    names = [each.name for each in commands if each.name in ("match", *USAGE)]
    if len(commands) > 1 and any(pair in (("match", "match"), ("match", "")) for pair in pairwise([*names, ""])):
        raise CommandError("A match command has no effect command after it. Add one, or run the match alone.")
    if names == ["match"]:
        check_stage(options, DESIGN, DECLARED)
    return commands


def _execute(
    commands: list[Command | Estimate], frame: pd.DataFrame, matching: Matching | None, how: dict[str, Any]
) -> Iterator[Any]:
    workspaces, execution = dict[str, Workspace](), Execution(**how)
    for each in commands:
        try:
            with quiet():
                if isinstance(each, Estimate):
                    made = getattr(matching, each.name)(
                        *each.arguments, **each.options, **how if each.name == "effect" else {}
                    )
                else:
                    make = Matching.make if each.name == "match" else Result.fit
                    made = make(_workspace(each, frame, workspaces), each.spec, execution)
        except MatchkitError as error:
            error.args = (in_command_words(str(error), each.name),)
            raise
        made = _worded(made, each)
        matching = made if isinstance(made, Matching) else matching
        yield made


def _workspace(command: Command, frame: pd.DataFrame, made: dict[str, Workspace]) -> Workspace:
    """Commands on the same rows share their searches."""
    selection = command.spec.selection
    if selection not in made:
        positions = None if command.rows is None else np.flatnonzero(command.rows)
        made[selection] = Workspace(frame if positions is None else frame.iloc[positions], positions)
    return made[selection]


def _worded(made: Any, command: Command | Estimate) -> Any:
    if isinstance(made, Comparison):
        return replace(made, results=tuple(_worded(each, command) for each in made))
    respell, notes = partial(in_command_words, command=command.name), list[str]()
    if isinstance(command, Command):
        notes = [*command.notes, *[KEPT.format(command.keep)] * bool(command.keep)]
    warnings = (*command.warnings, *map(respell, made.warnings))
    return replace(made, warnings=warnings, notes=(*map(respell, made.notes), *notes), _respell=respell)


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
