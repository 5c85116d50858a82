"""What was asked: one frozen, checked record of every option."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from dataclasses import replace as replaced
from typing import Any

from matchkit.errors import OptionError, did_you_mean
from matchkit.spec import values as read
from matchkit.terms import Covariates

_COMMON = ("estimand", "weights", "frequency", "treated", "missing", "trim", "level")
_MATCHING = (
    *("matches", "bias", "bias_degree", "bias_sample", "robust", "population", "exact", "exact_tolerance"),
    *("caliper", "unmatched", "replace", "assignment", "order", "cluster", "tie_tolerance", "backend"),
)
_SCORE = ("link", "score", "score_tolerance")
OPTIONS = {
    "nnmatch": (*_COMMON, "metric", "near_exact", *_MATCHING),
    "psmatch": (*_COMMON, *_SCORE, "scale", "adjust", "adjust_metric", *_MATCHING),
    "regression": (*_COMMON, "degree"),
    "weighting": (*_COMMON, *_SCORE, "regression"),
}
_ROLES = ("outcome", "treatment", "covariates")
_OWN_DEFAULTS: dict[str, dict[str, Any]] = {"psmatch": {"population": True, "robust": 1}}


@dataclass(frozen=True)
class Spec:
    """The options of one fit. docs/reference.md explains each."""

    method: str
    outcome: str
    treatment: str
    covariates: Covariates = ()
    estimand: str = "ate"
    matches: int = 1
    metric: str | tuple[tuple[float, ...], ...] = "inverse_variance"
    bias: bool | Covariates = False
    bias_degree: int | str = 1
    bias_sample: str = "matched"
    robust: int = 0
    population: bool = False
    exact: tuple[str, ...] = ()
    exact_tolerance: float = 0.0
    near_exact: tuple[str, ...] = ()
    caliper: float | tuple[tuple[str, float], ...] | None = None
    unmatched: str = "raise"
    replace: bool = True
    assignment: str = "optimal"
    order: str = "auto"
    cluster: str | None = None
    weights: str | None = None
    frequency: str | None = None
    treated: Any = None
    missing: str = "drop"
    trim: tuple[float, float] | str | None = None
    tie_tolerance: float = 0.0
    level: float = 0.95
    backend: str = "auto"
    link: str = "logit"
    scale: str = "probability"
    adjust: bool = True
    adjust_metric: str = "euclidean"
    score: str | None = None
    score_tolerance: float = 0.0
    degree: int = 1
    regression: bool = False
    selection: str = ""  # a command's `if` and `in`, as written

    @classmethod
    def create(cls, method: str, **options: Any) -> "Spec":
        """Checks the options, and fills in the method's defaults."""
        method = read.choice(*OPTIONS)("method", method)
        for name in options:
            if name not in _ROLES and name not in OPTIONS[method]:
                raise OptionError(_not_an_option(name, method))
        values = _OWN_DEFAULTS.get(method, {}) | options
        values["metric"] = read.aligned(values.get("metric", cls.metric), values.get("covariates"))
        spec = cls(method, **{name: _READERS[name](name, value) for name, value in values.items()})
        _check_together(spec)
        return spec

    def update(self, **changes: Any) -> "Spec":
        """A copy with other options. A new `method` keeps the shared options that are not at their defaults."""
        method = read.choice(*OPTIONS)("method", changes.pop("method", self.method))
        kept = {name: value for name, value in self.options().items() if name in OPTIONS[method]}
        spec = Spec.create(method, **({name: getattr(self, name) for name in _ROLES} | kept | changes))
        return replaced(spec, selection=self.selection)

    @staticmethod
    def check(option: str, value: Any) -> Any:
        """One option's value as a spec holds it, or an error that says what is wrong with it."""
        if option not in _READERS:
            raise OptionError(f"There is no option {option!r}.{did_you_mean(option, _READERS)}")
        return _READERS[option](option, value)

    def options(self) -> dict[str, Any]:
        """The keywords that differ from the method's defaults."""
        defaults = {item.name: item.default for item in fields(self)} | _OWN_DEFAULTS.get(self.method, {})
        return {
            name: dict(self.gaps) if name == "caliper" and self.gaps else getattr(self, name)
            for name, default in defaults.items()
            if name in OPTIONS[self.method] and getattr(self, name) != default
        }

    def accepts(self, option: str) -> bool:
        return option in OPTIONS[self.method]

    @property
    def is_matching(self) -> bool:
        return self.method in ("nnmatch", "psmatch")

    @property
    def gaps(self) -> Mapping[str, float]:
        """The caliper by column."""
        return dict(self.caliper) if isinstance(self.caliper, tuple) else {}

    @property
    def radius(self) -> float:
        """The caliper on the distance."""
        return self.caliper if isinstance(self.caliper, float) else float("inf")

    @property
    def restrictions(self) -> str:
        """The options that can leave a unit unmatched, for messages."""
        return " and ".join(name for name in ("exact", "caliper") if getattr(self, name) not in (None, ()))

    @property
    def focal_arms(self) -> tuple[bool, ...]:
        """The values of the treatment that the effect is averaged over."""
        return {"ate": (True, False), "att": (True,), "atc": (False,)}[self.estimand]


