"""Files that are damaged or foreign, and writes that fail."""

import json
import shutil
import stat

import h5py
import numpy as np
import pytest
import xarray as xr
from fixtures import SAVED, fitted, formats, oldest_with_results
from keeping import SAMPLERS, assert_same, run_python

import bayesfusion as bf
from bayesfusion._likelihoods.families import FAMILIES
from bayesfusion._storage import format as file_format

pytestmark = pytest.mark.filterwarnings("ignore")


def edited(name, number, folder, edit):
    """A fixture that has been opened in xarray, changed, and written again."""
    tree = xr.load_datatree(SAVED / f"{name}.format{number}.nc", engine="h5netcdf")
    edit(tree).to_netcdf(folder / "edited.nc", engine="h5netcdf")
    return folder / "edited.nc"


def manifest_of(tree):
    return json.loads(tree["bayesfusion"]["manifest"].values.tobytes())


@pytest.mark.parametrize("number", [1, 2])
def test_a_file_that_xarray_has_only_copied_opens(number, tmp_path):
    back = bf.load(edited("EffectFusion-paper", number, tmp_path, lambda tree: tree))
    assert_same(back, bf.load(SAVED / f"EffectFusion-paper.format{number}.nc"))


def test_a_summary_that_the_user_added_to_format_1_is_no_damage(tmp_path):
    def add(tree):
        tree["posterior"]["average"] = tree["posterior"]["mean"].mean("draw")
        return tree

    back = bf.load(edited("SignalFusion", 1, tmp_path, add))
    assert back.mean_.equals(bf.load(SAVED / "SignalFusion.format1.nc").mean_)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("kept", [{"draw": slice(6)}, {"chain": [0]}], ids=str)
def test_dropped_draws_are_refused(number, kept, tmp_path):
    with pytest.raises(ValueError, match="altered or damaged"):
        bf.load(edited("SignalFusion", number, tmp_path, lambda tree: tree.isel(kept)))


@pytest.mark.parametrize("name", SAMPLERS)
def test_one_changed_number_anywhere_is_refused(name, tmp_path):
    source = oldest_with_results(name)
    with xr.open_datatree(source) as tree:
        places = [f"{node.path}/{key}" for node in tree.descendants for key in node.data_vars]
    assert len(places) > 6
    for place in places:
        path = shutil.copy(source, tmp_path / "bad.nc")
        with h5py.File(path, "r+") as file:
            last = tuple(length - 1 for length in file[place].shape)
            file[place][last] = not file[place][last]
        with pytest.raises(ValueError, match="altered or damaged"):
            bf.load(path)


def test_only_resuming_needs_the_state(tmp_path):
    back = bf.load(edited("TLoHo", 2, tmp_path, lambda tree: tree.drop_nodes("chain_state")))
    assert_same(back, bf.load(SAVED / "TLoHo.format2.nc"))
    with pytest.raises(ValueError, match="no chains to resume"):
        back.resume(draws=1)


def array_numbers(code):
    if isinstance(code, list) and code[0] == "array":
        yield code[1]
    elif isinstance(code, list):
        for part in code[1:]:
            yield from array_numbers(part)


def entry(code, key):
    """The [tag, key, value] of a dict in the codec's form."""
    return next(item for item in code[1][1:] if item[1] == key)


FIRST_SAMPLERS = [name for name in SAMPLERS if 1 in formats(name)]


@pytest.mark.parametrize("name", [*FIRST_SAMPLERS, "ValueClustering-adaptive", "TLoHoMeans-paper"])
def test_impossible_state_of_format_1_is_refused(name, tmp_path):
    source = SAVED / f"{name}.format1.nc"
    with xr.open_datatree(source) as tree:
        first_chain = entry(entry(manifest_of(tree), "run")[2], "chains")[2][1]
    counters = {"EffectFusion-paper": [5], "ValueClustering-adaptive": [4]}.get(name, [])
    refused = 0
    for field, number in enumerate(array_numbers(first_chain[1])):
        path = shutil.copy(source, tmp_path / "bad.nc")
        with h5py.File(path, "r+") as file:
            array = file["bayesfusion"].get(f"array{number}")
            if array is None or array.dtype.itemsize == 1 or field in counters:
                continue
            array[...] = np.nan if array.dtype.kind == "f" else 10**6
        with pytest.raises(ValueError, match="state of its chains is impossible"):
            bf.load(path)
        refused += 1
    assert refused >= 2


