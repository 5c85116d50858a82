import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import reference
from support.tables import NINE, same, table, xs

import matchkit as mk


def powers(x, degree):
    chosen = (c for d in range(1, degree + 1) for c in itertools.combinations_with_replacement(range(x.shape[1]), d))
    return np.column_stack([x[:, columns].prod(axis=1) for columns in chosen])


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_series_against_raw_powers(degree):
    data = table(rows=300)
    expected = reference.match(data, xs(2), matches=3, bias=True, basis=powers(data[xs(2)].to_numpy(), degree))
    fit = mk.nnmatch(data, "y", "w", xs(2), matches=3, bias=True, bias_degree=degree)
    assert (fit.estimate, fit.se**2) == pytest.approx((expected.estimate, expected.variance))


def test_series_on_the_whole_arm():
    data = table()
    simple, control = mk.nnmatch(data, "y", "w", xs(2), estimand="att"), data["w"] == 0
    z = sm.add_constant(powers(data[xs(2)].to_numpy(), 2))
    mu, pairs = z @ sm.OLS(data["y"][control], z[control]).fit().params.to_numpy(), simple.matches()
    expected = simple.estimate - (mu[pairs["unit"]] - mu[pairs["match"]]).mean()
    assert simple.refit(bias=True, bias_degree=2, bias_sample="all").estimate == pytest.approx(expected)


def test_series_is_stable_on_dollars_and_indicators(psid, quietly):
    dollars = psid.assign(re74=psid["re74"] * 1000, re75=psid["re75"] * 1000, age=psid["age"] + 1950)
    for columns, degree in ((NINE, 2), (["age", "re74", "u74", "black"], 5)):
        options = {"estimand": "att", "matches": 16, "bias": columns, "bias_degree": degree, "bias_sample": "all"}
        same(*(mk.nnmatch(data, "re78", "treat", NINE, **options) for data in (psid, dollars)), rel=1e-6)


def test_a_polynomial_outcome_is_removed_exactly_and_its_degree_found():
    data = table(rows=600)
    data = data.assign(y=2 * data["w"] + data["x0"] ** 3 - data["x0"] * data["x1"] + 0.01 * data["other"])
    fit = mk.nnmatch(data, "y", "w", xs(2), bias=True, bias_degree="auto")
    assert fit.bias_degree == 3 and "degree 3 (chosen by cross-validation)" in str(fit)
    assert fit.estimate == pytest.approx(2, abs=0.003)
    assert (
        mk.nnmatch(
            data.assign(y=data["x0"] + data["other"]), "y", "w", xs(2), bias=True, bias_degree="auto"
        ).bias_degree
        == 1
    )


@pytest.mark.parametrize(
    ("columns", "degree", "message"), [(30, 6, "1,947,792 terms"), (2, 10**9, "too large"), (4, 6, "as many terms")]
)
def test_too_large_a_series_is_refused(columns, degree, message):
    with pytest.raises(mk.EstimationError, match=message):
        mk.nnmatch(table(columns=columns), "y", "w", xs(columns), bias=True, bias_degree=degree)


def test_a_term_that_the_matches_leave_open_is_reported():
    data = table()
    with pytest.warns(mk.MatchkitWarning, match="terms in 'only_treated'"):
        fit = mk.nnmatch(
            data.assign(only_treated=data["w"] * data["other"]),
            "y",
            "w",
            xs(2),
            estimand="att",
            bias=["x0", "only_treated"],
        )
    same(fit, mk.nnmatch(data, "y", "w", xs(2), estimand="att", bias=["x0"]))


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_mean_difference_is_welchs(nsw, estimand):
    fit = mk.regression(nsw, "re78", "treat", estimand=estimand)
    assert fit.z == pytest.approx(
        stats.ttest_ind(*(nsw["re78"][nsw["treat"] == arm] for arm in (1, 0)), equal_var=False).statistic
    )


def test_imputation_against_statsmodels(nsw):
    treated, z = nsw["treat"] == 1, sm.add_constant(nsw[NINE])
    model = sm.OLS(nsw["re78"][~treated], z[~treated]).fit(cov_type="HC2")
    effects, mean = nsw["re78"][treated] - model.predict(z[treated]), z[treated].mean()
    fit = mk.regression(nsw, "re78", "treat", NINE, estimand="att")
    assert (fit.estimate, fit.se**2) == pytest.approx(
        (effects.mean(), effects.var() / 185 + mean @ model.cov_params() @ mean)
    )
    assert np.allclose(fit.balance()["norm_diff_after"], 0, atol=1e-9)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
@pytest.mark.parametrize(("regression", "link"), [(False, "probit"), (True, "logit")])
def test_weighting_against_the_infinitesimal_jackknife(estimand, regression, link):
    data = table(rows=70, seed=3)
    w, z = data["w"].to_numpy(), sm.add_constant(data[xs(2)]).to_numpy()
    family = sm.families.Binomial({"logit": sm.families.links.Logit, "probit": sm.families.links.Probit}[link]())

    def estimate(mass):
        p = sm.GLM(w, z, family, freq_weights=mass).fit(tol=1e-14).predict()
        weight = mass * {"ate": 1, "att": p, "atc": 1 - p}[estimand] / np.where(w, p, 1 - p)
        weight /= np.where(w, weight[w == 1].sum(), weight[w == 0].sum())
        return sm.WLS(data["y"].to_numpy(), np.column_stack([w, z if regression else z[:, 0]]), weight).fit().params[0]

    centre = estimate(np.ones(70))
    slopes = np.array([(estimate(1 + 1e-4 * nudge) - centre) / 1e-4 for nudge in np.eye(70)])
    fit = mk.weighting(data, "y", "w", xs(2), estimand=estimand, regression=regression, link=link)
    assert (fit.estimate, fit.se) == pytest.approx((centre, np.linalg.norm(slopes)), rel=1e-3)


@pytest.mark.parametrize("estimator", [mk.regression, mk.weighting])
def test_comparators_take_frequencies_and_share_the_interface(estimator):
    data = table()
    fit = estimator(data, "y", "w", xs(2), frequency="count")
    same(fit, estimator(data.loc[data.index.repeat(data["count"])], "y", "w", xs(2)), rel=1e-7)
    assert fit.label == "PATE" and len(fit.units) == 200 and "PATE" in fit._repr_html_()
    with pytest.raises(mk.OptionError, match="makes none"):
        fit.matches()


def test_a_series_that_extrapolates_is_warned_of_and_not_chosen():
    rng = np.random.default_rng(49)
    logs = rng.normal(size=(600, 2))
    w = rng.random(600) < 1 / (1 + np.exp(1 - logs.sum(axis=1)))
    data = pd.DataFrame(np.exp(logs), columns=xs(2)).assign(w=w, y=logs.sum(axis=1) + w + rng.normal(0, 0.5, 600))
    fit = mk.nnmatch(data, "y", "w", xs(2), estimand="att", bias=True, bias_degree="auto")
    assert fit.estimate == pytest.approx(1, abs=0.4)
    with pytest.warns(mk.MatchkitWarning, match="extrapolates to treated units"):
        assert abs(fit.refit(bias_degree=4).estimate - 1) > 1
