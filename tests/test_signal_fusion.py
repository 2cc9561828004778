"""What both models of SignalFusion promise. test_series has what only the default does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import bayesfusion as bf
from bayesfusion._inference.posterior import own_labels

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = np.repeat([0.0, 4.0, 1.0], [30, 40, 30])
Y = TRUTH + np.random.default_rng(3).normal(0, 0.4, 100)
both_models = pytest.mark.parametrize("prior", ["auto", "t"])


def fit(y=Y, **options):
    return bf.SignalFusion(**{"progress": False, "random_state": 0, **options}).fit(y)


def short_fit(y=Y, **options):
    with pytest.warns(bf.ConvergenceWarning):
        return fit(y, draws=50, warmup=50, chains=2, **options)


def draws(model):
    return model.posterior_["posterior"]["mean"].values


@pytest.mark.parametrize("prior", ["auto", "t", "horseshoe", "neg"])
def test_finds_the_steps(prior):
    model = fit(prior=prior)
    assert model.changepoints_.tolist() == [30, 70]
    np.testing.assert_array_equal(model.labels_, np.repeat([0, 1, 2], [30, 40, 30]))
    np.testing.assert_array_equal(model.blocks_, model.labels_)
    assert model.no_change_prob_ < 1e-6
    assert abs(model.sigma_ - 0.4) < 0.1
    band = model.interval()
    assert ((band["lower"] < TRUTH) & (band["upper"] > TRUTH)).mean() > 0.9


@both_models
def test_noise_has_no_change(prior):
    models = [fit(np.random.default_rng(seed).normal(size=200), prior=prior) for seed in range(7)]
    assert not any(len(model.changepoints_) for model in models)
    assert np.median([model.no_change_prob_ for model in models]) > 0.6


def test_a_gentle_slope_is_a_change_without_a_change_point():
    model = fit(np.arange(300) / 100 + np.random.default_rng(0).normal(size=300), prior="t")
    assert len(model.changepoints_) == 0 and model.no_change_prob_ < 1e-6
    assert "try prior='auto' with trend=True" in " ".join(str(model).split())


@both_models
@pytest.mark.parametrize("level", [0.0, 3.7, -1e9])
def test_constant_series(level, prior):
    model = fit(np.full(40, level), prior=prior)
    np.testing.assert_allclose(model.mean_, level, rtol=1e-7, atol=1e-7)
    assert len(model.changepoints_) == 0 and model.no_change_prob_ > 0.5


@both_models
@pytest.mark.parametrize("noise", [0.0, 1e-13, 1e-6, 1e-3])
def test_noiseless_and_nearly_noiseless_series(noise, prior):
    model = fit(TRUTH + noise * np.random.default_rng(0).normal(size=100), prior=prior)
    assert model.changepoints_.tolist() == [30, 70]
    np.testing.assert_allclose(model.mean_, TRUTH, atol=5e-3)
    if noise > 1e-9:
        assert model.sigma_ == pytest.approx(noise, rel=0.25)


@both_models
def test_two_points(prior):
    assert np.isfinite(fit([1.0, 2.0], prior=prior).mean_).all()


@both_models
def test_gaps_at_the_ends_and_over_a_jump(prior):
    y = Y.copy()
    y[:5] = y[27:34] = y[-5:] = np.nan
    model = fit(y, prior=prior, log_likelihood=True)
    assert model.changepoints_.tolist() == [34, 70]
    assert model.segments_.loc[1, ["earliest", "latest"]].tolist() == [27, 34]
    np.testing.assert_allclose(model.changepoint_prob_[27:35], 1 / 8, atol=0.04)
    np.testing.assert_allclose(model.mean_[[0, -1]], [0, 1], atol=0.3)
    assert model.posterior_["log_likelihood"]["y"].shape == (4, 1000, 83)


@both_models
def test_results_follow_the_units(prior):
    plain = fit(prior=prior)
    for scale, shift in (1e-9, 0.0), (1.0, 1e9), (-250.0, 3.0):
        moved = fit(scale * Y + shift, prior=prior)
        np.testing.assert_allclose((moved.mean_ - shift) / scale, plain.mean_, atol=0.02)
        assert moved.sigma_ / abs(scale) == pytest.approx(plain.sigma_, rel=0.01)
        np.testing.assert_array_equal(moved.changepoints_, plain.changepoints_)


@both_models
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=100, name="day"),
        pd.date_range("2020-01-01", periods=100, tz="Europe/Paris"),
        pd.period_range("2001Q1", periods=100, freq="Q"),
        pd.Index([f"${k} to ${k + 1}" for k in range(100)]),
        pd.Index(np.arange(100) // 2),
        pd.CategoricalIndex(list("abcd") * 25),
        pd.MultiIndex.from_product([range(10), list("abcdefghij")]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_index_is_carried(index, prior):
    model = short_fit(pd.Series(Y, index, name="<b>y</b>"), prior=prior, log_likelihood=True)
    for result in (model.mean_, model.labels_, model.changepoint_prob_, model.interval()):
        assert result.index.equals(index)
    assert model.segments_["start"].tolist() == index[[0, 30, 70]].tolist()
    assert own_labels(model.posterior_["posterior"]["mean"], "position")[30] == index[30]
    assert len(model.summary()) == 101 and "2 change points" in model._repr_html_()
    model.plot(blocks=True).figure.canvas.draw()


@both_models
def test_dates_out_of_order_warn(prior):
    with pytest.warns(UserWarning, match="out of order"):
        fit(pd.Series(Y, pd.date_range("2020", periods=100)[np.r_[1, 0, 2:100]]), prior=prior)


@both_models
def test_a_seed_fixes_the_draws_for_any_number_of_jobs(prior):
    serial = draws(short_fit(prior=prior, n_jobs=1))
    np.testing.assert_array_equal(draws(short_fit(prior=prior, n_jobs=2)), serial)
    assert not np.array_equal(draws(short_fit(prior=prior, random_state=1)), serial)
    assert not np.array_equal(serial[0], serial[1])


def test_the_papers_sampler_warns():
    with pytest.warns(bf.ConvergenceWarning, match="default sampler mixes"):
        assert "NOT CONVERGED" in fit(sampler="paper")._repr_html_()


def test_the_progress_bar_can_be_shown(capsys):
    fit(prior="t")
    capsys.readouterr()
    fit(prior="t")
    assert capsys.readouterr().err == ""
    fit(prior="t", progress=True)
    assert "sampling" in capsys.readouterr().err


@pytest.mark.parametrize("prior", ["auto", bf.Horseshoe(scale=0.01)], ids=str)
def test_clone_and_pickle(prior):
    model = fit(prior=prior)
    np.testing.assert_array_equal(draws(clone(model).fit(Y)), draws(model))
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(copy.summary("sigma"), model.summary("sigma"))
    assert copy.interval().equals(model.interval()) and str(copy) == str(model)
    for method in ("summary", "plot", "interval"):
        with pytest.raises(NotFittedError):
            getattr(clone(model), method)()


@pytest.mark.parametrize(
    "option",
    [
        {"prior": "cauchy"},
        {"prior": "dirichlet-laplace"},
        {"sampler": "nuts"},
        {"standardize": "no"},
        {"draws": 0},
        {"warmup": -1},
        {"chains": 1.5},
        {"thin": "often"},
        {"n_jobs": 0},
        {"random_state": -1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fit(**option)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "at least 2"),
        ([1.0, np.nan], "at least 2"),
        ([1.0, np.inf, 2.0], "infinite"),
        (np.ones((4, 2)), "one-dimensional"),
        (["a", "b"], "text"),
        (pd.Series(pd.date_range("2020", periods=4)), "dates"),
        ([1e200, 0.0], "rescale"),
    ],
)
@both_models
def test_bad_data_are_explained(y, message, prior):
    with pytest.raises(ValueError, match=message):
        fit(y, prior=prior)
