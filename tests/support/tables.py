"""Seeded tables, and the invariants that every matching result must meet."""

import numpy as np
import pandas as pd
import pytest

NINE = ["age", "educ", "black", "hisp", "married", "re74", "u74", "re75", "u75"]
SHAPES = ("normal", "lattice", "duplicates", "near_ties", "outlier", "clusters")
IMAGE, MATHS = "<img src=x onerror=alert(1)>", "$a_b$"


def points(shape, rows, columns, rng):
    normal, lattice = rng.normal(size=(rows, columns)), rng.integers(0, 5, (rows, columns)).astype(float)
    if shape == "duplicates":
        return normal[rng.integers(0, max(rows // 6, columns + 3), rows)]
    if shape == "near_ties":  # apart by far less than float32 can tell, yet more than the tie rule allows
        return lattice + 1000 + 2.0**-19 * rng.integers(0, 4, (rows, columns))
    if shape == "outlier":
        normal[0, 0] = 1e9
    if shape == "clusters":
        return lattice + 1e7 * rng.integers(0, 2, (rows, 1)) * np.eye(columns)[0]
    return lattice if shape == "lattice" else normal


def table(shape="normal", rows=200, columns=2, seed=0, share=0.4):
    """Outcome y, treatment w, covariates x0, x1, ..., and columns for weights, cells and calipers."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(points(shape, rows, columns, rng), columns=xs(columns))
    rank = data["x0"].rank(pct=True).to_numpy()
    w = (rng.random(rows) < share * (0.6 + 0.8 * rank)).astype(int)
    return data.assign(
        w=w,
        y=w + 2 * rank + rng.normal(size=rows),
        omega=rng.choice([0.5, 1, 1.25, 2.5], rows),
        count=rng.integers(1, 4, rows),
        cell=rng.integers(0, 3, rows),
        gauge=rng.integers(0, 12, rows),
        other=rng.normal(size=rows),
    )


def xs(columns):
    return [f"x{column}" for column in range(columns)]


def match_sets(fit):
    pairs = fit.matches(positions=True)
    return {unit: sorted(rows) for unit, rows in pairs.groupby("unit_row")["match_row"]}


def pair_labels(matched):
    return set(matched.matches()[["unit", "match"]].itertuples(index=False, name=None))


def same(first, second, rel=1e-9):
    assert (first.estimate, first.se) == pytest.approx((second.estimate, second.se), rel=rel)


def check_invariants(fit):
    units, pairs, data = fit.units, fit.matches(positions=True), fit.data
    assert np.allclose(pairs.groupby("unit_row")["weight"].sum(), 1)
    arm = units.set_index("row")["treated"]
    assert (arm[pairs["unit_row"]].to_numpy() != arm[pairs["match_row"]].to_numpy()).all()
    treated, y = units["treated"].to_numpy(), data[fit.spec.outcome].to_numpy()[units["row"]]
    total = units["weight"][treated].sum()
    assert units["weight"][~treated].sum() == pytest.approx(total)
    assert units["k_m"].sum() == pytest.approx(total)
    if not fit.spec.bias:
        assert (units["weight"] * np.where(treated, y, -y)).sum() / total == pytest.approx(fit.estimate)
    if not fit.spec.frequency:
        sizes = pairs.groupby("unit_row").size()
        assert (fit.n_pairs, fit.min_matches, fit.max_matches) == (len(pairs), sizes.min(), sizes.max())
    assert set(units["row"]) | set(fit.dropped["row"]) == set(range(len(data)))
