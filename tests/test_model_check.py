"""The model check names each kind of fault, keeps quiet otherwise, and survives saving."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fixtures import ALL, KEYWORDS, fitted, oldest_with_results
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"chains": 1, "draws": 100, "warmup": 150, "thin": 2, "progress": False, "random_state": 0}
CHECKED = [name for name, (model, _) in ALL.items() if hasattr(model, "check")]
SAMPLED = [name for name in CHECKED if not name.endswith("-em")]
N = 144
ROWS = pd.Index([f"r{i}" for i in range(N)])
RNG = np.random.default_rng(5)
NOISE = RNG.normal(size=N)
X = pd.DataFrame(RNG.normal(size=(N, 3)), ROWS, list("uvw"))
TABLE = pd.DataFrame({"d": np.arange(N) % 2, "site": np.repeat(list("abc"), 48), "w": X["w"]})
STEP = pd.Series(4.0 * (np.arange(N) >= 72) + NOISE, ROWS)
LINE = X["w"] + NOISE
BLOBS = X + 9 * np.outer(np.arange(N) % 2, [1, 0, 1])
CHAIN = bf.Structure.chain(3)
REGRESSIONS = {
    "TLoHo": (bf.TLoHo(bf.chain_graph(3), **SHORT), X),
    "EffectFusion": (bf.EffectFusion(**SHORT), TABLE),
    "StructuredSparsity": (bf.StructuredSparsity(CHAIN, **SHORT), X),
    "StructuredSparsity-em": (bf.StructuredSparsity(CHAIN, method="em"), X),
    "HeterogeneousEffects": (bf.HeterogeneousEffects(treatment="d", by="site", **SHORT), TABLE),
    "HeterogeneousEffects-em": (
        bf.HeterogeneousEffects(treatment="d", by="site", method="em"),
        TABLE,
    ),
}
MODELS = {name: (model, [x, LINE]) for name, (model, x) in REGRESSIONS.items()} | {
    "SignalFusion": (bf.SignalFusion(**SHORT), [STEP]),
    "SignalFusion-t": (bf.SignalFusion(prior="t", **SHORT), [STEP]),
    "L1Fusion": (bf.L1Fusion(), [STEP]),
    "ValueClustering": (bf.ValueClustering(**SHORT), [STEP]),
    "TLoHoMeans": (bf.TLoHoMeans(bf.lattice_graph(12, 12), **SHORT), [STEP.to_numpy()]),
    "SparseConvexClustering": (bf.SparseConvexClustering(**SHORT), [BLOBS]),
    "ConvexClustering": (bf.ConvexClustering(), [BLOBS]),
}


def told(model, *data, **given):
    """The text of the fit's ModelWarning, if it gave one."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(*data, **given)
    ours = [warning for warning in caught if warning.category is bf.ModelWarning]
    assert len(ours) <= 1 and all(warning.filename == __file__ for warning in ours)
    if hasattr(model, "check"):
        table = model.check()
        assert (table["verdict"] == "fails").any() == bool(ours)
        assert not table["finding"].str.contains("could not be computed").any(), table.to_dict()
    return "".join(str(warning.message) for warning in ours)


def with_value(data, rows, value):
    data = data.copy()
    if isinstance(data, pd.DataFrame):
        data.iloc[rows, -1] = value
    else:
        getattr(data, "iloc", data)[rows] = value
    return data


@pytest.mark.parametrize("name", MODELS)
def test_an_extreme_value_is_named_and_clean_data_pass(name):
    model, (*x, y) = MODELS[name]
    assert told(clone(model), *x, y) == ""
    prefix = "" if isinstance(y, np.ndarray) else "r"
    for rows, value in [([30], -999), ([30], 2**31 - 1), (list(range(30, 45)), -99)]:
        message = told(clone(model), *x, with_value(y, rows, value))
        assert f"{prefix}30 ({value})" in message, message


@pytest.mark.parametrize("name", REGRESSIONS)
def test_an_extreme_predictor_is_named(name):
    model, x = REGRESSIONS[name]
    for rows in [7], list(range(7, 40)):
        message = told(clone(model), with_value(x, rows, 9999), LINE)
        assert "Column 'w' has extreme values" in message and "r7 (9999)" in message


def test_a_sparse_design_is_checked_like_a_dense_one():
    x = sparse.csr_array(with_value(X, [7], 9999).to_numpy())
    assert "Column 2 has extreme" in told(bf.StructuredSparsity(CHAIN, **SHORT), x, LINE.to_numpy())


def test_a_level_of_its_own_does_not_hide_a_sentinel():
    table = TABLE.assign(site=["once", *TABLE["site"][1:]])
    assert "r0 (-999)" in told(bf.EffectFusion(**SHORT), table, with_value(LINE, [0], -999))


def test_the_remedies_cure():
    y = with_value(LINE, [3, 60, 100], 40)
    assert "family='student'" in told(bf.EffectFusion(**SHORT), TABLE, y)
    assert told(bf.EffectFusion(family="student", **SHORT), TABLE, y) == ""
    assert told(bf.EffectFusion(**SHORT), TABLE, y, sample_weight=1 * (y != 40)) == ""
    assert told(bf.SignalFusion(**SHORT), with_value(STEP, [30], np.nan)) == ""
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, N)
    message = told(bf.EffectFusion(family="poisson", **SHORT), TABLE, counts)
    assert "Overdispersion" in message and "family='negative_binomial'" in message
    assert told(bf.EffectFusion(family="negative_binomial", **SHORT), TABLE, counts) == ""


