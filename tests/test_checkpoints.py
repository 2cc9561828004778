"""A checkpoint is continued by its own fit, and overwritten by no other."""

import resource
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from fixtures import ALL, SAVED, fitted
from keeping import assert_same
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._inference import chains
from bayesfusion._storage.format import read, write

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(**options):
    return fitted("SignalFusion", **{"checkpoint": "run.nc"} | options)


def forbid_sampling(monkeypatch):
    monkeypatch.setattr(chains, "_leg", None)


def test_a_killed_process_goes_on_from_its_checkpoint(tmp_path):
    y, path = np.arange(40) // 20 + np.sin(np.arange(40)), tmp_path / "c.nc"
    options = {"thin": 40, "warmup": 10, "chains": 2, "progress": False, "random_state": 0}
    options["prior"] = "t"
    code = (
        f"import bayesfusion as bf; y = {y.tolist()};"
        f"bf.SignalFusion(draws=200_000, checkpoint={str(path)!r}, **{options}).fit(y)"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not (path.exists() and read(path).run.seen):
            time.sleep(0.1)
        process.kill()
    seen = read(path).run.seen
    assert 0 < seen < 200_000
    assert len(bf.load(path).mean_) == 40
    again = bf.SignalFusion(draws=seen + 7, checkpoint=path, **options).fit(y.tolist())
    assert_same(again, bf.SignalFusion(draws=seen + 7, **options).fit(y))


@pytest.mark.parametrize("name", ["SignalFusion", "SignalFusion-columns"])
def test_a_finished_checkpoint_holds_its_results(name, monkeypatch):
    fit = fitted(name, checkpoint="run.nc")
    monkeypatch.setattr(bf.SignalFusion, "fit", None)
    assert_same(bf.load("run.nc"), fit)


def test_a_fit_from_a_file_does_not_write_where_the_file_says(tmp_path):
    run().save("sent.nc")
    (tmp_path / "run.nc").unlink()
    assert bf.load("sent.nc").resume(draws=2).checkpoint is None
    assert [path.name for path in tmp_path.iterdir()] == ["sent.nc"]


@pytest.mark.parametrize(
    "replace",
    [
        lambda: fitted("SignalFusion", random_state=1).save("run.nc"),
        lambda: fitted("SignalFusion", prior="t").save("run.nc"),
        lambda: fitted("SignalFusion-ramp").save("run.nc"),
        lambda: fitted("L1Fusion").save("run.nc"),
        lambda: pd.Series([1]).to_csv("run.nc"),
        lambda: fitted("SignalFusion").save("run.nc"),
    ],
    ids=["seed", "option", "data", "estimator", "not a fit", "not a checkpoint"],
)
def test_nothing_else_is_overwritten(replace, tmp_path, monkeypatch):
    fit = run()
    replace()
    before = (tmp_path / "run.nc").read_bytes()
    forbid_sampling(monkeypatch)
    for go_on in run, lambda: fit.resume(draws=2):
        with pytest.raises(ValueError, match="checkpoint"):
            go_on()
    assert (tmp_path / "run.nc").read_bytes() == before


def test_nor_is_a_file_that_appears_during_the_run(tmp_path, monkeypatch):
    sample = chains.sample

    def intrude(*args):
        (tmp_path / "run.nc").write_text("notes")
        sample(*args)

    expected = run(checkpoint=None)
    monkeypatch.setattr(chains, "sample", intrude)
    with pytest.warns(UserWarning, match="checkpoint was not written"):
        assert_same(run(), expected)
    assert (tmp_path / "run.nc").read_text() == "notes"


def test_nor_a_later_stage_of_the_same_run():
    short = run()
    run(draws=30)
    assert_same(short.resume(draws=2), run(checkpoint=None, draws=14))
    assert read("run.nc").run.seen == 30


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.SeedSequence, int])
def test_seeds_of_every_kind_are_told_apart(kind, monkeypatch):
    first = run(random_state=kind(1))
    forbid_sampling(monkeypatch)
    assert_same(run(random_state=kind(1)), first)
    for other in kind(2), None:
        with pytest.raises(ValueError, match="other random_state"):
            run(random_state=other)


