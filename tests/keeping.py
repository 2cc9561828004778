"""What the tests of saved, interrupted and resumed fits share."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import examples

SAMPLERS = [
    name for name, (model, _) in examples().items() if model.get_params().get("draws") == 12
]


def assert_equal(a, b):
    """Values, labels and types are all equal."""
    if isinstance(a, xr.DataTree):
        xr.testing.assert_identical(a, b)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    elif isinstance(a, pd.Series):
        pd.testing.assert_series_equal(a, b, check_exact=True)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, float):
        np.testing.assert_array_equal(a, b)
    elif isinstance(a, dict | list):
        assert type(a) is type(b) and len(a) == len(b)
        for key in a if isinstance(a, dict) else range(len(a)):
            assert_equal(a[key], b[key])
    else:
        assert a == b


def assert_same(first, second):
    """Every fitted attribute is equal, labels and draws included."""
    found = ({k: v for k, v in vars(fit).items() if k.endswith("_")} for fit in (first, second))
    assert_equal(*found)


def assert_close(found, expected, place="fit"):
    """`found` has all that was `expected`, and may have more names."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{place} lacks {key}"
            assert_close(found[key], value, f"{place}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
            assert_close(ours, theirs, f"{place}[{number}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6), place
    else:
        assert found == expected, place


def run_python(code, *arguments):
    """Run `code` in a new process that can import these modules, and return what it printed."""
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parent)
    assert done.returncode == 0, f"exit {done.returncode}: {done.stderr}"
    return done.stdout
