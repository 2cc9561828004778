"""SparseConvexClustering as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayesfusion.ConvergenceWarning")
TRUTH = np.arange(90) % 3
CENTRES = np.array([[0, 0, 6], [7, 0, 0], [0, 7, 0]])


def blobs(seed, p=20):
    x = np.random.default_rng(seed).normal(size=(90, p))
    x[:, :3] += CENTRES[TRUTH]
    return x


def fit(x, **options):
    quick = {"draws": 100, "warmup": 100, "thin": 1, "progress": False, "random_state": 0}
    return bf.SparseConvexClustering(**quick | options).fit(x)


def test_clusters_features_and_new_rows():
    frame = pd.DataFrame(blobs(0) * np.geomspace(1e-6, 1e6, 20)).add_prefix("$f$")
    model = fit(frame)
    assert adjusted_rand_score(TRUTH, model.labels_) == 1
    assert model.relevance_.index[model.support_].tolist() == ["$f$0", "$f$1", "$f$2"]
    new = pd.DataFrame(blobs(1) * np.geomspace(1e-6, 1e6, 20), columns=frame.columns)
    np.testing.assert_array_equal(model.predict(new[new.columns[::-1]]), model.labels_)
    np.testing.assert_allclose(model.coclustering(), np.equal.outer(TRUTH, TRUTH), atol=0.2)
    found = model.cluster_centers_[model.labels_[:3], :3] / np.geomspace(1e-6, 1e6, 20)[:3]
    np.testing.assert_allclose(found, CENTRES, atol=0.6)
    for ax in (model.plot(), model.plot_features()):
        ax.figure.canvas.draw()


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_the_number_of_clusters_can_be_set(count):
    model = fit(blobs(0), n_clusters=count)
    assert model.n_clusters_ == len(set(model.labels_)) == count


def test_repeated_rows_constant_columns_and_many_features():
    x = np.c_[blobs(2, p=400), np.full(90, 1e9)]
    model = fit(np.vstack([x, x[:30], x[:30]]), draws=40)
    assert adjusted_rand_score(TRUTH[np.r_[:90, :30, :30]], model.labels_) == 1
    assert np.flatnonzero(model.support_).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(model.centers_[:, -1], 1e9)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_one_cloud_is_one_cluster(correlation):
    rng = np.random.default_rng(0)
    model = fit(
        rng.multivariate_normal(np.zeros(8), correlation + (1 - correlation) * np.eye(8), 150)
    )
    assert model.n_clusters_ == 1 and not model.support_.any()
    model.plot().figure.canvas.draw()


@pytest.mark.parametrize(
    ("x", "count"),
    [
        (np.ones((5, 3)), 1),
        (np.eye(2), 1),
        (np.repeat([[0.0, 1], [5, 2]], 20, axis=0), 2),
        (blobs(0)[:, :1], 2),
    ],
    ids=["constant", "two rows", "two points", "one column"],
)
def test_degenerate_data(x, count):
    model = fit(x)
    assert model.n_clusters_ == count and np.isfinite(model.centers_).all()


def test_the_papers_model_through_the_estimator():
    model = fit(blobs(0, p=4), sampler="paper", n_clusters=3, chains=1)
    assert adjusted_rand_score(TRUTH, model.labels_) > 0.9 and model.centers_.shape == (90, 4)
    assert model.coclustering().shape == (90, 90) and len(model.predict(blobs(1, p=4))) == 90


def test_bad_input_is_explained():
    with pytest.raises(ValueError, match="column 'b' has 1 missing"):
        fit(pd.DataFrame({"a": [1.0, 2, 3], "b": [1, None, 3]}))
    with pytest.raises(ValueError, match="n_clusters"):
        fit(blobs(0), n_clusters=91)
    with pytest.raises(ValueError, match="improper"):
        fit(blobs(0, p=3)[:, :2], sampler="paper", prior="dirichlet-laplace", n_neighbors=None)
