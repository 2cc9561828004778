"""Chains, grids and replicates on a Dask cluster, and compiling in awkward places."""

import os
import signal
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from examples import examples
from keeping import SAMPLERS, assert_same
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._inference import chains
from bayesfusion._studies.protocol import replicate

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_cluster_gives_the_same_draws(client, name):
    model, data = examples()[name]
    serial = clone(model).set_params(n_jobs=1).fit(*data)
    with joblib.parallel_config(backend="dask"):
        assert_same(clone(model).fit(*data), serial)


def test_grids_and_replicates_go_to_the_cluster(client):
    x, grid = examples()["ConvexClustering"][1][0], {"penalty": [0.1, 1.0, 10.0]}
    serial = bf.cluster_path(bf.ConvexClustering(), x, **grid)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(
            bf.cluster_path(bf.ConvexClustering(), x, **grid).centers, serial.centers
        )
        found = replicate(lambda seed: {"process": os.getpid()}, range(4), n_jobs=-1)
    assert set(found["process"]) <= set(client.run(os.getpid).values())


def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch):
    y = np.repeat([0.0, 2.0], 1000) + np.random.default_rng(0).normal(size=2000)
    model = bf.SignalFusion(
        prior="t", draws=600, warmup=20, thin=4, chains=2, progress=False, random_state=0
    )
    serial, victims, legs = clone(model).set_params(n_jobs=1).fit(y), [], chains.Runner._legs

    def kill_one(runner, *args):
        if runner.run.warmed == 20 and not victims:  # dies just as the round is sent out
            victims.append(next(iter(client.run(os.getpid).values())))
            threading.Timer(0.15, os.kill, [victims[0], signal.SIGKILL]).start()
        return legs(runner, *args)

    monkeypatch.setattr(chains.Runner, "_legs", kill_one)
    with joblib.parallel_config(backend="dask"):
        assert_same(model.fit(y), serial)
    assert victims[0] not in client.run(os.getpid).values()


def test_two_processes_compile_at_once_with_nowhere_but_their_cache(tmp_path):
    """The package's own folder is refused, as it is in a read-only installation."""
    code = (
        "import bayesfusion as bf;print(bf.L1Fusion(penalty=0.1).fit([0, 0, 5, 5]).changepoints_)"
    )
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    env["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserWideCacheLocator"

    def start():
        return subprocess.Popen(
            [sys.executable, "-c", code], env=env, text=True, stdout=-1, stderr=-1
        )

    for out, _ in [process.communicate() for process in (start(), start())]:
        assert out.strip() == "[2]"
    out, said = start().communicate()
    assert out.strip() == "[2]" and "compiling" not in said and list(tmp_path.rglob("*.nbc"))
