"""StructuredSparsity and HeterogeneousEffects: exactness beyond the page, and use."""

import arviz_stats as az
import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit, softmax

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT, z_scores
from bayesfusion._checks.structured import joint_test, standard_normal_z, whitened_overrelaxed_draws
from bayesfusion._likelihoods.families import FAMILIES

QUICK = {"progress": False, "random_state": 0, "draws": 500}
RNG = np.random.default_rng(0)
BETA = np.repeat([1.0, 0.0, -1.0], 3)
X = RNG.normal(2, 1, (400, 9))
Y = 3 + X @ BETA + RNG.normal(size=400)
CHAIN = bf.Structure.chain(9)


@pytest.mark.parametrize(
    ("prior", "family", "paper"),
    [
        (bf.Laplace(), "gaussian", True),
        (bf.Laplace(), "multinomial", False),
        (bf.StudentT(), "gaussian", False),
        (bf.Horseshoe(), "gaussian", False),
        (bf.NEG(), "binomial", False),
        (bf.DirichletLaplace(), "gaussian", False),
    ],
    ids=str,
)
def test_joint_distribution(prior, family, paper):
    k = 2 if family == "multinomial" else 1
    joint_test(prior, FAMILIES[family], k, paper=paper, replicates=1000)


@pytest.mark.parametrize(("family", "k"), [("binomial", 1), ("multinomial", 2)])
def test_joint_distribution_with_polya_gamma_weights(family, k):
    joint_test(bf.Laplace(), FAMILIES[family], k, latent=True, replicates=1000)


def test_the_overrelaxed_draw_has_its_closed_form():
    assert standard_normal_z(whitened_overrelaxed_draws()) < Z_LIMIT


@pytest.mark.parametrize("penalty", ["auto", "aic", "anchored", 5.0])
def test_gaussian_regression(penalty):
    fit = bf.StructuredSparsity(CHAIN, penalty=penalty, log_likelihood=True, **QUICK).fit(X, Y)
    np.testing.assert_allclose(fit.coef_, BETA, atol=0.15)
    assert abs(fit.sigma_ - 1) < 0.1 and 5 < az.loo(fit.posterior_).p < 13
    band = fit.predict_interval(X, prob=0.9)
    assert abs(((band["lower"] < Y) & (band["upper"] > Y)).mean() - 0.9) < 0.04
    fit.plot().figure.canvas.draw()


def test_the_mode_is_that_of_the_stated_objective():
    beta, level = cp.Variable(9), cp.Variable()
    cost = cp.sum_squares(Y - X @ beta - level) / 2 + 40 * cp.norm1(cp.diff(beta))
    cp.Problem(cp.Minimize(cost + 40 * cp.norm2(beta[3:6]))).solve(solver="CLARABEL")
    model = bf.StructuredSparsity(CHAIN, [[3, 4, 5]], method="em", penalty=40, standardize=False)
    fit = model.fit(X, Y)
    np.testing.assert_allclose([*fit.coef_, fit.intercept_], [*beta.value, level.value], atol=1e-4)
    assert "mode" in fit.summary() and "Posterior mode" in fit._repr_html_()
    with pytest.raises(ValueError, match="method='gibbs'"):
        fit.interval()


@pytest.mark.parametrize("method", ["gibbs", "em"])
def test_classes(method):
    shares = softmax(np.c_[np.zeros(400), X @ BETA, -X @ BETA], axis=1)
    y = np.array(list("abc"))[(shares.cumsum(axis=1) < RNG.random((400, 1))).sum(axis=1)]
    frame = pd.DataFrame(X, columns=list("qrstuvwxy"))
    fit = bf.StructuredSparsity(CHAIN, family="multinomial", method=method, **QUICK).fit(frame, y)
    assert fit.coef_.index.tolist() == ["b", "c"] and fit.score(frame, y) > 0.6
    assert np.abs(fit.predict_proba(frame[frame.columns[::-1]]) - shares).mean() < 0.06
    fit.plot().figure.canvas.draw()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_sparse_factorisation_matches_the_dense(family, monkeypatch):
    truth, x = np.repeat([1.0, -1.0], 50), sparse.vstack([sparse.eye_array(100)] * 3)
    y = x @ truth + np.random.default_rng(1).logistic(size=300)
    y = y if family == "gaussian" else y > 0
    model = bf.StructuredSparsity(bf.Structure.chain(100), family=family, penalty=3, **QUICK)
    found = model.fit(x, y).coef_
    assert model.intercept_ == 0
    from bayesfusion._models.structured import sampler

    monkeypatch.setattr(sampler, "analyse", lambda pattern: sampler.Dense(pattern.shape[0]))
    np.testing.assert_allclose(model.fit(x.toarray(), y).coef_, found, atol=0.12)


@pytest.mark.parametrize("method", ["gibbs", "em"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1.0, 1e9)])
def test_results_follow_the_units(method, scale, shift):
    model = bf.StructuredSparsity(CHAIN, method=method, **QUICK)
    plain = model.fit(X, Y).coef_
    moved = model.fit(X / scale + shift, scale * Y + shift).coef_
    np.testing.assert_allclose(moved / scale**2, plain, atol=0.02)


