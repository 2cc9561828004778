"""Saved fits of every format, and every public result that they gave when they were written.

`python tests/fixtures.py FORMAT` adds to tests/saved what it lacks for the installed release's
format. Files of earlier formats stay as they are: every later release has to open them. An
estimator that a format leaves as it was gets no new files, since they would repeat its last ones.
"""

import contextlib
import dataclasses
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from examples import examples, families, maps, series, variants
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._inference.chains import Runner
from bayesfusion._storage.records import FORMAT

SAVED = Path(__file__).resolve().parent / "saved"
FORMS = series() | maps()
ALL = examples() | variants() | {name: (model, data) for name, (model, data, _) in FORMS.items()}
KEYWORDS = {name: keywords for name, (_, _, keywords) in FORMS.items()}
FAMILIES = families()
# Each checkpoint, and the example that wrote it.
CHECKPOINTS = {
    "TLoHo-warming": "TLoHo",
    "TLoHo-finished": "TLoHo",
    "SignalFusion-running": "SignalFusion-steps",
}
FIRST_FORMATS = (
    dict.fromkeys(FAMILIES, 3)
    | dict.fromkeys([*series(), "SignalFusion-steps", "SignalFusion-running"], 4)
    | {"ValueClustering-widths": 4}
    | dict.fromkeys(maps(), 5)
)
# The estimators whose files or rules a format has changed. One that is not listed changed them all.
CHANGED = {
    4: (bf.SignalFusion, bf.ValueClustering),
    5: (bf.TLoHo, bf.TLoHoMeans),
    6: (bf.EffectFusion,),
}


def formats(name):
    """Those in which an example, a family or a checkpoint has a file."""
    model = (ALL | FAMILIES)[CHECKPOINTS.get(name, name)][0]
    first = FIRST_FORMATS.get(name, 1)
    later = range(first + 1, FORMAT + 1)
    return [first, *(number for number in later if isinstance(model, CHANGED.get(number, object)))]


def path_of(name, number):
    return (SAVED / "families" if name in FAMILIES else SAVED) / f"{name}.format{number}.nc"


def oldest_with_results(name):
    """Format 1 stored none."""
    return path_of(name, max(2, formats(name)[0]))


def fitted(name, **options):
    model, data = ALL[name]
    return clone(model).set_params(**options).fit(*data, **KEYWORDS.get(name, {}))


def plain(value):
    """`value` as JSON, with its labels and its kind of container."""
    if isinstance(value, xr.DataTree):
        return {name: plain(dict(group.data_vars)) for name, group in value.children.items()}
    if isinstance(value, xr.DataArray):  # too large to list, so a sum in which each place counts
        weights = np.cos(np.arange(value.size))
        labels = {dim: [str(label) for label in value.get_index(dim)] for dim in value.dims}
        return {"labels": labels, "sum": plain(np.nansum(weights * value.values.ravel()))}
    if isinstance(value, pd.DataFrame):
        columns = [[plain(name), plain(column.tolist())] for name, column in value.items()]
        return {"index": plain(value.index), "columns": columns}
    if isinstance(value, pd.Series):
        return {
            "index": plain(value.index),
            "name": plain(value.name),
            "values": plain(list(value)),
        }
    if isinstance(value, pd.Index):
        return {"names": plain(list(value.names)), "labels": plain(value.tolist())}
    if isinstance(value, np.ndarray):
        return {"array": plain(value.tolist())}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {type(value).__name__: plain(vars(value))}
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return float(f"{value:.9g}") if np.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


def public_results(fit, data, sizes=None):
    """Every fitted attribute, and the answer of every method that reports on the fit."""
    found = {name: value for name, value in vars(fit).items() if name.endswith("_")}
    if hasattr(fit, "cluster_sigmas_"):
        found["cluster_sigmas_"] = fit.cluster_sigmas_
    new_rows = [] if isinstance(fit, bf.TLoHoMeans) else data[:1]
    calls = {
        "interval": [],
        "effects": [],
        "coclustering": [],
        "summary": [],
        "predict": new_rows,
        "predict_proba": new_rows,
        "predict_interval": new_rows,
        "transform": new_rows,
        "score": data,
    }
    counted = {key: value for key, value in (sizes or {}).items() if key != "se"}
    keywords = {"predict_interval": sizes or {}, "score": counted}
    for name, arguments in calls.items():
        if hasattr(fit, name):
            try:
                found[f"{name}()"] = getattr(fit, name)(*arguments, **keywords.get(name, {}))
            except ValueError:  # such as intervals without draws
                found[f"{name}()"] = "refused"
    if "summary()" in found:  # ArviZ's diagnostics are its own to change
        table = found["summary()"]
        found["summary()"] = table.drop(columns=["ess_bulk", "ess_tail", "r_hat"], errors="ignore")
    return found


def expectation(fit, data, more, sizes=None):
    """What `fit` reports, and the draws that it holds once it has made `more`."""
    has_results = any(name.endswith("_") for name in vars(fit))
    found = {"results": plain(public_results(fit, data, sizes)) if has_results else None}
    if hasattr(fit, "resume") and getattr(fit, "method", None) != "em":
        found["resumed"] = plain(fit.set_params(checkpoint=None).resume(more).posterior_)
    return found


def record(path, fit, data, sizes=None, more=3):
    text = json.dumps(expectation(fit, data, more, sizes), ensure_ascii=False, sort_keys=True)
    path.with_suffix(".json").write_text(text + "\n", encoding="utf-8")


def write_checkpoints(number):
    """One from the start of the warm-up, which is the first to be written, and a finished one."""
    model, data = ALL["TLoHo"]
    early, late = (path_of(f"TLoHo-{stage}", number) for stage in ("warming", "finished"))
    if number not in formats("TLoHo-warming") or early.exists():
        return
    replace = Path.replace

    def keep_first(source, target):
        if not early.exists():
            shutil.copy(source, early)
        return replace(source, target)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with mock.patch.object(Path, "replace", keep_first):
            fit = clone(model).set_params(checkpoint="run.nc", random_state=None).fit(*data)
        shutil.copy("run.nc", late)
    record(early, bf.load(early), data)
    record(late, fit, data)


def write_running(number):
    """A checkpoint with some draws and no results, as a run that crashes leaves it."""
    name = "SignalFusion-running"
    path = path_of(name, number)
    if number not in formats(name) or path.exists():
        return
    commit = Runner.commit

    def crash(runner, **changes):
        runner.sweep_seconds = np.inf  # rounds of one draw
        commit(runner, **changes)
        if runner.run.seen == 8:
            raise MemoryError

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with mock.patch.object(Runner, "commit", crash), contextlib.suppress(MemoryError):
            fitted(CHECKPOINTS[name], checkpoint="run.nc")
        shutil.copy("run.nc", path)
    record(path, bf.load(path), ALL[CHECKPOINTS[name]][1])


def main(number):
    if number != FORMAT:
        sys.exit(f"The installed release writes format {FORMAT}.")
    for name, (_, data) in ALL.items():
        path = path_of(name, number)
        if number in formats(name) and not path.exists():
            fit = fitted(name)
            fit.save(path)
            record(path, fit, data)
    write_checkpoints(number)
    write_running(number)
    for name, (model, data, sizes) in FAMILIES.items():
        path = path_of(name, number)
        if number in formats(name) and not path.exists():
            fit = clone(model).fit(*data, **sizes)
            fit.save(path)
            record(path, fit, data, sizes)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]))
