"""What could come next in unfinished command text."""

import re

from matchkit.commands.options import OPTIONS, word_of
from matchkit.spec import DECLARED
from matchkit.spec.values import TRIM_RULES, Choice

_VALUES = {
    word_of(name): list(option.read.words) for name, option in DECLARED.items() if isinstance(option.read, Choice)
}
_VALUES |= {
    "tc": _VALUES["estimand"],
    "metric": [word.replace("inverse_", "i") for word in _VALUES["metric"]],
    "vce": ["robust", "iid", "cluster", "nn("],
    "trim": list(TRIM_RULES),
}


def _begins_with(line: str, command: str, columns: list[str]) -> bool:
    is_column = command == "match" and command in columns
    return re.match(rf"{command}\b", " ".join(line.split())) is not None and not is_column


def completions(text: str, columns: list[str]) -> list[str]:
    """The words that could stand at the end of unfinished command text: for an editor's Tab key."""
    line = re.sub(r"///.*\n", " ", text).rpartition("\n")[2]
    line = re.sub(r"[\w`]*$", "", line)
    names = [name if name.isidentifier() else f"`{name}`" for name in columns]
    if not line.strip():
        return ["nnmatch", "teffects", "match", "effect", "survival", *names]
    if line.split() == ["teffects"]:
        return ["nnmatch", "psmatch"]
    command = next((name for name in OPTIONS if _begins_with(line, name, columns)), "nnmatch")
    while (flat := re.sub(r"\([^()]*\)", " ", line)) != line:
        line = flat
    if "," not in line.partition("(")[0]:
        return ["logit", "probit"] if "," in line and command == "teffects psmatch" else names
    if "(" not in line:
        return list(dict.fromkeys(option.name + "(" * option.takes_value for option in OPTIONS[command]))
    word = line.partition("(")[0].replace(",", " ").split()[-1]
    option = next((option.name for option in OPTIONS[command] if option.answers_to(word)), "")
    return _VALUES.get(option, ["bias", *names] if option == "biasadj" else names)
