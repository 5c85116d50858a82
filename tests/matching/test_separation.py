"""Scores at the limit, thin cells, and a lone pair."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from support.tables import check_invariants, match_sets, same, table, xs

import matchkit as mk


def towns(only, arm):
    """The town `only` has units of this arm alone. 'Bern' is the base level."""
    data = table(rows=400)
    data["town"] = (
        data["cell"].map({0: "Cork", 1: "Oslo", 2: "Rome"}).mask((data["w"] == arm) & (data["gauge"] < 2), only)
    )
    return data.assign(ward=data["town"].rank(method="dense").astype(int), rare=data["town"] == only), data[
        "town"
    ] == only


MODELS = [
    ("Bern", ["x0", "town"], "'town' = 'Bern'"),
    ("York", ["x0", "town"], "'town' = 'York'"),
    ("Bern", "x0 + C(ward)", "'ward' = 1"),
    ("York", ["x0", mk.Factor("ward")], "'ward' = 4"),
    ("York", "x0 + rare", "'rare' = True"),
]


@pytest.mark.parametrize(("only", "covariates", "name"), MODELS)
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_level_of_donors_alone_harms_nothing(only, covariates, name, link):
    data, alone = towns(only, 0)
    fit = mk.psmatch(data, "y", "w", covariates, estimand="att", link=link)
    rest = data[~alone]
    z = sm.add_constant(rest[["x0"]].assign(**{t: rest["town"] == t for t in ("Oslo", "Rome") if "rare" not in name}))
    expected = {"logit": sm.Logit, "probit": sm.Probit}[link](rest["w"], z.astype(float)).fit(disp=0, tol=1e-12)
    assert np.allclose(fit.units["score"][~alone], expected.predict()) and (fit.units["score"][alone] == 0).all()
    assert f"{name} predicts the treatment perfectly for {alone.sum()} control units" in fit.notes[0]
    assert "; adjusted" in fit.variance_type and fit.se > 0
    for estimator, options in (
        (mk.psmatch, {"scale": "index", "caliper": "0.05sd", "unmatched": "drop"}),
        (mk.weighting, {}),
    ):
        with mk.quiet():
            found = (estimator(d, "y", "w", covariates, estimand="att", link=link, **options) for d in (data, rest))
            same(*found, rel=1e-6)


@pytest.mark.parametrize(("only", "covariates", "name"), MODELS)
@pytest.mark.parametrize("options", [{"on": "score"}, {"on": "score", "replace": False}, {"score_caliper": "3sd"}])
def test_focal_units_without_a_counterpart_follow_unmatched(only, covariates, name, options):
    data, alone = towns(only, 1)
    with pytest.raises(
        mk.EstimationError, match=f"Separation: {name} .* {alone.sum()} treated units.*unmatched='drop'"
    ):
        mk.match(data, "w", covariates, estimand="att", **options)
    with pytest.warns(mk.MatchkitWarning) as caught:
        matched = mk.match(data, "w", covariates, estimand="att", unmatched="drop", **options)
    assert name in str(caught[0].message) and matched.dropped.index.equals(data.index[alone])
    assert matched.dropped["reason"].str.contains("no counterpart").all()
    with mk.quiet():
        check_invariants(matched.effect("y", bias=False))


def test_for_the_ate_every_such_unit_is_focal(quietly):
    data, alone = towns("York", 0)
    fit = mk.psmatch(data, "y", "w", ["x0", "town"], unmatched="drop", adjust=False)
    same(fit, mk.psmatch(data[~alone], "y", "w", ["x0", "town"], adjust=False), rel=1e-7)
    assert fit.refit(estimand="att").n_unmatched == 0


@pytest.mark.parametrize("trim", [0.01, "crump", "common"])
def test_trimming_and_the_overlap_plot_work_on_such_data(quietly, trim):
    data, alone = towns("Bern", 1)
    for estimator in (mk.nnmatch, mk.psmatch, mk.weighting):
        assert set(data.index[alone]) <= set(estimator(data, "y", "w", ["x0", "town"], trim=trim).dropped.index)
    fit = mk.nnmatch(data, "y", "w", ["x0", "town"])
    assert fit.plot_overlap().patches[0].get_data().values[-1] == pytest.approx(100 * alone.sum() / data["w"].sum())
    assert f"{alone.sum()} units with a score of 0 or 1" in fit.plot_overlap(scale="index").texts[-1].get_text()
    plt.close("all")


def test_other_kinds_of_separation_are_named():
    data = table(rows=400)
    odd = (data["w"] == 0) & (data["gauge"] < 2)
    data = data.assign(
        pay=odd * data["other"].abs(), gappy=data["other"].mask(odd), sum=data["x0"] + odd * data["count"]
    )
    for column, name in {"pay": "'pay' above 0", "gappy": "'gappy' missing", "sum": "together the covariates"}.items():
        matched = mk.match(data, "w", ["x0", column], on="score", estimand="att", missing="indicator")
        assert f"Separation: {name}" in matched.notes[-1] and ((matched.units["score"] == 0) == odd).all()
    with pytest.raises(mk.EstimationError, match=r"'copy' = [01], 'copy' = [01] predict .* for a whole arm"):
        mk.match(data.assign(copy=data["w"]), "w", ["x0", "copy"], on="score")


def test_separation_that_trimming_brings_about_says_so():
    data = table(rows=400).assign(x0=lambda d: d["x0"] + d["w"], rare=False)
    # The one control of this level is far below the others, and is trimmed.
    treated, control = data.query("w == 1").index[:3], data.query("w == 0").index[0]
    data.loc[[*treated, control], ["rare", "x0"]] = [[True, -2.0]] * 3 + [[True, -9.0]]
    with pytest.raises(
        mk.EstimationError, match=r"'rare' = True.*trimming had dropped \d+ rows, and the rest were fitted"
    ):
        mk.psmatch(data, "y", "w", ["x0", "rare"], trim=(0.05, 1))


@pytest.mark.parametrize("options", [{"matches": 2}, {"replace": False}])
def test_thin_exact_cells_are_named(options):
    data, alone = towns("York", 1)
    with pytest.raises(
        mk.MatchkitError, match=rf"Thin exact cells: town = 'York' \({alone.sum()} treated, 0 control\)"
    ):
        mk.match(data, "w", xs(2), exact="town", estimand="att", **options)


@pytest.mark.parametrize("options", [{}, {"estimand": "att"}, {"estimand": "att", "replace": False}])
def test_one_surviving_pair_has_no_standard_error(options):
    data = table()
    pair = [data["w"].idxmax(), data["w"].idxmin()]
    data["key"] = np.where(data.index.isin(pair), -1, data["w"])
    with mk.quiet():
        first = mk.nnmatch(data, "y", "w", xs(2), exact="key", unmatched="drop", **options)
        fits = [first, first.matching.effect("y")]
    for fit in fits:
        assert fit.estimate == pytest.approx(data["y"][pair[0]] - data["y"][pair[1]]) and match_sets(fit)
        assert math.isnan(fit.se) and math.isnan(fit.pvalue) and "no standard error" in fit.warnings[-1]
        assert "nan" not in str(fit) + fit.headline() + str(mk.compare(fit))


@pytest.mark.parametrize("scale", ["probability", "index"])
def test_separated_donors_are_not_used_when_others_run_out(quietly, scale):
    data = table().assign(far=lambda d: (d["w"] == 0) & (d["gauge"] > 3))
    matched = mk.match(
        data, "w", ["x0", "far"], on="score", scale=scale, estimand="att", replace=False, unmatched="drop"
    )
    assert not matched.to_frame()["far"].any() and matched.n_pairs == ((data["w"] == 0) & ~data["far"]).sum()
