"""Respells messages for people who wrote a command, not a Python call."""

import re

from matchkit.commands.options import word_of
from matchkit.spec import DECLARED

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
# In teffects these have forms of their own.
_NOT_IN_TEFFECTS = ("estimand", "robust")


def in_command_words(message: str, command: str) -> str:
    """A remedy that names a Python keyword, respelled as this command's option."""
    for keyword, option in _PHRASES.items():
        message = re.sub(keyword, option, message)

    def respelled(found: re.Match[str]) -> str:
        name, value = found.groups()
        if command.startswith("teffects") and name in _NOT_IN_TEFFECTS:
            return found[0]
        value = value.replace("'", '"' if name == "treated" else "")
        return f"{_OWN_WORDS.get(command, {}).get(name) or word_of(name)}({value})"

    return _KEYWORD.sub(respelled, message)
