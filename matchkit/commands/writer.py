"""The command that gives a result: for Stata, and for the magic."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from matchkit.commands.options import in_stata, word_of
from matchkit.commands.parser import MATCH_IN_FULL
from matchkit.errors import OptionError
from matchkit.matching import Matched
from matchkit.results.code import LINE
from matchkit.sample.columns import numbers_or_none
from matchkit.sample.formula import formula_terms
from matchkit.sample.treatment import evident_treated
from matchkit.spec import DECLARED, Spec
from matchkit.spec import values as read
from matchkit.spec.learner import Learner
from matchkit.spec.options import DESIGN, EFFECT
from matchkit.terms import Covariates, Factor, Term

_OWN_METRICS = ("pooled_mahalanobis", "rank_mahalanobis")
_STATA_NAME = re.compile(r"[^\W\d]\w{0,31}")


@dataclass
class _Draft:
    """A command being written, and the parts of it that Stata would not accept."""

    spec: Spec
    frame: pd.DataFrame
    head: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)
    additions: list[str] = field(default_factory=list)  # options that only matchkit has
    obstacles: list[str] = field(default_factory=list)
    matrix: str = ""

    def name(self, column: str) -> str:
        if _STATA_NAME.fullmatch(column) and column not in ("if", "in", "bias", "_all"):
            return column
        if not column.isprintable() or ("`" in column and '"' in column):
            raise OptionError(f"A command cannot name the column {column!r}. Rename it, or use to_python().")
        self.obstacles.append(f"the column name {column!r}")
        return f'"{column}"' if "`" in column else f"`{column}`"

    def varlist(self, columns: Covariates, factors_allowed: bool) -> str:
        frame = self.frame
        terms = (columns,) if isinstance(columns, str) and columns in frame.columns else columns
        if isinstance(terms, str):
            terms = formula_terms(terms, frame)
        words = []
        for term in terms:
            if isinstance(term, str) and numbers_or_none(frame[term]) is None:
                self.obstacles.append(f"the text column {term!r} (encode it, and write i. before it)")
            if isinstance(term, Term) and not factors_allowed:
                self.obstacles.append("factor notation in this command")
            words.append(self.name(term) if isinstance(term, str) else "#".join(map(self._part, term.parts)))
        return " ".join(words)

    def _part(self, part: str | Factor) -> str:
        if isinstance(part, str):
            return f"c.{self.name(part)}"
        return f"i{'' if part.base is None else f'b{part.base:g}'}.{self.name(part.column)}"

    def names(self, columns: tuple[str, ...]) -> str:
        return " ".join(map(self.name, columns))

    def text(self, options: list[str]) -> str:
        words = [*self.head[:-1], self.head[-1] + "," * bool(options), *options]
        lines = [""]
        # Break at spaces, but not inside a quoted name.
        for word in re.findall(r'(?:`[^`]*`|"[^"]*"|\S)+', " ".join(words)):
            if lines[-1] and len(lines[-1]) + len(word) > LINE:
                lines.append("   ")
            lines[-1] += " " * bool(lines[-1]) + word
        return " ///\n".join(lines)


def _level(value: Any) -> str:
    if isinstance(value, int | float):
        return str(int(value)) if value == int(value) else repr(value)
    if not str(value).isprintable() or ('"' in str(value) and "`" in str(value)):
        raise OptionError(f"A command cannot name the level {value!r}. Recode it, or use to_python().")
    return f"`{value}`" if '"' in str(value) else f'"{value}"'


def _rows_and_weights(draft: _Draft, native_weight: str) -> None:
    spec = draft.spec
    draft.head += filter(None, [spec.selection])
    for kind, option in (("pweight", "weights"), ("fweight", "frequency")):
        if (column := getattr(spec, option)) and kind == native_weight:
            draft.head.append(f"[{kind}={draft.name(column)}]")
        elif column:
            draft.additions.append(f"{option}({draft.name(column)})")


def _rows(matrix: Any) -> str:
    return " \\ ".join(", ".join(map(repr, row)) for row in matrix)


def _matrix(draft: _Draft) -> str:
    draft.matrix = _rows(draft.spec.metric)
    return "\0"  # stands for the matrix, which Stata needs by name and a cell takes in place


def _nnmatch_2004(spec: Spec, matched: Matched) -> _Draft:
    sample, draft = matched.sample, _Draft(spec, matched.frame)
    draft.head += filter(
        None, ["nnmatch", draft.names((spec.outcome, spec.treatment)), draft.varlist(spec.covariates, False)]
    )
    _rows_and_weights(draft, "pweight")
    if spec.estimand != "ate":
        draft.options.append(f"tc({spec.estimand})")
    draft.options.append(f"m({spec.matches})")
    if spec.metric in ("euclidean", *_OWN_METRICS):
        draft.additions.append(f"metric({spec.metric})")
    elif spec.metric != "inverse_variance":
        draft.options.append(f"metric({'maha' if spec.metric == 'mahalanobis' else _matrix(draft)})")
    if spec.near_exact:
        draft.options.append(f"exact({draft.names(spec.near_exact)})")
    if spec.bias:
        draft.options.append(f"biasadj({'bias' if isinstance(spec.bias, bool) else draft.varlist(spec.bias, False)})")
    draft.options += [f"robusth({spec.robust})"] * bool(spec.robust) + ["population"] * spec.population
    if spec.exact:
        draft.additions.append(f"ematch({draft.names(spec.exact)})")
    if spec.exact_tolerance:
        draft.additions.append(f"dtolerance({spec.exact_tolerance!r})")
    if spec.radius < float("inf"):
        draft.additions.append(f"caliper({spec.radius!r})")
    levels = [sample.control_level, sample.treated_level]
    if levels != [0, 1]:
        draft.obstacles.append("a treatment that is not coded 0 and 1")
    if evident_treated(levels) != sample.treated_level:
        draft.additions.append(f"treated({_level(sample.treated_level)})")
    return draft


def _teffects(spec: Spec, matched: Matched) -> _Draft:
    sample, draft = matched.sample, _Draft(spec, matched.frame)
    outcome, treatment = draft.name(spec.outcome), draft.name(spec.treatment)
    covariates, on_score = draft.varlist(spec.covariates, True), spec.on_score
    if on_score:
        draft.head += ["teffects psmatch", f"({outcome})", f"({treatment} {covariates}".strip() + f", {spec.link})"]
    else:
        draft.head += ["teffects nnmatch", f"({outcome} {covariates}".strip() + ")", f"({treatment})"]
    _rows_and_weights(draft, "fweight")
    (draft.additions if spec.estimand == "atc" else draft.options).append(
        {"att": "atet"}.get(spec.estimand, spec.estimand)
    )
    draft.options.append(f"nneighbor({spec.matches})")
    if spec.metric in _OWN_METRICS:
        draft.additions.append(f"metric({spec.metric})")
    elif not on_score and spec.metric != "mahalanobis":
        known = {"inverse_variance": "ivariance", "euclidean": "euclidean"}
        draft.options.append(
            f"metric({known[spec.metric] if isinstance(spec.metric, str) else 'matrix ' + _matrix(draft)})"
        )
    nnmatch_only = draft.additions if on_score else draft.options
    if spec.bias:
        columns = draft.varlist(spec.covariates if isinstance(spec.bias, bool) else spec.bias, True)
        nnmatch_only.append(f"biasadj({columns})")
    if spec.exact:
        nnmatch_only.append(f"ematch({draft.names(spec.exact)})")
    if spec.exact_tolerance:
        nnmatch_only.append(f"dtolerance({spec.exact_tolerance!r})")
    if spec.near_exact:
        draft.additions.append(f"nearexact({draft.names(spec.near_exact)})")
    if spec.radius < float("inf"):
        draft.options.append(f"caliper({spec.radius!r})")
    neighbours = spec.robust + on_score
    if not spec.robust:
        draft.options.append("vce(iid)")
    elif neighbours != 2:
        (draft.options if neighbours > 2 else draft.additions).append(f"vce(robust, nn({neighbours}))")
    draft.additions += ["sample"] * (not spec.population)
    if on_score:
        draft.options += _score_tolerance(spec, matched)
    levels = [sample.control_level, sample.treated_level]
    if levels != [0, 1]:
        draft.options.append(f"control({_level(sample.control_level)})")
    if isinstance(sample.control_level, str):
        draft.obstacles.append("a treatment held as text (encode it)")
    return draft


def _score_tolerance(spec: Spec, matched: Matched) -> list[str]:
    """teffects refuses scores that the Python function only warns of."""
    if tolerance := spec.score_tolerance:
        return [] if tolerance == 1e-5 else [f"pstolerance({tolerance!r})"]
    score = matched.score
    assert score is not None
    return ["pstolerance(1e-20)"] if min(score.probability.min(), 1 - score.probability.max()) < 1e-5 else []


def _option(draft: _Draft, name: str, value: Any) -> str:
    """A keyword of the Python functions, as the option that matchkit's commands have for it."""
    reader, word = DECLARED[name].read, word_of(name)
    if reader is read.flag:
        return "sample" if name == "population" else f"no{word}"
    if isinstance(value, Learner):
        raise OptionError(f"A command cannot hold the code of {name}. Use to_python().")
    if reader is read.bias:
        return "nobias" if value is False else f"bias({'bias' if value is True else draft.varlist(value, True)})"
    writers: dict[Any, Callable[[Any], object]] = {
        read.optional_column: draft.name,
        read.columns: draft.names,
        read.covariates: lambda columns: draft.varlist(columns, True),
        read.level: _level,
        read.subgroup: lambda pair: f"{draft.name(pair[0])}={_level(pair[1])}",
        read.confidence: lambda level: f"{100 * level:.10g}",
    }
    if reader in writers:
        value = writers[reader](value)
    elif isinstance(value, dict):
        value = " ".join(f"{draft.name(column)}={gap}" for column, gap in value.items())
    elif isinstance(value, tuple):
        value = f"({_rows(value)})" if name == "metric" else " ".join(map(repr, value))
    return f"{word}({value})"


