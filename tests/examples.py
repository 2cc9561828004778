"""A small fit of each estimator and each sampler, with awkward names."""

import networkx as nx
import numpy as np
import pandas as pd

import bayesfusion as bf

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
        "SignalFusion-steps": (
            bf.SignalFusion(log_likelihood=True, **CHAINS),
            [steps.mask(days.day == 23)],
        ),
        "ValueClustering": (bf.ValueClustering(variance="equal", **CHAINS), [steps]),
        "ValueClustering-widths": (bf.ValueClustering(log_likelihood=True, **CHAINS), [steps]),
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


def variants():
    """The other samplers and families, and data on which the rules for summarising draws matter."""
    main = examples()
    rng = np.random.default_rng(1)
    (steps,), (x, y), (table, _), (blobs,) = (
        main[name][1] for name in ("L1Fusion", "TLoHo", "EffectFusion", "ConvexClustering")
    )
    trading = pd.offsets.CustomBusinessDay(holidays=["2020-01-20"])
    days = pd.date_range("2020-01-02", periods=90, freq=trading, tz="dateutil/America/New_York")
    ramp = np.r_[np.zeros(30), np.linspace(0, 5, 30), np.full(15, 5), np.full(15, 9)]
    shops = pd.DataFrame({"shop": np.arange(150) % 25, "x": rng.normal(size=150)})
    sales = rng.normal(shops["shop"] % 3 + shops["x"])
    longer = CHAINS | {"draws": 40, "warmup": 100}
    cells = {"treatment": "d", "by": "größe"}
    return {
        "SignalFusion-ramp": (
            bf.SignalFusion(prior="t", **longer),
            [pd.Series(rng.normal(ramp, 0.7), days)],
        ),
        "SignalFusion-strided": (
            bf.SignalFusion(sampler="paper", max_memory=5e-6, **longer),
            [steps.tolist()],
        ),
        "ValueClustering-adaptive": (bf.ValueClustering(sampler="adaptive", **CHAINS), [steps]),
        "TLoHoMeans-paper": (
            bf.TLoHoMeans(bf.chain_graph(24), sampler="paper", **CHAINS),
            [y, x[NAMES[:2]]],
        ),
        "EffectFusion-doubtful": (bf.EffectFusion(nominal="shop", **longer), [shops, sales]),
        "StructuredSparsity-multinomial": (
            bf.StructuredSparsity(np.eye(6), family="multinomial", penalty="anchored", **CHAINS),
            [x, table["größe"]],
        ),
        "HeterogeneousEffects-em": (
            bf.HeterogeneousEffects(**cells, family="binomial", controls=[], method="em"),
            [table, np.where(y > 0, "yes", "no")],
        ),
        "SparseConvexClustering-paper": (
            bf.SparseConvexClustering(sampler="paper", feature_prior=bf.Laplace(), **CHAINS),
            [blobs],
        ),
    }


def series():
    """The step model's other forms: each model, its series, and the other arguments of its fit."""
    rng = np.random.default_rng(3)
    after = np.arange(24) >= 12
    hours = np.cumsum(rng.integers(10, 60, 24))
    visits = pd.Timestamp("2020-03-20", tz="Europe/Paris") + pd.to_timedelta(hours, "h")
    table = pd.DataFrame({"$20 million": rng.normal(size=24), "größe": list("小中大") * 8}, visits)
    sales = rng.normal(6 * after + hours / 100 + 2 * np.sin(hours * 2 * np.pi / 168), 0.5)
    sizes = rng.integers(5, 20, 24).astype(float)
    counts = rng.poisson(sizes * np.where(after, 3, 0.5)).astype(float)
    counts[[3, 11]] = sizes[3] = np.nan
    years = pd.Index(range(2023, 1999, -1), name="year")
    return {
        "SignalFusion-columns": (
            bf.SignalFusion(trend=True, period="7D", **CHAINS),
            [sales + table["$20 million"]],
            {"covariates": table},
        ),
        "SignalFusion-poisson": (
            bf.SignalFusion(family="poisson", **CHAINS),
            [pd.Series(counts, years)],
            {"exposure": sizes},
        ),
        "SignalFusion-se": (
            bf.SignalFusion(max_memory=1.2e-5, **CHAINS),
            [rng.normal(6 * after, np.arange(24) % 2 + 1)],
            {"se": np.arange(24) % 2 + 1, "sample_weight": np.minimum(np.arange(24), 1)},
        ),
        "SignalFusion-classes": (
            bf.SignalFusion(family="binomial", **CHAINS),
            [np.where(after ^ (np.arange(24) % 11 == 5), "ja", "nein")],
            {},
        ),
    }


