"""A saved fit comes back whole, from this release and from every earlier one."""

import inspect
import json
import shutil
import sys
import zoneinfo
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fixtures import (
    ALL,
    CHECKPOINTS,
    FAMILIES,
    SAVED,
    expectation,
    fitted,
    formats,
    oldest_with_results,
    path_of,
    plain,
    public_results,
)
from keeping import SAMPLERS, assert_close, assert_equal, assert_same, run_python

import bayesfusion as bf
from bayesfusion._storage.format import read
from bayesfusion._storage.options import IMPLIED_OPTIONS

pytestmark = pytest.mark.filterwarnings("ignore")
ESTIMATORS = {name for name in bf.__all__ if hasattr(getattr(bf, name), "fit")}


def stored_names(path):
    saved = read(path)
    if saved.run is None:
        return set(saved.results)
    groups = saved.results["posterior_"].descendants
    draws = {f"{group.path}/{name}" for group in groups for name in group.data_vars}
    return draws | set(saved.results) | {f"state/{name}" for name in saved.run.chains[0].state}


@pytest.mark.parametrize("name", ALL)
def test_a_saved_fit_comes_back_whole(name, tmp_path):
    fit, data = fitted(name), ALL[name][1]
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert vars(back).keys() == vars(fit).keys()
    latest = path_of(name, formats(name)[-1])
    assert stored_names(tmp_path / "fit.nc") == stored_names(latest), "this needs a new format"
    assert_equal(public_results(fit, data), public_results(back, data))
    if hasattr(fit, "summary"):
        assert back._repr_html_() == fit._repr_html_()
    back.save(tmp_path / "again.nc")
    back = bf.load(tmp_path / "again.nc")
    assert_same(fit, back)
    if hasattr(fit, "posterior_"):
        assert_same(back.resume(draws=9), fitted(name, draws=fit.draws + 9))
        assert back.draws == fit.draws + 9


# These go on with other draws than were recorded. The first uses its random numbers in another
# order than release 0.1, and the second magnifies a processor's rounding into another chain.
OTHER_DRAWS = {"ValueClustering", "SparseConvexClustering-paper"}
# So do the files of these that are older than the format of their present sweep.
NEW_SWEEP_IN = {"TLoHo": 5, "TLoHo-warming": 5, "TLoHo-finished": 5, "poisson": 6, "binary": 6}


def assert_goes_on(resumed, saved, expected):
    """The same variables have the expected labels, and begin with the draws that were saved."""
    for group in "posterior", "sample_stats":
        for name, draws in resumed.posterior_[group].data_vars.items():
            assert plain(draws)["labels"] == expected[group][name]["labels"]
            if hasattr(saved, "posterior_"):  # a checkpoint from the warm-up has no draws
                np.testing.assert_array_equal(draws[:, :-3], saved.posterior_[group][name])
            assert np.isfinite(draws).all()


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_format_show_what_they_showed_and_resume(path, tmp_path):
    name = path.name.split(".")[0]
    data = ALL[CHECKPOINTS.get(name, name)][1]
    fit = bf.load(shutil.copy(path, tmp_path))
    expected = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    for plot in ("plot", "plot_features", "plot_path") if expected["results"] else ():
        if hasattr(fit, plot) and (plot != "plot_path" or hasattr(fit, "path_")):
            getattr(fit, plot)().figure.canvas.draw()
    found = expectation(fit, data, 3)
    if name in OTHER_DRAWS or int(path.stem.split("format")[1]) < NEW_SWEEP_IN.get(name, 0):
        assert_goes_on(fit, bf.load(path), expected.pop("resumed"))
    assert_close(found, expected)


def files(names):
    return [(name, number) for name in names for number in formats(name)]


@pytest.mark.parametrize(("name", "number"), files(FAMILIES))
def test_files_of_every_family_show_what_they_showed_and_resume(name, number):
    _, data, sizes = FAMILIES[name]
    path = path_of(name, number)
    expected = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    fit = bf.load(path)
    found = expectation(fit, data, 3, sizes)
    if number < NEW_SWEEP_IN.get(name, 0):
        assert_goes_on(fit, bf.load(path), expected.pop("resumed"))
    assert_close(found, expected)


