"""The forest kernels against enumeration, and their invariants on random graphs."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from bayesfusion._checks.exactness import Z_LIMIT, z_scores
from bayesfusion._checks.forests import minimum_forest_law, pieces, spanning_forests
from bayesfusion._graphs.adjacency import as_graph
from bayesfusion._graphs.forests import redraw_minimum, redraw_uniform, renew_minimum


def graph_of(p, edges):
    matrix = np.zeros((p, p))
    matrix[tuple(np.transpose(edges))] = 1
    return as_graph(matrix + matrix.T)


def edges_of(parent):
    return tuple(sorted((min(v, w), max(v, w)) for v, w in enumerate(parent.tolist()) if w >= 0))


@pytest.mark.parametrize("label", [[0, 0, 0, 0, 0, 1, 1, 2], [7, 7, 2, 4, 4, 0, 5, 8]])
def test_forest_and_roots_are_jointly_uniform(label):
    graph = graph_of(8, [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2), (3, 4), (5, 6)])
    rng, parent, seen = np.random.default_rng(0), np.empty(8, np.int64), Counter()
    for _ in range(16_000):
        redraw_uniform(rng, graph.adjacency, np.array(label), 9, parent)
        seen[edges_of(parent), tuple(np.flatnonzero(parent < 0))] += 1
    cuts = len(set(label)) - 3
    fits = {f for f in spanning_forests(graph) if sum(label[i] != label[j] for i, j in f) == cuts}
    assert {forest for forest, _ in seen} == fits
    assert len(seen) == len(fits) * 5 * 2
    assert stats.chisquare(list(seen.values())).pvalue > 1e-4


def test_minimum_forest_has_its_known_law():
    graph = graph_of(4, [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)])
    rng, parent, seen = np.random.default_rng(0), np.empty(4, np.int64), Counter()
    for _ in range(24_000):
        redraw_minimum(rng, graph.adjacency, graph.adjacency.component, parent)
        seen[edges_of(parent)] += 1
    assert len(seen) == 8
    expected = [3200 if (0, 2) in forest else 2800 for forest in seen]
    assert stats.chisquare(list(seen.values()), expected).pvalue > 1e-4


def test_minimum_forest_is_random_within_and_between_clusters():
    """Two triangles have three trees each, and any of three edges may join them."""
    graph = graph_of(6, [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (0, 3), (1, 4), (2, 5)])
    label = np.array([0, 0, 0, 1, 1, 1])
    rng, parent, seen = np.random.default_rng(0), np.empty(6, np.int64), Counter()
    for _ in range(5000):
        redraw_minimum(rng, graph.adjacency, label, parent)
        seen[edges_of(parent)] += 1
    fits = {f for f in spanning_forests(graph) if sum(label[i] != label[j] for i, j in f) == 1}
    assert set(seen) == fits
    assert stats.chisquare(list(seen.values())).pvalue > 1e-4


@pytest.mark.parametrize("label", [[0, 0, 0, 0, 0, 1, 1, 1], [7, 7, 2, 4, 4, 0, 5, 5]])
def test_renewals_have_the_conditional_law_and_uniform_roots(label):
    edges = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2), (3, 4), (2, 4), (5, 6), (6, 7), (5, 7)]
    graph, label = graph_of(8, edges), np.array(label)
    law = minimum_forest_law(graph)
    fits = [f for f in law if sum(label[i] != label[j] for i, j in f) == len(set(label)) - 2]
    rng, parent, forests = np.random.default_rng(0), np.empty(8, np.int64), []
    weight = rng.random(8)
    redraw_minimum(rng, graph.adjacency, label, parent)
    for _ in range(20_000):
        renew_minimum(rng, graph.adjacency, label, parent, weight)
        forests.append(parent.copy())
    seen = np.array([fits.index(edges_of(forest)) for forest in forests])
    exact = np.array([law[forest] for forest in fits])
    assert np.abs(z_scores(np.eye(len(fits))[seen], exact / exact.sum())).max() < Z_LIMIT
    assert np.abs(z_scores(np.array(forests) < 0, [1 / 5] * 5 + [1 / 3] * 3)).max() < Z_LIMIT


@pytest.mark.parametrize("step", ["uniform", "paper", "renewal"])
def test_redraws_give_compatible_rooted_forests(step):
    rng = np.random.default_rng(1)
    for p in rng.integers(1, 25, 300).tolist():
        graph = graph_of(p, rng.integers(p, size=(rng.integers(1, 3 * p), 2)))
        partition = pieces(p, graph.edges[rng.random(len(graph.edges)) < rng.random()].tolist())
        label, parent = rng.permutation(p + 3)[list(partition)], np.full(p, 99)
        if step == "uniform":
            redraw_uniform(rng, graph.adjacency, label, p + 3, parent)
        else:
            redraw_minimum(rng, graph.adjacency, label, parent)
        if step == "renewal":
            weight = rng.random(p)
            for _ in range(3):
                renew_minimum(rng, graph.adjacency, label, parent, weight)
            assert ((weight >= 0) & (weight < 1)).all()
        edges, component = edges_of(parent), graph.adjacency.component
        assert set(edges) <= set(map(tuple, graph.edges.tolist()))
        assert sorted(component[parent < 0]) == list(range(component.max() + 1))
        assert pieces(p, edges) == pieces(p, graph.edges.tolist())
        assert pieces(p, [(i, j) for i, j in edges if label[i] == label[j]]) == partition
