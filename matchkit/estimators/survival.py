"""Time to event on a finished design: the curves, the marginal hazard ratio, and differences at a time."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats, Ints, group_sums
from matchkit.errors import OptionError
from matchkit.estimators import sandwich
from matchkit.estimators.attrition import without_incomplete
from matchkit.estimators.clusters import Clusters
from matchkit.estimators.cox import Cox
from matchkit.estimators.kaplan_meier import Curve
from matchkit.estimators.subgroups import within
from matchkit.matching import Matched
from matchkit.matching.space import ARM_NAMES
from matchkit.sample.follow_up import FollowUp, read_follow_up
from matchkit.spec import Spec


@dataclass(frozen=True)
class SurvivalFit:
    matched: Matched
    follow_up: FollowUp
    units: dict[bool, Ints]  # those of each arm that have weight
    curves: dict[bool, Curve]
    clusters: Clusters | None
    log_ratio: float
    variance: float
    df: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def codes(self) -> Ints | None:
        return self.clusters.codes if self.clusters else None

    def curve_errors(self, arm: bool) -> Floats:
        """By unit or cluster, plus the covariance of the different ones that a set holds."""
        sample, units, curve = self.matched.sample, self.units[arm], self.curves[arm]
        groups = np.arange(len(sample)) if self.codes is None else self.codes
        apart = np.sqrt(sample.count) if self.codes is None else np.ones(len(sample))  # a row's copies are units
        own = curve.variances(np.arange(len(units)), (self.matched.weight / apart)[units], groups[units])
        if (link := self.matched.links.get(not arm)) is None:
            return np.sqrt(own)
        # Focal units with the same matches are listed once.
        _, first, kind = np.unique(link.query, return_index=True, return_inverse=True)
        scale = np.zeros(len(sample))
        scale[link.units[first]] = np.sqrt(group_sums(kind, (sample.mass * sample.weight)[link.units]))
        unit, match, _, share = link.only(scale[link.units] > 0).pairs()
        unit, match, share = unit[share > 0], match[share > 0], share[share > 0]
        rows, weight = np.searchsorted(units, match), scale[unit] * share
        cells = unit * (groups.max() + 1) + groups[match]
        total = own + curve.variances(rows, weight, unit) - curve.variances(rows, weight / apart[match], cells)
        return np.sqrt(np.where(total > 0, total, own))

    def at(self, time: float) -> dict[str, tuple[float, float]]:
        """Survival and restricted mean in each arm and their differences, each with its standard error."""
        last = min(np.inf if curve.survival[-1] == 0 else curve.times[-1] for curve in self.curves.values())
        if time > last:
            raise OptionError(
                f"at={time:g} is beyond the follow-up, which in one arm ends at {last:g}. Choose up to that."
            )
        found = {}
        for name, measure in (("survival", Curve.value), ("restricted_mean", Curve.restricted_mean)):
            values, influences = {}, {}
            for arm, units in self.units.items():
                influences[arm] = np.zeros(len(self.matched.sample))
                values[arm], influences[arm][units] = measure(self.curves[arm], time)
            rows = {ARM_NAMES[arm]: (values[arm], influences[arm]) for arm in values}
            rows["difference"] = values[True] - values[False], influences[True] - influences[False]
            for row, (value, influence) in rows.items():
                found[f"{name}_{row}"] = value, sandwich.by_sets(self.matched, influence, self.codes) ** 0.5
        return found


def fit_survival(design: Matched, spec: Spec, event: str) -> SurvivalFit:
    warnings, notes = list[str](), list[str]()
    follow_up = read_follow_up(design.frame, design.sample, spec, event)
    matched = within(design, spec.subgroup, warnings) if spec.subgroup else design
    matched = without_incomplete(matched, follow_up.time, warnings, notes)
    sample, weight, time, happened = matched.sample, matched.weight, follow_up.time.y, follow_up.happened
    clusters = Clusters.of(matched.frame, spec.cluster, sample, weight) if spec.cluster else None
    units = {arm: rows[weight[rows] > 0] for arm, rows in sample.arms.items()}
    curves = {arm: Curve(time[rows], happened[rows], weight[rows], sample.count[rows]) for arm, rows in units.items()}

    used = np.flatnonzero(weight > 0)
    rows = sample.count if spec.has_disjoint_sets else sandwich.rows_of(matched)
    cox = Cox(time[used], happened[used], sample.treated[used], weight[used], rows[used])
    log_ratio, variance = cox.fit(), np.nan
    if np.isnan(log_ratio):
        empty = [ARM_NAMES[arm] for arm, curve in curves.items() if not curve.events.any()]
        why = (
            f"The matched {' and '.join(empty)} units have no events"
            if empty
            else "One arm's events all come after the other has left"
        )
        warnings.append(f"{why}, so there is no hazard ratio. Compare the curves, or the differences from at().")
    else:
        influence = np.zeros(len(sample))
        influence[used] = cox.influence(log_ratio)
        variance = sandwich.by_sets(matched, influence, clusters.codes if clusters else None)
    df = (
        clusters.degrees_of_freedom(weight, sample.treated, clusters.shares(weight, sample.treated))
        if clusters
        else np.inf
    )
    return SurvivalFit(
        matched, follow_up, units, curves, clusters, log_ratio, variance, df, tuple(warnings), tuple(notes)
    )
