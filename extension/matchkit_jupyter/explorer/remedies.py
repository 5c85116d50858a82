"""Turns the remedies that checks, notes and errors spell as code into offers in the panel's words."""

import ast
import html
import re
from typing import Any, NamedTuple

from matchkit_jupyter.explorer.choices import TREES, Choices
from matchkit_jupyter.explorer.menu import ENTRIES, label_of


class Offer(NamedTuple):
    """A button: its words, and the options that it sets."""

    label: str
    changes: dict[str, Any]
    about: str = ""
    is_current: bool = False


_PHRASES = {
    "bias=True": "Correct the bias",
    "bias_degree=2": "Correct with squares and products",
    f"bias_learner={TREES!r}": "Correct with boosted trees",
    "caliper=None": "Remove the caliper",
    "estimand='att'": "Estimate for the treated",
    "exact=None": "Remove the exact columns",
    "missing='indicator'": "Keep incomplete rows",
    "population=True": "Use the population variance",
    "replace=True": "Match with replacement",
    "score_caliper=None": "Remove the score caliper",
    "trim='crump'": "Trim extreme scores",
    "trim=None": "Stop trimming",
    "unmatched='drop'": "Drop unmatched units",
    "unmatched='fewer'": "Keep units with fewer matches",
    "variance='calibrated'": "Use the calibrated variance",
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_REMEDY = re.compile(
    rf"(?:(?<=Try )|(?<=, or ))refit\((?P<call>(?:{_QUOTED}|\(\)|[^()'\"])*)\)(?:, from sklearn\.ensemble)?"
    rf"|(?<= )(?P<keyword>{'|'.join(map(re.escape, _PHRASES))})(?=[ .,])"
)


def reworded(text: str, now: Choices) -> tuple[str, list[Offer]]:
    """The text as HTML, with each remedy under the name of its button."""
    parts, offers, done = [], [], 0
    for found in _REMEDY.finditer(text):
        code = found["call"] or found["keyword"] or ""
        if changes := _keywords(code):
            offers.append(offer := Offer(_words(changes, now), changes))
            parts += [html.escape(text[done : found.start()]), f'<q title="{html.escape(code)}">']
            parts.append(f"{html.escape(offer.label)}</q>")
            done = found.end()
    return "".join(parts) + html.escape(text[done:]), offers


def _keywords(code: str) -> dict[str, Any]:
    """Only literals are read: nothing in a message is run."""
    try:
        call: Any = ast.parse(f"refit({code})", mode="eval").body
        return {
            each.arg: TREES if ast.unparse(each.value) == TREES else ast.literal_eval(each.value)
            for each in call.keywords
        }
    except (SyntaxError, ValueError):
        return {}


def _words(changes: dict[str, Any], now: Choices) -> str:
    """The first keyword names the remedy, and the others only make way for it."""
    flexible = [name for name in ("bias_degree", "bias_learner") if changes.get(name)]
    name = (flexible or list(changes))[0]
    value = changes[name]
    if phrase := _PHRASES.get(f"{name}={value!r}"):
        return phrase
    if name == "exact":
        return f"Match exactly on {value[-1]}"
    if name == "caliper" and isinstance(value, dict):
        before = now["caliper"] if isinstance(now["caliper"], dict) else {}
        column = next((column for column in reversed(value) if value[column] != before.get(column)), [*value][-1])
        return f"Keep {column} within {str(value[column]).removesuffix('.0')}"
    phrases = {"matches": f"Use {value} matches", "bias": "Correct the bias", "robust": "Use the robust variance"}
    phrases["bias_degree"] = f"Correct with terms of degree {value}"
    return phrases.get(name) or f"{ENTRIES[name].label if name in ENTRIES else name}: {label_of(name, value)}"
