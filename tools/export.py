"""Regenerate the package and the reference page from the notebooks, or check that they are current.

nbdev works on a temporary copy that starts with no package. A module that has lost its notebook
is therefore noticed, and a check or a failed export leaves the checkout as it was.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import reference

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = Path("nbs/reference.ipynb")


def contents(root: Path) -> dict[Path, bytes]:
    """Read the package's modules and the notebooks, keyed by their paths under `root`."""
    paths = [*root.glob("bayesfusion/**/*.py"), *root.glob("nbs/**/*.ipynb")]
    return {
        path.relative_to(root): path.read_bytes()
        for path in paths
        if ".ipynb_checkpoints" not in path.parts
    }


def without_notices(content: bytes) -> bytes:
    """Drop from a notebook's outputs the line that says a sampler was being compiled."""
    notebook = json.loads(content)
    for cell in (cell for cell in notebook["cells"] if "outputs" in cell):
        for output in (o for o in cell["outputs"] if o.get("name") == "stderr"):
            lines = "".join(output["text"]).splitlines(keepends=True)
            output["text"] = [s for s in lines if not s.startswith("bayesfusion: compiling")]
        cell["outputs"] = [output for output in cell["outputs"] if output.get("text") != []]
    dumped = json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True)
    return content if notebook == json.loads(content) else f"{dumped}\n".encode()


def regenerate(files: dict[Path, bytes]) -> dict[Path, bytes]:
    """Return the cleaned notebooks among `files`, and the modules that they export."""
    with tempfile.TemporaryDirectory(prefix="export") as folder:
        copy = Path(folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for path, content in files.items():
            if path.suffix == ".ipynb":
                write(copy / path, without_notices(content))
        for command in ("nbdev-clean", "nbdev-export"):
            if subprocess.run([Path(sys.executable).with_name(command)], cwd=copy).returncode:
                sys.exit(f"{command} failed; nothing was changed.")
        write(copy / REFERENCE, reference.notebook(copy))
        return contents(copy)


def write(path: Path, content: bytes) -> None:
    """Write a file, making its folder first."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def describe(path: Path, present: bool, wanted: bool) -> str:
    """Say what is wrong with a file that differs from its regenerated form."""
    if path == REFERENCE:
        return f"{path}: differs from the docstrings"
    if path.suffix == ".ipynb":
        return f"{path}: not cleaned"
    if not wanted:
        return f"{path}: no notebook exports it"
    return f"{path}: differs from its export" if present else f"{path}: not exported"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="report differences, change nothing")
    check = parser.parse_args().check

    present = contents(ROOT)
    wanted = regenerate(present)
    stale = sorted(path for path in present | wanted if present.get(path) != wanted.get(path))
    if check and stale:
        lines = [describe(path, path in present, path in wanted) for path in stale]
        sys.exit("\n".join([*lines, "Edit notebooks, never modules, and then run `make export`."]))
    for path in stale:
        if path in wanted:
            write(ROOT / path, wanted[path])
        else:
            (ROOT / path).unlink()
        print("wrote" if path in wanted else "removed", path)
    print("The package matches the notebooks.")


if __name__ == "__main__":
    main()
