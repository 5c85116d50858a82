"""One frozen, checked record of every option. Signatures, help and command words all come from its fields."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from dataclasses import replace as replaced
from typing import Any

from matchkit.errors import OptionError, did_you_mean
from matchkit.spec import needs
from matchkit.spec import values as read
from matchkit.spec.bins import STURGES, Bins, by_column, read_bins
from matchkit.spec.conflicts import check_change, check_together, not_an_option
from matchkit.spec.learner import Learner, regressor
from matchkit.spec.options import DESIGN, EFFECT, MATCHING, METHODS, STRATIFIED, Option, option
from matchkit.terms import Covariates

_ROLES = {"outcome": read.column, "treatment": read.column, "covariates": read.covariates}
_SET_DEFAULTS = ("covariates", "variance", "design")
_PLAIN_METRICS = ("inverse_variance", "mahalanobis", "euclidean")
METRICS = (*_PLAIN_METRICS, "pooled_mahalanobis", "rank_mahalanobis")
_ON_COVARIATES, _ON_SCORE = ("nnmatch", "match"), ("psmatch", "match")
_WITH_SCORE = (*MATCHING, "weighting")


@dataclass(frozen=True)
class Spec:
    """The options of one fit. New fields go last, since a spec can be built by position."""

    method: str
    outcome: str  # empty in the spec of a matching
    treatment: str
    covariates: Covariates = ()
    estimand: str = option("ate", DESIGN, read.Choice("ate", "att", "atc"), "whose effect it is.", methods=METHODS)
    matches: int = option(
        1, DESIGN, read.Whole(1), "M. With replacement, every unit tied with the M-th is kept.", need=needs.NEAREST
    )
    metric: str | tuple[tuple[float, ...], ...] = option(
        "inverse_variance",
        DESIGN,
        read.Metric(*METRICS),
        "or a positive definite matrix.",
        methods=_ON_COVARIATES,
        need=needs.COVARIATES,
    )
    bias: bool | Covariates = option(
        False, EFFECT, read.bias, "True to correct on the covariates, or other columns, or a formula.", match=True
    )
    bias_degree: int | str = option(
        1, EFFECT, read.Whole(1, "auto"), "the degree of the correction's series, or 'auto'.", need=needs.SERIES
    )
    bias_sample: str = option(
        "matched", EFFECT, read.Choice("matched", "all"), "the units that it is fitted on.", need=needs.SERIES
    )
    robust: int = option(
        0,
        EFFECT,
        read.neighbours,
        "same-arm neighbours for each unit's variance; 0 is homoskedastic.",
        psmatch=1,
        match=4,
    )
    population: bool = option(
        False,
        EFFECT,
        read.flag,
        "the variance for the population effect, not the sample effect.",
        psmatch=True,
        match=True,
    )
    exact: tuple[str, ...] = option((), DESIGN, read.columns, "columns that must be equal.")
    exact_tolerance: float = option(
        0.0, DESIGN, read.size, "the gap that still counts as equal.", need=needs.CELLS, word="dtolerance"
    )
    near_exact: tuple[str, ...] = option(
        (), DESIGN, read.columns, "columns weighted 1,000 times.", methods=_ON_COVARIATES, need=needs.COVARIATES
    )
    caliper: read.Width | tuple[tuple[str, read.Width], ...] | None = option(
        None,
        DESIGN,
        read.caliper,
        "a largest distance, or {column: largest gap}. '0.2sd' is in standard deviations of the score or column.",
        need=needs.CLOSENESS,
    )
    unmatched: str = option(
        "raise",
        DESIGN,
        read.Choice("raise", "drop", "fewer"),
        "for units left short of M. 'fewer' keeps those with any match.",
    )
    replace: bool = option(
        True, DESIGN, read.flag, "False uses each donor once.", word="replacement", need=needs.NEAREST
    )
    assignment: str = option(
        "optimal", DESIGN, read.Choice("optimal", "greedy"), "how donors are shared out.", need=needs.NO_REPLACEMENT
    )
    order: str = option("auto", DESIGN, read.Choice("auto", "data"), "who chooses first.", need=needs.GREEDY)
    cluster: str | None = option(
        None, EFFECT, read.optional_column, "a column, for a cluster-robust standard error.", methods=METHODS
    )
    weights: str | None = option(None, DESIGN, read.optional_column, "a column of sampling weights.", methods=METHODS)
    frequency: str | None = option(None, DESIGN, read.optional_column, "a column of row counts.", methods=METHODS)
    treated: Any = option(None, DESIGN, read.level, "the treated level, where it is not evident.", methods=METHODS)
    missing: str = option(
        "drop",
        DESIGN,
        read.Choice("drop", "raise", "indicator"),
        "for incomplete rows. 'indicator' fills covariates in, and marks that.",
        methods=METHODS,
    )
    trim: tuple[float, float] | str | None = option(
        None,
        DESIGN,
        read.trim,
        "limits on the propensity score, such as (0.1, 0.9), or 'crump' or 'common'.",
        methods=METHODS,
    )
    tie_tolerance: float = option(
        0.0, DESIGN, read.size, "added to the squared distance when judging ties. R uses 1e-5.", need=needs.REPLACEMENT
    )
    level: float = option(0.95, EFFECT, read.confidence, "the confidence level.", methods=METHODS)
    backend: str = option("auto", DESIGN, read.Choice("auto", "faiss", "tree", "line"), "it never changes the matches.")
    link: str = option(
        "logit", DESIGN, read.Choice("logit", "probit"), "the score's model.", methods=_WITH_SCORE, need=needs.SCORE
    )
    scale: str = option(
        "probability",
        DESIGN,
        read.Choice("probability", "index"),
        "the form of the score that is matched on. A caliper is on the same.",
        need=needs.SCORE_GAPS,
    )
    adjust: bool = option(
        True,
        EFFECT,
        read.flag,
        "account for the score's being estimated.",
        methods=_ON_SCORE,
        need=needs.SCORE_DISTANCE,
    )
    adjust_metric: str = option(
        "euclidean",
        EFFECT,
        read.Choice(*_PLAIN_METRICS),
        "inside the ATT's adjustment. 'euclidean' gives Stata's number, which depends on the covariates' units.",
        methods=_ON_SCORE,
        need=needs.ADJUSTMENT,
    )
    score: str | None = option(
        None,
        DESIGN,
        read.optional_column,
        "a column of known scores. No model is then fitted.",
        methods=_WITH_SCORE,
        need=needs.SCORE,
    )
    score_tolerance: float = option(
        0.0, DESIGN, read.size, "refuse scores this close to 0 or 1.", methods=_WITH_SCORE, need=needs.SCORE_GAPS
    )
    degree: int = option(
        1, EFFECT, read.Whole(0), "0 is the mean difference, and 2 adds squares and products.", methods=("regression",)
    )
    regression: bool = option(
        False, EFFECT, read.flag, "also put the covariates in the weighted regression.", methods=("weighting",)
    )
    selection: str = ""  # a command's `if` and `in`, as written
    on: str = option(
        "covariates", DESIGN, read.Choice("covariates", "score"), "what is matched on.", methods=("match",)
    )
    ties: str = option(
        "lottery", DESIGN, read.Choice("lottery", "order"), "how equal claims are settled.", need=needs.LOTTERY
    )
    seed: int = option(0, DESIGN, read.Whole(0), "of the lottery, a learner's folds, and any share of the units.")
    complete: tuple[str, ...] = option((), DESIGN, read.columns, "further columns that a row must have, to be used.")
    matches_count: str = option(
        "weight",
        DESIGN,
        read.Choice("weight", "rows"),
        "what M counts, given weights.",
        need=needs.WEIGHTS,
        match="rows",
    )
    score_caliper: read.Width | None = option(
        None, DESIGN, read.width, "the largest gap in the score, as in '0.2sd'.", need=needs.CLOSENESS
    )
    score_covariates: Covariates = option(
        (), DESIGN, read.covariates, "those of the score's model, if they are not the covariates.", need=needs.SCORE
    )
    variance: str = option(
        "published", EFFECT, read.Choice("published", "calibrated"), "the papers' formula, or ours.", match="calibrated"
    )
    bias_learner: Learner | None = option(
        None, EFFECT, regressor, "a scikit-learn regressor for the correction, cross-fitted.", need=needs.CORRECTION
    )
    measure: str = option(
        "difference",
        EFFECT,
        read.Choice("difference", "risk_difference", "risk_ratio", "odds_ratio"),
        "all but the first are for a binary outcome, and make the correction logistic.",
    )
    subgroup: tuple[str, Any] | None = option(
        None, EFFECT, read.subgroup, "(column, level): average over those focal units alone. by= gives every level."
    )
    adjust_sample: str = option(
        "auto",
        EFFECT,
        read.Choice("auto", "all"),
        "the units behind the covariate term of the ATT's adjustment. 'auto' draws a share where all would take long.",
        methods=_ON_SCORE,
        need=needs.ADJUSTMENT,
    )
    design: str = option(
        "nearest", DESIGN, read.Choice("nearest", *STRATIFIED, "full"), "how the matched sets are formed."
    )
    bins: Bins = option(
        STURGES, DESIGN, read_bins, "a number, quantiles as in 'q4', cuts, or {column: any of these}.", need=needs.BINS
    )
    strata: int = option(6, DESIGN, read.Whole(1), "the number of subclasses of the score.", need=needs.SUBCLASSES)

    @classmethod
    def create(cls, method: str, **options: Any) -> "Spec":
        """Checks the options, and fills in the method's defaults."""
        method = read.Choice(*METHODS)("method", method)
        for name in options:
            if name not in _ROLES and name not in OPTIONS[method]:
                raise OptionError(not_an_option(name, method, OPTIONS))
        leading = {name: cls.check(name, options[name]) for name in _SET_DEFAULTS if name in options}
        values = defaults(method, **leading) | options | leading
        if "metric" in options:
            values["metric"] = read.aligned(options["metric"], options.get("covariates"))
        spec = cls(method, **{name: cls.check(name, value) for name, value in values.items()})
        for name in spec.options():
            if (need := DECLARED[name].need) and not need.holds(spec):
                raise OptionError(f"{name}= {need.otherwise.format(method=method)}")
        check_together(spec)
        return spec

    def update(self, **changes: Any) -> "Spec":
        """A copy with other options. It lets go of those that the changes leave without meaning.

        A new `method` keeps the shared options that are not at their defaults.
        """
        method = read.Choice(*METHODS)("method", changes.pop("method", self.method))
        kept = {name: value for name, value in self.options().items() if name in OPTIONS[method]}
        if method == "match" != self.method:
            kept["on"] = "score" if self.on_score else "covariates"
        # A labelled metric matrix can be read only beside the covariates.
        checked = {
            name: self.check(name, changes[name]) for name in OPTIONS[method] if name in changes.keys() - {"metric"}
        }
        after = replaced(self, method=method, **({"on": kept.get("on", Spec.on)} | checked))
        if self.uses_score and not after.uses_score and method != self.method:
            after = replaced(after, trim=None)  # trim= alone carries no score model over to another estimator
        kept = {name: value for name, value in kept.items() if after.applies(name)}
        spec = Spec.create(method, **({name: getattr(self, name) for name in _ROLES} | kept | changes | checked))
        check_change(self, spec)
        return replaced(spec, selection=self.selection)

    def design_stage(self, complete: tuple[str, ...] = ()) -> "Spec":
        """The stage that needs no outcome, on rows that also have these columns. For matching it is mk.match's spec."""
        method = "match" if self.is_matching else self.method
        values = defaults(method, self.covariates)
        values |= {name: getattr(self, name) for name in OPTIONS[self.method] if DECLARED[name].stage == DESIGN}
        values |= {
            "on": "score" if self.on_score else "covariates",
            "matches_count": "weight" if self.counts_weight else "rows",
            "complete": tuple(dict.fromkeys((*complete, *self.complete))),
        }
        if not self.is_matching:
            del values["matches_count"]
        return Spec(method, "", self.treatment, self.covariates, **values, selection=self.selection)

    def in_one_call(self) -> "Spec":
        """The same choices, as nnmatch or psmatch would be given them."""
        if self.method != "match":
            return self
        count = self.matches_count if self.applies("matches_count") else Spec.matches_count
        return replaced(self, method="psmatch" if self.on_score else "nnmatch", on=Spec.on, matches_count=count)

    @staticmethod
    def check(option: str, value: Any) -> Any:
        """One option's value as a spec holds it, or an error that says what is wrong with it."""
        if option not in _ROLES and option not in DECLARED:
            raise OptionError(f"There is no option {option!r}.{did_you_mean(option, [*_ROLES, *DECLARED])}")
        return (_ROLES.get(option) or DECLARED[option].read)(option, value)

    def options(self, stage: str | None = None) -> dict[str, Any]:
        """The keywords that differ from the method's defaults."""
        by_columns = {"caliper": dict(self.gaps), "bins": by_column(self.bins)}
        return {
            name: by_columns.get(name) or getattr(self, name)
            for name, default in defaults(self.method, self.covariates, self.variance, self.design).items()
            if getattr(self, name) != default and stage in (None, DECLARED[name].stage)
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
    def on_score(self) -> bool:
        return self.method == "psmatch" or self.on == "score" or self.design == "subclass"

    @property
    def uses_score(self) -> bool:
        return self.on_score or self.score_caliper is not None or self.method == "weighting"

    @property
    def has_strata(self) -> bool:
        return self.design in STRATIFIED

    @property
    def fills_subclasses(self) -> bool:
        return self.design == "subclass" and self.unmatched == "raise" and not self.exact

    @property
    def is_assigned(self) -> bool:
        """Whether single rows are shared out, so that ties must be broken."""
        return not self.replace or self.design == "full"

    @property
    def has_disjoint_sets(self) -> bool:
        return self.has_strata or self.is_assigned

    @property
    def is_calibrated(self) -> bool:
        return self.variance == "calibrated"

    @property
    def counts_weight(self) -> bool:
        """Whether M counts sampling weights, as in 2004, so that their scale matters."""
        return self.weights is not None and self.matches_count == "weight" and self.design == "nearest"

    @property
    def gaps(self) -> Mapping[str, read.Width]:
        """The caliper by column."""
        return dict(self.caliper) if isinstance(self.caliper, tuple) else {}

    @property
    def radius(self) -> float:
        """The caliper on the distance, where it is given as a number."""
        return self.caliper if isinstance(self.caliper, float) else float("inf")

    @property
    def restrictions(self) -> str:
        """The options that can leave a unit unmatched, for messages."""
        names = ("bins", "strata", "exact", "caliper", "score_caliper")
        return " and ".join(name for name in names if self.applies(name) and getattr(self, name) not in (None, ()))

    @property
    def focal_arms(self) -> tuple[bool, ...]:
        """The values of the treatment that the effect is averaged over."""
        return {"ate": (True, False), "att": (True,), "atc": (False,)}[self.estimand]


DECLARED: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Spec) if item.metadata}
OPTIONS = {method: tuple(name for name, each in DECLARED.items() if method in each.methods) for method in METHODS}


def defaults(method: str, covariates: object = (), variance: str = "", design: str = "") -> dict[str, Any]:
    found = {name: DECLARED[name].defaults.get(method, getattr(Spec, name)) for name in OPTIONS[method]}
    if method in MATCHING and not covariates:
        found["bias"] = False
    if variance == "calibrated":
        found["robust"] = DECLARED["robust"].defaults["match"]
    if design == "coarsened":  # leaving cells out is the method
        found["unmatched"] = "drop"
    return found
