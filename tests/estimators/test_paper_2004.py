"""Abadie, Drukker, Herr and Imbens (2004), Stata Journal 4(3): its seven outputs, Table 1 and section 6."""

import numpy as np
import pandas as pd
import pytest
from support.tables import NINE, match_sets

import matchkit as mk

SEVEN = pd.DataFrame(
    {"w": [0, 0, 0, 1, 1, 1, 1], "x": [2, 4, 5, 3, 2, 3, 1], "y": [7, 8, 6, 9, 8, 6, 5]}, index=range(1, 8)
)


def test_artificial_data():
    fit = mk.run("nnmatch y w x", SEVEN)
    assert (fit.estimate, fit.se, *fit.conf_int()) == pytest.approx(
        (0.1428571, 0.9407699, -1.701018, 1.986732), abs=1e-6
    )
    assert (round(fit.z, 2), round(fit.pvalue, 3), fit.nobs) == (0.15, 0.879, 7)


def test_table_1():
    fit = mk.nnmatch(SEVEN, "y", "w", ["x"])
    assert fit.matches().groupby("unit")["match"].agg(list).tolist() == [[5], [4, 6], [4, 6], [1, 2], [1], [1, 2], [1]]
    assert fit.units["y0"].tolist() == [7, 8, 6, 7.5, 7, 7.5, 7]
    assert fit.units["y1"].tolist() == [8, 7.5, 7.5, 9, 8, 6, 5]
    assert fit.units["k_m"].tolist() == [3, 1, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("options", "label", "printed"),
    [
        ("m(4)", "SATE", (1.903326, 0.7202149, 0.4917308, 3.314921)),
        ("m(4) pop", "PATE", (1.903326, 0.7132952, 0.5052932, 3.301359)),
        ("tc(att) m(4)", "SATT", (1.994622, 0.7127286, 0.5976995, 3.391544)),
        ("tc(att)", "SATT", (1.223154, 0.8529323, -0.4485624, 2.894871)),
        ("tc(att) m(4) bias(bias)", "SATT", (1.838424, 0.7160904, 0.434913, 3.241936)),
        ("tc(att) m(4) robusth(4)", "SATT", (1.994622, 0.7526339, 0.5194864, 3.469757)),
    ],
)
def test_nsw_outputs(nsw, options, label, printed):
    fit = mk.run(f"nnmatch re78 treat {' '.join(NINE)}, {options}", nsw)
    assert fit.label == label and fit.nobs == 445
    # The paper's own file has its earnings rounded.
    assert (fit.estimate, fit.se, *fit.conf_int()) == pytest.approx(printed, abs=3e-6)


def test_share_of_exact_matches(nsw):
    fit = mk.run("nnmatch re78 treat re74 re75, exact(age educ) m(2)", nsw)
    pairs, values = fit.matches(), nsw[["age", "educ"]].to_numpy()
    share = (values[pairs["unit"]] == values[pairs["match"]]).all(axis=1).mean()
    assert 0 < share < 1 and fit.exact_share == pytest.approx(share)
    assert "of matches are exact" in str(fit)


def test_matching_data_set(tmp_path):
    data = SEVEN.assign(b=[1, 5, 2, 4, 2, 7, 1], e=[0, 1, 1, 1, 0, 1, 0], p=1.0)
    with mk.quiet():
        fit = mk.run(
            f'nnmatch y w x [pw=p] in 2/7, biasadj(b) exact(e) keep("{tmp_path}/kept")',
            pd.concat([data.head(1), data.head(6)]),
        )
    kept = pd.read_stata(tmp_path / "kept.dta")
    assert list(kept) == [
        "w",
        "y",
        "x",
        "id",
        "index",
        "dist",
        "k_m",
        "w_id",
        "w_index",
        "y_0",
        "y_1",
        "x_0m",
        "x_1m",
        "b_0b",
        "b_1b",
        "e_0e",
        "e_1e",
    ]
    assert kept.groupby("id")["index"].agg(list).to_dict() == {
        unit + 2: [row + 2 for row in rows] for unit, rows in match_sets(fit).items()
    }
    third = kept[kept["id"] == 3]  # unit 2 of Table 1, matched to units 4 and 6
    assert third[["y_0", "y_1", "x_0m", "x_1m", "b_1b"]].to_numpy().tolist() == [[8, 9, 4, 3, 4], [8, 6, 4, 3, 7]]
    assert np.allclose(third["dist"], 1 / data["x"].head(6).std())
