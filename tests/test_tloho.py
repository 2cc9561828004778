"""TLoHo and TLoHoMeans as a user meets them."""

import pickle

import arviz_stats as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import bayesfusion as bf

QUICK = {"progress": False, "random_state": 0, "draws": 500, "warmup": 200}
RNG = np.random.default_rng(0)
BETA = np.repeat([0.0, 2.0, -1.0], 4)
X = RNG.normal(3, 1, (150, 12))
W = RNG.normal(size=(150, 1))
Y = 5 + X @ BETA + RNG.normal(0, 0.5, 150)
NAMES = [f"v{k}" for k in range(12)]
CHAIN = bf.chain_graph(12)


def test_regression_with_an_intercept_and_a_covariate():
    y = Y + 3 * W[:, 0]
    fit = bf.TLoHo(CHAIN, log_likelihood=True, **QUICK).fit(X[:100], y[:100], W[:100])
    np.testing.assert_allclose(fit.coef_, BETA, atol=0.12)
    np.testing.assert_allclose(fit.covariate_coef_, [3], atol=0.15)
    assert fit.labels_.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert fit.boundary_prob_.query("probability > 0.9")["target"].tolist() == [4, 8]
    assert fit.positive_prob_[5] == 1 and fit.positive_prob_[10] == 0
    assert np.std(fit.predict(X[100:], W[100:]) - y[100:]) < 0.65
    band = fit.predict_interval(X[100:], W[100:], prob=0.9)
    assert 0.78 <= ((band["lower"] < y[100:]) & (y[100:] < band["upper"])).mean() < 1
    assert 3 < az.loo(fit.posterior_).p < 11
    with pytest.raises(ValueError, match="covariates"):
        fit.predict(X)


def test_columns_are_matched_to_nodes_by_name():
    frame = pd.DataFrame(X, columns=NAMES)
    graph = nx.path_graph(NAMES)
    shuffled = frame.sample(frac=1, axis=1, random_state=1)
    plain, fit = (bf.TLoHo(graph, **QUICK).fit(data, Y) for data in (frame, shuffled))
    assert fit.coef_.index.equals(shuffled.columns)
    np.testing.assert_allclose(fit.coef_[NAMES], plain.coef_, atol=0.02)
    np.testing.assert_allclose(fit.interval().loc[NAMES], plain.interval(), atol=0.05)
    np.testing.assert_allclose(fit.predict(frame), plain.predict(frame), atol=0.05)
    np.testing.assert_allclose(fit.predict_interval(frame), plain.predict_interval(frame), atol=0.2)


def test_values_are_matched_to_nodes_by_name():
    graph = nx.MultiGraph(nx.grid_2d_graph(4, 4))
    graph.add_edges_from([((0, 0), (0, 0)), ((0, 0), (0, 1))])
    graph.add_node("island")
    truth = {node: 9.0 if node == "island" else 4.0 * (node[0] > 1) for node in graph}
    truth = pd.Series(list(truth.values()), pd.Index(list(truth), tupleize_cols=False))
    y = (truth + RNG.normal(0, 0.1, 17)).iloc[RNG.permutation(17)]
    fit = bf.TLoHoMeans(graph, **QUICK).fit(y)
    np.testing.assert_allclose(fit.mean_, y, atol=0.3)
    assert fit.n_clusters_ == 3 and fit.labels_.index.equals(y.index)
    band = fit.predict_interval(prob=0.999)
    assert ((band["lower"] < y) & (y < band["upper"])).all()
    fit.plot().figure.canvas.draw()


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1.0, 1e9)])
def test_results_follow_the_units(scale, shift):
    plain = bf.TLoHo(CHAIN, **QUICK).fit(X, Y)
    moved = bf.TLoHo(CHAIN, **QUICK).fit(X / scale + shift, scale * Y + shift)
    np.testing.assert_allclose(moved.coef_ / scale**2, plain.coef_, atol=0.02)
    y = BETA + 0.2 * W[:12, 0]
    plain, moved = (bf.TLoHoMeans(CHAIN, **QUICK).fit(v) for v in (y, scale * y + shift))
    np.testing.assert_allclose((moved.mean_ - shift) / scale, plain.mean_, atol=0.05)


@pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")
@pytest.mark.parametrize("y", [np.full(12, 3.0), BETA], ids=["constant", "noiseless"])
def test_exact_data(y):
    np.testing.assert_allclose(bf.TLoHoMeans(CHAIN, **QUICK).fit(y).mean_, y, atol=1e-3)
    np.testing.assert_allclose(bf.TLoHo(CHAIN, **QUICK).fit(X, X @ y).coef_, y, atol=1e-3)


def test_a_graph_without_edges_is_a_plain_horseshoe():
    fit = bf.TLoHo(sparse.csr_array((12, 12)), **QUICK).fit(X, Y)
    assert fit.n_clusters_ == 12 and fit.boundary_prob_.empty
    np.testing.assert_allclose(fit.coef_, BETA, atol=0.2)


def test_a_small_budget_stores_fewer_draws_and_the_same_means():
    whole = bf.TLoHo(CHAIN, thin=1, **QUICK).fit(X, Y)
    tight = bf.TLoHo(CHAIN, thin=1, max_memory=1e-4, **QUICK).fit(X, Y)
    assert tight.thin_ == 4 and tight.posterior_["posterior"].sizes["draw"] == 125
    np.testing.assert_allclose(tight.coef_, whole.coef_)
    pd.testing.assert_frame_equal(tight.boundary_prob_, whole.boundary_prob_)


def test_scikit_learn_conventions():
    model = bf.TLoHo(nx.path_graph(12), **QUICK)
    assert cross_val_score(model, X, Y, cv=2).min() > 0.95
    fit = clone(model).fit(X, Y)
    serial = clone(model).set_params(n_jobs=1).fit(X, Y)
    assert (
        fit.posterior_["posterior"].to_dataset().equals(serial.posterior_["posterior"].to_dataset())
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(X), fit.predict(X))


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"graph": bf.chain_graph(11)}, (X, Y), "11"),
        ({"graph": sparse.eye_array(12, k=1)}, (X, Y), "symmetric"),
        ({"c": 1}, (X, Y), "c must"),
        ({"tau0": 0}, (X, Y), "tau0"),
        ({"prior": "t"}, (X, Y), "prior"),
        ({}, (X, Y[1:]), "150 rows"),
        ({}, (X, Y, np.ones(150)), "constant"),
        ({}, (pd.DataFrame(X), pd.Series(Y)[::-1]), "different indexes"),
        ({}, (np.where(X > 6, np.nan, X), Y), "column"),
    ],
)
def test_bad_input_is_explained(options, data, message):
    with pytest.raises(ValueError, match=message):
        bf.TLoHo(**{"graph": CHAIN} | options).fit(*data)