def _two_stages(spec: Spec, frame: pd.DataFrame) -> str:
    design, effect = _Draft(spec, frame), _Draft(spec, frame)
    word = MATCH_IN_FULL if "match" in frame.columns else "match"
    design.head += filter(
        None, [word, design.name(spec.treatment), design.varlist(spec.covariates, True), spec.selection]
    )
    lines = [design.text([_option(design, *chosen) for chosen in spec.options(DESIGN).items()])]
    if spec.outcome:
        effect.head += ["effect", effect.name(spec.outcome)]
        lines.append(effect.text([_option(effect, *chosen) for chosen in spec.options(EFFECT).items()]))
    return "\n".join(lines)


def _best_draft(spec: Spec, matched: Matched) -> _Draft:
    chosen = spec.options()
    drafts = [_teffects(spec, matched)] if spec.on_score else [_nnmatch_2004(spec, matched), _teffects(spec, matched)]
    draft = min(drafts, key=lambda draft: len(draft.additions) + len(set(draft.obstacles)))
    if "level" in chosen:
        draft.options.append(f"level({100 * spec.level:.10g})")
    written = (*in_stata(spec.method), "weights", "frequency", "treated", *["adjust"] * (not spec.robust))
    draft.additions += [_option(draft, name, value) for name, value in chosen.items() if name not in written]
    if isinstance(spec.caliper, str | tuple):
        draft.additions.append(_option(draft, "caliper", chosen["caliper"]))
    return draft


def to_magic(spec: Spec, matched: Matched, data: str) -> str:
    if not spec.is_matching:
        raise OptionError(f"%%nnmatch has no command for mk.{spec.method}. Use to_python().")
    if spec.method == "match":
        return f"%%nnmatch {data}\n{_two_stages(spec, matched.frame)}"
    draft = _best_draft(spec, matched)
    options = [option.replace("\0", f"({draft.matrix})") for option in (*draft.options, *draft.additions)]
    return f"%%nnmatch {data}\n{draft.text(options)}"


def survival_to_magic(
    design: Spec, matched: Matched, data: str, columns: tuple[str, ...], options: dict[str, Any]
) -> str:
    draft = _Draft(design, matched.frame, ["survival"])
    draft.head.append(draft.names(columns))
    written = [f"at({value!r})" if name == "at" else _option(draft, name, value) for name, value in options.items()]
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
        draft = _best_draft(spec.in_one_call(), matched)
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
