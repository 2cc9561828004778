"""The code in the README and in the reference runs, and prints what it says."""

import doctest
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfusion as bf

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_readme_runs_and_prints_its_comments(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", README, flags=re.DOTALL)
    exec(code, {})
    promised = re.findall(r"^print\(.*# (.*)$", code, flags=re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\((?!http)([^)#]+)", README)
    assert links and [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.parametrize("name", bf.__all__)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pd": pd} | {public: getattr(bf, public) for public in bf.__all__}
    test = doctest.DocTestParser().get_doctest(getattr(bf, name).__doc__, names, name, None, 0)
    with warnings.catch_warnings():
        result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed


def test_nothing_else_is_public():
    assert {name for name in vars(bf) if not name.startswith("_")} == set(bf.__all__)


def test_the_version_is_that_of_the_settings():
    assert f"version = {bf.__version__}\n" in (ROOT / "settings.ini").read_text()
