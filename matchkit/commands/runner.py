"""Runs command text against a table."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matchkit.commands.options import OPTIONS, Reading
from matchkit.commands.parser import Command, parse, qualifiers
from matchkit.commands.source import statements
from matchkit.errors import CommandError, MatchkitError, warn
from matchkit.estimators import Workspace
from matchkit.execution import Execution, Progress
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
        raise CommandError(
            "There is no command. Write one such as: nnmatch re78 treat age educ, tc(att) m(4)"
        )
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
        error.args = (_in_command_words(str(error), command.name),)
        raise
    kept = [f"The matching data set is in {command.keep}."] if command.keep else []
    return replace(
        result,
        warnings=(*command.warnings, *(_in_command_words(text, command.name) for text in result.warnings)),
        notes=(*(_in_command_words(text, command.name) for text in result.notes), *command.notes, *kept),
    )


def _in_command_words(message: str, command: str) -> str:
    """A remedy that names a Python keyword, respelled as this command's option."""
    old = command == "nnmatch"
    for keyword, option in {
        r"bias=True": "biasadj(bias)",
        r"adjust=False": "noadjust",
        r"use replace=True": "leave out noreplacement",
        r"\bmatches=(\d+)": r"m(\1)" if old else r"nneighbor(\1)",
        r"\b(unmatched|missing)='(\w+)'": r"\1(\2)",
        r"with treated=, as in treated='?(.*?)'?\.$": rf"with {'treated' if old else 'tlevel'}(\1).",
        r"\btrim=": "trim()",
        r"\bexact=": "ematch()",
    }.items():
        message = re.sub(keyword, option, message)
    return message


def select(data: Any, qualifier: str) -> pd.DataFrame:
    """The rows that a command's `if` and `in` would keep, as in `select(data, "if age > 25 in 1/300")`."""
    frame, lines = as_frame(data), statements(qualifier)
    if len(lines) != 1:
        raise CommandError("Give one qualifier, such as: if age > 25")
    reading = Reading(frame, {})
    before, rows = qualifiers(lines[0], reading)
    if before or rows is None or reading.written:
        raise lines[0].error("Give only if and in, as in: if age > 25 in 1/300")
    warn(reading.warnings)
    return frame[rows]


def completions(text: str, columns: list[str]) -> list[str]:
    """The words that could stand at the end of unfinished command text: for an editor's Tab key."""
    line = re.sub(r"///.*\n", " ", text).rpartition("\n")[2]
    line = re.sub(r"[\w`]*$", "", line)
    names = [name if name.isidentifier() else f"`{name}`" for name in columns]
    if not line.strip():
        return ["nnmatch", "teffects", *names]
    if line.split() == ["teffects"]:
        return ["nnmatch", "psmatch"]
    command = next((name for name in OPTIONS if " ".join(line.split()).startswith(name)), "nnmatch")
    while (flat := re.sub(r"\([^()]*\)", " ", line)) != line:
        line = flat
    if "," not in line.partition("(")[0]:
        return ["logit", "probit"] if "," in line and command == "teffects psmatch" else names
    if "(" not in line:
        return [option.name + "(" * option.takes_value for option in OPTIONS[command]]
    word = line.partition("(")[0].replace(",", " ").split()[-1]
    option = next((option.name for option in OPTIONS[command] if option.answers_to(word)), "")
    return _VALUES.get(option, ["bias", *names] if option == "biasadj" else names)


_VALUES = {
    "tc": ["ate", "att", "atc"],
    "metric": ["mahalanobis", "ivariance", "euclidean"],
    "vce": ["robust", "iid", "cluster", "nn("],
    "unmatched": ["drop", "raise"],
    "missing": ["drop", "raise"],
    "assignment": ["optimal", "greedy"],
    "biassample": ["matched", "all"],
    "scale": ["probability", "index"],
    "trim": ["crump"],
}
