"""One frozen, checked record of every option. Signatures, help and command words all come from its fields."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from dataclasses import replace as replaced
from typing import Any

from matchkit.errors import OptionError, did_you_mean
from matchkit.spec import values as read
from matchkit.spec.conflicts import check_together, not_an_option
from matchkit.spec.options import DESIGN, EFFECT, MATCHING, METHODS, Need, Option, option
from matchkit.terms import Covariates

_ROLES = {"outcome": read.column, "treatment": read.column, "covariates": read.covariates}
_METRICS = ("inverse_variance", "mahalanobis", "euclidean")
_WITH_SCORE = ("psmatch", "weighting")

_CORRECTION = Need(lambda spec: spec.bias, "describes the bias correction, which is off. Add bias=True.")
_CELLS = Need(lambda spec: spec.exact, "needs columns in exact=.")
_NO_REPLACEMENT = Need(
    lambda spec: not spec.replace, "applies only to matching without replacement. Add replace=False."
)
_REPLACEMENT = Need(lambda spec: spec.replace, "does not apply with replace=False, which breaks ties. Leave it out.")
_GREEDY = Need(
    lambda spec: not spec.replace and spec.assignment == "greedy",
    "applies only to greedy matching. Add replace=False, assignment='greedy'.",
)


@dataclass(frozen=True)
class Spec:
    """The options of one fit. New fields go last, since a spec can be built by position."""

    method: str
    outcome: str
    treatment: str
    covariates: Covariates = ()
    estimand: str = option("ate", DESIGN, read.Choice("ate", "att", "atc"), "whose effect it is.", methods=METHODS)
    matches: int = option(1, DESIGN, read.Whole(1), "M. With replacement, every unit tied with the M-th is kept.")
    metric: str | tuple[tuple[float, ...], ...] = option(
        "inverse_variance", DESIGN, read.Metric(*_METRICS), "or a positive definite matrix.", methods=("nnmatch",)
    )
    bias: bool | Covariates = option(
        False, EFFECT, read.bias, "True to correct on the covariates, or other columns, or a formula."
    )
    bias_degree: int | str = option(
        1, EFFECT, read.Whole(1, "auto"), "the degree of the correction's series, or 'auto'.", need=_CORRECTION
    )
    bias_sample: str = option(
        "matched", EFFECT, read.Choice("matched", "all"), "the units that it is fitted on.", need=_CORRECTION
    )
    robust: int = option(
        0, EFFECT, read.neighbours, "same-arm neighbours for each unit's variance; 0 is homoskedastic.", psmatch=1
    )
    population: bool = option(
        False, EFFECT, read.flag, "the variance for the population effect, not the sample effect.", psmatch=True
    )
    exact: tuple[str, ...] = option((), DESIGN, read.columns, "columns that must be equal.")
    exact_tolerance: float = option(
        0.0, DESIGN, read.size, "the gap that still counts as equal.", need=_CELLS, word="dtolerance"
    )
    near_exact: tuple[str, ...] = option(
        (), DESIGN, read.columns, "columns weighted 1,000 times.", methods=("nnmatch",)
    )
    caliper: float | tuple[tuple[str, float], ...] | None = option(
        None, DESIGN, read.caliper, "a largest distance, or {column: largest gap in its own units}."
    )
    unmatched: str = option("raise", DESIGN, read.Choice("raise", "drop"), "for units that are left short of M.")
    replace: bool = option(True, DESIGN, read.flag, "False uses each donor once.", word="replacement")
    assignment: str = option(
        "optimal", DESIGN, read.Choice("optimal", "greedy"), "how donors are shared out.", need=_NO_REPLACEMENT
    )
    order: str = option("auto", DESIGN, read.Choice("auto", "data"), "who chooses first.", need=_GREEDY)
    cluster: str | None = option(None, EFFECT, read.optional_column, "a column, for a cluster-robust standard error.")
    weights: str | None = option(None, DESIGN, read.optional_column, "a column of sampling weights.", methods=METHODS)
    frequency: str | None = option(None, DESIGN, read.optional_column, "a column of row counts.", methods=METHODS)
    treated: Any = option(None, DESIGN, read.level, "the treated level, where it is not evident.", methods=METHODS)
    missing: str = option("drop", DESIGN, read.Choice("drop", "raise"), "for incomplete rows.", methods=METHODS)
    trim: tuple[float, float] | str | None = option(
        None, DESIGN, read.trim, "limits on the propensity score, such as (0.1, 0.9), or 'crump'.", methods=METHODS
    )
    tie_tolerance: float = option(
        0.0, DESIGN, read.size, "added to the squared distance when judging ties. R uses 1e-5.", need=_REPLACEMENT
    )
    level: float = option(0.95, EFFECT, read.confidence, "the confidence level.", methods=METHODS)
    backend: str = option("auto", DESIGN, read.Choice("auto", "faiss", "tree", "line"), "it never changes the matches.")
    link: str = option("logit", DESIGN, read.Choice("logit", "probit"), "the score's model.", methods=_WITH_SCORE)
    scale: str = option(
        "probability",
        DESIGN,
        read.Choice("probability", "index"),
        "the form of the score that is matched on. A caliper is on the same.",
        methods=("psmatch",),
    )
    adjust: bool = option(True, EFFECT, read.flag, "account for the score's being estimated.", methods=("psmatch",))
    adjust_metric: str = option(
        "euclidean",
        EFFECT,
        read.Choice(*_METRICS),
        "inside the ATT's adjustment. 'euclidean' gives Stata's number, which depends on the covariates' units.",
        methods=("psmatch",),
    )
    score: str | None = option(
        None, DESIGN, read.optional_column, "a column of known scores. No model is then fitted.", methods=_WITH_SCORE
    )
    score_tolerance: float = option(0.0, DESIGN, read.size, "refuse scores this close to 0 or 1.", methods=_WITH_SCORE)
    degree: int = option(
        1, EFFECT, read.Whole(0), "0 is the mean difference, and 2 adds squares and products.", methods=("regression",)
    )
    regression: bool = option(
        False, EFFECT, read.flag, "also put the covariates in the weighted regression.", methods=("weighting",)
    )
    selection: str = ""  # a command's `if` and `in`, as written

    @classmethod
    def create(cls, method: str, **options: Any) -> "Spec":
        """Checks the options, and fills in the method's defaults."""
        method = read.Choice(*METHODS)("method", method)
        for name in options:
            if name not in _ROLES and name not in OPTIONS[method]:
                raise OptionError(not_an_option(name, method, OPTIONS))
        values = defaults(method) | options
        if "metric" in options:
            values["metric"] = read.aligned(options["metric"], options.get("covariates"))
        spec = cls(method, **{name: cls.check(name, value) for name, value in values.items()})
        for name in spec.options():
            if (need := DECLARED[name].need) and not need.holds(spec):
                raise OptionError(f"{name}= {need.otherwise}")
        check_together(spec)
        return spec

    def update(self, **changes: Any) -> "Spec":
        """A copy with other options. A new `method` keeps the shared options that are not at their defaults."""
        method = read.Choice(*METHODS)("method", changes.pop("method", self.method))
        kept = {name: value for name, value in self.options().items() if name in OPTIONS[method]}
        spec = Spec.create(method, **({name: getattr(self, name) for name in _ROLES} | kept | changes))
        return replaced(spec, selection=self.selection)

    def uncorrected(self) -> "Spec":
        """A copy without the bias correction, or any option that describes it."""
        described = {name: value for name, value in defaults(self.method).items() if DECLARED[name].need is _CORRECTION}
        return self.update(bias=False, **described)

    @staticmethod
    def check(option: str, value: Any) -> Any:
        """One option's value as a spec holds it, or an error that says what is wrong with it."""
        if option not in _ROLES and option not in DECLARED:
            raise OptionError(f"There is no option {option!r}.{did_you_mean(option, [*_ROLES, *DECLARED])}")
        return (_ROLES.get(option) or DECLARED[option].read)(option, value)

    def options(self) -> dict[str, Any]:
        """The keywords that differ from the method's defaults."""
        return {
            name: dict(self.gaps) if name == "caliper" and self.gaps else getattr(self, name)
            for name, default in defaults(self.method).items()
            if getattr(self, name) != default
        }

    def accepts(self, option: str) -> bool:
        return option in OPTIONS[self.method]

    def applies(self, option: str) -> bool:
        """Whether the option means anything, given the others."""
        return self.accepts(option) and ((need := DECLARED[option].need) is None or bool(need.holds(self)))

    @property
    def is_matching(self) -> bool:
        return self.method in MATCHING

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


DECLARED: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Spec) if item.metadata}
OPTIONS = {method: tuple(name for name, each in DECLARED.items() if method in each.methods) for method in METHODS}


def defaults(method: str) -> dict[str, Any]:
    return {name: DECLARED[name].defaults.get(method, getattr(Spec, name)) for name in OPTIONS[method]}