@pytest.mark.parametrize(
    ("options", "x", "y", "message"),
    [
        ({}, X - X.mean(axis=1, keepdims=True), Y, "improper.*null space"),
        ({"family": "logistic"}, X, X.sum(axis=1) > 18, "improper.*separat"),
        ({"D": bf.Structure.agnostic(9), "prior": "dirichlet-laplace"}, X, Y, "improper.*pole"),
        ({"D": np.eye(8)}, X, Y, "D has 8 columns"),
        ({"groups": [-np.eye(9)]}, X, Y, r"groups\[0\].*semi-definite"),
        ({"groups": [[1, 9]]}, X, Y, r"groups\[0\]"),
        ({"method": "em", "prior": "horseshoe"}, X, Y, "prior"),
        ({"penalty": -1}, X, Y, "penalty"),
        ({"weights": "equal"}, X, Y, "weights"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(options, x, y, message):
    with pytest.raises(ValueError, match=message):
        bf.StructuredSparsity(**{"D": CHAIN} | options).fit(x, y)


def experiment(n=3000):
    rng = np.random.default_rng(1)
    columns = {"d": [0, 1], "a": list("xyz"), "b": [1, 2], "shop": list("pq")}
    df = pd.DataFrame({name: rng.choice(levels, n) for name, levels in columns.items()})
    return df.assign(w=rng.normal(size=n)), rng


@pytest.mark.parametrize("structure", ["agnostic", "lattice", "priority"])
def test_cells_fuse_and_borrow(structure):
    df, rng = experiment()
    df = df.query("not (a == 'x' and b == 2) and not (a == 'y' and b == 2 and d == 1)")
    mean = df["w"] + (df["shop"] == "q") + 2.0 * df["d"] * (df["a"] == "z")
    model = bf.HeterogeneousEffects(treatment="d", by=["a", "b"], structure=structure, **QUICK)
    fit = model.fit(df, mean + rng.normal(size=len(df)))
    assert fit.cells_.query("borrowed").index.tolist() == [("x", 2), ("y", 2)]
    np.testing.assert_allclose(fit.effects_[~fit.cells_["borrowed"]], [0, 0, 2, 2], atol=0.25)
    assert fit.cells_.loc[("z", 1), "group"] != fit.cells_.loc[("x", 1), "group"]
    np.testing.assert_allclose(fit.predict(df), mean, atol=0.3)
    assert "effect[('z', 1)]" in fit.summary("effect").index
    fit.plot().figure.canvas.draw()


@pytest.mark.parametrize("method", ["gibbs", "em"])
def test_binary_effects_are_probabilities(method):
    df, rng = experiment()
    y = rng.random(len(df)) < expit(df["w"] - 1 + 2.0 * df["d"] * (df["a"] == "z"))
    model = bf.HeterogeneousEffects(
        treatment="d", by="a", family="binomial", method=method, **QUICK
    )
    true = np.mean(expit(df["w"] + 1) - expit(df["w"] - 1))
    np.testing.assert_allclose(model.fit(df, y).effects_, [0, 0, true], atol=0.06)
    model.plot_path().figure.canvas.draw()


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"treatment": "a", "by": "b"}, {}, "two values"),
        ({"by": "c"}, {}, "by names 'c'"),
        ({"by": "w"}, {}, "3000 cells"),
        ({}, {"twice": lambda df: 2 * df["w"]}, "'twice'"),
        ({}, {"a": lambda df: df["a"].shift()}, "missing.*'a': 1"),
        ({"structure": "priority"}, {"d": lambda df: df["d"] * (df["a"] != "x")}, "improper.*'x'"),
    ],
)
def test_bad_experiments_are_explained(options, change, message):
    df, rng = experiment()
    with pytest.raises(ValueError, match=message):
        model = bf.HeterogeneousEffects(**{"treatment": "d", "by": ["a", "b"]} | options)
        model.fit(df.assign(**change), rng.normal(size=len(df)))


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_a_sampled_penalty_agrees_with_quadrature(sampler):
    rng = np.random.default_rng(0)
    x = rng.normal(size=12)
    y = 1.2 * x + rng.normal(size=12)
    natural = np.abs(np.random.default_rng(0).normal(size=8)).mean()  # the prior's scale for s
    beta, sigma, s = np.ix_(
        np.linspace(-2, 4, 600), np.geomspace(0.3, 4, 50), np.geomspace(1e-2, 1e3, 150)
    )
    squares = y @ y - 2 * beta * (x @ y) + beta**2 * (x @ x)
    density = np.exp(-squares / (2 * sigma**2) - abs(beta) / (sigma * s)) / (sigma**13 * s)
    exact = np.average(
        np.log(s).ravel(), weights=(density / (s / natural + natural / s)).sum((0, 1))
    )
    options = {"fit_intercept": False, "standardize": False, "draws": 5000, "thin": 3}
    model = bf.StructuredSparsity([[1.0]], sampler=sampler, random_state=0, **options)
    fit = model.fit(x[:, None], y)
    draws = fit.posterior_["posterior"]["penalty"].values.ravel()
    assert fit.converged_  # chains that stay where they start would have a wide enough error
    assert abs(z_scores(-np.log(draws), exact, 0.003)) < Z_LIMIT
