"""The wild bootstrap interval of Otsu and Rai (2017)."""

from dataclasses import dataclass

import numpy as np

from matchkit.arrays import Floats
from matchkit.errors import OptionError, counted
from matchkit.estimators import Fit
from matchkit.estimators.multiplier import cluster_sums, wild_draws
from matchkit.execution import Execution
from matchkit.results.report import Report, Summarised, Table, decimals_of, number, p_value, percent
from matchkit.spec import values as read
from matchkit.spec import why_no_linear_form


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """`draws` imitate the estimate's error. Nothing is rematched."""

    estimate: float
    draws: Floats
    label: str
    level: float
    seed: int
    cluster: str | None
    n_clusters: int | None
    warnings: tuple[str, ...]

    @property
    def se(self) -> float:
        return float(self.draws.std(ddof=1))

    @property
    def pvalue(self) -> float:
        return (1 + int(np.count_nonzero(np.abs(self.draws) >= abs(self.estimate)))) / (1 + len(self.draws))

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        level = self.level if level is None else read.confidence("level", level)
        upper, lower = np.quantile(self.draws, [(1 + level) / 2, (1 - level) / 2], method="weibull")
        return self.estimate - float(upper), self.estimate - float(lower)

    def summary(self) -> Report:
        like = decimals_of(self.se)
        low, high = (number(end, like) for end in self.conf_int())
        table = Table(
            ["", "Estimate", "Std. err.", "p-value", f"{percent(self.level)} interval"],
            [
                [
                    self.label,
                    number(self.estimate, like),
                    number(self.se, like),
                    p_value(self.pvalue),
                    f"[{low}, {high}]",
                ]
            ],
        )
        by = f"{self.cluster} ({counted(self.n_clusters, 'cluster')})" if self.n_clusters else "unit"
        facts = [("Draws", f"{len(self.draws):,}, seed {self.seed}"), ("Signs drawn by", by)]
        return Report("Wild bootstrap (Otsu and Rai, 2017)", [table], facts, self.warnings)


def wild_bootstrap(fit: Fit, draws: int, seed: int, cluster: str | bool | None, execution: Execution) -> Bootstrap:
    spec = fit.spec
    if reason := why_no_linear_form(spec):
        raise OptionError(f"The wild bootstrap is refused: {reason}")
    draws, seed = read.Whole(19)("draws", draws), read.Whole(0)("seed", seed)
    column = spec.cluster if cluster is None else None if cluster is False else read.column("cluster", cluster)
    warnings: list[str] = []
    assert fit.influence is not None
    sample, weight = fit.sample, fit.matched.weight
    if column is None:
        terms, copies = fit.influence[weight > 0], sample.count[weight > 0] if spec.frequency else None
    else:
        terms, copies = (cluster_sums(fit.matched.frame, column, sample, fit.influence, weight, warnings), None)
    errors = wild_draws(terms / sample.mass[fit.matched.focal].sum(), copies, draws, seed, execution)
    errors.flags.writeable = False
    label, clusters = "P" + spec.estimand.upper(), None if column is None else len(terms)
    return Bootstrap(fit.estimate, errors, label, spec.level, seed, column, clusters, tuple(warnings))