def test_an_unseeded_script_goes_on_but_another_unseeded_fit_does_not(monkeypatch):
    first, other = run(random_state=None), run(random_state=None, checkpoint=None)
    forbid_sampling(monkeypatch)
    assert_same(run(random_state=None), first)
    with pytest.raises(ValueError, match="other random_state"):
        other.set_params(checkpoint="run.nc").resume(draws=2)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("stage", ["warming", "finished"])
def test_a_moved_checkpoint_resumes_where_it_is_now(number, stage, tmp_path):
    (tmp_path / "run.nc").write_text("notes")
    shutil.copy(SAVED / f"TLoHo-{stage}.format{number}.nc", "moved.nc")
    fit = bf.load("moved.nc").resume(draws=20)
    assert_same(bf.load("moved.nc"), fit)
    assert (tmp_path / "run.nc").read_text() == "notes"


@pytest.mark.parametrize("number", [1, 2])
def test_a_script_goes_on_from_the_checkpoint_of_every_format(number):
    expected = bf.load(shutil.copy(SAVED / f"TLoHo-finished.format{number}.nc", "run.nc"))
    expected.set_params(checkpoint=None).resume(draws=3)
    assert_same(fitted("TLoHo", checkpoint="run.nc", random_state=None, draws=15), expected)


@pytest.mark.parametrize(
    ("name", "option"), [("SignalFusion-ramp", "prior"), ("ValueClustering", "variance")]
)
def test_a_script_that_left_the_default_alone_goes_on_with_the_earlier_one(name, option):
    earlier = read(SAVED / f"{name}.format3.nc")
    write("run.nc", earlier._replace(is_checkpoint=True), earlier.results["posterior_"])
    expected = bf.load(SAVED / f"{name}.format3.nc").resume(draws=3)
    script = {option: "auto", "checkpoint": "run.nc", "draws": expected.draws}
    with pytest.warns(UserWarning, match=f"begun when the default was {option}="):
        assert_same(fitted(name, **script), expected)
    assert_same(bf.load("run.nc").resume(draws=2), expected.resume(draws=2))

    fitted(name, checkpoint="new.nc")  # which names the earlier model under the present default
    with pytest.raises(ValueError, match=f"a different fit, with other {option}"):
        fitted(name, **script | {"checkpoint": "new.nc"})


def test_format_1_did_not_record_a_generator_so_one_may_go_on():
    shutil.copy(SAVED / "TLoHo-finished.format1.nc", "run.nc")
    with pytest.raises(ValueError, match="other random_state"):
        fitted("TLoHo", checkpoint="run.nc", random_state=3)
    with pytest.warns(UserWarning, match="does not record its seed"):
        fit = fitted("TLoHo", checkpoint="run.nc", random_state=np.random.default_rng(3))
    assert_same(fit, bf.load(SAVED / "TLoHo-finished.format1.nc"))


def test_the_types_of_another_pandas_are_the_same_data(monkeypatch):
    model, (table, y) = ALL["HeterogeneousEffects"]
    model = clone(model).set_params(checkpoint="run.nc")
    days = pd.date_range("2020", periods=len(y), tz="UTC")
    earlier = table.astype({"a/b": object}).set_axis(table.columns.astype(object), axis=1)
    first = model.fit(earlier.set_axis(days.as_unit("ns")), y.to_numpy()).effects_.to_numpy()
    forbid_sampling(monkeypatch)
    later = table.astype({"a/b": "string"}).set_axis(days.as_unit("us"))
    np.testing.assert_array_equal(model.fit(later, y.to_numpy()).effects_, first)


def test_a_full_disk_does_not_stop_the_run(tmp_path):
    expected, limits = run(checkpoint=None), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(UserWarning, match="checkpoint was not written") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            fit = run()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(fit, expected)
    assert sum("checkpoint" in str(warning.message) for warning in caught) == 1
    assert not list(tmp_path.iterdir())
    assert_same(fit.resume(), bf.load("run.nc"))


def test_a_refit_leaves_the_checkpoint_alone():
    fit = fitted("EffectFusion", checkpoint="run.nc")
    fit.refit(*ALL["EffectFusion"][1])
    assert_same(bf.load("run.nc"), fit)
