"""Build the site into _docs/ from the notebooks' stored outputs and _quarto.yml.

nbdev turns each notebook into a page under _proc/, smalldocs renders those strictly, and a local
copy of KaTeX takes the place of the one on a CDN. No cell is run and no network is used.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import yaml
from fastcore.nbio import read_nb, write_nb
from nbdev.processors import FilterDefaults
from smalldocs.layout import KATEX as KATEX_CDN

ROOT = Path(__file__).resolve().parents[1]
STAGE, SITE = ROOT / "_proc", ROOT / "_docs"


def sidebar_pages(entry: object) -> Iterator[str]:
    """Yield the path of every page under an entry of the sidebar."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, list):
        for child in entry:
            yield from sidebar_pages(child)
    elif isinstance(entry, dict):
        yield from sidebar_pages([entry.get("href"), entry.get("contents")])


def check_sidebar(notebooks: list[Path]) -> None:
    """Stop unless the sidebar lists exactly the notebooks that exist."""
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    listed = {p for p in sidebar_pages(config["website"]["sidebar"]) if p.endswith(".ipynb")}
    found = {path.relative_to(STAGE).as_posix() for path in notebooks}
    problems = [f"nbs/{name} is missing from the sidebar" for name in sorted(found - listed)]
    problems += [f"nbs/{name} is listed but does not exist" for name in sorted(listed - found)]
    if problems:
        sys.exit("\n".join([*problems, "List each notebook in _quarto.yml, in reading order."]))


def prepare(path: Path) -> None:
    """Apply a staged notebook's nbdev directives, and turn its heading into front matter."""
    notebook = read_nb(path)
    FilterDefaults()(notebook)
    front = notebook.cells[0]
    if front.cell_type != "raw":
        sys.exit(f"nbs/{path.relative_to(STAGE)} must open with a cell that holds its `# Title`.")
    front.source = re.sub(r"^output-file:.*\n", "", front.source, flags=re.MULTILINE)
    write_nb(notebook, path)


def localise_katex(package: Path) -> None:
    """Copy KaTeX from its npm package into the site, and point every page at the copy."""
    local = SITE / "site_libs" / "katex"
    shutil.copytree(package / "dist" / "fonts", local / "fonts")
    (local / "contrib").mkdir()
    for name in ("katex.min.css", "katex.min.js", "contrib/auto-render.min.js"):
        shutil.copy(package / "dist" / name, local / name)
    shutil.copy(package / "LICENSE", local)
    for page in SITE.rglob("*.html"):
        relative = Path(os.path.relpath(local, page.parent)).as_posix()
        html = page.read_text(encoding="utf-8")
        page.write_text(html.replace(KATEX_CDN, relative), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--katex", type=Path, required=True, help="folder of npm's katex package")
    katex = parser.parse_args().katex

    shutil.rmtree(STAGE, ignore_errors=True)
    shutil.copytree(ROOT / "nbs", STAGE, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    notebooks = sorted(STAGE.rglob("*.ipynb"))
    check_sidebar(notebooks)
    for path in notebooks:
        prepare(path)
    smalldocs = Path(sys.executable).with_name("smalldocs")
    if subprocess.run([smalldocs, "render", "--strict", "--quiet", STAGE]).returncode:
        sys.exit("The site did not render cleanly.")
    localise_katex(katex)
    print(
        f"Built {len(notebooks)} pages. To read them: python3 -m http.server -b 127.0.0.1 -d _docs"
    )


if __name__ == "__main__":
    main()