def test_every_example_has_a_file_of_every_format_that_changed_it():
    assert {name.split("-")[0] for name in ALL} == ESTIMATORS <= IMPLIED_OPTIONS.keys()
    expected = {path_of(*file) for file in files([*ALL, *CHECKPOINTS, *FAMILIES])}
    assert set(SAVED.rglob("*.format*.nc")) == expected


def test_loading_fits_nothing_compiles_nothing_and_needs_no_optional_library():
    code = """
        import sys

        sys.modules.update(dict.fromkeys(["networkx", "polars", "libpysal", "matplotlib"]))
        import bayesfusion as bf
        from numba.core import event

        for name in bf.__all__:
            if hasattr(getattr(bf, name), "fit"):
                getattr(bf, name).fit = None
        with event.install_recorder("numba:compiler_lock") as compiler:
            fits = [bf.load(path) for path in sys.argv[1:]]
        print(len(fits), len(compiler.buffer))
        """
    paths = [oldest_with_results(name) for name in [*ALL, "TLoHo-warming", "TLoHo-finished"]]
    assert run_python(code, *paths).split() == [str(len(paths)), "0"]


@pytest.mark.parametrize(("name", "number"), files(["TLoHo", "TLoHoMeans", "EffectFusion"]))
def test_a_fit_on_a_networkx_graph_resumes_without_networkx(name, number, monkeypatch, tmp_path):
    path = SAVED / f"{name}.format{number}.nc"
    expected = bf.load(path).resume(draws=2)
    monkeypatch.setitem(sys.modules, "networkx", None)
    bf.load(path).save(tmp_path / "fit.nc")
    assert_same(bf.load(tmp_path / "fit.nc").resume(draws=2), expected)


def test_a_file_keeps_its_model_when_the_defaults_change(monkeypatch):
    """Here a later release has another default prior, and a new option that is on by default."""
    paths = [path_of(*file) for file in files(["SignalFusion-ramp"])]
    expected = [bf.load(path).resume(draws=2) for path in paths]
    earlier = bf.SignalFusion.__init__

    def later(self, *, prior="horseshoe", tilt=True, **options):
        earlier(self, prior=prior, **options)
        self.tilt = tilt

    monkeypatch.setattr(bf.SignalFusion, "__init__", later)
    monkeypatch.setitem(IMPLIED_OPTIONS["SignalFusion"], "tilt", False)
    parameters = inspect.signature(earlier).parameters
    tilt = inspect.Parameter("tilt", inspect.Parameter.KEYWORD_ONLY, default=True)
    later.__signature__ = inspect.Signature([*parameters.values(), tilt])
    for path, resumed in zip(paths, expected, strict=True):
        fit = bf.load(path).resume(draws=2)
        assert (fit.prior, fit.tilt) == ("t", False)
        assert_same(fit, resumed)


def test_the_file_names_its_release_and_its_state(tmp_path):
    fitted("TLoHo").save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["bayesfusion_version"] == bf.__version__
        assert tree["chain_state"]["scales.tau"].sizes["chain"] == 2


@pytest.mark.parametrize("name", ["SignalFusion", "SignalFusion-steps"])
def test_groups_that_the_user_added_come_back(name, tmp_path):
    fit = fitted(name)
    fit.posterior_["prior"] = xr.Dataset({"flag": ("k", [True, False])}, attrs={"by": "me"})
    fit.posterior_["posterior"]["mean"] = 2 * fit.posterior_["posterior"]["mean"]
    fit.posterior_["posterior"]["sigma"].encoding["dtype"] = "float32"
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert_same(fit, back)
    assert_same(back.resume(draws=2), fitted(name, draws=14))


def test_changed_options_cannot_be_resumed_and_survive_saving(tmp_path):
    fit = fitted("EffectFusion").set_params(c=0.9)
    with pytest.raises(ValueError, match="'c'"):
        fit.resume(draws=1)
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert back.c == 0.9
    assert_same(back, fit)


@pytest.mark.parametrize(
    "seed", [np.random.default_rng(1), np.random.SeedSequence(1), np.random.RandomState(1)]
)
def test_every_kind_of_seed_comes_back_as_it_was_before_the_fit(seed, tmp_path):
    fit = fitted("SignalFusion", random_state=seed)
    fit.save(tmp_path / "fit.nc")
    assert_same(bf.load(tmp_path / "fit.nc").fit(*ALL["SignalFusion"][1]), fit)


