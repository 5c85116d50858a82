"""The Monte Carlo runner, and a real Dask cluster on loopback."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support.tables import table, xs

import matchkit as mk


def small_study(**how):
    def design(rng):
        w = rng.random(12) < 0.2  # sometimes too few are treated
        return pd.DataFrame({"w": w, "x": rng.normal(size=12), "y": w + rng.normal(size=12)}), 1.0

    estimators = {
        "difference": lambda data: mk.regression(data, "y", "w"),
        "matching": mk.Spec.create("nnmatch", outcome="y", treatment="w", covariates=["x"]),
    }
    with pytest.warns(mk.MatchkitWarning, match="fits failed"):
        return mk.simulate(design, 40, 5, estimators=estimators, progress=False, **how)


def test_one_seed_gives_one_answer_and_failures_are_counted():
    one, two = small_study(threads=1), small_study(threads=2)
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)
    treated = np.array(
        [(np.random.default_rng(seed).random(12) < 0.2).sum() for seed in np.random.SeedSequence(5).spawn(40)]
    )
    assert one.table["failed"].tolist() == [(treated < 2).sum(), (treated < 1).sum()]
    fitted = one.draws.query("estimator == 'matching'").dropna(subset="estimate")
    errors = fitted["estimate"] - 1
    expected = [errors.mean(), errors.median(), np.sqrt(np.mean(errors**2)), errors.abs().median(), errors.std()]
    assert one.table.loc["matching"].tolist()[:5] == pytest.approx(expected)
    assert one.table.loc["matching", "coverage_95"] == (errors.abs() < 1.959964 * fitted["se"]).mean()
    assert "fits failed" in str(one)


def test_bad_studies_are_explained():
    with pytest.raises(mk.EstimationError, match=r"must return \(table, true effect\)"):
        mk.simulate(lambda rng: table(), 2, estimators={"any": print}, threads=1)
    with pytest.raises(mk.OptionError, match="estimators must map"):
        mk.simulate(lambda rng: (table(), 1), 2)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("backend", ["faiss", "tree"])
def test_cluster_equals_local_and_each_pool_is_sent_once(client, backend, monkeypatch):
    data, options = (
        table("normal", 14_000, 4),
        {"matches": 2, "robust": 2, "bias": True, "backend": backend, "progress": False},
    )
    keys, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *arguments, key: keys.append(key) or submit(*arguments, key=key))
    local, remote = (mk.nnmatch(data, "y", "w", xs(4), client=where, **options) for where in (None, client))
    assert (remote.estimate, remote.se) == (local.estimate, local.se) and remote.matches().equals(local.matches())
    assert sum("shared" in key for key in keys) == 2 and sum("block" in key for key in keys) > 8


def test_simulation_on_a_cluster(client):
    pd.testing.assert_frame_equal(small_study(client=client).draws, small_study(threads=1).draws, check_exact=True)


def test_a_worker_killed_mid_run(client):
    data, victims = table("normal", 30_000, 8), list(client.run(os.getpid).values())
    options = {"estimand": "att", "robust": 1, "backend": "faiss"}

    def kill_one(stage, done, total):
        if len(victims) == 2 and done < total:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = mk.nnmatch(data, "y", "w", xs(8), client=client, progress=kill_one, **options)
    local = mk.nnmatch(data, "y", "w", xs(8), progress=False, **options)
    assert len(victims) == 1 and (remote.estimate, remote.se) == (local.estimate, local.se)
