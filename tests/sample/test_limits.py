"""A request that could never finish is refused before it starts. Were it not, these tests would not end."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.tables import same, table, xs

import matchkit as mk
from matchkit.results import bootstrap

X = xs(22)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    made = table(rows=3_000, columns=22)
    codes = {name: rng.integers(0, 90, len(made)) for name in "abc"}
    texts = {f"t{name}": [f"kind {code}" for code in column] for name, column in codes.items()}
    flags = {f"is_{name}": np.where(made[name] > 0, "yes", "no") for name in X}
    return made.assign(**codes, **texts, **flags, **{f"one_{name}": "same" for name in X})


REFUSED = {
    "a product of 22": ("*".join(X), "limit of 5,000 terms"),
    "a high power": (f"({'+'.join(X)})**11", "limit of 200,000 products"),
    "a high power of few": ("(x0 + x1)^60", "limit of 200,000 products"),
    "an endless power": ("(x0)**99999999999", "limit of 200,000 products"),
    "sums crossed": (":".join(f"({a}+{b}+I({a}*{b}))" for a, b in zip(X[::2], X[1::2], strict=True)), "5,000 terms"),
    "products crossed": (f"({'*'.join(X[:11])}):({'*'.join(X[11:])})", "limit of 200,000 products"),
    "codes crossed": ("C(a):C(b):C(c)", r"'C\(a\):C\(b\):C\(c\)' makes 729,000 columns.*limit of 2,000"),
    "text crossed": ("ta:tb:tc", "729,000 columns"),
    "computed codes crossed": ("C(a + 1):C(b + 1)", "8,100 columns"),
    "a level for each row": ("C(x0 * 2)", "3,000 columns"),
    "flags crossed": (":".join(f"is_{name}" for name in X), "4,194,304 columns"),
    "constants crossed": (":".join(f"one_{name}" for name in X), "crosses 22 categorical columns"),
    "ten flags crossed": (":".join(f"is_{name}" for name in X[:10]), "crosses 10 categorical columns.*limit of 8"),
    "splines crossed": ("bs(x0, df=50):bs(x1, df=50):bs(x2, df=50)", "125,000 columns"),
    "many wide terms": (f"ta:({'+'.join(X)})**2", "22,771 columns.*limit of 10,000"),
    "a polynomial": ("poly(x0, 10**9)", r"poly\(\) is asked for 1,000,000,000 columns. The limit is 500"),
    "a spline": ("cr(x0, df=10**9)", "The limit is 500"),
    "a spline's degree": ("bs(x0, degree=10**9)", "The limit is 500"),
    "a hash": ("hashed(ta, levels=10**9)", "The limit is 500"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_formula_is_refused(data, case):
    formula, message = REFUSED[case]
    with pytest.raises(mk.MatchkitError, match=message):
        mk.nnmatch(data, "y", "w", formula)


@pytest.mark.parametrize("option", ["bias", "score_covariates"])
def test_in_every_place_that_takes_a_formula(data, option):
    more = {"score_caliper": 1} if option == "score_covariates" else {}
    for case in ("a product of 22", "codes crossed"):
        with pytest.raises(mk.MatchkitError, match=REFUSED[case][1]):
            mk.nnmatch(data, "y", "w", ["x0"], **{option: REFUSED[case][0]}, **more)


def test_large_formulas_within_the_limits_make_their_columns(data):
    pairs = {f"{a}:{b}": data[a] * data[b] for a, b in itertools.combinations(X, 2)}
    found = mk.regression(data, "y", "w", f"({'+'.join(X)})**2")
    same(found, mk.regression(data.join(pd.DataFrame(pairs)), "y", "w", [*X, *pairs]))
    assert len(mk.balance(data, "w", "C(a) * x0 + poly(x1, 3) + bs(x2, df=5)")) == 89 + 1 + 89 + 3 + 5


@pytest.mark.parametrize("draws", [10**10, 1e10, 10**400], ids=["whole", "float", "beyond floats"])
def test_bootstrap_draws(nsw, draws):
    with pytest.raises(mk.OptionError, match="from 19 to 10,000,000"):
        mk.match(nsw, "treat", ["age"]).effect("re78").bootstrap(draws)


def test_bootstrap_draws_times_rows():
    fit = mk.nnmatch(table(rows=125_000, columns=1), "y", "w", ["x0"], bias=True, progress=False)
    with pytest.raises(mk.OptionError, match=r"125,000 signs each.*Lower draws to 8,000,000"):
        fit.bootstrap(bootstrap.MOST_DRAWS)


def test_replications_and_sweeps(nsw):
    with pytest.raises(mk.OptionError, match="from 2 to 10,000,000"):
        mk.simulate("2011", 10**10)
    for endless in (range(1, 10**10), itertools.count(1)):
        with pytest.raises(mk.OptionError, match="at most 1,000"):
            mk.sweep(nsw, "re78", "treat", ["age"], matches=endless)
