"""A cached kernel is reused until something that it calls changes, in whichever module."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from bayesfusion._numerics import compile as compile_module

MODULE = """\
from .compile import kernel
{imports}

@kernel
def {name}():
    return {value}
"""
PROBE = """\
import json
from bayesfusion._numerics.outer import outer
print(json.dumps({"value": outer(), "cached": bool(outer.stats.cache_hits)}))
"""


def write_kernel(root, name, value, calls=None):
    imports = f"from .{calls} import {calls}" if calls else ""
    source = MODULE.format(imports=imports, name=name, value=value)
    (root / "bayesfusion" / "_numerics" / f"{name}.py").write_text(source)


def call_outer(root):
    """Call the outermost kernel in a new process."""
    # -B: Python's own cache can miss an edit of the same length made within a second.
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROBE],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": str(root / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def root(tmp_path):
    """A stand-in package with the real decorator, in which outer calls middle calls inner."""
    folder = tmp_path / "bayesfusion" / "_numerics"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    (folder / "__init__.py").touch()
    shutil.copy(compile_module.__file__, folder)
    write_kernel(tmp_path, "inner", "1")
    write_kernel(tmp_path, "middle", "10 + inner()", calls="inner")
    write_kernel(tmp_path, "outer", "100 + middle()", calls="middle")
    assert call_outer(tmp_path) == {"value": 111, "cached": False}
    return tmp_path


def test_a_changed_callee_recompiles_its_callers_and_replaces_their_files(root):
    files = set((root / "cache").rglob("*.nb?"))
    write_kernel(root, "inner", "2")
    assert call_outer(root) == {"value": 112, "cached": False}
    assert call_outer(root) == {"value": 112, "cached": True}
    assert set((root / "cache").rglob("*.nb?")) == files


def test_a_new_date_or_an_unrelated_module_keeps_the_cache(root):
    os.utime(root / "bayesfusion" / "_numerics" / "outer.py", (0, 0))
    write_kernel(root, "unrelated", "7")
    assert call_outer(root) == {"value": 111, "cached": True}