class Annotated(bf.SignalFusion):
    def __init__(self, note="", draws=12):
        super().__init__(prior="horseshoe", draws=draws, warmup=5, progress=False, random_state=0)
        self.note = note

    def fit(self, y):
        super().fit(np.log(y) if self.note == "log" else y)
        self.top_ = float(self.mean_.max())
        self._count = len(y)
        return self


def test_a_subclass_comes_back_and_resumes(tmp_path):
    y = np.arange(1.0, 9)
    fit = Annotated("mine").fit(y)
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert (type(back), back.note, back._count) == (Annotated, "mine", 8)
    assert_same(back, fit)
    assert_same(back.resume(draws=3), Annotated(draws=15).fit(y))
    with pytest.raises(ValueError, match="Annotated.fit changes y"):
        Annotated("log").fit(y).resume(draws=3)


def test_a_subclass_that_is_not_defined_opens_as_its_parent(tmp_path):
    class Gone(Annotated):
        pass

    fit = Gone("mine").fit(np.arange(8.0))
    fit.save(tmp_path / "fit.nc")
    Gone.__qualname__ = "Another"
    with pytest.warns(UserWarning, match="Gone, which is not defined here"):
        back = bf.load(tmp_path / "fit.nc")
    assert (type(back), back.prior) == (bf.SignalFusion, "horseshoe")
    assert_same(back, fit)


def test_what_cannot_come_back_is_refused_by_name(tmp_path):
    class Label:
        pass

    class Prior(bf.StudentT):
        pass

    with (Path(zoneinfo.TZPATH[0]) / "Europe/Paris").open("rb") as file:
        nameless = dateutil.tz.tzfile(file, "home.tz")
    y = pd.Series(np.arange(4.0))
    held = Annotated().fit(y)
    held.callback = print
    for fit, message in [
        (bf.L1Fusion().fit(y.rename(Label())), "save y: .* of type Label"),
        (fitted("SignalFusion", prior=Prior()), "save prior: .* of type Prior"),
        (bf.L1Fusion().fit(y.set_axis(pd.date_range("2020", periods=4, tz=nameless))), "no name"),
        (held, "save callback"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_polars_and_libpysal_come_back(tmp_path, monkeypatch):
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
        with monkeypatch.context() as bare:
            bare.setitem(sys.modules, "polars", None)
            bare.setitem(sys.modules, "libpysal", None)
            back = bf.load(tmp_path / "fit.nc").resume(draws=2)
        assert_same(back, fit.resume(draws=2))


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_request_that_cannot_fit_is_refused(name):
    with pytest.raises(ValueError, match="Raise it to"):
        fitted(name, max_memory=1e-8)


@pytest.mark.parametrize("name", ["SignalFusion", "SignalFusion-steps"])
def test_saving_a_loaded_fit_writes_its_draws_once(name, tmp_path):
    fitted(name, draws=500).save(tmp_path / "a.nc")
    bf.load(tmp_path / "a.nc").save(tmp_path / "b.nc")
    assert (tmp_path / "b.nc").stat().st_size < 1.02 * (tmp_path / "a.nc").stat().st_size


def test_saving_works_while_python_shuts_down(tmp_path):
    code = """
        import atexit, sys
        import bayesfusion as bf

        atexit.register(bf.load("saved/TLoHo.format2.nc").save, sys.argv[1])
        """
    run_python(code, tmp_path / "fit.nc")
    assert isinstance(bf.load(tmp_path / "fit.nc"), bf.TLoHo)


def test_a_wrapped_or_borrowed_fit_is_still_ours(tmp_path, monkeypatch):
    class Borrower(bf.L1Fusion):
        fit = bf.L1Fusion.fit

    fit = bf.L1Fusion.fit
    monkeypatch.setattr(bf.L1Fusion, "fit", lambda model, y: fit(model, y))
    for kind in bf.L1Fusion, Borrower:
        kind().fit([0, 0, 5, 5]).save(tmp_path / "fit.nc")
        assert type(bf.load(tmp_path / "fit.nc")) is kind
