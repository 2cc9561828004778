"""scikit-learn's estimator checks, and the reason for each that an estimator does not pass."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import estimator_checks as checks

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("ignore")

CHAINS = {"draws": 20, "warmup": 10, "chains": 1, "thin": 1, "progress": False, "random_state": 0}


def width(x):
    shape = x.shape if sparse.issparse(x) else np.asarray(x).shape
    return max(shape[1], 1) if len(shape) == 2 else 1


class ChainTLoHo(bf.TLoHo):
    """The checks choose the number of columns, so the graph is made to suit."""

    def fit(self, X, y):
        self.graph = bf.chain_graph(width(X))
        try:
            return super().fit(X, y)
        finally:
            self.graph = None


class Lasso(bf.StructuredSparsity):
    """Likewise for D."""

    def fit(self, X, y):
        self.D = np.eye(width(X))
        try:
            return super().fit(X, y)
        finally:
            self.D = None


TABULAR = [
    ChainTLoHo(None, **CHAINS),
    Lasso(None, **CHAINS),
    bf.EffectFusion(**CHAINS),
    bf.SparseConvexClustering(**CHAINS),
    bf.ConvexClustering(),
]
# The checks' X is no vector, and has no column of treatments or of groups.
OTHERS = [
    bf.SignalFusion(),
    bf.ValueClustering(),
    bf.L1Fusion(),
    bf.TLoHoMeans(bf.chain_graph(3)),
    bf.HeterogeneousEffects(treatment="a", by="b"),
]


def exceptions(estimator):
    column = "a column vector is as good as a flat y, and draws no warning"
    if isinstance(estimator, bf.EffectFusion):
        frame = "transform returns categorical columns, which the check takes for numbers"
        return {"check_supervised_y_2d": column, "check_transformer_data_not_an_array": frame}
    value = "a value that is no number gets a ValueError that shows it, not NumPy's TypeError"
    return {"check_supervised_y_2d": column, "check_dtype_object": value}


@checks.parametrize_with_checks(TABULAR, expected_failed_checks=exceptions)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", OTHERS, ids=lambda estimator: type(estimator).__name__)
def test_checks_that_need_no_x(estimator):
    for check in (
        checks.check_estimator_cloneable,
        checks.check_estimator_repr,
        checks.check_estimator_tags_renamed,
        checks.check_valid_tag_types,
        checks.check_mixin_order,
        checks.check_no_attributes_set_in_init,
        checks.check_do_not_raise_errors_in_init_or_set_params,
        checks.check_parameters_default_constructible,
        checks.check_get_params_invariance,
        checks.check_set_params,
    ):
        check(type(estimator).__name__, clone(estimator))


@pytest.mark.parametrize(
    "estimator",
    [*TABULAR, bf.HeterogeneousEffects(treatment="a", by="b", **CHAINS)],
    ids=lambda estimator: type(estimator).__name__,
)
def test_feature_names_are_kept_where_there_are_any(estimator):
    rng, model = np.random.default_rng(0), clone(estimator)
    x, y = np.c_[[0, 1] * 10, [0, 0, 1, 1] * 5, rng.normal(size=20)], rng.normal(size=20)
    assert not hasattr(model, "feature_names_in_")
    for frame in pd.DataFrame(x, columns=list("abc")), pl.DataFrame(x, list("abc")):
        assert model.fit(frame, y).feature_names_in_.tolist() == list("abc")
        assert model.feature_names_in_.dtype == object
    if isinstance(model, bf.HeterogeneousEffects):
        model.set_params(treatment=0, by=1)
    assert not hasattr(model.fit(x, y), "feature_names_in_")
    assert model.n_features_in_ == 3
