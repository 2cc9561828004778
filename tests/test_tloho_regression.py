"""TLoHo's families and weights, its moves at fixed coefficients, and its room for clusters."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from keeping import assert_same, run_python
from scipy.special import expit

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT
from bayesfusion._checks.tloho import compare, exact_posterior
from bayesfusion._checks.tloho_families import compare_family, expected
from bayesfusion._models.tloho import flips, regression_samplers
from bayesfusion._models.tloho.boundaries import held_fit
from bayesfusion._models.tloho.regression import regression_likelihood
from bayesfusion._models.tloho.scales import Hyperparameters, first_scales
from bayesfusion._storage.format import read, write
from bayesfusion._storage.records import Chain

pytestmark = pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")
QUICK = {"progress": False, "n_jobs": 1, "random_state": 0, "chains": 2, "draws": 150, "warmup": 80}
LONG = QUICK | {"draws": 6000, "warmup": 400, "thin": 1, "c": 0.3, "standardize": False}
GRID = bf.lattice_graph(3, 4)
RNG = np.random.default_rng(0)
BETA = np.repeat([0.0, 0.5, -0.5], 4)
X = RNG.normal(1, 1, (300, 12))
W = RNG.normal(2, 1, 300)
ETA = 1 + X @ BETA - 0.5 * W
SIZES = RNG.integers(5, 20, 300)
WEIGHTS = np.arange(300) % 3
RESPONSES = {
    "gaussian": ("gaussian", RNG.normal(ETA), {}),
    "se": ("gaussian", RNG.normal(ETA, SIZES / 10), {"se": SIZES / 10}),
    "student": ("student", ETA + RNG.standard_t(2, 300) + 1e6 * (np.arange(300) == 7), {}),
    "classes": ("binomial", np.where(RNG.logistic(ETA) > 0, "yes", "no"), {}),
    "trials": ("binomial", RNG.binomial(SIZES, expit(ETA)), {"trials": SIZES}),
    "poisson": ("poisson", RNG.poisson(SIZES * np.exp(ETA)), {"exposure": SIZES}),
    "overdispersed": ("negative_binomial", RNG.poisson(np.exp(ETA) * RNG.gamma(2, 0.5, 300)), {}),
}


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
@pytest.mark.parametrize("name", RESPONSES)
def test_each_family_fits_predicts_and_resumes(name, tmp_path):
    family, y, sizes = RESPONSES[name]
    model = bf.TLoHo(GRID, family=family, log_likelihood=True, thin=2, **QUICK)
    fit = model.fit(X, y, W, **sizes)
    assert np.sum((fit.coef_ - BETA) ** 2) < 0.25 * np.sum(BETA**2)
    table = fit.summary(["intercept", "covariate_coef"])
    assert (abs(table["mean"] - [1, -0.5]) < 4 * table["sd"]).all()
    assert table["sd"].max() < 0.8
    assert np.isnan(fit.sigma_) != (name in ("gaussian", "student"))
    assert hasattr(fit, "noise_df_") == (name == "student")
    assert hasattr(fit, "dispersion_") == (name == "overdispersed")
    assert hasattr(fit, "predict_proba") == (family == "binomial")
    assert f"Family: {family}" in str(fit)
    assert fit.posterior_["log_likelihood"]["y"].shape == (2, 150, 300)

    counted = {key: value for key, value in sizes.items() if key != "se"}
    assert fit.score(X[8:], y[8:], covariates=W[8:], **{k: v[8:] for k, v in counted.items()}) > 0.1
    if name == "classes":
        assert fit.classes_.tolist() == ["no", "yes"]
        np.testing.assert_allclose(fit.predict_proba(X, W)[:, 1], fit.predict(X, W))
    else:
        band = fit.predict_interval(X, W, prob=0.8, **sizes)
        assert 0.7 < np.mean((band["lower"] <= y) & (y <= band["upper"])) < 0.97

    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert back.posterior_predictive()["posterior_predictive"]["y"].shape == (2, 150, 300)
    assert_same(back.resume(draws=5), model.set_params(draws=155).fit(X, y, W, **sizes))


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
@pytest.mark.parametrize("name", RESPONSES)
def test_a_weight_is_that_many_rows(name):
    family, y, sizes = RESPONSES[name]
    rows = np.arange(300).repeat(WEIGHTS)
    model = bf.TLoHo(GRID, family=family, thin=2, **QUICK)
    names = ["coef", "intercept", "covariate_coef", "tau"]
    weighted = model.fit(X, y, W, sample_weight=WEIGHTS, **sizes).summary(names)
    assert len(model.posterior_["observed_data"]["y"]) == 200
    repeated = model.fit(X[rows], y[rows], W[rows], **{k: v[rows] for k, v in sizes.items()})
    repeated = repeated.summary(names)
    error = np.hypot(*(t["sd"] / np.sqrt(t["ess_bulk"]) for t in (weighted, repeated)))
    assert (abs(weighted["mean"] - repeated["mean"]) < Z_LIMIT * error).all()
    flat = ["intercept", "covariate_coef[0]"]
    np.testing.assert_allclose(weighted["sd"][flat], repeated["sd"][flat], rtol=0.25)


def test_the_check_names_remedies_that_this_estimator_has():
    counts = RESPONSES["overdispersed"][1]
    with pytest.warns(bf.ModelWarning, match="family='negative_binomial'"):
        bf.TLoHo(GRID, family="poisson", thin=1, **QUICK).fit(X, 5 * counts, W)
    with pytest.warns(bf.ModelWarning, match="to covariates"):
        bf.TLoHo(GRID, family="binomial", thin=1, **QUICK).fit(
            X[::-1], RESPONSES["trials"][1], trials=SIZES
        )


@pytest.mark.parametrize(
    ("family", "y", "given", "message"),
    [
        ("multinomial", ETA > 0, {}, "family"),
        ("poisson", ETA, {}, "counts"),
        ("gaussian", ETA, {"exposure": SIZES}, "exposure needs family"),
        ("gaussian", ETA, {"sample_weight": -WEIGHTS}, "sample_weight"),
        (
            "gaussian",
            ETA,
            {"sample_weight": np.full(300, 1 / 149), "covariates": X[:, :2]},
            "adds up",
        ),
        ("gaussian", ETA, {"sample_weight": np.full(300, 0.0067), "covariates": W}, "adds up"),
        ("gaussian", ETA, {"sample_weight": WEIGHTS, "covariates": WEIGHTS == 0}, "constant"),
        ("binomial", W > 2, {"covariates": pd.DataFrame({"age": W})}, "separation.*'age'"),
        ("poisson", SIZES * (W > 1), {"covariates": np.c_[X[:, 0], W <= 1]}, r"separation.*\[1\]"),
    ],
)
@pytest.mark.filterwarnings("ignore:sample_weight adds up")
def test_bad_input_is_explained(family, y, given, message):
    with pytest.raises(ValueError, match=message):
        bf.TLoHo(GRID, family=family).fit(X, y, **given)


@pytest.mark.parametrize("name", ["se", "trials", "negative_binomial"])
@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
def test_against_importance_sampling(name):
    rng = np.random.default_rng(1)
    x = rng.normal(0, 0.7, (10, 4))
    eta = x @ [1, 1, 0, -1]
    sizes = np.arange(10) % 3 + 1
    family, y, by_row = {
        "se": ("gaussian", rng.normal(eta, sizes), {"se": sizes, "sample_weight": sizes[::-1]}),
        "trials": ("binomial", rng.binomial(sizes, expit(eta)), {"trials": sizes}),
        "negative_binomial": (name, rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, 10)), {}),
    }[name]
    model = bf.TLoHo(nx.lollipop_graph(3, 1), family=family, **LONG)
    answer = expected(model, x, y, **by_row)
    assert compare_family(model.fit(x, y, **by_row), answer)["z"].abs().max() < Z_LIMIT


def test_the_moves_at_fixed_coefficients_are_exact_on_their_own(monkeypatch):
    usual = regression_samplers.regression_plan

    def without_collapsed_moves(graph):
        off = {"base_rate": 1e-300, "cut_rate": 0.0, "slide_rate": 0.0}
        return usual(graph)._replace(kept_paths=1, **off)

    monkeypatch.setattr(regression_samplers, "regression_plan", without_collapsed_moves)
    rng = np.random.default_rng(2)
    x = rng.normal(size=(8, 5))
    y = x @ [1, 1, 0, 0, -1] + rng.normal(0, 0.7, 8)
    fit = bf.TLoHo(nx.house_graph(), **LONG | {"thin": 5}).fit(x, y)
    assert compare(fit, exact_posterior(fit, x, y, np.ones((8, 1))))["z"].abs().max() < Z_LIMIT


def test_a_trial_predictor_is_that_of_the_accepted_move():
    """In plain Python, with each call of `accept_transfer` watched."""
    code = """
        import os

        os.environ["NUMBA_DISABLE_JIT"] = "1"
        import numpy as np
        import bayesfusion as bf
        from bayesfusion._models.tloho import moves

        accept, kinds = moves.accept_transfer, set()

        def watched(likelihood, clusters, proposal, moved, source, target):
            trial = likelihood.trial.eta.copy()
            is_split, is_merge = clusters.size[target] == 0, clusters.size[source] == moved
            kinds.add((bool(is_split), bool(is_merge), bool(proposal.handover.swaps)))
            accept(likelihood, clusters, proposal, moved, source, target)
            np.testing.assert_allclose(trial, likelihood.rows.eta, atol=1e-8)

        moves.accept_transfer = watched
        rng = np.random.default_rng(0)
        chains = dict(chains=1, warmup=10, draws=20, thin=1, n_jobs=1, progress=False)
        model = bf.TLoHo(bf.chain_graph(6), family="poisson", random_state=0, **chains)
        model.fit(rng.normal(size=(9, 6)), rng.poisson(2, 9), rng.normal(size=9))
        print(len(kinds))
        """
    assert run_python(code).split() == ["5"]


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_the_room_for_clusters_does_not_show_in_the_draws(name, monkeypatch):
    family, y, sizes = RESPONSES[name]
    model = bf.TLoHo(GRID, family=family, c=0.0, thin=1, **QUICK | {"draws": 30, "warmup": 10})
    roomy = model.fit(X, y, **sizes).posterior_
    monkeypatch.setattr(regression_samplers, "SPARE_SLOTS", -1)
    assert model.fit(X, y, **sizes).posterior_.identical(roomy)


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
def test_a_file_that_had_reached_the_limit_of_200_cuts_goes_beyond_it(tmp_path):
    rng = np.random.default_rng(0)
    beta = np.cumsum(rng.choice([-1.0, 1.0], 230))
    beta[200:] = beta[200] + np.repeat([0, 1, 2], 10)
    x = np.r_[np.eye(230), np.eye(230)]
    short = QUICK | {"chains": 1, "warmup": 0, "draws": 1, "thin": 1, "fit_intercept": False}
    fit = bf.TLoHo(bf.chain_graph(230), **short).fit(x, rng.normal(x @ beta, 0.01))
    fit.save(tmp_path / "fit.nc")

    saved = read(tmp_path / "fit.nc")
    state, stream = saved.run.chains[0]
    label = np.minimum(np.arange(230), 200)
    full = {name: array for name, array in state.items() if not name.startswith("tuning")} | {
        "clusters.label": label,
        "clusters.parent": np.arange(230) - 1,
        "clusters.size": np.bincount(label),
        "clusters.top": np.arange(201),
        "clusters.order": np.arange(201),
        "clusters.n_clusters": np.array([201]),
        "scales.local": np.ones((201, 2)),
        "scales.tau": np.array([100.0]),
    }
    earlier = saved._replace(run=saved.run._replace(chains=[Chain(full, stream)]))
    write(tmp_path / "fit.nc", earlier, saved.results["posterior_"])
    draws = bf.load(tmp_path / "fit.nc").resume(draws=8).posterior_
    assert draws["sample_stats"]["n_clusters"][0, -1] >= 203
    np.testing.assert_allclose(draws["posterior"]["coef"][0, -1], beta, atol=0.1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_precise_data_with_few_rows_are_not_caught_among_many_clusters(family):
    rng = np.random.default_rng(0)
    image = np.zeros((10, 10))
    image[2:7, 3:8] = 0.1
    x = rng.normal(size=(50, 100))
    eta = 10 + x @ image.ravel()
    y, sizes = (
        (rng.normal(eta, 0.005), {"se": 0.005})
        if family == "gaussian"
        else (rng.poisson(np.exp(eta)), {})
    )
    model = bf.TLoHo(bf.lattice_graph(10, 10), family=family, thin=1, **QUICK | {"draws": 30})
    np.testing.assert_allclose(model.fit(x, y, **sizes).coef_, image.ravel(), atol=0.005)


@pytest.mark.parametrize("sampler", ["paper", "minimum"])
@pytest.mark.parametrize("name", ["se", "student", "classes", "poisson"])
def test_the_samplers_of_the_papers_model_refuse_any_other(sampler, name):
    family, y, sizes = RESPONSES[name]
    with pytest.raises(ValueError, match=f"sampler='{sampler}' does not take (se|family)"):
        bf.TLoHo(GRID, family=family, sampler=sampler).fit(X, y, **sizes)


@pytest.mark.parametrize("name", ["gaussian", "poisson"])
@pytest.mark.parametrize(("tau0", "unit"), [(1e-12, 1.0), (1.0, 1e-12)])
def test_a_strong_signal_is_found_under_a_tiny_prior_scale(name, tau0, unit):
    family, y, sizes = RESPONSES[name]
    model = bf.TLoHo(GRID, family=family, tau0=tau0, standardize=False, thin=1, **QUICK)
    np.testing.assert_allclose(unit * model.fit(unit * X, y, W, **sizes).coef_, BETA, atol=0.15)


def test_the_bayes_factor_of_a_cut_keeps_its_digits_under_a_tight_prior():
    """The new cluster's coefficient is then 0, which leaves a ratio of two likelihoods."""
    scales = first_scales(np.random.default_rng(0), 2, 1.0, 1.0)._replace(tau=np.array([1e-12]))
    scales.local[0, 0] = 1e12
    hyper = Hyperparameters(c=0.5, tau0=1.0, plus=False, floor=0.0)
    fit = held_fit(regression_likelihood(np.ones((2, 1)), np.ones(1), 1.0, hyper, scales))
    fit.values[0] = 3.0
    branch = flips.Branch(own=1, above=0, size=1, with_residual=0.7, square=1.0)
    likelihood = (0.7**2 - 3.7**2) / 2
    prior = (3.0**2 + np.log(1 / 2)) / 2
    assert np.isclose(flips._log_bayes_factor(fit, branch, 0.7, 1), likelihood + prior)


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
def test_the_rounding_of_a_mean_is_not_taken_for_variation():
    model = bf.TLoHo(GRID, thin=1, **QUICK)
    assert np.abs(model.fit(np.full_like(X, 0.1), ETA).coef_median_).max() < 10
    assert model.fit(X, np.full(300, 0.1)).sigma_ == pytest.approx(
        0.1 * model.fit(X, np.ones(300)).sigma_, rel=1e-6, abs=0
    )