_METRICS = ("inverse_variance", "mahalanobis", "euclidean")
_READERS: dict[str, Callable[[str, Any], Any]] = {
    "outcome": read.column,
    "treatment": read.column,
    "covariates": read.covariates,
    "estimand": read.choice("ate", "att", "atc"),
    "matches": read.whole(1),
    "metric": read.metric(_METRICS),
    "bias": read.bias,
    "bias_degree": read.whole(1, word="auto"),
    "bias_sample": read.choice("matched", "all"),
    "robust": read.neighbours,
    "population": read.flag,
    "exact": read.columns,
    "exact_tolerance": read.size,
    "near_exact": read.columns,
    "caliper": read.caliper,
    "unmatched": read.choice("raise", "drop"),
    "replace": read.flag,
    "assignment": read.choice("optimal", "greedy"),
    "order": read.choice("auto", "data"),
    "cluster": read.optional_column,
    "weights": read.optional_column,
    "frequency": read.optional_column,
    "treated": read.level,
    "missing": read.choice("drop", "raise"),
    "trim": read.trim,
    "tie_tolerance": read.size,
    "level": read.confidence,
    "backend": read.choice("auto", "faiss", "tree", "line"),
    "link": read.choice("logit", "probit"),
    "scale": read.choice("probability", "index"),
    "adjust": read.flag,
    "adjust_metric": read.choice(*_METRICS),
    "score": read.optional_column,
    "score_tolerance": read.size,
    "degree": read.whole(0),
    "regression": read.flag,
}
_OTHER_TOOLS = {
    "m": "matches",
    "k": "matches",
    "nneighbor": "matches",
    "n_neighbors": "matches",
    "tc": "estimand",
    "ematch": "exact",
    "distance": "metric",
    "n_jobs": "threads",
}


def _not_an_option(name: str, method: str) -> str:
    if owners := [f"mk.{other}" for other, names in OPTIONS.items() if name in names]:
        return f"{name}= does not apply to mk.{method}. Leave it out, or use {' or '.join(owners)}."
    known = (*OPTIONS[method], "threads", "progress", "client")
    hint = did_you_mean(_OTHER_TOOLS.get(name.lower(), name), known)
    return f"mk.{method} has no option {name!r}.{hint or ' Its options are ' + ', '.join(known) + '.'}"


def _check_together(spec: Spec) -> None:
    for broken, message in _conflicts(spec):
        if broken:
            raise OptionError(message)


def _conflicts(spec: Spec) -> list[tuple[object, str]]:
    weighted = "weights" if spec.weights else "frequency" if spec.frequency else None
    uncovered = why_no_linear_form(spec)
    return [
        (spec.outcome == spec.treatment, f"{spec.outcome!r} is both outcome and treatment. Name two columns."),
        (
            spec.method == "nnmatch" and not (spec.covariates or spec.exact or spec.near_exact),
            "There is nothing to match on. Give covariates, or columns in exact=.",
        ),
        (
            spec.method in ("psmatch", "weighting") and not (spec.covariates or spec.score),
            "Give covariates for the score model, or a column of known scores in score=.",
        ),
        (
            (spec.bias is True or spec.regression) and not spec.covariates,
            "The regression adjustment has no covariates. Give some, or name columns in bias=.",
        ),
        (
            spec.trim and not (spec.covariates or spec.score),
            "trim= needs covariates to estimate the score from. Give some, or leave it out.",
        ),
        (
            not spec.bias and (spec.bias_degree != 1 or spec.bias_sample != "matched"),
            "bias_degree and bias_sample describe the bias correction, which is off. Add bias=True.",
        ),
        (spec.exact_tolerance and not spec.exact, "exact_tolerance needs columns in exact=."),
        (spec.score_tolerance >= 0.5, "score_tolerance must be below 0.5, such as 1e-5."),
        (
            spec.replace and spec.assignment != "optimal",
            "assignment= applies only to matching without replacement. Add replace=False.",
        ),
        (
            spec.order != "auto" and spec.assignment != "greedy",
            "order= applies only to greedy matching. Add replace=False, assignment='greedy'.",
        ),
        (
            not spec.replace and spec.estimand == "ate",
            "Without replacement one arm is matched to the other, which gives no ATE. "
            "Choose estimand='att' or 'atc', or replace=True.",
        ),
        (
            not spec.replace and weighted,
            f"{weighted}= does not go with replace=False, which uses each row once and whole. "
            "Match with replacement, or repeat the rows.",
        ),
        (
            not spec.replace and spec.tie_tolerance,
            "tie_tolerance does not apply with replace=False, which breaks ties. Leave it out.",
        ),
        (spec.cluster and uncovered, f"cluster= is refused: {uncovered}"),
    ]


def why_no_linear_form(spec: Spec) -> str | None:
    """Why the form behind clustered errors and the wild bootstrap (Otsu and Rai, 2017) does not hold."""
    if not spec.is_matching:
        return "the theory is that of the bias-corrected matching estimator. Use mk.nnmatch(bias=True)."
    if not spec.replace:
        return "the theory covers matching with replacement only. Use replace=True."
    if spec.method == "psmatch" and not spec.score:
        return (
            "the theory does not cover an estimated propensity score. "
            "Match on the covariates with mk.nnmatch(bias=True), or give known scores in score=."
        )
    if not spec.bias:
        return "the theory needs the residuals of the bias correction. Add bias=True."
    if spec.weights:
        return "the theory does not cover probability weights. Leave out weights=."
    return None
