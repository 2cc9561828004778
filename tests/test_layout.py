"""Imports go only to earlier layers, and nbdev's own commands work on a checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import reference
from reach import ROOT, Project

LAYERS = [
    "_numerics",
    "_graphs",
    "_data",
    "_priors",
    "_likelihoods",
    "_partitions",
    "_storage",
    "_inference",
    "_plots",
    "_models",
    "_checks",
    "_studies",
]
CHAPTERS = [{"signal", "series"}, {"tloho", "maps"}]  # each has two folders
PROJECT = Project()


def may_import(module, other):
    (_, layer, chapter, *_), (_, other_layer, other_chapter, *_) = (
        module.split("."),
        other.split("."),
    )
    if layer == other_layer == "_models":
        return chapter == other_chapter or {chapter, other_chapter} in CHAPTERS
    return LAYERS.index(other_layer) <= LAYERS.index(layer)


def test_imports_go_only_to_earlier_layers_and_no_model_imports_another():
    layered = {name: uses for name, uses in PROJECT.imports.items() if name.count(".") > 1}
    assert {name.split(".")[1] for name in layered} == set(LAYERS)
    pairs = [(name, other) for name, uses in layered.items() for other in uses]
    assert len(pairs) > 300 and [pair for pair in pairs if not may_import(*pair)] == []
    assert not may_import("bayesfusion._data.vectors", "bayesfusion._inference.chains")
    assert not may_import("bayesfusion._models.signal.l1", "bayesfusion._models.tloho.moves")


def test_the_public_names_need_no_code_for_checks_or_studies():
    needed = PROJECT.closure(PROJECT.public.values())
    assert {name.split(".")[1] for name in needed} == set(LAYERS) - {"_checks", "_studies"}


def test_a_change_reaches_its_users_and_no_other_model():
    plan = PROJECT.plan([Path("nbs/models/signal/l1.ipynb")])
    assert Path("nbs/models/signal/l1.ipynb") in plan.pages
    assert not [page for page in plan.pages if page.parts[1] in ("studies", "numerics")]
    assert Path("tests/test_l1.py") in plan.whole_tests
    assert Path("tests/test_saving.py") in plan.narrowed_tests
    assert Path("tests/test_tloho.py") not in plan.whole_tests + plan.narrowed_tests
    assert plan.estimators == ["L1Fusion"]

    plan = PROJECT.plan([Path("nbs/storage/codec.ipynb")])
    assert Path("tests/test_saving.py") in plan.whole_tests and not plan.narrowed_tests
    assert PROJECT.plan([Path("nbs/tutorials/map.ipynb")]).pages == [
        Path("nbs/tutorials/map.ipynb")
    ]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_nbdev_prepare_changes_nothing(tmp_path):
    """Its run of the notebooks is switched off here, since `make test` has one of its own."""
    for name in "pyproject.toml", "_quarto.yml", "README.md", ".gitignore":
        shutil.copy(ROOT / name, tmp_path)
    ignored = shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints")
    for name in "nbs", "bayesfusion":
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=ignored)
    for folder in {page.parent for page in tmp_path.glob("nbs/**/*.ipynb")}:
        (folder / ".notest").touch()

    def run(*command):
        env = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        return subprocess.run(
            command, cwd=tmp_path, env=env, text=True, stdout=-1, check=True
        ).stdout

    run("git", "init")
    run("git", "add", ".")
    before = run("git", "status", "--porcelain")
    run(Path(sys.executable).with_name("nbdev-prepare"))
    assert run("git", "status", "--porcelain") == before


def test_the_reference_describes_the_new_export_and_not_the_checkout(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "bayesfusion", tmp_path / "bayesfusion", ignore=ignored)
    module = tmp_path / "bayesfusion" / "_inference" / "saving.py"
    module.write_bytes(module.read_bytes().replace(b"Open a fit that", b"Reopen a fit that"))
    monkeypatch.chdir(ROOT)
    assert b"Reopen a fit that" in reference.notebook(tmp_path)
