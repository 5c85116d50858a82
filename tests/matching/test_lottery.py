import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.tables import match_sets, pair_labels, table, xs

import matchkit as mk

ONCE = {"estimand": "att", "replace": False}


def cells(rng):
    """50 treated and 500 controls in five cells, and an outcome of pure noise."""
    return pd.DataFrame({"w": np.arange(550) < 50, "x": rng.integers(0, 5, 550), "y": rng.normal(size=550)})


def test_the_smallest_table_that_the_outcome_once_swayed():
    data = pd.DataFrame({"w": [1, 1, 0, 0, 0, 0], "x": [0, 1, 0, 0, 0, 1], "y": [0, 0, -1, 0, 1, 0]})
    found = set()
    for seed in range(20):
        with mk.quiet():
            up, down = (mk.nnmatch(data.assign(y=s * data["y"]), "y", "w", ["x"], seed=seed, **ONCE) for s in (1, -1))
        assert up.estimate == -down.estimate
        found.add(up.estimate)
    assert found == {-0.5, 0, 0.5}


@pytest.mark.parametrize("assignment", ["optimal", "greedy"])
def test_no_bias_in_tables_sorted_by_their_outcome_and_renumbered(assignment):
    rng = np.random.default_rng(0)
    tables = (cells(rng).sort_values("y").reset_index(drop=True) for _ in range(300))
    fits = [mk.nnmatch(data, "y", "w", ["x"], assignment=assignment, **ONCE) for data in tables]
    assert stats.ttest_1samp([fit.estimate for fit in fits], 0).pvalue > 0.01
    assert stats.binomtest(sum(fit.pvalue < 0.05 for fit in fits), len(fits), 0.05).pvalue > 0.01


def test_equally_near_points_have_the_same_chance_and_so_have_twins():
    data = pd.DataFrame({"w": [1, 0, 0, 0, 0, 0], "x": [0, -1, 1, 1, 1, 5]})
    chosen = [mk.match(data, "w", ["x"], assignment="greedy", seed=s, **ONCE).matches()["match"][0] for s in range(200)]
    counts = np.bincount(chosen, minlength=6)
    assert counts[[0, 5]].sum() == 0 and stats.chisquare(counts[1:5], [100, *[100 / 3] * 3]).pvalue > 0.01


@pytest.mark.parametrize("labels", [lambda n: [f"p{row}" for row in range(n)], lambda n: np.arange(n) * 3.5])
def test_the_draw_follows_the_seed_and_the_labels_and_not_the_row_order(labels):
    data = cells(np.random.default_rng(1)).set_axis(labels(550))
    first = mk.match(data, "w", ["x"], **ONCE)
    assert pair_labels(mk.match(data.sample(frac=1, random_state=2), "w", ["x"], **ONCE)) == pair_labels(first)
    assert pair_labels(first.refit(seed=1)) != pair_labels(first)


def test_rows_that_share_one_label_are_not_taken_in_order():
    data = cells(np.random.default_rng(1)).sort_values("y").set_axis([0] * 550)
    assert (
        stats.kstest(mk.match(data, "w", ["x"], **ONCE).matches(positions=True)["match_row"] / 550, "uniform")[1] > 0.01
    )


def test_order_takes_the_first_in_the_table_like_a_plain_loop():
    data = table("lattice", 400, 2, share=0.25)
    options = {"assignment": "greedy", "order": "data", "ties": "order", "metric": "euclidean", "matches": 2}
    x, free, expected = data[xs(2)].to_numpy(), data["w"].to_numpy() == 0, {}
    for unit in [*np.flatnonzero(data["w"])] * 2:
        chosen = np.where(free, ((x - x[unit]) ** 2).sum(axis=1), np.inf).argmin()
        expected[unit], free[chosen] = sorted([*expected.get(unit, []), chosen]), False
    assert match_sets(mk.match(data, "w", xs(2), **options, **ONCE)) == expected


@pytest.mark.parametrize("assignment", ["optimal", "greedy"])
def test_says_how_many_places_the_lottery_decided(assignment):
    # A twin is left over at 0, an equally near donor at 10, and no rival at 20 or 30.
    data = pd.DataFrame({"w": [1] * 5 + [0] * 7, "x": [0, 10, 20, 30, 30, 0, 0, 9, 11, 20, 30, 30]})
    matched = mk.match(data, "w", ["x"], assignment=assignment, **ONCE)
    assert matched.n_lottery == 2 and "the lottery (seed 0) decided 2 of 5 places" in str(matched)
    assert "the table's order decided 2 of 5" in str(matched.refit(ties="order"))
    assert mk.match(table(share=0.2), "w", xs(2), assignment=assignment, **ONCE).n_lottery == 0
    with pytest.raises(mk.OptionError, match="ties= applies only to matching without replacement"):
        mk.match(data, "w", ["x"], ties="order")


@pytest.mark.parametrize("assignment", ["optimal", "greedy"])
def test_a_place_that_two_different_units_had_equal_claims_on_is_counted(assignment, quietly):
    data = pd.DataFrame({"w": [1, 1, 1, 1, 0, 0, 0], "x": [-1, 1, 20, 30, 0, 20, 30]})
    matched = mk.match(data, "w", ["x"], assignment=assignment, unmatched="drop", **ONCE)
    assert matched.n_lottery == 1
    assert {matched.refit(seed=seed).dropped.index[0] for seed in range(9)} == {0, 1}
