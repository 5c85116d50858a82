import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import reference
from support.tables import match_sets, same, table, xs

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")


def scores(data, columns, scale):
    model = sm.Logit(data["w"], sm.add_constant(data[columns])).fit(disp=0, tol=1e-13)
    return model.fittedvalues if scale == "index" else pd.Series(model.predict())


def check(fit, expected):
    assert match_sets(fit) == {unit: sorted(rows) for unit, rows in expected.sets.items()}
    assert fit.n_unmatched > 0 and fit.estimate == pytest.approx(expected.estimate)


@pytest.mark.parametrize("scale", ["probability", "index"])
@pytest.mark.parametrize("option", ["caliper", "score_caliper"])
def test_a_caliper_in_standard_deviations_of_the_score(scale, option):
    data = table()
    data["p"] = scores(data, xs(2), scale)
    fit = mk.psmatch(data, "y", "w", xs(2), scale=scale, unmatched="drop", **{option: "0.02 SD"})
    width = 0.02 * data["p"].std()
    check(fit, reference.match(data, ["p"], metric="euclidean", caliper=width))
    assert fit.calipers.iloc[0][["width", "in_sd"]].tolist() == pytest.approx([width, 0.02])
    assert f"score's {scale} ± {width:.4g} (0.02 SD)" in str(fit)


def test_a_caliper_in_standard_deviations_of_a_column_counts_frequencies():
    data = table()
    repeated = data.loc[data.index.repeat(data["count"])]
    fit = mk.nnmatch(
        data, "y", "w", xs(2), caliper={"other": "0.05sd", "gauge": 2}, unmatched="drop", frequency="count"
    )
    gaps = {"other": 0.05 * repeated["other"].std(), "gauge": 2}
    check(fit, reference.match(data, xs(2), weights="count", caliper=gaps))
    assert f"gauge ± 2 ({2 / repeated['gauge'].std():.3g} SD)" in str(fit)


@pytest.mark.parametrize("scale", ["probability", "index"])
@pytest.mark.parametrize("model", [None, ["x0", "other", "gauge"]])
def test_covariates_inside_a_score_caliper(scale, model):
    data = table()
    data["p"] = scores(data, model or xs(2), scale)
    options = {"score_caliper": "0.05sd", "score_covariates": model, "scale": scale, "caliper": {"cell": 1}}
    fit = mk.nnmatch(data, "y", "w", xs(2), unmatched="drop", robust=2, **options)
    expected = reference.match(data, xs(2), robust=2, caliper={"p": 0.05 * data["p"].std(), "cell": 1})
    check(fit, expected)
    assert fit.se**2 == pytest.approx(expected.variance)
    assert {*(model or []), "(propensity score)"} <= set(fit.balance().index)
    same(mk.run(fit.to_magic().partition("\n")[2], data), fit)


@pytest.mark.parametrize(
    "week", [pd.Timedelta(days=7), datetime.timedelta(weeks=1), np.timedelta64(168, "h"), "7 days"], ids=str
)
def test_a_length_of_time(week):
    data = table().assign(number=lambda d: np.random.default_rng(0).integers(0, 900, len(d)))
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["number"], "D")
    fit = mk.nnmatch(data, "y", "w", xs(2), caliper={"day": week}, unmatched="drop")
    check(fit, reference.match(data, xs(2), caliper={"number": 7}))
    assert "day ± 7 days (" in str(fit)
    same(mk.run(fit.to_magic().partition("\n")[2], data), fit)
    with pytest.raises(mk.OptionError, match=r"'number' is a length of time.*pd.to_datetime"):
        fit.refit(caliper={"number": week})


def test_a_bare_caliper_on_the_score_says_what_it_is():
    fit = mk.psmatch(table(), "y", "w", xs(2), caliper=0.2)
    assert "caliper='0.2sd'" in fit.notes[0] and not fit.refit(caliper="0.6sd").notes
    assert "caliper(0.2sd)" in mk.run("teffects psmatch (y) (w x0 x1), caliper(.2)", table()).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"caliper": "0.2sd"}, "score_caliper='0.2sd'"),
        ({"caliper": "0.2 sigma"}, "as in '0.2sd'"),
        ({"caliper": {"x0": "-1sd"}}, r"caliper\['x0'\]"),
        ({"caliper": {"x0": None}}, "no width for 'x0'"),
        ({"caliper": {"x0": pd.Timedelta(days=-1)}}, "0 or more"),
        ({"on": "score", "caliper": pd.Timedelta(days=1)}, "column of dates"),
        ({"on": "score", "caliper": 0.1, "score_caliper": 0.1}, "Give one of them"),
        ({"score_covariates": ["other"]}, "add score_caliper="),
        ({"score_caliper": 0.1, "score_covariates": ["w"]}, "also in score_covariates"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(mk.OptionError, match=message):
        mk.match(table(), "w", xs(2), **options)
