"""A fit of classes that began under an earlier release keeps its prior, wherever it goes next.

The files in saved/early are what release 0.1 wrote and reported when it ran this module.
"""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures import SAVED, expectation, plain, record
from keeping import assert_close
from sklearn.base import clone

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"d": np.arange(120) % 2, "cell": np.arange(120) % 3})
FRAME["x"] = np.r_[300, RNG.normal(size=119)]
CLASSES = RNG.choice(3, 120, p=[0.6, 0.2, 0.2])
OPTIONS = {"draws": 8, "warmup": 10, "chains": 2, "progress": False, "random_state": 0}
OPTIONS |= {"checkpoint": "run.nc", "penalty": "anchored"}
OPTIONS |= {"weights": ["size", "adaptive", "similarity"]}
CASES = {
    "binomial": (
        bf.HeterogeneousEffects(treatment="d", by="cell", family="binomial", **OPTIONS),
        [FRAME, CLASSES == 1],
    ),
    "multinomial": (
        bf.StructuredSparsity(np.eye(3), family="multinomial", **OPTIONS),
        [FRAME, CLASSES],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_early_fit_keeps_its_prior(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, data = CASES[name]
    source = SAVED / "early" / f"{name}.nc"
    expected = json.loads(source.with_suffix(".json").read_text(encoding="utf-8"))

    bf.load(shutil.copy(source, "copy.nc")).save("again.nc")
    assert_close(expectation(bf.load("again.nc"), data, 3), expected)

    bf.load("copy.nc").resume(1).save("longer.nc")  # a checkpoint, which this writes to
    assert_close(plain(bf.load("longer.nc").resume(2).posterior_), expected["resumed"])

    shutil.copy(source, "run.nc")  # the script is run again, and finds its checkpoint
    clone(model).set_params(draws=9).fit(*data)
    rerun = clone(model).set_params(draws=11).fit(*data)
    assert_close(plain(rerun.posterior_), expected["resumed"])

    afresh = bf.load("again.nc").fit(*data)
    assert not np.isclose(afresh.path_.index[0], rerun.path_.index[0], rtol=0.01)
    assert afresh.path_.equals(clone(model).set_params(checkpoint=None).fit(*data).path_)


@pytest.mark.parametrize("number", [1, 2])
def test_a_file_remembers_the_format_that_it_began_in(number, tmp_path):
    from bayesfusion._storage.format import read  # which release 0.1 lacks

    bf.load(SAVED / f"HeterogeneousEffects-em.format{number}.nc").save(tmp_path / "fit.nc")
    assert read(tmp_path / "fit.nc").recipe.begun_in == number


if __name__ == "__main__":
    for name, (model, data) in CASES.items():
        with contextlib.chdir(SAVED / "early"):
            fit = clone(model).fit(*data)
            record(Path("run.nc").rename(f"{name}.nc"), fit, data)
