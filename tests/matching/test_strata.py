"""Coarsened exact matching and subclasses, against live MatchIt and against sums over each stratum."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.live_r import in_r
from support.tables import check_invariants, same, table, xs

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")
COVARIATES = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
ESTIMANDS = ("att", "atc", "ate")
COARSENED, SUBCLASS = {"design": "coarsened"}, {"design": "subclass"}
DESIGNS = {
    "Sturges": (COARSENED, "method = 'cem'"),
    "counted": (COARSENED | {"bins": 4}, "method = 'cem', cutpoints = 4"),
    "quantiles": (COARSENED | {"bins": "q4"}, "method = 'cem', cutpoints = 'q4'"),
    "by column": (
        COARSENED | {"bins": {"age": [20, 25, 40], "educ": 3, "re74": "q5"}},
        "method = 'cem', cutpoints = list(age = c(20, 25, 40), educ = 3, re74 = 'q5')",
    ),
    "six": (SUBCLASS, "method = 'subclass'"),
    "on the logit": (
        SUBCLASS | {"strata": 10, "scale": "index"},
        "method = 'subclass', subclass = 10, link = 'linear.logit'",
    ),
    "some dropped": (SUBCLASS | {"strata": 25, "unmatched": "drop"}, "method = 'subclass', subclass = 25, min.n = 0"),
}


@pytest.fixture(scope="module")
def lalonde():
    return in_r("MatchIt::lalonde").reset_index(drop=True)


def matchit(data, formula, arguments):
    fits = (
        f"{each} = MatchIt::matchit({formula}, d, estimand = '{each.upper()}', {arguments})$weights"
        for each in ESTIMANDS
    )
    return in_r(f"cbind({', '.join(fits)})", data)


def assert_same_weights(matched, theirs):
    """MatchIt rescales each arm's."""
    arm = matched.data[matched.spec.treatment].to_numpy()
    ours = matched.to_frame()["match_weight"].reindex(matched.data.index, fill_value=0).to_numpy()
    for level in (0, 1):
        first, second = ours[arm == level], theirs.to_numpy()[arm == level]
        np.testing.assert_allclose(first / first.sum(), second / second.sum(), rtol=1e-10)


@pytest.mark.needs("matchit")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_weights_are_matchits(lalonde, name):
    options, arguments = DESIGNS[name]
    theirs = matchit(lalonde, f"treat ~ {' + '.join(COVARIATES)}", arguments)
    for estimand in ESTIMANDS:
        assert_same_weights(mk.match(lalonde, "treat", COVARIATES, estimand=estimand, **options), theirs[estimand])


@pytest.mark.needs("matchit")
@pytest.mark.parametrize(
    ("options", "recorded"), [(COARSENED, (65, 75, 1070.907326)), (SUBCLASS, (185, 429, 1359.487533))]
)
def test_the_recorded_effects(lalonde, options, recorded):
    fit = mk.match(lalonde, "treat", COVARIATES, estimand="att", **options).effect("re78", bias=False)
    assert (*fit.counts["matched"], fit.estimate) == pytest.approx(recorded)


@pytest.mark.needs("matchit")
def test_a_subclass_without_an_arm_takes_the_units_that_matchit_moves():
    data = table(rows=400)
    data["x0"] += 2.5 * data["w"]
    theirs = matchit(data, "w ~ x0 + x1", "method = 'subclass', subclass = 16")
    for estimand in ESTIMANDS:
        matched = mk.match(data, "w", xs(2), estimand=estimand, design="subclass", strata=16)
        assert_same_weights(matched, theirs[estimand])
        assert any("lacked an arm" in text for text in matched.warnings)


