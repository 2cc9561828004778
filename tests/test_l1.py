"""L1 fusion: optimality on awkward series, and the estimator's interface."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from bayesfusion._models.signal.l1 import L1Fusion, l1_fusion


def test_optimality_conditions_hold_with_ties_and_trends():
    rng = np.random.default_rng(0)
    for case in range(500):
        y = rng.normal(size=rng.integers(2, 80))
        y = [y, y.round(), y.cumsum(), np.sort(y)][case % 4]
        penalty = 10 ** rng.uniform(-6, 2)
        theta = l1_fusion(y, penalty)
        running = np.cumsum(theta - y)
        jumps = np.diff(theta).round(10)
        assert abs(running[-1]) < 1e-9 and np.abs(running).max() < penalty + 1e-9
        assert np.all(np.abs(running[:-1] - penalty * np.sign(jumps))[jumps != 0] < 1e-9)


def test_follows_units_and_keeps_the_index():
    values = np.repeat([0.0, 3.0], 30) + np.random.default_rng(0).normal(size=60)
    y = pd.Series(values, pd.date_range("2020", periods=60))
    y.iloc[[0, 10, 59]] = np.nan
    fit = L1Fusion().fit(y)
    moved = clone(fit).fit(5 - 1e-4 * y)
    np.testing.assert_allclose((5 - moved.mean_) * 1e4, fit.mean_, atol=1e-8)
    assert fit.labels_.index.equals(y.index) and fit.labels_.equals(moved.labels_)


def test_the_printed_segments_of_shuffled_times_are_in_time_order():
    y = pd.Series(np.repeat([0.0, 4.0, 1.0], 10), pd.date_range("2020", periods=30))
    with pytest.warns(UserWarning, match="order"):
        shuffled = L1Fusion(penalty=1).fit(y.sample(frac=1, random_state=0))
    assert "2020-01-11  2020-01-20   10  3.8" in str(shuffled)
    assert str(shuffled) == str(L1Fusion(penalty=1).fit(y))


@pytest.mark.parametrize("y", [[0.1] * 7, [0, 0], [2, np.nan, 2]])
def test_constant_series(y):
    fit = L1Fusion().fit(y)
    np.testing.assert_allclose(fit.mean_, y[0])
    assert len(fit.changepoints_) == 0


def test_noiseless_step():
    assert L1Fusion().fit(np.repeat([0.1, 0.7], 20)).changepoints_.tolist() == [20]


@pytest.mark.parametrize("bad", [{"penalty": -1}, {"penalty": "aic"}, {"cv": 1}])
def test_bad_options(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        L1Fusion(**bad).fit([1, 2, 3])
