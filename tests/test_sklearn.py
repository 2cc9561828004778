"""scikit-learn's estimator checks, and the reason for each that an estimator does not pass."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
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

    def fit(self, X, y, sample_weight=None):
        self.D = np.eye(width(X))
        try:
            return super().fit(X, y, sample_weight)
        finally:
            self.D = None


class Halves(bf.HeterogeneousEffects):
    """The checks' X has no treatment and no cells, so they are read off its first two columns."""

    def _frame(self, X):
        x = X.toarray() if sparse.issparse(X) else np.asarray(X)
        return pd.DataFrame({"d": np.sin(20 * x[:, 0]) > 0, "cell": np.sin(20 * x[:, 1]) > 0})

    def fit(self, X, y, sample_weight=None):
        return super().fit(self._frame(X), y, sample_weight)

    def predict(self, X):
        return super().predict(self._frame(X))


TABULAR = [
    ChainTLoHo(None, **CHAINS),
    Lasso(None, **CHAINS),
    Lasso(None, method="em"),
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


@pytest.mark.parametrize("method", ["gibbs", "em"])
@pytest.mark.parametrize(
    "check",
    [
        checks.check_sample_weights_pandas_series,
        checks.check_sample_weights_not_an_array,
        checks.check_sample_weights_list,
        checks.check_sample_weights_shape,
        checks.check_sample_weights_not_overwritten,
        checks.check_all_zero_sample_weights_error,
        checks.check_sample_weight_equivalence_on_dense_data,
    ],
)
def test_weight_checks_of_an_experiment(check, method):
    check("Halves", Halves(treatment="d", by="cell", method=method, **CHAINS))


def claims():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"d": np.arange(90) % 2, "cell": np.arange(90) % 3})
    exposure = rng.uniform(1, 30, 90)
    y = rng.poisson(exposure * np.exp(frame["d"] * (frame["cell"] == 2)))
    return frame, y, {"sample_weight": rng.integers(0, 4, 90), "exposure": exposure}


WEIGHTED = [
    bf.EffectFusion(nominal=["cell"], **CHAINS),
    bf.StructuredSparsity(np.eye(2), **CHAINS),
    bf.HeterogeneousEffects(treatment="d", by="cell", **CHAINS),
    bf.HeterogeneousEffects(treatment="d", by="cell", penalty="anchored", **CHAINS),
]


@pytest.mark.parametrize("estimator", WEIGHTED, ids=lambda estimator: type(estimator).__name__)
def test_gaussian_draws_with_whole_weights_are_those_of_repeated_rows(estimator):
    frame, counts, given = claims()
    y = counts / given["exposure"]
    rows = np.repeat(np.arange(90), given["sample_weight"])
    weighted = clone(estimator).fit(frame, y, given["sample_weight"])
    repeated = clone(estimator).fit(frame.iloc[rows].reset_index(drop=True), y[rows])
    for name, draws in repeated.posterior_["posterior"].data_vars.items():
        np.testing.assert_allclose(weighted.posterior_["posterior"][name], draws, 1e-6, 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        bf.EffectFusion(nominal=["cell"], family="poisson", **CHAINS),
        bf.StructuredSparsity(np.eye(2), family="poisson", method="em", penalty=1.0),
        bf.HeterogeneousEffects(treatment="d", by="cell", family="poisson", method="em", penalty=1),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_weights_and_exposure_reach_fit_and_score(model):
    frame, y, given = claims()
    fits, scores = [], []
    for train, test in KFold(2).split(frame):
        of_train, of_test = ({k: v[rows] for k, v in given.items()} for rows in (train, test))
        fits.append(clone(model).fit(frame.iloc[train], y[train], **of_train))
        scores.append(fits[-1].score(frame.iloc[test], y[test], **of_test))
    whole = clone(model).fit(frame, y, **given).predict(frame)

    pipeline = Pipeline([("keep", FunctionTransformer()), ("model", clone(model))])
    pipeline.fit(frame, y, **{f"model__{name}": values for name, values in given.items()})
    np.testing.assert_allclose(pipeline.predict(frame), whole)

    def mean_rate(fit, X, y):  # without routing, a scorer is given no exposure
        return fit.predict(X).mean()

    found = cross_validate(model, frame, y, cv=2, params=given, scoring=mean_rate)
    assert found["test_score"][0] == pytest.approx(mean_rate(fits[0], frame[:45], None))

    with config_context(enable_metadata_routing=True):
        wanted = dict.fromkeys(given, True)
        routed = clone(model).set_fit_request(**wanted).set_score_request(**wanted)
        pipeline = Pipeline([("keep", FunctionTransformer()), ("model", routed)])
        found = cross_validate(pipeline, frame, y, cv=2, params=given, error_score="raise")
        grid = {"model__standardize": [True]}
        search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(frame, y, **given)
    np.testing.assert_allclose(found["test_score"], scores)
    assert search.best_score_ == pytest.approx(np.mean(scores))
    np.testing.assert_allclose(search.predict(frame), whole)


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