def maps():
    """The graph models' other forms: each model, its values, and the other arguments of its fit."""
    rng = np.random.default_rng(4)
    grid = nx.relabel_nodes(nx.grid_2d_graph(4, 6), lambda node: f"区{node[0]}/{node[1]}")
    areas = pd.Index(list(grid), name="größe")[::-1]
    north = np.arange(24) >= 12
    table = pd.DataFrame({"$20 million": rng.normal(size=24)}, areas)
    people = rng.integers(5, 20, 24).astype(float)
    counts = rng.poisson(people * np.where(north, 3, 0.5)).astype(float)
    counts[[3, 11]] = people[3] = table.iloc[3] = np.nan
    values = rng.normal(5 * north)
    lattice = bf.lattice_graph(4, 6)
    x = np.random.default_rng(5).normal(size=(30, 24))
    events = np.random.default_rng(6).poisson(np.exp(1 + 0.2 * x @ north))
    return {
        "TLoHo-counts": (
            bf.TLoHo(lattice, family="negative_binomial", **CHAINS),
            [x, events],
            {"exposure": 2.0},
        ),
        "TLoHoMeans-counts": (
            bf.TLoHoMeans(grid, family="negative_binomial", log_likelihood=True, **CHAINS),
            [pd.Series(counts, areas)],
            {"covariates": table, "exposure": people},
        ),
        "TLoHoMeans-rounded": (
            bf.TLoHoMeans(lattice, family="student", **CHAINS),
            [values.round()],
            {"sample_weight": np.arange(24) % 4},
        ),
        "TLoHoMeans-classes": (
            bf.TLoHoMeans(lattice, family="binomial", standardize="fixed", **CHAINS),
            [np.where(values > 1, "ja", "nein")],
            {},
        ),
        "TLoHoMeans-minimum": (bf.TLoHoMeans(lattice, sampler="minimum", **CHAINS), [values], {}),
    }


def families():
    """Those that came with format 3: each model, the arguments of its fit, and their sizes."""
    rng = np.random.default_rng(2)
    (x, y), (table, _) = (examples()[name][1] for name in ("TLoHo", "EffectFusion"))
    weights = np.arange(24) % 3
    sizes = rng.integers(5, 20, 24)
    counts = rng.binomial(sizes, np.where(table["d"], 0.6, 0.2))
    cells = {"treatment": "d", "by": "größe", "controls": []}
    lasso = np.eye(6)
    return {
        "poisson": (
            bf.EffectFusion(family="poisson", **CHAINS),
            [table, counts],
            {"exposure": sizes},
        ),
        "student": (bf.EffectFusion(family="student", **CHAINS), [table, y, weights], {}),
        "binary": (bf.EffectFusion(family="binomial", **CHAINS), [table, y > 0], {}),
        "se": (bf.StructuredSparsity(lasso, **CHAINS), [x, y], {"se": sizes / 10}),
        "trials": (
            bf.HeterogeneousEffects(**cells, family="binomial", **CHAINS),
            [table, counts],
            {"trials": sizes},
        ),
        "negative_binomial": (
            bf.StructuredSparsity(lasso, family="negative_binomial", **CHAINS),
            [x, counts, weights],
            {"exposure": sizes},
        ),
        "student-em": (bf.StructuredSparsity(lasso, family="student", method="em"), [x, y], {}),
    }
