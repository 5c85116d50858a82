"""The command that gives a result: for Stata, and for the magic."""

import textwrap
from typing import Any

import pandas as pd

from matchkit.commands.draft import Draft, as_option
from matchkit.commands.drafting import best_draft
from matchkit.commands.parser import MATCH_IN_FULL
from matchkit.errors import OptionError
from matchkit.matching import Matched
from matchkit.results.code import LINE
from matchkit.sample.columns import numbers_or_none
from matchkit.spec import Spec
from matchkit.spec.options import DESIGN, EFFECT


def _two_stages(spec: Spec, frame: pd.DataFrame) -> str:
    design, effect = Draft(spec, frame), Draft(spec, frame)
    word = MATCH_IN_FULL if "match" in frame.columns else "match"
    design.head += filter(
        None, [word, design.name(spec.treatment), design.varlist(spec.covariates, True), spec.selection]
    )
    lines = [design.text([as_option(design, *chosen) for chosen in spec.options(DESIGN).items()])]
    if spec.outcome:
        effect.head += ["effect", effect.name(spec.outcome)]
        lines.append(effect.text([as_option(effect, *chosen) for chosen in spec.options(EFFECT).items()]))
    return "\n".join(lines)


def to_magic(spec: Spec, matched: Matched, data: str) -> str:
    if not spec.is_matching:
        raise OptionError(f"%%nnmatch has no command for mk.{spec.method}. Use to_python().")
    if spec.method == "match":
        return f"%%nnmatch {data}\n{_two_stages(spec, matched.frame)}"
    draft = best_draft(spec, matched)
    options = [option.replace("\0", f"({draft.matrix})") for option in (*draft.options, *draft.additions)]
    return f"%%nnmatch {data}\n{draft.text(options)}"


def survival_to_magic(
    design: Spec, matched: Matched, data: str, columns: tuple[str, ...], options: dict[str, Any]
) -> str:
    draft = Draft(design, matched.frame, ["survival"])
    draft.head.append(draft.names(columns))
    written = [f"at({value!r})" if name == "at" else as_option(draft, name, value) for name, value in options.items()]
    return f"{to_magic(design, matched, data)}\n{draft.text(written)}"


def _comment(text: str) -> str:
    # Stata would take these as comment marks even inside a comment.
    return textwrap.fill(
        text.replace("/*", "/ *").replace("//", "/ /"), LINE, initial_indent="* ", subsequent_indent="* "
    )


def to_stata(spec: Spec, matched: Matched) -> str:
    if not spec.is_matching:
        return _comment(f"Stata's matching commands cannot give the result of mk.{spec.method}.")
    try:
        draft = best_draft(spec.in_one_call(), matched)
    except OptionError as error:
        return _comment(f"Stata cannot give this result as it stands. {error}")
    lines = []
    if draft.additions:
        lines.append(_comment(f"Stata cannot give this result. The command below lacks: {' '.join(draft.additions)}"))
    if any(omission.kind == "incomplete" for omission in matched.left_out):
        lines.append(_comment("Stata cannot give this result: it drops rows without the outcome before it matches."))
    if numbers_or_none(matched.frame[spec.outcome]) is None:
        draft.obstacles.append("an outcome held as text (make it 0 and 1)")
    if matched.score is not None and matched.score.limits:
        draft.obstacles.append("a score model that predicts some units perfectly (leave those out)")
    if draft.obstacles:
        lines.append(_comment(f"Stata cannot take {'; '.join(dict.fromkeys(draft.obstacles))}."))
    if draft.matrix:
        lines.append(f"matrix V = ({draft.matrix})")
    return "\n".join([*lines, draft.text([option.replace("\0", "V") for option in draft.options])])
