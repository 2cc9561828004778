"""Run the pages and the tests that a change can reach, found by following imports.

A changed page reaches the modules that import its own, and so on, and then each page and test that
uses one of those. Studies are run only if they have changed themselves. When only some models are
reached, the tests that go through every estimator are narrowed to those.
"""

import argparse
import json
import re
import subprocess
import sys
from collections.abc import Iterable
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
IMPORT = re.compile(r"^\s*from ([\w.]+) import (\([^)]*\)|.*)|^\s*import ([\w.]+)", re.MULTILINE)
SHARED_TEST = 4  # a test that names this many estimators goes through them all


class Plan(NamedTuple):
    pages: list[Path]
    whole_tests: list[Path]
    narrowed_tests: list[Path]  # of which only the cases for `estimators` are run
    estimators: list[str]


def code_of(path: Path) -> str:
    text = (ROOT / path).read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def imported(code: str, package: str = "bayesfusion") -> dict[str, str]:
    """The module that each imported name comes from, by that name in full."""
    found = {}
    for source, names, plain in IMPORT.findall(code):
        module = resolve_name(source, package) if source else plain
        found[module] = module
        found |= {f"{module}.{name}": module for name in re.findall(r"\w+", names)}
    return found


def files(pattern: str) -> list[Path]:
    found = (path.relative_to(ROOT) for path in sorted(ROOT.glob(pattern)))
    return [path for path in found if ".ipynb_checkpoints" not in path.parts]


class Project:
    """Which modules each module, page and test uses."""

    def __init__(self) -> None:
        sources = {
            ".".join(path.with_suffix("").parts): code_of(path)
            for path in files("bayesfusion/**/*.py")
            if path.stem not in ("__init__", "_modidx")
        }
        self.imports = {
            name: imported(code, name.rpartition(".")[0]).keys() & sources.keys()
            for name, code in sources.items()
        }
        front = imported(code_of(Path("bayesfusion/__init__.py")))
        self.public = {
            name.rpartition(".")[2]: module
            for name, module in front.items()
            if module in sources and name != module
        }
        self.estimators = {
            name for name, module in self.public.items() if "@recorded" in sources[module]
        }

    def closure(self, modules: Iterable[str]) -> set[str]:
        """`modules`, and all that they import."""
        found = set(modules)
        while more := {other for name in found for other in self.imports[name]} - found:
            found |= more
        return found

    def code_with_helpers(self, path: Path) -> str:
        code = code_of(path)
        names = imported(code)
        helpers = [file for file in files("tests/*.py") if file.stem in names and file != path]
        return "\n".join([code, *map(self.code_with_helpers, helpers)])

    def used_by(self, code: str) -> set[str]:
        direct = imported(code).keys() & self.imports.keys()
        words = set(re.findall(r"\w+", code))
        if "bayesfusion" in imported(code):
            direct |= {module for name, module in self.public.items() if name in words}
        return self.closure(direct)

    def plan(self, changed: list[Path]) -> Plan:
        exports = (re.search(r"default_exp (\S+)", code_of(path)) for path in changed)
        modules = {f"bayesfusion.{found[1]}" for found in exports if found}
        pages = [
            page
            for page in files("nbs/**/*.ipynb")
            if page in changed
            or ("studies" not in page.parts and modules & self.used_by(code_of(page)))
        ]
        reached = {name for name in self.estimators if modules & self.closure([self.public[name]])}
        only_models = all(name.startswith("bayesfusion._models.") for name in modules)
        helpers = {path.stem for path in changed if path.parts[0] in ("tests", "tools")}
        plan = Plan(pages, [], [], sorted(reached))
        for test in files("tests/test_*.py"):
            code = self.code_with_helpers(test)
            if test in changed or helpers & {"conftest", *imported(code)}:
                plan.whole_tests.append(test)
            elif modules & self.used_by(code):
                is_shared = sum(name in code for name in self.estimators) >= SHARED_TEST
                narrowed = only_models and is_shared and bool(reached)
                (plan.narrowed_tests if narrowed else plan.whole_tests).append(test)
        return plan


def changed_since(base: str) -> list[Path]:
    """The pages, tests and tools that differ from the commit `base`, or are new."""
    commands = ["diff", "--name-only", base], ["ls-files", "--others", "--exclude-standard"]
    listed = "".join(subprocess.check_output(["git", *c], cwd=ROOT, text=True) for c in commands)
    paths = [Path(name) for name in listed.splitlines() if (ROOT / name).is_file()]
    sources = ("nbs", ".ipynb"), ("tests", ".py"), ("tools", ".py")
    return [path for path in paths if (path.parts[0], path.suffix) in sources]


def commands_for(plan: Plan, workers: str) -> list[list[str]]:
    commands = []
    if plan.pages:
        pattern = "|".join(f"{re.escape(page.as_posix())}$" for page in plan.pages)
        commands.append([str(BIN / "nbdev-test"), "--n-workers", workers, "--path-re", pattern])
    if tests := plan.whole_tests + plan.narrowed_tests:
        cases = " or ".join([*(test.name for test in plan.whole_tests), *plan.estimators])
        commands.append([str(BIN / "pytest"), "-q", "-n", workers, "-k", cases, *map(str, tests)])
    return commands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="take these as the changed files")
    parser.add_argument("--base", default="HEAD", help="the commit to compare with")
    parser.add_argument("--workers", default="2")
    parser.add_argument("--list", action="store_true", help="say what would run, and stop")
    options = parser.parse_args()

    plan = Project().plan(options.paths or changed_since(options.base))
    for path in plan.pages + plan.whole_tests:
        print(path)
    for path in plan.narrowed_tests:
        print(f"{path}, for {', '.join(plan.estimators)}")
    commands = commands_for(plan, options.workers)
    if not commands:
        print(f"No page or test has changed since {options.base}.")
    for command in [] if options.list else commands:
        if status := subprocess.run(command, cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main()
