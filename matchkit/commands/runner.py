"""Runs command text against a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matchkit.commands.parser import Command, parse, qualifiers
from matchkit.commands.reading import Reading
from matchkit.commands.source import statements
from matchkit.commands.wording import in_command_words
from matchkit.errors import CommandError, MatchkitError, warn
from matchkit.execution import Execution, Progress
from matchkit.matching import Workspace
from matchkit.results import Result, compare
from matchkit.results.dataset import check_target, write_dta
from matchkit.sample import as_frame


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

    One command gives a Result, and several, one a line, give a Comparison. `matrices` holds what
    `metric(name)` may name. `options` are keywords of `nnmatch` or `psmatch`, and override the text.
    """
    if not isinstance(command, str):
        raise CommandError("mk.run takes the command's text first and the table second.")
    frame, execution = as_frame(data), Execution(threads, progress, client)
    lines = statements(command)
    if not lines:
        raise CommandError("There is no command. Write one such as: nnmatch re78 treat age educ, tc(att) m(4)")
    # Everything is read before anything runs, so that a typo on the last line costs no time.
    commands = [parse(line, frame, matrices or {}, options) for line in lines]
    for each in commands:
        if each.keep:
            check_target(each.keep, each.overwrite)
    workspaces: dict[str, Workspace] = {}
    results = [_fit(each, _workspace(each, frame, workspaces), execution) for each in commands]
    for each, result in zip(commands, results, strict=True):
        if each.keep:
            write_dta(result.matching_data(), each.keep, each.overwrite)
    warn(message for result in results for message in result.warnings)
    return results[0] if len(results) == 1 else compare(results)


def _workspace(command: Command, frame: pd.DataFrame, made: dict[str, Workspace]) -> Workspace:
    """Commands on the same rows share their searches."""
    selection = command.spec.selection
    if selection not in made:
        positions = None if command.rows is None else np.flatnonzero(command.rows)
        made[selection] = Workspace(frame if positions is None else frame.iloc[positions], positions)
    return made[selection]


def _fit(command: Command, workspace: Workspace, execution: Execution) -> Result:
    try:
        result = Result.fit(workspace, command.spec, execution)
    except MatchkitError as error:
        error.args = (in_command_words(str(error), command.name),)
        raise
    kept = [f"The matching data set is in {command.keep}."] if command.keep else []
    return replace(
        result,
        warnings=(*command.warnings, *(in_command_words(text, command.name) for text in result.warnings)),
        notes=(*(in_command_words(text, command.name) for text in result.notes), *command.notes, *kept),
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
