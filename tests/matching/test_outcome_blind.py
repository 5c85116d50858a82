"""For every design, the outcome has no say in the matches."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.tables import check_invariants, pair_labels, table, xs

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")
ASSIGNMENTS = {
    "with replacement": {},
    "optimal": {"replace": False},
    "greedy": {"replace": False, "assignment": "greedy"},
    "greedy by order": {"replace": False, "assignment": "greedy", "ties": "order", "order": "data"},
}
DISTANCES = {
    "covariates": {},
    "pooled": {"metric": "pooled_mahalanobis"},
    "ranks": {"metric": "rank_mahalanobis", "near_exact": "count"},
    "score": {"method": "psmatch", "caliper": "0.2sd", "scale": "index", "adjust": False},
    "score caliper": {"score_caliper": "0.3sd", "score_covariates": ["x0", "gauge"]},
}
FURTHER = [{}, {"exact": "cell"}, {"trim": "common"}, {"covariates": ["x0", "holes"], "missing": "indicator"}]


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("assignment", ASSIGNMENTS)
@settings(max_examples=6)
@given(
    st.sampled_from(["lattice", "duplicates", "normal"]),
    st.integers(0, 2**20),
    st.sampled_from(["att", "atc"]),
    st.integers(1, 2),
    st.sampled_from(["drop", "fewer"]),
    st.sampled_from(FURTHER),
    st.booleans(),
)
def test_any_outcome_gets_the_same_matches(assignment, distance, shape, seed, estimand, matches, unmatched, more, bias):
    data = table(shape, 120, 2, seed).assign(minus=lambda d: -d["y"], holes=lambda d: d["x1"].where(d["gauge"] > 1))
    options = {"method": "nnmatch", "treatment": "w", "covariates": xs(2), "estimand": estimand, "matches": matches}
    options |= {"unmatched": unmatched, "bias": bias, **ASSIGNMENTS[assignment], **DISTANCES[distance], **more}
    fit, minus, other = (mk.estimate(data, mk.Spec.create(outcome=y, **options)) for y in ("y", "minus", "other"))
    assume(fit.n_pairs > 5)
    blind = mk.match(
        data.drop(columns=["y", "minus", "other"]), "w", fit.spec.covariates, **fit.matching.spec.options()
    )
    assert pair_labels(fit) == pair_labels(minus) == pair_labels(other) == pair_labels(blind)
    assert (minus.estimate, minus.se) == pytest.approx((-fit.estimate, fit.se), rel=1e-9, abs=1e-12)
    check_invariants(fit)
    if fit.spec.ties == "lottery":
        assert pair_labels(mk.estimate(data.sort_values("y"), fit.spec)) == pair_labels(fit)


@pytest.mark.parametrize("design", ["coarsened", "subclass", "full"])
@pytest.mark.parametrize("more", FURTHER)
def test_any_outcome_gets_the_same_sets(design, more):
    data = table("lattice", 200).assign(holes=lambda d: d["x1"].where(d["gauge"] > 1))
    options = {"covariates": xs(2), "design": design, "unmatched": "drop"} | more
    blind = pair_labels(mk.match(data.drop(columns=["y", "other"]), "w", **options))
    for outcome in ("y", "other"):
        assert pair_labels(mk.nnmatch(data.sort_values(outcome), outcome, "w", **options)) == blind