def test_a_few_copies_that_leave_no_noise_are_reported():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(14, 64))
    y = x[:, :16].sum(axis=1) + rng.normal(size=14)
    model = bf.TLoHo(bf.lattice_graph(8, 8), thin=2, **QUICK | {"warmup": 3000})
    with pytest.warns(bf.ModelWarning, match="repeats row 0 2 times.*divide sample_weight"):
        model.fit(x, y, sample_weight=1 + (np.arange(14) < 4))


def test_indexes_that_disagree_are_refused_though_x_has_none():
    y = RESPONSES["poisson"][1]
    w = pd.Series(W)
    backwards = pd.Series(SIZES)[::-1]
    fit = bf.TLoHo(GRID, family="poisson", thin=1, **QUICK).fit(X, y, w, exposure=SIZES)
    with pytest.raises(ValueError, match="y and sample_weight have different indexes"):
        fit.score(X, pd.Series(y), backwards, covariates=W, exposure=SIZES)
    with pytest.raises(ValueError, match="covariates and exposure have different indexes"):
        fit.predict_interval(X, w, exposure=backwards)
    with pytest.raises(ValueError, match="covariates and exposure have different indexes"):
        fit.fit(X, y, w, exposure=backwards)


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_a_covariate_that_explains_nearly_everything_does_not_raise_the_noise(family):
    y = RESPONSES["gaussian"][1] + 1e7 * W
    fit = bf.TLoHo(GRID, family=family, thin=1, **QUICK).fit(X, y, W)
    assert 0.8 < fit.sigma_ < 1.2
    np.testing.assert_allclose(fit.coef_, BETA, atol=0.15)
