"""Pooled and rank Mahalanobis, and common support."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import reference
from support.tables import NINE, match_sets, same, table, xs

import matchkit as mk


def check(fit, data, matrix):
    expected = reference.match(data, xs(3), matches=2, metric=matrix, robust=2)
    assert match_sets(fit) == {unit: sorted(rows) for unit, rows in expected.sets.items()}
    assert (fit.estimate, fit.se**2) == pytest.approx((expected.estimate, expected.variance))
    pair = fit.matches().query("distance > 0").iloc[0]
    gap = (data.loc[pair["unit"], xs(3)] - data.loc[pair["match"], xs(3)]).to_numpy(float)
    assert pair["distance"] ** 2 == pytest.approx(gap @ matrix @ gap)


@pytest.mark.parametrize("shape", ["normal", "lattice"])
def test_pooled(shape):
    data = table(shape, columns=3)
    pooled = sum((len(arm) - 1) * arm[xs(3)].cov() for _, arm in data.groupby("w")) / (len(data) - 2)
    check(
        mk.nnmatch(data, "y", "w", xs(3), matches=2, robust=2, metric="pooled_mahalanobis"), data, np.linalg.inv(pooled)
    )


@pytest.mark.parametrize("shape", ["outlier", "lattice"])
def test_rank(shape):
    data = table(shape, columns=3).assign(x2=lambda d: (d["gauge"] == 0) * 1.0)
    ranks = data.assign(**data[xs(3)].rank())
    matrix = np.linalg.inv(ranks[xs(3)].corr() * np.var(np.arange(len(data)), ddof=1))
    fit = mk.nnmatch(data, "y", "w", xs(3), matches=2, robust=2, metric="rank_mahalanobis")
    check(fit, ranks, matrix)
    same(fit.refit(covariates="x0 + x1 + x2 + np.exp(x1)"), fit)


@pytest.mark.parametrize("metric", ["pooled_mahalanobis", "rank_mahalanobis"])
def test_frequencies_equal_repeated_rows_and_commands_say_the_metric(metric):
    data = table("lattice")
    fit = mk.nnmatch(data, "y", "w", xs(2), metric=metric, frequency="count", bias=True)
    same(fit, mk.nnmatch(data.loc[data.index.repeat(data["count"])], "y", "w", xs(2), metric=metric, bias=True))
    same(mk.run(fit.to_magic().partition("\n")[2], data), fit)
    assert fit.to_stata().startswith("* Stata cannot")


def test_a_column_that_repeats_the_treatment_has_no_pooled_variance():
    with pytest.raises(mk.DataError, match="'copy' is constant"):
        mk.match(table().assign(copy=lambda d: d["w"] / 3), "w", ["x0", "copy"], metric="pooled_mahalanobis")


def test_common_support_keeps_the_range_that_both_arms_reach(psid):
    score = psid.assign(p=sm.Logit(psid["treat"], sm.add_constant(psid[NINE])).fit(disp=0).predict())
    ranges = score.groupby("treat")["p"].agg(["min", "max"])
    inside = score["p"].between(ranges["min"].max(), ranges["max"].min())
    with pytest.warns(mk.MatchkitWarning, match="range that both arms reach"):
        fit = mk.run(f"nnmatch re78 treat {' '.join(NINE)}, trim(common)", psid)
    assert fit.dropped.index.equals(psid.index[~inside])
    same(fit, mk.nnmatch(psid[inside], "re78", "treat", NINE))
    with pytest.raises(mk.EstimationError, match="do not overlap"):
        mk.psmatch(psid.assign(p=0.2 + psid["treat"] / 2), "re78", "treat", score="p", trim="common")
