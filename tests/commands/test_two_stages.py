"""The match and effect commands."""

import numpy as np
import pytest
from support.tables import match_sets, same, table, xs

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")


def test_match_gives_a_matching_and_effect_uses_it(nsw):
    matched = mk.run("match treat age educ i.black if age < 40, att m(2) on(score) scale(index) exact(married)", nsw)
    options = {"estimand": "att", "matches": 2, "on": "score", "scale": "index", "exact": "married"}
    expected = mk.match(nsw.query("age < 40"), "treat", ["age", "educ", "black"], **options)
    assert isinstance(matched, mk.Matching) and match_sets(matched) == match_sets(expected)
    fit = mk.run("effect re78, nobias sample level(90)", matched)
    assert fit.matching is matched
    assert fit.conf_int() == pytest.approx(expected.effect("re78", bias=False, population=False).conf_int(0.9))
    assert [each.spec.outcome for each in mk.run("effect re78 re75\neffect u74", matched)] == ["re78", "re75", "u74"]


def test_both_in_one_text_with_keywords_for_either_stage(nsw):
    found = mk.run("match treat age educ, att\neffect re78\nmatch treat age\neffect re78", nsw, matches=3, robust=2)
    same(found[0], mk.match(nsw, "treat", ["age", "educ"], estimand="att", matches=3).effect("re78", robust=2))
    same(found[1], mk.match(nsw, "treat", ["age"], matches=3).effect("re78", robust=2))


@pytest.mark.parametrize("name", ["match", "effect"])
def test_a_command_that_begins_with_such_a_column_keeps_its_meaning(nsw, name):
    data, expected = nsw.rename(columns={"re78": name}), mk.nnmatch(nsw, "re78", "treat", ["age"])
    for start in (name, name + "*"):
        same(mk.run(f"{start} treat age", data), expected)
    fit = mk.match(data, "treat", ["age"]).effect(name)
    same(mk.run(fit.to_magic().partition("\n")[2], data), fit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("effect re78", "needs a matching"),
        ("match", "Name the treatment"),
        ("match treat age m(2)", "after a comma"),
        ("match treat age, biasadj(age)", "match has no option 'biasadj'"),
        ("match treat age, ties(order)", r"ties\(\) applies only.*Add noreplacement"),
        ("match treat age\neffect", "Name the outcome"),
        ("match treat age\neffect re78 if age > 20", "never rematches"),
        ("match treat age\neffect re78, m(2)", "effect has no option 'm'"),
        ("match treat age\nmatch treat educ\neffect re78", "no effect command after it"),
        ("match treat age, exact(re75)", r"unmatched\(drop\)"),
    ],
)
def test_mistakes(nsw, text, message):
    with pytest.raises(mk.MatchkitError, match=message):
        mk.run(text, nsw)


def test_a_matching_takes_no_other_command(nsw):
    with pytest.raises(mk.CommandError, match="only effect and survival commands"):
        mk.run("nnmatch re78 treat age", mk.match(nsw, "treat", ["age"]))


ONCE = {"estimand": "att", "replace": False, "assignment": "greedy"}
DESIGNS = [
    {},
    {"metric": [[2, 0.3], [0.3, 1 / 3]], "weights": "omega", "matches_count": "weight", "near_exact": "cell"},
    {"metric": "mahalanobis", "exact": ["cell"], "complete": ["holes"], "treated": 0, "trim": (0.2, 0.9)},
    ONCE | {"on": "score", "link": "probit", "seed": 7, "caliper": {"a b": 1.5}, "unmatched": "drop"},
    ONCE | {"ties": "order", "order": "data"},
]


@pytest.mark.parametrize("options", DESIGNS, ids=map(str, DESIGNS))
@pytest.mark.parametrize("effect", [{}, {"bias": "x0:x1", "bias_degree": 2, "population": False, "level": 0.9}])
def test_generated_code_gives_the_same_matches_and_number(options, effect):
    data = table("lattice", 300, share=0.3).assign(holes=lambda d: d["other"].where(d.index > 4))
    data["a b"], data["p"] = data["other"] ** 2, np.linspace(0.1, 0.9, 300)
    matched = mk.match(data, "w", xs(2), **options)
    fit = matched.effect("y", **effect)
    exec(fit.to_python("rows"), namespace := {"rows": data})
    for again in (namespace["fit"], mk.run(fit.to_magic().partition("\n")[2], data)):
        assert again.conf_int() == pytest.approx(fit.conf_int())
    assert match_sets(mk.run(matched.to_magic().partition("\n")[2], data)) == match_sets(matched)
    one_call = mk.estimate(data, fit.spec.in_one_call())
    for again in (one_call, mk.run(one_call.to_magic().partition("\n")[2], data)):
        same(again, fit)
    assert "nnmatch" in fit.to_stata() or "psmatch" in fit.to_stata()
