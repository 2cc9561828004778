"""Both T-LoHo models and every sampler against enumeration and quadrature."""

import networkx as nx
import numpy as np
import pytest

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT
from bayesfusion._checks.tloho import compare, exact_posterior

GRAPHS = {
    "house": nx.house_graph(),
    "chain": nx.path_graph(5),
    "triangle, edge, point": nx.disjoint_union_all(
        [nx.cycle_graph(3), nx.path_graph(2), nx.empty_graph(1)]
    ),
    "cycle": nx.cycle_graph(4),
}
CASES = [
    ("house", "horseshoe+", "collapsed", 1),
    ("chain", "horseshoe", "collapsed", 0),
    ("triangle, edge, point", "horseshoe", "collapsed", 1),
    ("triangle, edge, point", "horseshoe", "paper", 0),
    ("cycle", "horseshoe+", "paper", 0),
    ("house", "horseshoe", "minimum", 1),
    ("triangle, edge, point", "horseshoe+", "minimum", 0),
]


def options(prior, sampler):
    chains = {"draws": 10_000, "thin": 10 if sampler == "paper" else 1, "random_state": 0}
    model = {"c": 0.3, "tau0": 2.0, "prior": prior, "sampler": sampler, "standardize": False}
    return model | chains | {"progress": False, "n_jobs": 1}


@pytest.mark.parametrize(("graph", "prior", "sampler", "q"), CASES)
def test_regression(graph, prior, sampler, q):
    rng = np.random.default_rng(1)
    p = len(GRAPHS[graph])
    x = rng.normal(size=(9, p))
    w = rng.normal(size=(9, q))
    y = x @ np.r_[1, 1, np.zeros(p - 3), -1] + w.sum(axis=1) + rng.normal(size=9)
    fit = bf.TLoHo(GRAPHS[graph], **options(prior, sampler)).fit(x, y, w if q else None)
    exact = exact_posterior(fit, x, y, flat=np.c_[np.ones(9), w])
    assert compare(fit, exact)["z"].abs().max() < Z_LIMIT


@pytest.mark.parametrize(("graph", "prior", "sampler", "q"), CASES)
def test_means(graph, prior, sampler, q):
    p = len(GRAPHS[graph])
    y = np.array([0.2, -0.4, 2.5, 1.7, 3.1, -1.0])[:p]
    w = np.cos(2.0 * np.arange(p))[:, None]
    fit = bf.TLoHoMeans(GRAPHS[graph], **options(prior, sampler)).fit(y, w if q else None)
    flat = w - w.mean() if q else np.zeros((p, 1))
    assert compare(fit, exact_posterior(fit, np.eye(p), y, flat))["z"].abs().max() < Z_LIMIT
