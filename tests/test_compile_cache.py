"""A cached kernel is reused until something that it depends on changes, and no cache stops it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from examples import variants

from bayesfusion._numerics import caching, pieces
from bayesfusion._numerics import compile as compile_module

MODULE = """\
from .compile import kernel
{imports}

@kernel
def {name}(point):
    return {value}
"""
POINT = """\
from typing import NamedTuple

class {name}(NamedTuple):
    {first}: int
    {second}: int

point = {name}(x=1, y=5)
"""
PROBE = """
import json
from bayesfusion._numerics.outer import outer
from bayesfusion._numerics.shapes import point
print(json.dumps({"value": outer(point), "cached": bool(outer.stats.cache_hits)}))
"""
COMPILED = {"value": 111, "cached": False}
CACHED = {"value": 111, "cached": True}
# A later numba, which refuses the options that are not in its documentation.
UNKNOWN_NUMBA = """
import numba, numba.extending
numba.__version__ = "0.999.0"

def refusing(decorator):
    def checked(*args, **options):
        private = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline"}
        ours = args and getattr(args[0], "__module__", "").startswith("bayesfusion")
        assert not (ours and private & {*options, *options.get("jit_options", {})}), options
        return decorator(*args, **options)
    return checked

numba.njit = refusing(numba.njit)
numba.extending.overload = refusing(numba.extending.overload)
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"


def write_kernel(root, name, value, calls=None):
    imports = f"from .{calls} import {calls}" if calls else ""
    source = MODULE.format(imports=imports, name=name, value=value)
    (root / "bayesfusion" / "_numerics" / f"{name}.py").write_text(source)


def write_point(root, name="Point", first="x", second="y"):
    """Define the kernels' argument in a module that none of them imports."""
    source = POINT.format(name=name, first=first, second=second)
    (root / "bayesfusion" / "_numerics" / "shapes.py").write_text(source)


def python(code, cwd, **variables):
    # -B: Python's own cache can miss an edit of the same length made within a second.
    command = [sys.executable, "-B", "-c", code]
    env = os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def call_outer(root, before="", **variables):
    """Call the outermost kernel in a new process, with the cache beside the sources."""
    variables = {"NUMBA_CACHE_DIR": "", "NUMBA_BOUNDSCHECK": "0"} | variables
    return json.loads(python(before + PROBE, root, PYTHONPATH=str(root), **variables).stdout)


def cache_files(root, pattern="*.nb[ic]"):
    return set(root.rglob(pattern))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A stand-in package with the real decorator, in which outer calls middle calls inner."""
    root = tmp_path_factory.mktemp("warm")
    folder = root / "bayesfusion" / "_numerics"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    (folder / "__init__.py").touch()
    shutil.copy(compile_module.__file__, folder)
    shutil.copy(caching.__file__, folder)
    shutil.copy(pieces.__file__, folder)
    write_point(root)
    write_kernel(root, "inner", "point.x")
    write_kernel(root, "middle", "10 + inner(point)", calls="inner")
    write_kernel(root, "outer", "100 + middle(point)", calls="middle")
    assert call_outer(root) == COMPILED
    return root


@pytest.fixture
def root(warm, tmp_path):
    return shutil.copytree(warm, tmp_path / "copy")


def test_a_changed_callee_recompiles_its_callers_and_replaces_their_files(root):
    old = cache_files(root)
    write_kernel(root, "inner", "2")
    assert call_outer(root) == {"value": 112, "cached": False}
    assert len(cache_files(root)) == len(old)
    assert not cache_files(root) & old


def test_an_unrelated_module_or_a_new_date_keeps_the_cache(root):
    write_kernel(root, "unrelated", "7")
    if numba.version_info.short >= (0, 68):  # earlier releases go by a file's date
        os.utime(root / "bayesfusion" / "_numerics" / "outer.py", (0, 0))
    assert call_outer(root) == CACHED


def test_the_files_of_a_deleted_module_go_too(root):
    (root / "bayesfusion" / "_numerics" / "middle.py").unlink()
    write_kernel(root, "outer", "110 + inner(point)", calls="inner")
    assert call_outer(root) == COMPILED
    assert not cache_files(root, "middle.*")


@pytest.mark.parametrize("change", [{"name": "Place"}, {"first": "y", "second": "x"}], ids=str)
def test_a_tuple_that_no_kernel_imports_may_be_renamed_or_reordered(root, change):
    write_point(root, **change)
    assert call_outer(root) == COMPILED


def test_a_tuple_from_outside_the_package_may_vanish(root):
    (root / "guest.py").write_text(POINT.format(name="Guest", first="x", second="y"))
    call_outer(root, "import guest, bayesfusion._numerics.shapes as s; s.point = guest.point")
    (root / "guest.py").unlink()
    assert call_outer(root) == CACHED


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_truncated_files_are_replaced(root, pattern):
    for path in cache_files(root, pattern):
        os.truncate(path, path.stat().st_size // 2)
    assert call_outer(root) == COMPILED
    assert call_outer(root) == CACHED


def test_an_index_that_can_be_neither_read_nor_deleted_is_avoided(root):
    for path in cache_files(root, "*.nbi"):
        path.unlink()
        path.mkdir()
    assert call_outer(root) == COMPILED


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [0, 3000], ids=["for nothing", "for the index only"])
def test_a_full_disk_costs_only_the_cache(root, room):
    write_kernel(root, "inner", "point.x + 0")
    assert call_outer(root, FULL_DISK.format(room)) == COMPILED
    assert not cache_files(root, "*.nb[ic]*")


def test_a_kernel_runs_with_no_folder_for_a_cache(root):
    only_the_unset_folder = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert call_outer(root, **only_the_unset_folder) == COMPILED


def test_checked_plain_and_tuned_code_are_kept_apart(root):
    assert call_outer(root, NUMBA_BOUNDSCHECK="1") == COMPILED
    if compile_module.TUNED:
        assert call_outer(root, "import numba.core.registry as r; del r.CPUDispatcher") == COMPILED
    assert call_outer(root) == CACHED


def test_a_mistake_in_a_kernel_is_still_reported(root):
    write_kernel(root, "inner", "point.z")
    with pytest.raises(AssertionError, match="Unknown attribute 'z'"):
        call_outer(root)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_an_unknown_numba_gives_the_same_fit_and_says_that_it_is_slower(tmp_path):
    """This model has kernels of every kind, and some that are chosen by type."""
    fit = (
        "from examples import variants;"
        "model, data = variants()['TLoHoMeans-paper'];"
        "print(model.fit(*data).mean_.tolist())"
    )
    done = python(UNKNOWN_NUMBA + fit, Path(__file__).parent, NUMBA_CACHE_DIR=str(tmp_path))
    assert "not tuned for numba 0.999.0" in done.stderr
    model, data = variants()["TLoHoMeans-paper"]
    np.testing.assert_allclose(json.loads(done.stdout), model.fit(*data).mean_, rtol=1e-9)
