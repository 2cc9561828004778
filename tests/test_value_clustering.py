"""ValueClustering on awkward data, and its interface."""

import numpy as np
import pandas as pd
import pytest

from bayesfusion._models.signal.clustering import ValueClustering

pytestmark = pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")
GROUPS = np.arange(60) % 3
NOISE = np.random.default_rng(0).normal(size=60)


def fit(y, **options):
    quick = {"draws": 200, "warmup": 100, "chains": 2, "thin": 2, "random_state": 0}
    return ValueClustering(progress=False, **quick | options).fit(y)


@pytest.mark.parametrize("gap", [10, 1e3, 1e8])
def test_tight_clusters(gap):
    found = fit(gap * GROUPS + NOISE)
    np.testing.assert_array_equal(found.labels_, GROUPS)
    assert 0.7 < found.posterior_["posterior"]["sigma"].mean() < 1.3


@pytest.mark.parametrize("y", [np.zeros(20), np.full(20, 0.1), 1.0 * GROUPS])
def test_constants_and_ties(y):
    found = fit(y)
    np.testing.assert_allclose(found.cluster_centers_, np.unique(y), atol=0.01)
    np.testing.assert_allclose(found.mean_, y, atol=0.01)


def test_follows_units_and_keeps_the_index():
    y = pd.Series(6 * GROUPS + NOISE, [f"p{i}" for i in range(60)])
    found = fit(y, log_likelihood=True)
    moved = fit(7 + 1e-5 * y)
    np.testing.assert_allclose((moved.mean_ - 7) * 1e5, found.mean_, atol=1e-4)
    assert found.labels_.index.equals(y.index) and found.interval().index.equals(y.index)
    total = found.posterior_["log_likelihood"]["y"].sum("observation")
    np.testing.assert_allclose(found.posterior_["sample_stats"]["deviance"], -2 * total)


@pytest.mark.parametrize("sampler", ["fixed", "adaptive", "paper"])
def test_ordered_samplers_warn_and_separate(sampler):
    with pytest.warns(UserWarning, match="far too narrow"):
        found = fit(1000 * GROUPS + NOISE, sampler=sampler, thin=7)
    np.testing.assert_allclose(found.mean_, 1000 * GROUPS, atol=4)


def test_same_draws_on_any_number_of_cores():
    np.testing.assert_array_equal(fit(NOISE, n_jobs=1).mean_, fit(NOISE, n_jobs=2).mean_)


@pytest.mark.parametrize("bad", [{"sampler": "x"}, {"concentration": 0}, {"prior": "x"}])
def test_bad_options(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        fit(NOISE, **bad)


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="missing"):
        fit([1, np.nan, 2])
