"""Saving, loading, interrupting and resuming, on every estimator."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import SAVED, estimate, examples
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._inference import chains, storage

pytestmark = pytest.mark.filterwarnings("ignore")
ALL = examples()
SAMPLERS = [name for name, (model, _) in ALL.items() if model.get_params().get("draws") == 12]


def fitted(name, **options):
    model, data = ALL[name]
    return clone(model).set_params(**options).fit(*data)


def assert_same(first, second):
    """Every public result is equal, labels and draws included."""
    names = {name for name in vars(first) if name.endswith("_")}
    assert names == {name for name in vars(second) if name.endswith("_")}
    for name in names:
        a, b = getattr(first, name), getattr(second, name)
        if isinstance(a, xr.DataTree):
            xr.testing.assert_equal(a, b)
        elif isinstance(a, pd.Series | pd.DataFrame):
            pd.testing.assert_frame_equal(pd.DataFrame(a), pd.DataFrame(b))
        elif isinstance(a, np.ndarray | float):
            np.testing.assert_array_equal(a, b)
        else:
            assert repr(a) == repr(b)


@pytest.mark.parametrize("name", ALL)
def test_a_saved_fit_comes_back_whole(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert_same(fit, back)
    if hasattr(fit, "predict"):
        np.testing.assert_array_equal(back.predict(ALL[name][1][0]), fit.predict(ALL[name][1][0]))
    if name in SAMPLERS:
        assert_same(back.resume(draws=9), fitted(name, draws=21))
        assert back.draws == 21


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_format_open(path):
    fit = bf.load(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(np.ravel(estimate(fit)), expected, atol=1e-5)
    if hasattr(fit, "plot"):
        fit.plot().figure.canvas.draw()
    if hasattr(fit, "posterior_"):
        assert fit.resume(draws=3).posterior_["posterior"].sizes["draw"] == 15


def test_every_estimator_has_a_saved_file():
    estimators = {name for name in bf.__all__ if hasattr(getattr(bf, name), "fit")}
    assert estimators <= {
        path.name.split(".")[0] for path in SAVED.glob(f"*format{storage.FORMAT}.nc")
    }


def test_arviz_opens_the_file():
    import arviz

    data = arviz.from_netcdf(SAVED / "TLoHo.format1.nc")
    assert data["posterior"]["coef"].coords["vertex"].values.tolist()[:3] == [
        "a/b",
        "größe",
        "東京",
    ]


def interrupt_after(monkeypatch, draws):
    """Have Ctrl-C arrive once `draws` draws are made, in rounds of one."""
    commit = chains.Runner.commit

    def stop(runner, **changes):
        runner.sweep_seconds = np.inf
        commit(runner, **changes)
        if runner.run.seen >= draws:
            monkeypatch.undo()
            raise KeyboardInterrupt

    monkeypatch.setattr(chains.Runner, "commit", stop)


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_interrupt_keeps_the_draws(name, monkeypatch):
    interrupt_after(monkeypatch, 5)
    with pytest.warns(UserWarning, match="Interrupted after 5 of 12"):
        fit = fitted(name)
    assert fit.posterior_["posterior"].sizes["draw"] == 5
    assert_same(fit.resume(), fitted(name))


def test_an_interrupted_warm_up_leaves_the_old_fit_and_a_checkpoint(monkeypatch, tmp_path):
    fit, (_, data) = fitted("SignalFusion"), ALL["SignalFusion"]
    interrupt_after(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        fit.set_params(checkpoint=tmp_path / "c.nc").fit(2 * data[0])
    assert_same(fit, fitted("SignalFusion"))
    resumed = bf.load(tmp_path / "c.nc").resume()
    assert_same(resumed, clone(ALL["SignalFusion"][0]).fit(2 * data[0]))
    with pytest.raises(ValueError, match="holds a different fit"):
        fit.fit(data[0])


def test_a_killed_process_goes_on_from_its_checkpoint(tmp_path):
    y, path = np.arange(40) // 20 + np.sin(np.arange(40)), tmp_path / "c.nc"
    options = {"thin": 40, "warmup": 10, "chains": 2, "progress": False, "random_state": 0}
    code = (
        f"import bayesfusion as bf; y = {y.tolist()};"
        f"bf.SignalFusion(draws=200_000, checkpoint={str(path)!r}, **{options}).fit(y)"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not (path.exists() and storage.read(path, {}).run.seen):
            time.sleep(0.1)
        process.kill()
    seen = storage.read(path, {}).run.seen
    assert 0 < seen < 200_000
    again = bf.SignalFusion(draws=seen + 7, checkpoint=path, **options).fit(y.tolist())
    assert_same(again, bf.SignalFusion(draws=seen + 7, **options).fit(y))


def test_changed_options_cannot_be_resumed_and_survive_saving(tmp_path):
    fit = fitted("EffectFusion").set_params(c=0.9)
    with pytest.raises(ValueError, match="'c'"):
        fit.resume(draws=1)
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert back.c == 0.9
    assert_same(back, fit)


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.nc"
    fitted("L1Fusion").save(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match="No space"):
        fitted("SignalFusion").save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_bad_files_are_explained(tmp_path, monkeypatch):
    whole, path = (SAVED / "TLoHo.format1.nc").read_bytes(), tmp_path / "bad.nc"
    for content, message in [
        (whole[:-500], "truncated"),
        (b"a,b\n1,2", "not a fit"),
        (b"", "not a fit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            bf.load(path)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit"):
        bf.load(path)
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT", 99)
        fitted("L1Fusion").save(path)
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        bf.load(path)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2001Q1", periods=6, freq="Q"),
        pd.MultiIndex.from_product([["a/b", "é"], [1, 2, 3]], names=["x", 0]),
        pd.Index([(0, 1), "a", 2, 2.5, None, frozenset([1])], tupleize_cols=False),
        pd.CategoricalIndex(list("abcabc"), ordered=True),
        pd.interval_range(0, 6),
        pd.timedelta_range("1D", periods=6),
        pd.Index(pd.date_range("2020", periods=6).date),
        pd.Index(list("abcdef"), dtype="string[pyarrow]"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_labels_come_back(index, tmp_path):
    y = pd.Series([0, 1, 0, 9, 8, None], index, "Int64", name=("a", 1))
    bf.SignalFusion(draws=5, warmup=0, progress=False).fit(y).save(tmp_path / "fit.nc")
    pd.testing.assert_index_equal(bf.load(tmp_path / "fit.nc").mean_.index, index)


def test_polars_and_libpysal_come_back(tmp_path):
    import libpysal
    import polars as pl

    sizes = pl.Series(["S", "L", "M"] * 4, dtype=pl.Enum(["S", "M", "L"]))
    frame, y = (
        pl.DataFrame({"size": sizes, "x": np.arange(12.0) ** 2}),
        pl.Series(np.sin(np.arange(12))),
    )
    ring = libpysal.weights.W({"p": ["q"], "q": ["p", "r"], "r": ["q"]})
    fits = (
        bf.EffectFusion(draws=5).fit(frame, y),
        bf.TLoHoMeans(ring, draws=5).fit(pd.Series([1, 5, 2], list("rpq"))),
    )
    for fit in fits:
        fit.save(tmp_path / "fit.nc")
        assert_same(fit, bf.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_request_that_cannot_fit_is_refused(name):
    with pytest.raises(ValueError, match="Raise it to"):
        fitted(name, max_memory=1e-8)
