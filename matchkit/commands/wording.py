"""Respells messages for people who wrote a command, not a Python call."""

import ast
import re
from typing import Any

from matchkit.commands.options import word_of
from matchkit.spec import DECLARED
from matchkit.spec.options import DESIGN

_STATA = {"matches": "nneighbor", "treated": "tlevel", "exact": "ematch"}
_OWN_WORDS = {
    "nnmatch": {"matches": "m", "exact": "ematch", "estimand": "tc", "near_exact": "exact"},
    "teffects nnmatch": _STATA,
    "teffects psmatch": _STATA | {"score_tolerance": "pstolerance"},
}
_PHRASES = {
    r"mk\.nnmatch\(bias=True\)": "nnmatch and biasadj(bias)",
    r"bias=True": "biasadj(bias)",
    r"replace=False": "noreplacement",
    r"adjust=False": "noadjust",
    r"use replace=True": "leave out noreplacement",
    r"(?<=or )replace=True": "leave out noreplacement",
}
_KEYWORD = re.compile(rf"(?<![\w'(])({'|'.join(DECLARED)})=('[^']*'|\d+(?:\.\d+)?(?:e-?\d+)?|(?![\w\[{{(]))")
_REFIT = re.compile(r"(?:(?<=Try )|(?<= or ))(refit\(.*?\))(?=\.(?: |$)| for | to )")
# In teffects these have forms of their own.
_NOT_IN_TEFFECTS = ("estimand", "robust")


def in_command_words(message: str, command: str) -> str:
    """A remedy that names a Python keyword, respelled as this command's option."""
    message = _REFIT.sub(lambda call: _as_options(call, command), message)
    for keyword, option in _PHRASES.items():
        message = re.sub(keyword, option, message)

    def respelled(found: re.Match[str]) -> str:
        name, value = found.groups()
        if command.startswith("teffects") and name in _NOT_IN_TEFFECTS:
            return found[0]
        value = value.replace("'", '"' if name == "treated" else "")
        return f"{_OWN_WORDS.get(command, {}).get(name) or word_of(name)}({value})"

    return _KEYWORD.sub(respelled, message)


def _as_options(call: re.Match[str], command: str) -> str:
    """A check's remedy. What a command cannot say as an added option stays a call on the stored result."""
    try:
        keywords = ast.parse(call[0], mode="eval").body.keywords  # type: ignore[attr-defined]
        options = [_as_option(keyword.arg, ast.literal_eval(keyword.value), command) for keyword in keywords]
    except (SyntaxError, ValueError):
        return call[0]
    is_design = any(DECLARED[keyword.arg].stage == DESIGN for keyword in keywords)
    return " ".join(options) + " in the match command" * (command in ("effect", "survival") and is_design)


def _as_option(name: str, value: Any, command: str) -> str:
    word = _OWN_WORDS.get(command, {}).get(name) or word_of(name)
    if value is None or name == "replace":
        return f"without {'noreplacement' if name == 'replace' else word + '()'}"
    if name == "bias":
        word, value = "biasadj", "bias" if value is True else value
    if name in ("robust", "population") and command.startswith("teffects"):
        return f"vce(robust, nn({value + command.endswith('psmatch')}))" if name == "robust" else "without sample"
    if isinstance(value, dict):
        value = " ".join(f"{_quoted(column)}={gap}" for column, gap in value.items())
    elif isinstance(value, list):
        value = " ".join(map(_quoted, value))
    return word if value is True else f"{word}({value})"


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"
