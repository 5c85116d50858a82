"""Up to M matches, and too few donors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support.tables import check_invariants, match_sets, table, xs

import matchkit as mk

pytestmark = pytest.mark.usefixtures("quietly")


def distances(data):
    treated = data["w"].to_numpy() == 1
    return cdist(data[xs(2)][treated], data[xs(2)][~treated])


def test_fewer_keeps_the_matches_that_a_caliper_allows():
    data = table()
    fit = mk.nnmatch(
        data, "y", "w", xs(2), estimand="att", metric="euclidean", matches=3, caliper=0.2, unmatched="fewer"
    )
    controls, expected = np.flatnonzero(data["w"] == 0), {}
    for unit, row in zip(np.flatnonzero(data["w"]), distances(data), strict=True):
        if near := [controls[at] for at in np.argsort(row)[:3] if row[at] <= 0.2]:
            expected[unit] = sorted(near)
    assert match_sets(fit) == expected and (fit.min_matches, fit.max_matches) == (1, 3)
    assert fit.estimate == pytest.approx(np.mean([data["y"][i] - data["y"][j].mean() for i, j in expected.items()]))
    assert f"{sum(len(rows) < 3 for rows in expected.values())} units had fewer than 3 matches" in str(fit)
    assert fit.n_unmatched == data["w"].sum() - len(expected) > 0
    check_invariants(fit)
    assert fit.refit(matches=500, caliper=None).min_matches == len(controls)


@settings(max_examples=40)
@given(
    st.sampled_from(["normal", "lattice", "duplicates"]),
    st.integers(0, 2**20),
    st.integers(2, 3),
    st.sampled_from([None, 0.3, 1.1]),
    st.sampled_from([0.3, 0.45, 0.6]),
)
def test_optimal_with_fewer_serves_the_most_units_and_then_the_most_places(shape, seed, matches, caliper, share):
    data = table(shape, 120, 2, seed, share)
    options = {"estimand": "att", "replace": False, "metric": "euclidean", "unmatched": "fewer"}
    pairs = mk.match(data, "w", xs(2), matches=matches, caliper=caliper, **options).matches()
    cost = np.tile(distances(data), (matches, 1))
    reward = np.repeat([2e6] + [1e6] * (matches - 1), data["w"].sum())[:, None]
    gain = np.where(cost <= (caliper or np.inf), reward - cost, 0)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    used = gain[rows, columns] > 0
    assert (pairs["unit"].nunique(), len(pairs)) == ((rows[used] < data["w"].sum()).sum(), used.sum())
    assert pairs["distance"].sum() == pytest.approx(cost[rows, columns][used].sum(), abs=1e-6)
    assert pairs["match"].is_unique and pairs["unit"].value_counts().max() <= matches


def test_optimal_with_fewer_and_many_identical_rows():
    data = table("lattice", 6_000, 2, share=0.4)
    options = {"estimand": "att", "replace": False, "matches": 3, "unmatched": "fewer"}
    assert mk.match(data, "w", xs(2), **options).counts["unmatched"].tolist() == [0, 0]


@pytest.mark.parametrize("assignment", ["optimal", "greedy"])
@pytest.mark.parametrize("on", ["covariates", "score"])
def test_too_few_donors_give_as_many_pairs_as_there_are_donors(assignment, on):
    data = table(rows=300).assign(w=lambda d: ((d["x0"] + d["other"]).rank() > 87).astype(int))
    options = {"estimand": "att", "replace": False, "assignment": assignment, "on": on}
    with pytest.raises(mk.DataError, match=r"126 control units lacking.*unmatched='drop'"):
        mk.match(data, "w", xs(2), **options)
    matched = mk.match(data, "w", xs(2), unmatched="drop", **options)
    assert (matched.n_pairs, matched.n_unmatched) == (87, 126) and "for lack of donors" in matched.warnings[0]
    assert matched.refit(matches=2).n_pairs == 86
    check_invariants(matched.effect("y"))
    if (assignment, on) == ("optimal", "covariates"):
        cost = distances(data)
        total = matched.refit(metric="euclidean").matches()["distance"].sum()
        assert total == pytest.approx(cost[linear_sum_assignment(cost)].sum())
