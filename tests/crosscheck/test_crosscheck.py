"""Live R."""

import contextlib
import dataclasses
import importlib
import random
import shutil
import subprocess
import sys
import time

import psutil
import pytest
from support.tables import IMAGE, NINE, table, xs

import matchkit as mk
from matchkit.crosscheck.session import r_session

pytestmark = [pytest.mark.needs("r"), pytest.mark.usefixtures("quietly")]
check_module = importlib.import_module("matchkit.crosscheck.check")


@pytest.fixture(scope="module")
def one_session():
    with r_session(3_600, lambda: None) as session:
        yield session


@pytest.fixture
def shared_r(one_session, monkeypatch):
    """Saves starting R for each of many checks."""
    monkeypatch.setattr(check_module, "r_session", lambda *_: contextlib.nullcontext(one_session))


def source(name):
    if name in ("experimental", "psid"):
        data = mk.datasets.lalonde(name).rename(columns={"re78": "y", "treat": "w"})
        return data.assign(
            omega=0.5 + data.index % 4 / 2, cell=data["black"], gauge=data["educ"], count=1 + data.index % 2
        ), NINE
    return table(name, 240, 3, seed=7), xs(3)


def grid(name, size):
    choices = {
        "estimand": ["ate", "att", "atc"],
        "matches": [1, 4],
        "metric": ["inverse_variance", "mahalanobis", "euclidean"],
        "bias": [False, True],
        "robust": [0, 3],
        "population": [False, True],
        "weights": [None, "omega"],
        "exact": [None, "cell"],
        "caliper": [None, None, {"gauge": 1}, 1.5],
    }
    rng = random.Random(name)
    return [(name, {option: rng.choice(values) for option, values in choices.items()}) for _ in range(size)]


GRID = [*grid("experimental", 30), *grid("psid", 8), *grid("lattice", 30), *grid("duplicates", 20)]


@pytest.mark.parametrize(("name", "options"), GRID)
def test_grid_agrees_or_is_explained(shared_r, name, options):
    data, covariates = source(name)
    check = mk.crosscheck(mk.nnmatch(data, "y", "w", covariates, unmatched="drop", **options))
    assert check.verdict in ("agrees", "explained") and not check.not_checked, str(check)
    assert bool(check.experiments) == (check.verdict == "explained")


OTHERS = [
    {"near_exact": "cell", "bias": ["other"]},
    {"metric": [[2, 0.3, 0], [0.3, 1, 0], [0, 0, 0.5]], "frequency": "count", "robust": 2},
    {"covariates": ["x0", "town", "holes", "twice"], "tie_tolerance": 1e-3},
    {"covariates": "x0 + I(x1**2) + C(cell)", "trim": 0.35},
    {"covariates": ["x0"], "caliper": 0.02, "unmatched": "drop"},
    {"covariates": None, "exact": ["cell", "town"]},
    {"covariates": ["far", "x1"]},
    {"exact": ["gauge", "cell"], "unmatched": "drop", "robust": 2},
    {"estimand": "att", "replace": False, "assignment": "greedy"},
    {"estimand": "atc", "treated": 0, "replace": False, "assignment": "greedy", "covariates": ["gauge", "cell"]},
    {"method": "psmatch", "adjust": False, "link": "probit", "scale": "index", "bias": True},
    {"method": "psmatch", "adjust": False, "weights": "omega", "caliper": 0.005, "unmatched": "drop", "exact": "cell"},
    {"method": "psmatch", "score": "p", "estimand": "att"},
    {"metric": "pooled_mahalanobis", "bias": True, "robust": 2},
    {"metric": "rank_mahalanobis", "covariates": ["x0", "gauge", "town"], "bias": True, "frequency": "count"},
    {"score_caliper": "0.1sd", "score_covariates": ["x0", "other"], "scale": "index", "unmatched": "drop"},
    {"method": "psmatch", "caliper": "0.02sd", "unmatched": "drop", "score_covariates": ["x0", "other"]},
    {"covariates": ["x0", "holes"], "missing": "indicator", "outcome": "died", "caliper": {"x1": "1sd"}},
    {"method": "psmatch", "covariates": ["x0", "donors_only"], "estimand": "att", "adjust": False},
]


def other_fit(options):
    data = table("normal", 240, 3).assign(
        town=lambda d: d["count"].map({1: "Oslo", 2: "Rome", 3: '"); q() #'}),
        holes=lambda d: d["other"].where(d.index > 4),
        twice=lambda d: 2 * d["x0"],
        far=lambda d: d["gauge"] + 1e9,
        p=lambda d: d["x0"].rank() / 250,
        died=lambda d: (d["y"] > 1).map({True: "Yes", False: "No"}),
        donors_only=lambda d: (d["w"] == 0) & (d["gauge"] == 0),
    )
    return mk.nnmatch(data, "y", "w", xs(3)).refit(**options)


