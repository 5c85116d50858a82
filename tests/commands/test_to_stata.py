"""to_stata(), against Stata's help and nnmatch.ado 1.3.1, and the conventions of teffects that it relies on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support.tables import same

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")


@pytest.fixture
def data(nsw):
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(nsw["age"], "D")
    return nsw.assign(
        school=pd.cut(nsw["educ"], [0, 8, 11, 20], labels=["primary", "secondary", "college"]),
        town=np.where(nsw.index % 2, "Oslo", "Rome"),
        day=day,
        moment=day + pd.Timedelta(hours=6),
        sign=2 * nsw["black"] - 1,
        float=nsw["educ"],
        share=np.where(nsw["black"], np.where(nsw["treat"], 0.1 + 0.2, 0.3), 0.5),
    )


def written(fit):
    """The comments and the commands, each as one line."""
    lines = fit.to_stata().replace("///", "").splitlines()
    return [
        " ".join(" ".join(line.lstrip("*") for line in lines if line.startswith("*") == kind).split())
        for kind in (True, False)
    ]


@pytest.mark.parametrize(
    "command",
    [
        "teffects nnmatch (re78 age educ) (treat), ate nneighbor(1)",
        "teffects nnmatch (re78 age) (treat), atet nneighbor(2) metric(ivariance) vce(iid) level(97.5)",
        "teffects nnmatch (re78 age i.school) (treat), ate nneighbor(1) ematch(share)",
        "nnmatch re78 treat age educ, m(1) metric(maha) robust(2) population",
        'nnmatch re78 treat age if town == "Oslo", tc(att) m(4) robust(4) level(90)',
    ],
)
def test_a_fit_comes_back_as_its_own_command(data, command):
    fit = mk.run(command, data)
    for each in (fit, fit.refit(), pickle.loads(pickle.dumps(fit))):
        assert written(each) == ["", command]


@pytest.mark.parametrize(
    ("condition", "in_stata", "assumed"),
    [
        ('school >= "secondary" & town == "Oslo"', 'school >= "secondary":school & town == "Oslo"', "value label"),
        ('inlist(school, "primary", "college")', 'inlist(school, "primary":school, "college":school)', "value label"),
        ('"2020-01-25" <= day in 2/l', "td(25jan2020) <= day in 2/l", "day to be a %td"),
        ('inrange(day, "2020-01-20", "2020-02-03")', "inrange(day, td(20jan2020), td(03feb2020))", "%td"),
        ('moment > "2020-01-25"', "moment > tc(25jan2020 00:00:00)", "moment to be a %tc"),
    ],
)
def test_labels_and_dates_in_if_are_translated(data, condition, in_stata, assumed):
    fit = mk.run(f"nnmatch re78 treat age if {condition}", data)
    comments, command = written(fit)
    assert command == f"nnmatch re78 treat age if {in_stata}, m(1)" and assumed in comments
    same(mk.run(fit.to_stata(), data), fit)


@pytest.mark.parametrize(
    ("command", "flagged"),
    [
        ("teffects nnmatch (re78 age i.town) (treat)", "the text column 'town'"),
        ("teffects nnmatch (re78 age) (treat), ematch(town)", "the text column 'town'"),
        ("nnmatch re78 treat age, exact(town)", "the text column 'town'"),
        ("teffects nnmatch (re78 age i.sign) (treat)", "negative or fractional levels in the factor 'sign'"),
        ("teffects nnmatch (re78 age) (sign)", "a treatment that is not coded"),
        ("nnmatch re78 treat age if float > 8", "the column name 'float'"),
        ("nnmatch re78 treat age, level(97.5)", "lacks: level(97.5)"),
        ("nnmatch re78 treat, exact(age)", "without a covariate"),
        ("teffects nnmatch (re78 educ) (treat) if age < 30, ematch(age) vce(robust, nn(9))", "it stops for"),
        ("teffects nnmatch (re78 age) (treat), atet metric(eucl) caliper(2)", "vce(iid) asks for fewer"),
    ],
)
def test_what_stata_would_refuse_is_flagged(data, command, flagged):
    assert flagged in written(mk.run(command, data))[0]


def test_a_caliper_that_stata_can_meet_is_not_flagged(data):
    assert not written(mk.run("teffects nnmatch (re78 age) (treat), atet metric(eucl) caliper(2) vce(iid)", data))[0]


def test_dtolerance_has_statas_default(data):
    fit = mk.run("teffects nnmatch (re78 age) (treat), ematch(share)", data)
    same(fit, mk.run("teffects nnmatch (re78 age) (treat), ematch(black)", data))
    assert fit.spec.exact_tolerance == pytest.approx(1.49e-8, rel=1e-3)
    strict = fit.refit(exact_tolerance=0, unmatched="drop")
    assert strict.n_unmatched == data["black"].sum() and "dtolerance(0.0)" in strict.to_stata()
    same(mk.run(strict.to_magic().partition("\n")[2], data), strict)


def test_the_tolerance_never_merges_long_identifiers(data):
    found = mk.run(
        "teffects nnmatch (re78 age) (treat), ematch(share site)", data.assign(site=2**60 + data["u74"].astype(int))
    )
    same(found, mk.run("teffects nnmatch (re78 age) (treat), ematch(black u74)", data))


def test_a_teffects_matrix_has_rows_for_base_levels(data):
    command = "teffects nnmatch (re78 age ib(last).school i.black#c.educ) (treat), metric(matrix V)"
    whole = np.diag([1.0, 2, 3, 0, 5, 6])
    fit = mk.run(command, data, matrices={"V": whole})
    assert fit.spec.metric == tuple(map(tuple, np.diag([1.0, 2, 3, 5, 6])))
    same(mk.run(command, data, matrices={"V": fit.spec.metric}), fit)
    assert "\\ 0.0, 0.0, 0.0, 1.0, 0.0, 0.0 \\" in fit.to_stata()
    same(mk.run(fit.to_stata(), data), fit)


def test_a_teffects_matrix_is_not_inverted_and_says_so(nsw):
    command, covariance = "teffects nnmatch (re78 age educ re74) (treat)", nsw[["age", "educ", "re74"]].cov()
    fit, inverted = (
        mk.run(f"{command}, metric(matrix V)", nsw, matrices={"V": V}) for V in (covariance, np.linalg.inv(covariance))
    )
    same(inverted, mk.run(command, nsw))
    assert [round(each.estimate, 3) for each in (fit, inverted)] == [1.893, 1.514]
    assert "not settled" in fit.notes[-1] and "not settled" in written(fit)[0]


@pytest.mark.parametrize("variance", ["published", "calibrated"])
@pytest.mark.parametrize("robust", [0, 1, 2, 4])
@pytest.mark.parametrize(("method", "options"), [(mk.nnmatch, {}), (mk.psmatch, {}), (mk.psmatch, {"adjust": False})])
def test_a_cell_keeps_the_variance_whose_defaults_differ(nsw, variance, robust, method, options):
    fit = method(nsw, "re78", "treat", ["age", "educ"], variance=variance, robust=robust, **options)
    same(mk.run(fit.to_magic().partition("\n")[2], nsw), fit)