@settings(max_examples=40)
@given(st.sampled_from(["normal", "lattice"]), st.integers(0, 2**20), st.sampled_from(ESTIMANDS), st.booleans())
def test_the_estimate_averages_the_strata_s_weighted_differences(shape, seed, estimand, is_weighted):
    data, cuts = table(shape, 150, 2, seed), [0, 1, 3]
    options = {"estimand": estimand, "exact": "cell", "weights": "omega" if is_weighted else None}
    fit = mk.match(data, "w", xs(2), design="coarsened", bins=cuts, **options).effect("y", bias=False)
    data["omega"] = data["omega"] if is_weighted else 1
    gaps, sizes = [], []
    for _, rows in data.groupby(["cell", *(np.digitize(data[name], cuts) for name in xs(2))]):
        if rows["w"].nunique() == 2:
            control, treated = (arm for _, arm in rows.groupby("w"))
            gaps.append(
                np.average(treated["y"], weights=treated["omega"]) - np.average(control["y"], weights=control["omega"])
            )
            sizes.append({"att": treated, "atc": control, "ate": rows}[estimand]["omega"].sum())
    assert (fit.estimate, fit.n_sets) == pytest.approx((np.average(gaps, weights=sizes), len(gaps)))
    check_invariants(fit)


@pytest.mark.parametrize("options", [COARSENED, COARSENED | {"bins": "q3"}, SUBCLASS])
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_frequencies_repeat_rows_and_their_order_has_no_say(options, estimand):
    data = table(rows=300)
    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    same(
        mk.match(data, "w", xs(2), estimand=estimand, frequency="count", **options).effect("y"),
        mk.match(repeated, "w", xs(2), estimand=estimand, **options).effect("y"),
        rel=1e-7,
    )


def test_tied_scores_stay_with_their_equals():
    """Half the treated have their lowest score, so the lowest subclass would hold only controls."""
    score = np.repeat([0.1, 0.2, 0.3, 0.4, 0.2, 0.3, 0.4], [9, 8, 7, 6, 10, 5, 5])
    data = pd.DataFrame({"p": score, "w": np.arange(50) >= 30})
    matched = mk.match(data, "w", [], design="subclass", strata=4, score="p", estimand="att")
    assert matched.to_frame().groupby("match_set")["p"].agg(set).tolist() == [{0.2}, {0.3}, {0.4}]
    assert "make 3 subclasses and not 4" in matched.warnings[0]


def test_dates_are_cut_at_dates():
    data = table().assign(day=lambda rows: pd.Timestamp("2020-01-01") + pd.to_timedelta(rows["gauge"], "D"))
    rows = mk.match(data, "w", ["day"], design="coarsened", bins=[pd.Timestamp("2020-01-05")]).to_frame()
    assert (rows["match_set"] == 1 + (rows["gauge"] >= 4)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (COARSENED | {"bins": [1, 0]}, "cuts in bins must rise"),
        (COARSENED | {"bins": {"x0": [1, 1]}}, r"cuts in bins\['x0'\] must rise"),
        (COARSENED | {"bins": [0, np.nan]}, "a list of cuts"),
        (COARSENED | {"bins": 0}, "whole number from 1"),
        (COARSENED | {"bins": "quartiles"}, "as in 'q4'"),
        (COARSENED | {"bins": {"x9": 3}}, "names 'x9', but the columns to cut are 'x0'"),
        (COARSENED | {"covariates": ["other"], "bins": 10**6}, "No cell holds both arms"),
        (COARSENED | {"covariates": ["other"], "bins": 40, "unmatched": "raise"}, "no match within bins.*Loosen bins"),
        (COARSENED | {"metric": "rank_mahalanobis"}, "metric= does not apply"),
        (COARSENED | {"caliper": 1}, "caliper= does not apply to strata"),
        (COARSENED | {"strata": 3}, "Add design='subclass'"),
        (COARSENED | {"cutpoints": 3}, "Did you mean 'bins'"),
        (SUBCLASS | {"strata": 26}, "more than the 25 distinct scores"),
        (SUBCLASS | {"matches": 2}, "matches= applies only to design='nearest'"),
        (SUBCLASS | {"replace": False}, "replace= applies only to design='nearest'"),
        ({"bins": 3}, "Add design='coarsened'"),
        ({"design": "subclasses"}, "Did you mean 'subclass'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mk.MatchkitError, match=message):
        mk.match(table("lattice", 300), "w", **({"covariates": xs(2)} | options))