def test_a_noisy_level_is_named():
    y = X["w"] + NOISE * np.where(TABLE["site"] == "b", 3, 1)
    assert "['b'] of column 'site'" in told(bf.EffectFusion(**SHORT), TABLE, y)
    assert "in cell 'b'" in told(clone(MODELS["HeterogeneousEffects"][0]), TABLE, y)


def test_a_harmless_departure_in_a_large_table_is_only_a_doubt():
    rng = np.random.default_rng(0)
    site = rng.integers(4, size=50_000)
    fit = bf.EffectFusion(nominal=[0], **SHORT)
    assert told(fit, site[:, None], rng.normal(site, np.where(site == 0, 1.3, 1))) == ""
    assert fit.check().loc["equal variance", "verdict"] == "doubtful"


def test_sorted_and_repeated_rows_are_no_dependence():
    for rows in np.argsort(LINE.to_numpy()), np.repeat(np.arange(N), 3):
        assert told(bf.EffectFusion(**SHORT), TABLE.iloc[rows], LINE.iloc[rows]) == ""


def test_ties_fail_where_they_take_sigma_unless_they_are_a_picture_without_noise():
    model = clone(MODELS["TLoHoMeans"][0])
    events = np.random.default_rng(3).poisson(0.1, N)
    told(model, events)
    assert model.sigma_ > 0.8 * events.std()
    assert "Ties" in told(clone(model).set_params(sampler="minimum"), events)
    assert told(model, np.repeat([0.0, 1.0], 72)) == ""
    assert "Ties" in told(bf.ValueClustering(**SHORT), np.round(NOISE / 2))


def test_separation_by_a_slope_or_by_dummies():
    model = bf.StructuredSparsity(np.eye(3), family="binomial", **SHORT)
    assert told(model, X, LINE > 0) == ""
    assert "Separation" in told(model, X, X["u"] + X["w"] > 0)
    dummies = pd.get_dummies(TABLE["site"], dtype=float)
    assert "column 'c'" in told(model, dummies, (NOISE > 0) & (TABLE["site"] != "c"))


@pytest.mark.parametrize("name", MODELS)
def test_degenerate_data_get_a_table(name):
    model, data = MODELS[name]
    model = clone(model)
    if hasattr(model, "draws"):
        model.set_params(draws=2, warmup=0)
    *x, y = data
    for odd in 0 * y + 3, 1e-60 * y, 1e60 * y, y.round(), 1.0 * (y > 2):
        told(model, *x, odd)
    if not name.startswith(("TLoHoMeans", "Heterogeneous")):
        for n in 3, 4, 7:
            told(model, *(part[:n] for part in data))


@pytest.mark.parametrize("name", CHECKED)
def test_a_file_shows_what_its_fit_said(name, tmp_path):
    fit = fitted(name)
    table = fit.check()
    assert table.columns.tolist() == ["verdict", "finding", "remedy"]
    assert ((table["remedy"] == "") == (table["verdict"] == "holds")).all()
    fit.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error"):
        loaded = bf.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.check(), table)
    del loaded._check  # as in an older file
    loaded.set_params(sampler="neither", standardize=None)
    pd.testing.assert_frame_equal(loaded.check(), table)
    older = bf.load(oldest_with_results(name)).check()
    assert older.index.equals(table.index)
    assert not older["finding"].str.contains("could not").any()


@pytest.mark.parametrize("name", SAMPLED)
def test_replicates_match_the_data_and_are_kept(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "before.nc")
    tree = fit.posterior_predictive()
    y = tree["posterior_predictive"]["y"]
    observed = tree["observed_data"]["y"]
    assert tree is fit.posterior_ and y.dims == ("chain", "draw", *observed.dims)
    assert all(y.get_index(dim).equals(observed.get_index(dim)) for dim in observed.dims)
    assert abs(y.mean() - observed.mean()) < observed.std()
    is_sized_gap = observed.isnull() & (name in KEYWORDS)  # which may have no exposure
    assert (np.isfinite(y) | is_sized_gap).all()
    fit.save(tmp_path / "after.nc")
    xr.testing.assert_identical(bf.load(tmp_path / "after.nc").posterior_, tree)
    xr.testing.assert_identical(bf.load(tmp_path / "before.nc").posterior_predictive(), tree)


def test_replicates_follow_exposure_and_memory():
    exposure = np.tile([1.0, 50.0], N // 2)
    counts = np.random.default_rng(0).poisson(2 * exposure)
    fit = bf.EffectFusion(family="poisson", **SHORT).fit(TABLE[["site"]], counts, exposure=exposure)
    y = fit.posterior_predictive()["posterior_predictive"]["y"]
    assert y.dtype == np.int64
    np.testing.assert_allclose([y[..., ::2].mean(), y[..., 1::2].var()], [2, 100], rtol=0.1)
    y = fit.set_params(max_memory=4e-5).posterior_predictive()["posterior_predictive"]["y"]
    assert y.nbytes <= 4e4 and y["draw"].values.tolist() == list(range(0, 100, 4))
    with pytest.raises(ValueError, match="max_memory"):
        fit.set_params(max_memory=1e-9).posterior_predictive()


def test_what_needs_a_fit_or_draws_says_so():
    with pytest.raises(NotFittedError):
        bf.SignalFusion().check()
    with pytest.raises(ValueError, match="method='em'"):
        fitted("StructuredSparsity-em").posterior_predictive()