@pytest.mark.parametrize("options", OTHERS, ids=map(str, OTHERS))
def test_every_option_that_r_can_express(shared_r, options):
    check = mk.crosscheck(other_fit(options))
    assert check.verdict in ("agrees", "explained") and not check.not_checked, str(check)


def test_a_plain_agreement(nsw):
    check = mk.crosscheck(
        mk.nnmatch(nsw.rename(columns={"age": IMAGE}), "re78", "treat", [IMAGE, *NINE[1:]], estimand="att", matches=4)
    )
    assert check.agrees and (check.table["status"] == "agrees").all() and not check.notes
    assert check.table.loc["Estimate", "r"] == pytest.approx(1.994622, abs=3e-6)
    assert all(text in str(check) for text in ("R agrees", "Matching 4", "MatchBalance", IMAGE))
    assert "<img" not in check._repr_html_()


def test_tie_tolerance_is_diagnosed(shared_r, nsw):
    fit = mk.psmatch(nsw, "re78", "treat", NINE, estimand="att")
    check = mk.crosscheck(fit)
    (experiment,) = check.experiments
    assert (check.verdict, check.agrees, experiment.convention) == ("explained", False, "Tie tolerance")
    assert check.table.loc["Estimate", ["matchkit", "r", "r_aligned"]].tolist() == pytest.approx(
        [1.43, 1.61, 1.43], abs=0.005
    )
    assert list(experiment.changed_units) == list(check.differing_units.index)
    assert mk.crosscheck(fit.refit(tie_tolerance=1e-5, adjust=False)).agrees


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"metric": "mahalanobis", "weights": "omega"}, "Covariance of the metric"),
        ({"caliper": {"other": 0.02}, "unmatched": "drop"}, "Variance after drops"),
        ({"caliper": {"gauge": 2}, "robust": 2}, "Calipers in the robust variance"),
    ],
)
def test_other_departures_are_named(shared_r, options, cause):
    assert [experiment.convention for experiment in mk.crosscheck(other_fit(options)).experiments] == [cause]


@pytest.mark.parametrize(
    ("options", "unchecked"),
    [
        ({"method": "psmatch"}, {"Standard error"}),
        ({"bias": True, "cluster": "gauge"}, {"Standard error"}),
        ({"bias": True, "bias_degree": 2}, {"Estimate", "Standard error"}),
        ({"estimand": "att", "replace": False}, {"Estimate", "Standard error"}),
        ({"matches": 3, "caliper": 1.0, "unmatched": "fewer"}, {"Estimate", "Standard error"}),
        ({"weights": "omega", "matches_count": "rows"}, {"Estimate", "Standard error"}),
    ],
)
def test_what_r_cannot_express_is_not_checked(shared_r, options, unchecked):
    check = mk.crosscheck(other_fit(options))
    assert set(check.not_checked) == unchecked and "Not checked" in str(check)
    assert (check.verdict == "not checked") == ("Estimate" in unchecked) and check.verdict != "disagrees"


@pytest.mark.parametrize("method", ["nnmatch", "psmatch"])
@pytest.mark.parametrize("corrupted", ["estimate", "se", "matches"])
def test_a_corrupted_result_disagrees(shared_r, nsw, monkeypatch, method, corrupted):
    fit = getattr(mk, method)(nsw, "re78", "treat", NINE, estimand="att")
    if corrupted == "matches":
        pairs = fit.matches(positions=True)
        pairs.loc[0, "match_row"] = 444
        monkeypatch.setattr(mk.Result, "matches", lambda *_, **__: pairs)
    else:
        fit = dataclasses.replace(fit, **{corrupted: getattr(fit, corrupted) * (1 + 1e-6)})
    check = mk.crosscheck(fit)
    assert check.verdict == "disagrees" and not check.agrees and "R disagrees" in str(check)


def test_rs_warnings_reach_the_report(shared_r):
    data = table(rows=40, columns=7, share=0.1)
    assert "R said: " in str(mk.crosscheck(mk.nnmatch(data, "y", "w", xs(7), estimand="att", bias=True)))


def test_large_data_gets_a_seeded_subsample(shared_r):
    fit = mk.nnmatch(table(rows=12_000), "y", "w", xs(2))
    with pytest.raises(mk.CrosscheckError, match="sample=5000, seed=0"):
        mk.crosscheck(fit)
    first, second = (mk.crosscheck(fit, sample=400, seed=1) for _ in range(2))
    assert first.table.equals(second.table) and first.verdict != "disagrees" and "subsample of 400" in str(first)


