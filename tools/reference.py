"""Write the reference page from the public names' signatures and docstrings, without importing."""

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

SECTIONS = {
    "Signals": ["SignalFusion", "ValueClustering", "L1Fusion"],
    "Graphs": ["TLoHo", "TLoHoMeans", "lattice_graph", "chain_graph", "knn_graph"],
    "Factors": ["EffectFusion", "SpikeSlab"],
    "Structures": ["StructuredSparsity", "HeterogeneousEffects", "Structure"],
    "Clusters": ["SparseConvexClustering", "ConvexClustering", "cluster_path", "ClusterPath"],
    "Priors": ["StudentT", "Laplace", "Horseshoe", "NEG", "DirichletLaplace"],
    "Files and warnings": ["load", "ConvergenceWarning", "ModelWarning"],
}
# Methods that many classes inherit are described once, under these headings.
SHARED = {
    "Methods of every sampler": (
        "SignalFusion",
        ["summary", "check", "posterior_predictive", "resume", "save"],
    ),
    "Methods of every prior": ("StudentT", ["logpdf", "tail"]),
}
TITLE = "# Reference\n\n> Every public name, with its shapes, its defaults and an example."
INTRODUCTION = """\
The examples assume `import numpy as np`, `import pandas as pd` and `from bayesfusion import *`, and
the test suite runs them. Estimators follow scikit-learn: they have `get_params` and `set_params`,
regressions have `score` and clusterings `fit_predict`. One fitted to a table keeps
`n_features_in_` and, if the columns are named, `feature_names_in_`.
The [chain options](options.ipynb) have a page of their own.
"""


def signature(name: str, item: Any) -> str:
    """A call with every default, one argument to a line if it is long."""
    parts: list[str] = []
    for parameter in (p for p in item.parameters if p.name not in ("self", "cls", "_named")):
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(parameter.kind.value, "")
        if parameter.kind.value == "keyword-only" and not any(p[0] == "*" for p in parts):
            parts.append("*")
        default = "" if stars or parameter.default is None else f"={parameter.default}"
        parts.append(f"{stars}{parameter.name}{default}")
    lines = [f"{name}("]
    for part in parts:
        if len(lines[-1] + part) > 92:
            lines[-1:] = [lines[-1].rstrip(), "    "]
        lines[-1] += f"{part}, "
    return "\n".join(lines).removesuffix(", ") + ")"


def prose(text: str) -> str:
    """One line of Markdown, in which bars and stars outside code are only characters."""
    pieces = " ".join(text.replace("``", "`").split()).split("`")
    pieces[::2] = [re.sub(r"([|*])", r"\\\1", piece) for piece in pieces[::2]]
    return "`".join(pieces)


def entries(body: str, named: bool) -> Iterator[str]:
    """A list item for each entry of a docstring's section."""
    for head, text in re.findall(r"^(\S.*)((?:\n .*)*)", body, flags=re.MULTILINE):
        names, _, kind = head.partition(" : ") if named else ("", "", head)
        label = ", ".join(f"`{name}`" for name in names.split(", ") if name)
        parts = [" ".join(filter(None, [label, kind and f"*{prose(kind)}*"])), prose(text)]
        yield "- " + ": ".join(filter(None, parts))


def describe(item: Any) -> Iterator[str]:
    """The paragraphs of a NumPy-style docstring."""
    opening, *rest = re.split(r"^(\w+)\n-{3,}\n", item.docstring.value, flags=re.MULTILINE)
    yield from map(prose, opening.strip().split("\n\n"))
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        yield f"**{heading}**"
        if heading == "Examples":
            yield f"```python\n{body.strip()}\n```"
        else:
            yield "\n".join(entries(body, heading in ("Parameters", "Attributes")))


def methods(item: Any, names: list[str]) -> Iterator[str]:
    for name in names:
        yield f"#### `{signature(name, item.all_members[name])}` {{.unlisted}}"
        yield from describe(item.all_members[name])


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if item.parameters and name != "ClusterPath":  # which only cluster_path makes
        yield f"```python\n{signature(name, item)}\n```"
    yield from describe(item)
    shared = {method for _, listed in SHARED.values() for method in listed}
    members = item.all_members.items() if item.is_class else []
    own = [k for k, member in members if member.is_function and k[0] != "_" and k not in shared]
    yield from methods(item, sorted(own, key=lambda method: (method != "fit", method)))


def cells(root: Path) -> Iterator[str]:
    # By default griffe would first try the working directory, which holds the previous export.
    package = griffe.load(
        "bayesfusion", search_paths=[root], allow_inspection=False, try_relative_path=False
    )
    listed = [name for names in SECTIONS.values() for name in names]
    if odd := set(listed) ^ set(map(str, package.exports or [])):
        raise SystemExit(f"tools/reference.py and nbs/index.ipynb disagree on {sorted(odd)}.")
    yield from (TITLE, INTRODUCTION.strip())
    for section, names in SECTIONS.items():
        yield f"## {section}"
        yield from ("\n\n".join(entry(name, package[name])) for name in names)
    for heading, (owner, names) in SHARED.items():
        yield "\n\n".join([f"## {heading}", *methods(package[owner], names)])


def notebook(root: Path) -> bytes:
    """The page for the package under `root`, as a notebook."""
    listed = [
        {
            "cell_type": "markdown",
            "id": hashlib.sha256(text.splitlines()[0].encode()).hexdigest()[:8],
            "metadata": {},
            "source": text.splitlines(keepends=True),
        }
        for text in cells(root)
    ]
    page = {"cells": listed, "metadata": {}, "nbformat": 4, "nbformat_minor": 5}
    return (json.dumps(page, indent=1, ensure_ascii=False) + "\n").encode()
