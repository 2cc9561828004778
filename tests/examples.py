"""A small fit of each estimator, with awkward names, and what it reports.

`python tests/examples.py` saves those that have no file in tests/saved for the current format.
Files of earlier formats stay as they are: every later release has to open them.
"""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import bayesfusion as bf
from bayesfusion._inference.storage import FORMAT

SAVED = Path(__file__).parent / "saved"
CHAINS = {"draws": 12, "warmup": 20, "chains": 2, "progress": False, "random_state": 0}
NAMES = ["a/b", "größe", "東京", "$20 million", "<b>", "x y"]


def examples():
    """Each estimator, unfitted, and the arguments of its fit."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(24, 6)), columns=NAMES)
    y = x @ np.repeat([2.0, 0], 3) + rng.normal(size=24)
    days = pd.date_range("2020-03-20", periods=24, tz="Europe/Paris", name="día")
    steps = pd.Series(np.repeat([0.0, 5], 12) + rng.normal(size=24), days, name="m³/s")
    bands = pd.Categorical(["小", "中", "大"] * 8, ["小", "中", "大"], ordered=True)
    table = pd.DataFrame({"a/b": NAMES[:4] * 6, "größe": bands, "d": np.arange(24) >= 12})
    graph, grid = nx.path_graph(NAMES), nx.grid_2d_graph(4, 6)
    structure = bf.Structure.chain(6) + bf.Structure.group_lasso([[3, 4, 5]], 6)
    blobs = x + 8 * (np.arange(24) % 2)[:, None]
    return {
        "SignalFusion": (
            bf.SignalFusion(prior=bf.NEG(2.0), log_likelihood=True, **CHAINS),
            [steps.mask(days.day == 23)],
        ),
        "ValueClustering": (bf.ValueClustering(**CHAINS), [steps]),
        "L1Fusion": (bf.L1Fusion(), [steps]),
        "TLoHo": (bf.TLoHo(graph, **CHAINS), [x[NAMES[::-1]], y]),
        "TLoHoMeans": (bf.TLoHoMeans(grid, **CHAINS), [steps.to_numpy()]),
        "EffectFusion": (
            bf.EffectFusion(fusion={"a/b": nx.cycle_graph(NAMES[:4])}, **CHAINS),
            [table, y],
        ),
        "EffectFusion-paper": (
            bf.EffectFusion(family="binomial", sampler="paper", prior=bf.SpikeSlab(100), **CHAINS),
            [table, y > 0],
        ),
        "StructuredSparsity": (bf.StructuredSparsity(structure, **CHAINS), [x, y]),
        "StructuredSparsity-em": (bf.StructuredSparsity(structure, method="em"), [x, y]),
        "HeterogeneousEffects": (
            bf.HeterogeneousEffects(treatment="d", by=["a/b", "größe"], **CHAINS),
            [table, y],
        ),
        "SparseConvexClustering": (bf.SparseConvexClustering(**CHAINS), [blobs]),
        "ConvexClustering": (bf.ConvexClustering(n_clusters=2), [blobs]),
    }


def estimate(fit):
    """The fit's main result."""
    return next(
        getattr(fit, name)
        for name in ("effects_", "coef_", "mean_", "centers_")
        if hasattr(fit, name)
    )


if __name__ == "__main__":
    for name, (model, data) in examples().items():
        if not (path := SAVED / f"{name}.format{FORMAT}.nc").exists():
            model.fit(*data).save(path)
            path.with_suffix(".json").write_text(json.dumps(np.ravel(estimate(model)).tolist()))