def r_processes():
    return {child for child in psutil.Process().children(recursive=True) if "worker.py" in " ".join(child.cmdline())}


@pytest.mark.parametrize("ending", ["time limit", "interrupt", "crash"])
def test_r_is_stopped_and_leaves_no_process(ending):
    fit, before, started = (
        mk.nnmatch(table(rows=10_000), "y", "w", xs(2), robust=2, bias=True),
        r_processes(),
        time.monotonic(),
    )

    def meddle(*_):
        if time.monotonic() - started > 2 and ending == "interrupt":
            raise KeyboardInterrupt
        for child in r_processes() - before if time.monotonic() - started > 2 and ending == "crash" else ():
            child.kill()

    with pytest.raises(KeyboardInterrupt if ending == "interrupt" else mk.CrosscheckError) as caught:
        mk.crosscheck(fit, timeout=2 if ending == "time limit" else 600, progress=meddle)
    assert {"time limit": "time limit", "crash": "stopped unexpectedly", "interrupt": ""}[ending] in str(caught.value)
    assert r_processes() == before


def test_beside_the_users_own_r():
    code = (
        "import rpy2.robjects as ro, matchkit as mk; ro.r('Match <- 1');"
        "fit = mk.nnmatch(mk.datasets.lalonde(), 're78', 'treat', ['age', 'educ']);"
        "print(mk.crosscheck(fit).verdict, *ro.r('ls()'))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()[-2:] == [
        "agrees",
        "Match",
    ]


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ("rpy2", "needs rpy2.*pip install"),
        ("rinterface", "cannot start R.*R_getVar"),
        ("R", "needs R.*apt-get"),
        ("Matching", "install.packages"),
    ],
)
def test_says_what_is_missing(nsw, tmp_path, monkeypatch, missing, message):
    if missing == "R":
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.delenv("R_HOME", raising=False)
    elif missing == "Matching":
        (tmp_path / "profile").write_text('assign(".lib.loc", .Library, envir = environment(.libPaths))\n')
        monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile"))
    else:
        (tmp_path / "rpy2").mkdir()
        (tmp_path / "rpy2" / "__init__.py").touch()
        if missing == "rinterface":
            (tmp_path / "rpy2" / "situation.py").write_text("get_r_home = lambda: '.'")
            (tmp_path / "rpy2" / "rinterface.py").write_text("raise ImportError('R_getVar not found')")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(mk.CrosscheckError, match=message):
        mk.crosscheck(mk.nnmatch(nsw, "re78", "treat", ["age"]))


SCRIPTS = [
    {"matches": 3, "bias": True, "robust": 2, "metric": "mahalanobis"},
    {"metric": "mahalanobis", "weights": "omega", "exact": "cell", "estimand": "atc"},
    {"metric": "euclidean", "caliper": {"gauge": 2}, "covariates": ["x0", "town"]},
    {"covariates": ["x0"], "caliper": 0.1, "unmatched": "drop"},
    *OTHERS[:2],
    OTHERS[10],
    *OTHERS[12:],
]


@pytest.mark.parametrize("options", SCRIPTS, ids=map(str, SCRIPTS))
def test_to_r_runs_and_gives_the_number(tmp_path, options):
    fit = other_fit(options)
    (tmp_path / "script.R").write_text(fit.to_r(str(tmp_path / "data.csv") if "weights" in options else None))
    done = subprocess.run([shutil.which("Rscript"), tmp_path / "script.R"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    words = done.stdout.replace(",", "").split()
    assert float(words[-4]) == pytest.approx(fit.estimate, rel=1e-8)
    if fit.n_unmatched:
        assert "standard error can differ" in fit.to_r()
    else:
        assert float(words[-1]) == pytest.approx(fit.se, rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"on": "score", "tie_tolerance": 1e-5}])
def test_a_calibrated_result_has_its_estimate_and_its_published_variance_checked(shared_r, nsw, options):
    fit = mk.match(nsw, "treat", NINE, estimand="att", **options).effect("re78")
    check = mk.crosscheck(fit)
    assert check.verdict in ("agrees", "explained") and set(check.not_checked) == {"Calibrated standard error"}
    assert check.table.loc["Published standard error", "matchkit"] == fit.refit(variance="published").se
    assert mk.crosscheck(dataclasses.replace(fit, se=fit.se * 1.001)).verdict == "disagrees"
    assert "calibrated variance" in fit.to_r()
