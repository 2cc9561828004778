"""A wheel, an install from a git URL and an upgrade each fit a model away from the checkout.

All go into folders of their own and borrow this environment's dependencies, so no network is used.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
DEVELOPMENT_ONLY = {"nbdev", "fastcore", "execnb"}
# A release, and a named tuple that its kernels take in FIT with prior="t".
OLD_RELEASE = "4f77cde"
OLD_TUPLE = "Mixture"
FIT = """\
import json, sys
import bayesfusion as bf
on_import = list(sys.modules)

import numpy as np
y = np.repeat([0.0, 5.0], 50) + np.random.default_rng(0).normal(scale=0.3, size=100)
fit = bf.SignalFusion(progress=False, random_state=0, **json.loads(sys.argv[1])).fit(y)
print(json.dumps({
    "file": bf.__file__,
    "changepoints": np.asarray(fit.changepoints_).tolist(),
    "on_import": on_import,
    "on_fit": list(sys.modules),
}))
"""


def run(*command, cwd, **variables):
    # Variables such as GIT_DIR, which a git hook sets, would redirect the commands to the checkout.
    dropped = ("GIT_", "NUMBA_CACHE_DIR")
    env = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    done = subprocess.run(command, cwd=cwd, env=env | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(requirement, target):
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--target"]
    run(sys.executable, "-m", "pip", "install", *options, target, requirement, cwd=target.parent)
    return target


def fit_with(target, **options):
    """Fit a step in a new process with the copy in `target`, and return what that process saw."""
    done = run(
        sys.executable, "-c", FIT, json.dumps(options), cwd=target.parent, PYTHONPATH=str(target)
    )
    seen = json.loads(done.stdout) | {"stderr": done.stderr}
    assert Path(seen["file"]).is_relative_to(target)
    return seen


def modules(root):
    return {path.relative_to(root): path.read_bytes() for path in root.glob("bayesfusion/**/*.py")}


def shipped_modules():
    """All but those that serve only the checks and the studies."""
    unshipped = {"_checks", "_studies"}
    return {path: code for path, code in modules(ROOT).items() if not unshipped & set(path.parts)}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository holding the working tree as it would be committed."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    copy = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run("git", *command, cwd=copy, GIT_CONFIG_GLOBAL=os.devnull)
    return copy


@pytest.fixture(scope="module")
def from_wheel(repository, tmp_path_factory):
    """An installed wheel. It is built from the sdist, which must therefore be complete too."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "-o", folder, repository, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return install(wheel, folder / "site")


@pytest.fixture(scope="module")
def first_fit(from_wheel):
    return fit_with(from_wheel)


def test_the_wheel_holds_the_package_and_nothing_else(from_wheel):
    assert modules(from_wheel) == shipped_modules()
    assert len(shipped_modules()) < len(modules(ROOT))
    assert {path.name.split("-")[0] for path in from_wheel.iterdir()} == {"bayesfusion"}


def test_the_wheel_fits_a_model(first_fit):
    assert first_fit["changepoints"] == [50]


def test_development_tools_are_neither_required_nor_imported(from_wheel, first_fit):
    (wheel,) = distributions(path=[str(from_wheel)])
    required = {Requirement(line).name for line in wheel.requires}
    assert "numba" in required
    assert not DEVELOPMENT_ONLY & (required | set(first_fit["on_fit"]))


def test_importing_loads_no_plotting_or_graph_library(first_fit):
    assert not {"matplotlib", "seaborn", "arviz", "networkx"} & set(first_fit["on_import"])


def test_only_the_first_process_compiles_and_it_says_so(from_wheel, first_fit):
    assert "compiling" in first_fit["stderr"]
    assert "compiling" not in fit_with(from_wheel)["stderr"]


@pytest.mark.usefixtures("first_fit")
def test_an_install_from_git_fits_a_model(repository, from_wheel, tmp_path):
    target = install(f"git+{repository.as_uri()}", tmp_path / "site")
    assert modules(target) == shipped_modules()
    # The same source has the same machine code, so the wheel's cache saves a second compilation.
    for cached in from_wheel.rglob("*.nb[ic]"):
        copy = target / cached.relative_to(from_wheel)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)
    assert fit_with(target)["changepoints"] == [50]


@pytest.fixture
def old_release(tmp_path):
    """The package as it was in an earlier release."""
    archive = tmp_path / "old.zip"
    try:
        run("git", "archive", "-o", archive, OLD_RELEASE, "bayesfusion", cwd=ROOT)
    except (AssertionError, FileNotFoundError):
        pytest.skip(f"needs a git checkout that holds {OLD_RELEASE}")
    shutil.unpack_archive(archive, tmp_path / "site")
    return tmp_path / "site"


def test_an_upgrade_that_renames_a_tuple_fits_over_the_old_cache(old_release):
    site = old_release
    assert fit_with(site, prior="t")["changepoints"] == [50]
    old_cache = set(site.rglob("*.nb[ic]"))
    assert any(OLD_TUPLE.encode() in path.read_bytes() for path in site.rglob("*.nbi"))

    # pip removes the sources that it installed and their bytecode, and leaves numba's files.
    for path in [*site.rglob("*.py"), *site.rglob("*.pyc")]:
        path.unlink()
    for name, source in modules(ROOT).items():
        renamed = re.sub(rf"\b{OLD_TUPLE}\b", f"Renamed{OLD_TUPLE}", source.decode())
        (site / name).parent.mkdir(parents=True, exist_ok=True)
        (site / name).write_bytes(renamed.encode())

    assert fit_with(site, prior="t")["changepoints"] == [50]
    new_cache = set(site.rglob("*.nb[ic]")) - old_cache
    folders_in_use = {path.parent for path in new_cache}
    assert folders_in_use
    assert not [path for path in old_cache if path.parent in folders_in_use and path.exists()]
