"""Graphs from every source, alignment by name, bad input, and pictures."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

from bayesfusion._graphs.adjacency import as_graph, node_order
from bayesfusion._graphs.builders import chain_graph, knn_graph, lattice_graph
from bayesfusion._plots.graph import plot_on_graph
from bayesfusion._plots.layout import layout

FRAME = pd.DataFrame(chain_graph(3).toarray(), index=list("bca"), columns=list("bca"))


def test_matrices_agree():
    stored = sparse.coo_array(
        ([1, 1, 2, 3, 3, 0, 5], ([0, 0, 1, 1, 2, 0, 2], [1, 1, 0, 2, 1, 2, 2]))
    )
    for matrix in stored, stored.toarray().tolist(), FRAME, FRAME[list("abc")], FRAME > 0:
        assert as_graph(matrix).edges.tolist() == [[0, 1], [1, 2]]
    assert len(as_graph(lattice_graph(300, 300)).edges) == 2 * 300 * 299


def test_libpysal_keeps_names_and_islands():
    pysal = pytest.importorskip("libpysal")
    around = {"z": ["m"], "m": ["z", "a"], "a": ["m"], "k": []}
    weights = pysal.weights.W(around, id_order=list(around), silence_warnings=True)
    weights.transform = "r"
    for source in weights, pysal.graph.Graph.from_W(weights):
        graph = as_graph(source)
        assert sorted(graph.nodes) == sorted(around)
        assert {"".join(sorted(graph.nodes[e])) for e in graph.edges} == {"mz", "am"}
    with pytest.raises(ValueError, match=r"'b' is linked to 'c'.*symmetrize"):
        as_graph(pysal.weights.W({"a": ["c"], "b": ["c"], "c": ["a"]}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_graph(np.zeros((0, 0))), "empty"),
        (lambda: as_graph([[0, np.nan], [np.nan, 0]]), "NaN"),
        (lambda: as_graph(-chain_graph(3)), "negative"),
        (lambda: as_graph(sparse.triu(chain_graph(3))), "0 is linked to 1"),
        (lambda: as_graph(FRAME.rename(columns={"a": "x"})), "same labels"),
        (lambda: lattice_graph(3, 0), "at least 1"),
        (lambda: knn_graph([1, 2], n_neighbors=2), "n_neighbors must be less"),
        (lambda: knn_graph([1, np.nan], n_neighbors=1), "row 1"),
        (lambda: node_order(as_graph(FRAME), pd.Index(list("xyz")), 3, "y"), "not a node"),
        (lambda: plot_on_graph(as_graph(FRAME), np.ones(3), None, on=(2, 2)), "3 vertices"),
        (lambda: plot_on_graph(as_graph(FRAME), np.ones(4), None), "values must"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_alignment():
    chain = as_graph(chain_graph(3))
    assert node_order(as_graph(FRAME), pd.Index(list("abc")), 3, "y").tolist() == [1, 2, 0]
    assert node_order(chain, pd.Index([1, 2, 3]), 3, "y") is None
    with pytest.warns(UserWarning, match="another order"):
        assert node_order(chain, pd.Index([2, 0, 1]), 3, "y").tolist() == [1, 2, 0]


def test_grid_is_read_by_its_names():
    nx = pytest.importorskip("networkx")
    graph = as_graph(nx.Graph(list(nx.grid_2d_graph(2, 3).edges)[::-1]))
    labels = pd.MultiIndex.from_product([range(2), range(3)])
    ax = plot_on_graph(graph, node_order(graph, labels, 6, "y"), None, ax=Figure().subplots())
    assert ax.images[0].get_array().tolist() == [[0, 1, 2], [3, 4, 5]]


def test_map_is_aligned_and_outlined():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    shapes = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in (2, 0, 1)], list("abc"))
    for on in shapes, shapes.to_frame("shape").set_geometry("shape"):
        ax = plot_on_graph(
            as_graph(FRAME), np.arange(3.0), [0, 0, 1], on=on, ax=Figure().subplots()
        )
        assert [path.vertices[:, 0].min() for path in ax.collections[0].get_paths()] == [0, 1, 2]
        assert [np.ptp(path.vertices[:, 0]) for path in ax.collections[-1].get_paths()] == [2, 1]


def test_layout_keeps_neighbours_close():
    graph = as_graph(sparse.block_diag([lattice_graph(30, 30), chain_graph(5), chain_graph(1)]))
    at = layout(graph)
    assert np.linalg.norm(np.diff(at[graph.edges], axis=1), axis=2).max() < 2 < np.ptp(at) / 10
