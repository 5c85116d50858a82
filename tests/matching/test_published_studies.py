"""MatchIt's lalonde and the demo of R's Matching, with the data and the answers from live R."""

import numpy as np
import pytest
from support.live_r import in_r

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")
COVARIATES = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
GREEDY = {"estimand": "att", "replace": False, "assignment": "greedy", "ties": "order"}
FOUR = ["age", "educ", "re74", "re75"]


@pytest.fixture(scope="module")
def lalonde():
    return in_r("MatchIt::lalonde").reset_index(drop=True)


# MatchIt 4.5.1 mishandles a score and its caliper, unless the score is magnified.
ROWS = {
    "1:1": ({"on": "score"}, "distance = p * 1e9", (185, 185, 894.3674803)),
    "0.2 SD": ({"on": "score", "caliper": "0.2sd"}, "distance = p * 1e9, caliper = 0.2", (113, 113, 1571.744454)),
    "0.2 SD of the logit": (
        {"on": "score", "caliper": "0.2sd", "scale": "index"},
        "distance = qlogis(p) * 1e9, caliper = 0.2",
        (117, 117, 1770.602906),
    ),
    "1:2": ({"on": "score", "matches": 2}, "distance = p * 1e9, ratio = 2", (185, 370, 220.2886407)),
    "1:2, short sets kept": (
        {"on": "score", "matches": 2, "caliper": 0.05},
        "distance = p * 1e9, ratio = 2, caliper = 0.05e9, std.caliper = FALSE",
        (113, None, 1251.8),
    ),
    "pooled Mahalanobis": (
        {"metric": "pooled_mahalanobis", "order": "data"},
        "distance = 'mahalanobis', m.order = 'data'",
        (185, 185, 516.6367),
    ),
    "Mahalanobis in a score caliper": (
        {"covariates": FOUR, "score_covariates": COVARIATES, "metric": "pooled_mahalanobis", "score_caliper": "0.25sd"},
        f"distance = p * 1e9, mahvars = ~ {' + '.join(FOUR)}, caliper = 0.25",
        (116, 116, 1574.939395),
    ),
}


def matchit(data, covariates, arguments):
    formula = f"treat ~ {' + '.join(covariates)}"
    code = f"p <- fitted(glm({formula}, binomial, d)); MatchIt::matchit({formula}, d, {arguments})$weights"
    return in_r(code, data)["x"].to_numpy()


def weights(matched):
    """On MatchIt's scale, where the matched controls average 1."""
    rows = matched.to_frame()
    scaled = rows["match_weight"] / rows.groupby("treat")["match_weight"].transform("mean")
    return scaled.reindex(matched.data.index, fill_value=0).to_numpy()


@pytest.mark.needs("matchit")
@pytest.mark.parametrize("row", ROWS)
def test_matchits_lalonde(lalonde, row):
    options, arguments, (treated, control, recorded) = ROWS[row]
    matched = mk.match(lalonde, "treat", **({"covariates": COVARIATES, "unmatched": "fewer"} | GREEDY | options))
    theirs, arm = matchit(lalonde, COVARIATES, arguments), lalonde["treat"]
    assert np.allclose(weights(matched), theirs)
    estimate = matched.effect("re78", bias=False).estimate
    means = [np.average(lalonde["re78"], weights=theirs * (arm == level)) for level in (0, 1)]
    assert estimate == pytest.approx(means[1] - means[0]) and estimate == pytest.approx(recorded, rel=5e-5)
    assert matched.counts["matched"].tolist() == [treated, control or np.count_nonzero(theirs) - treated]


@pytest.mark.needs("r")
def test_gerber_green_imai_with_a_ward_that_has_no_treated_unit():
    load = "suppressMessages(library(Matching)); data(GerberGreenImai); d <- GerberGreenImai;"
    model = "PERSONS + VOTE96.1 + NEW + MAJORPTY + AGE + WARD + PERSONS:VOTE96.1 + PERSONS:NEW + AGE2"
    theirs = in_r(
        f"{load} p <- fitted(glm(PHN.C1 ~ {model}, binomial, d));"
        "fit <- Match(d$VOTED98, d$PHN.C1, p, M = 3); c(fit$est, fit$se)"
    )["x"]
    options = {"estimand": "att", "matches": 3, "robust": 0, "tie_tolerance": 1e-5}
    fit = mk.psmatch(in_r(f"{load} d"), "VOTED98", "PHN.C1", model.replace("WARD", "C(WARD)"), **options)
    assert (fit.estimate, fit.se) == pytest.approx(theirs.tolist(), rel=1e-7)
    assert (fit.estimate, fit.se) == pytest.approx((0.056143, 0.032440), abs=5e-7)
    assert "'WARD' = 22" in fit.notes[0]
