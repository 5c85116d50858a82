"""Abadie and Imbens (2011), Tables 1 to 4, to the precision printed."""

import numpy as np
import pytest
from support.tables import NINE

import matchkit as mk
from notebooks.printed_2011 import MATCHES, TABLE_1, TABLE_2_MATCHING, TABLE_2_OTHERS, TABLE_3, TABLE_4

PANELS = {"A": "experimental", "B": "psid"}
HALF_A_DIGIT = 0.005 + 1e-9


@pytest.mark.parametrize(("controls", "group"), [("experimental", "control"), ("psid", "PSID")])
def test_table_1(controls, group):
    data = mk.datasets.lalonde(controls).eval("u78 = re78 == 0")
    table = mk.balance(data, "treat", list(TABLE_1.index))
    found = table[["mean_treated", "sd_treated", "mean_control", "sd_control"]].to_numpy()
    printed = TABLE_1[["treated mean", "treated SD", f"{group} mean", f"{group} SD"]].to_numpy()
    precision = np.where(TABLE_1.index.isin(["age", "educ"]), 10 * HALF_A_DIGIT, HALF_A_DIGIT)
    assert (np.abs(found - printed) <= precision[:, None]).all()
    # The table divides by √(S0² + S1²), though its text has √((S0² + S1²)/2).
    assert np.allclose(table["norm_diff"] / 2**0.5, TABLE_1[f"diff. {group}"], rtol=0, atol=HALF_A_DIGIT)


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize("on", ["covariates", "score"])
def test_table_2_matching(panel, on):
    data = mk.datasets.lalonde(PANELS[panel])
    options = {"method": "psmatch", "scale": "index", "adjust": False} if on == "score" else {}
    # Panel B's last score column is printed under M = 2490, but holds the results for M = 260.
    last = 2490 if (panel, on) == ("B", "covariates") else 260
    sweep = mk.sweep(
        data, "re78", "treat", NINE, matches=[*MATCHES[:-1], last], estimand="att", population=True, robust=4, **options
    )
    for corrected, rows in sweep.table.groupby("bias"):
        printed = TABLE_2_MATCHING.loc[f"{panel} {on}" + ", corrected" * corrected]
        assert np.allclose(rows[["estimate", "se"]].to_numpy().ravel(), printed, rtol=0, atol=HALF_A_DIGIT)


@pytest.mark.parametrize("panel", PANELS)
def test_table_2_regression(panel):
    fits = [
        mk.regression(mk.datasets.lalonde(PANELS[panel]), "re78", "treat", NINE, estimand="att", degree=d)
        for d in range(3)
    ]
    assert np.allclose([fit.estimate for fit in fits], TABLE_2_OTHERS[f"{panel} est."][:3], rtol=0, atol=HALF_A_DIGIT)
    assert fits[0].se == pytest.approx(TABLE_2_OTHERS[f"{panel} SE"].iloc[0], abs=HALF_A_DIGIT)


@pytest.mark.parametrize("matches", MATCHES)
def test_table_3(psid, matches):
    table = mk.nnmatch(psid, "re78", "treat", NINE, estimand="att", matches=matches).balance()
    printed = TABLE_3.loc[NINE, [f"M={matches} mean", f"M={matches} SD"]]
    assert np.allclose(table[["match_diff_mean", "match_diff_sd"]], printed, rtol=0, atol=HALF_A_DIGIT)


def test_table_4_within_simulation_error():
    rows = list(TABLE_4.index[2:4])
    table = mk.simulate("2011", 150, seed=1, estimators=rows, threads=1, progress=False).table
    error = 3 * TABLE_4.loc[rows, "sd"] / 150**0.5
    assert (abs(table["mean_bias"] - TABLE_4.loc[rows, "mean_bias"]) < error).all()
    assert (abs(table["sd"] - TABLE_4.loc[rows, "sd"]) < error).all()


def test_table_4_of_the_2007_draft():
    rows = ["Covariate matching, M = 4", "Covariate matching, M = 4, bias-corrected"]
    table = mk.simulate("2007", 100, estimators=rows, threads=1, progress=False).table
    assert table["mean_bias"].tolist() == pytest.approx([-0.83, 0.05], abs=3 * 0.6 / 100**0.5)