def with_options(change):
    def edit(tree):
        manifest = manifest_of(tree)
        change(entry(manifest, "options")[2])
        own = tree["bayesfusion"].to_dataset().drop_vars("manifest")
        text = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        tree["bayesfusion"] = own.assign(manifest=("bytes", text))
        return tree

    return edit


def test_an_unknown_option_is_refused(tmp_path):
    added = with_options(lambda options: options[1].append(["tuple", "tilt", True]))
    with pytest.raises(ValueError, match=r"\['tilt'\], which this release does not know"):
        bf.load(edited("SignalFusion", 1, tmp_path, added))
    fit = fitted("L1Fusion")
    fit._finished.recipe.options["tilt"] = fit._finished.options["tilt"] = fit.tilt = True
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"\['tilt'\], which this release does not know"):
        bf.load(tmp_path / "fit.nc")


def test_an_unknown_family_is_refused(monkeypatch):
    monkeypatch.delitem(FAMILIES, "multinomial")
    with pytest.raises(ValueError, match="family 'multinomial', which this release does not know"):
        bf.load(SAVED / "StructuredSparsity-multinomial.format2.nc")


def test_an_absent_option_has_the_value_of_the_first_release(tmp_path, monkeypatch):
    monkeypatch.setitem(bf.ValueClustering.__init__.__kwdefaults__, "concentration", 5.0)
    dropped = with_options(lambda options: options[1].remove(entry(options, "concentration")))
    assert bf.load(edited("ValueClustering", 1, tmp_path, dropped)).concentration == 0.1


def test_bad_files_are_explained(tmp_path, monkeypatch):
    whole, path = (SAVED / "TLoHo.format2.nc").read_bytes(), tmp_path / "bad.nc"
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
        later.setattr(file_format, "FORMAT", 99)
        fitted("L1Fusion").save(path)
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        bf.load(path)


def test_a_full_disk_leaves_the_process_alive_and_the_old_file_whole(tmp_path):
    code = """
        import resource, sys
        from pathlib import Path
        import bayesfusion as bf

        path = Path(sys.argv[1])
        fit, old = bf.load("saved/TLoHo.format2.nc"), path.read_bytes()
        most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        for limit in 0, 100, 5_000, 20_000, 50_000:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
            try:
                fit.save(path)
            except OSError as error:
                print(error.filename == str(path), path.read_bytes() == old)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        fit.save(path)
        """
    path = tmp_path / "fit.nc"
    fitted("L1Fusion").save(path)
    assert run_python(code, path).split() == ["True"] * 10
    assert list(tmp_path.iterdir()) == [path] and isinstance(bf.load(path), bf.TLoHo)


def test_ctrl_c_at_any_moment_of_a_save_does_the_same(tmp_path):
    code = """
        import signal, sys, time
        import bayesfusion as bf

        fit, path = bf.load("saved/TLoHo.format2.nc"), sys.argv[1]
        fit.save(path)
        began = time.perf_counter()
        fit.save(path)
        seconds, interrupted = time.perf_counter() - began, 0
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for step in range(1, 21):
            try:
                signal.setitimer(signal.ITIMER_REAL, seconds * step / 20)
                fit.save(path)
                signal.setitimer(signal.ITIMER_REAL, 0)
            except KeyboardInterrupt:
                interrupted += 1
            assert bf.load(path).coef_.equals(fit.coef_)
        print(interrupted)
        """
    assert int(run_python(code, tmp_path / "fit.nc")) > 0
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_the_permissions_and_the_link(mode, tmp_path):
    path, link = tmp_path / "fit.nc", tmp_path / "latest.nc"
    path.touch()
    path.chmod(mode)
    link.symlink_to(path)
    fitted("L1Fusion").save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == mode
    assert isinstance(bf.load(path), bf.L1Fusion)
    with pytest.raises(IsADirectoryError):
        fitted("L1Fusion").save(tmp_path)
