import pytest
from matchkit_jupyter.explorer import panel
from support.panel import BASELINE, LABS, copied, press, registry, show, words
from support.tables import NINE, pair_labels, same

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")


@pytest.fixture
def data():
    return registry(600)


@pytest.fixture
def explorer(data):
    return mk.explore(data, treatment="therapy", treated="Surgery", covariates=LABS[:3], outcome=None, start="pairs")


def test_it_says_what_to_do_and_not_as_an_error(data):
    explorer = mk.explore(data)
    assert '"mk-next">Choose the <b>treatment' in explorer.headline.value
    explorer.controls["treatment"].value = "therapy"
    assert '"mk-next">Tick the <b>covariates' in explorer.headline.value
    explorer.controls["covariates"].value = tuple(BASELINE[:5])
    assert "alert" not in explorer.headline.value and explorer.matching is None and explorer.result is None
    press(explorer.remedies, "Surgery is treated")
    expected = mk.match(data, "therapy", BASELINE[:5], treated="Surgery")
    assert pair_labels(explorer.matching) == pair_labels(expected) and explorer.result is None


def test_a_guessed_outcome_is_shown_nowhere_but_code_still_gets_its_estimate(nsw):
    explorer = mk.explore(nsw)
    shown = explorer.headline.value + repr(explorer) + "".join(show(explorer, tab) for tab in panel.TABS)
    assert "re78" not in shown and "SATE" not in shown and "Effective size" in shown
    expected = mk.nnmatch(nsw, "re78", "treat", nsw.columns.drop(["re78", "treat"]))
    same(explorer.result, expected)
    press(explorer.remedies, "Estimate the effect on re78")
    assert f"SATE {expected.estimate:.4f}" in explorer.headline.value


def test_it_opens_on_a_matching_and_an_outcome_leaves_the_matches_alone(nsw):
    matched = mk.match(nsw, "treat", NINE, estimand="att", replace=False, seed=3, score_caliper="1sd", unmatched="drop")
    explorer = mk.explore(matched)
    assert explorer.matching.spec == matched.spec and explorer.result is None
    assert "Table 1" in panel.TABS and show(explorer, "Table 1") == matched.table_one()._repr_html_()
    explorer.controls["outcome"].value = "re78"
    assert pair_labels(explorer.matching) == pair_labels(matched)
    same(explorer.result, matched.effect("re78"))


@pytest.mark.parametrize("measure", ["risk_difference", "risk_ratio", "odds_ratio"])
def test_each_measure_of_a_binary_outcome(explorer, data, measure):
    explorer.controls["outcome"].value, explorer.controls["measure"].value = "died", measure
    for fit in (explorer.matching.effect("died", measure=measure), *copied(explorer, data)):
        same(explorer.result, fit)


def test_a_binary_outcome_becomes_the_event_of_a_hazard_and_back(explorer, data):
    explorer.controls["outcome"].value, explorer.controls["measure"].value = "died", "hazard_ratio"
    assert explorer.result is None and "Choose the time followed" in words(explorer.headline)
    explorer.controls["outcome"].value = "days"
    expected = explorer.matching.survival("days", "died")
    for fit in (explorer.result, mk.explore(expected).result, *copied(explorer, data)):
        same(fit, expected)
    assert not [tab for tab in panel.TABS if "mk-problem" in show(explorer, tab)]
    explorer.controls["measure"].value = "risk_ratio"
    same(explorer.result, explorer.matching.effect("died", measure="risk_ratio"))


def test_an_estimate_that_fails_leaves_the_design_in_view(explorer):
    explorer.set(outcome="days", measure="risk_ratio")
    assert (
        explorer.result is None and words(explorer.headline).startswith("Problem") and explorer.pages["Balance"].value
    )
    press(explorer.remedies, "Estimate the difference")
    same(explorer.result, explorer.matching.effect("days"))


def test_a_report_replaces_a_file_only_when_told_to(explorer, tmp_path):
    saver, path = explorer.saver, tmp_path / "study.html"
    saver.file.value = str(path)
    saver.save.click()
    assert "died" not in (design := path.read_text()) and str(path) in words(saver.status)
    explorer.set(outcome="died")
    saver.save.click()
    assert path.read_text() == design and words(saver.status).endswith("exists.")
    saver.replace.click()
    assert "died" in path.read_text() and saver.replace.layout.display == "none"
    saver.file.value = str(tmp_path / "absent" / "study.html")
    saver.save.click()
    assert "does not exist" in words(saver.status)


def test_by_m_stops_where_a_caliper_leaves_too_few(explorer):
    explorer.set(outcome="days", replace=True, matches=2, caliper="0.002sd")
    shown = show(explorer, "By M")
    assert "M = 2" in shown and "Larger values of M are left out" in shown and "mk-problem" not in shown
