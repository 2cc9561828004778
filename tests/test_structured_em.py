"""The path of modes against a general convex solver, and on awkward input."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.linalg import null_space

import bayesfusion as bf
from bayesfusion._checks.em import em_step
from bayesfusion._graphs.structures import as_penalty
from bayesfusion._likelihoods.binomial import Binomial
from bayesfusion._likelihoods.gaussian import Gaussian
from bayesfusion._likelihoods.interface import Expansion, Family
from bayesfusion._likelihoods.multinomial import Multinomial
from bayesfusion._likelihoods.poisson import Poisson
from bayesfusion._models.structured.path import mode_path

P = 13
EYE = np.eye(P)[1:]  # column 0 is a free intercept
NAMES = ["lasso", "chain", "lattice", "pairs", "trend", "group", "overlap", "matrix", "mixed"]
FAMILY_OF_CLASSES = {0: Gaussian(), 2: Binomial(), 3: Multinomial()}


def structure(name, rng):
    chain, cells = np.diff(EYE, axis=0), EYE.reshape(3, 4, P)
    pairs = np.array([a - b for a, b in itertools.combinations(EYE, 2)])
    groups = [list(range(j, j + 3)) for j in (1, 4, 7, 10)]
    arguments = {
        "lasso": (EYE, None),
        "chain": (chain, None),
        "lattice": (np.vstack([np.diff(cells, axis=a).reshape(-1, P) for a in (0, 1)]), None),
        "pairs": (pairs * rng.lognormal(size=(len(pairs), 1)), None),
        "trend": (np.diff(chain, axis=0), None),
        "group": (None, groups),
        "overlap": (None, [list(range(j, j + 4)) for j in (1, 3, 5, 7, 9)]),
        "matrix": (None, [chain[j : j + 3].T @ chain[j : j + 3] for j in (0, 3, 7)]),
        "mixed": (np.vstack([chain, EYE[:4]]), groups),
    }
    return as_penalty(*arguments[name], p=P)


def simulate(rng, n, classes, density=1.0):
    x = np.c_[np.ones(n), rng.normal(size=(n, P - 1)) * (rng.random((n, P - 1)) < density)]
    eta = x @ np.r_[0.3, np.repeat([0.0, 1.0, -0.7], [6, 3, 3])]
    if not classes:
        return x, eta + rng.normal(size=n)
    utility = np.outer(eta, [0, 1, -0.5][:classes]) + rng.gumbel(size=(n, classes))
    return x, utility.argmax(axis=1).astype(float)


def fit(x, y, classes, penalty, ridge=None, lambdas=None):
    ridge = np.zeros(x.shape[1]) if ridge is None else ridge
    null = null_space(penalty.rows.toarray())
    k = max(1, classes - 1)
    return mode_path(x, y, FAMILY_OF_CLASSES[classes], k, penalty, ridge, null, lambdas)


def convex(x, y, classes, penalty, ridge, lam):
    beta = cp.Variable((x.shape[1], max(1, classes - 1)))
    eta, r = x @ beta, penalty.rows @ beta
    if classes:
        loss = cp.sum(cp.log_sum_exp(cp.hstack([np.zeros((len(y), 1)), eta]), axis=1))
        loss -= cp.sum(cp.multiply(y[:, None] == np.arange(1, classes), eta))
    else:
        loss = cp.sum_squares(y - eta[:, 0]) / 2
    if (np.diff(penalty.start) == 1).all():
        norms = cp.sum(cp.abs(r))
    else:
        norms = sum(cp.sum(cp.norm(r[a:b], axis=0)) for a, b in itertools.pairwise(penalty.start))
    problem = cp.Problem(cp.Minimize(loss + cp.sum(ridge @ cp.square(beta)) / 2 + lam * norms))
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value, penalty.norms(beta.value).T


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("classes", [0, 2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_cvxpy(name, classes):
    rng = np.random.default_rng(NAMES.index(name))
    x, y = simulate(rng, 90, classes, 0.15 if name in ("chain", "mixed") else 1.0)
    penalty, ridge = structure(name, rng), np.where(np.arange(P) == 2, 0.5, 0.0)
    path = fit(x, y, classes, penalty, ridge)
    assert path.converged.all()
    assert path.binding[0].all()
    assert not path.binding[1].all()
    for i in (4, 14, 30):
        value, norms = convex(x, y, classes, penalty, ridge, path.lambdas[i])
        assert path.objective[i] == pytest.approx(value, rel=1e-8)
        np.testing.assert_array_equal(path.binding[i], norms < 2e-6)
        ours = penalty.norms(path.coef[i].T).T[path.binding[i]]
        assert (ours <= (1e-13 if name in ("trend", "matrix") else 0)).all()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("classes", [0, 2])
@pytest.mark.parametrize("name", ["lasso", "pairs", "trend", "mixed"])
def test_wide_design_with_empty_and_repeated_columns(name, classes):
    rng = np.random.default_rng(5)
    x, y = simulate(rng, 11, 0)
    y = np.arange(11.0) % 2 if classes else y
    x[:, 3], x[:, 5] = 0, x[:, 6]
    path = fit(x, y, classes, penalty := structure(name, rng))
    assert path.converged.all()
    assert path.df.max() < 11
    for i in (5, -1):
        value = convex(x, y, classes, penalty, np.zeros(P), path.lambdas[i])[0]
        assert path.objective[i] == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_modes_are_fixed_points_of_plain_em(classes):
    rng = np.random.default_rng(1)
    x, y = simulate(rng, 90, classes)
    path = fit(x, y, classes, penalty := structure("mixed", rng))
    for lam, coef in zip(path.lambdas[::5], path.coef[::5], strict=True):
        step = em_step(x, y, penalty, lam, coef, logistic=classes > 0)
        np.testing.assert_allclose(step, coef, atol=1e-7)
    lam = path.lambdas[20]
    step = em_step(x, y, penalty, 2 * lam, path.coef[20], logistic=classes > 0)
    assert np.abs(step - path.coef[20]).max() > 1e-3  # it does move what is not a mode


@pytest.mark.parametrize("name", ["pairs", "trend", "overlap", "mixed"])
def test_df_is_the_divergence_of_the_fit(name):
    rng = np.random.default_rng(2)
    x, y = simulate(rng, 20, 0)
    penalty, ridge, lambdas = structure(name, rng), np.arange(P) % 2 * 3.0, np.array([4.0, 0.5])
    path = fit(x, y, 0, penalty, ridge, lambdas)
    moved = [fit(x, y + 1e-4 * e, 0, penalty, ridge, lambdas).coef - path.coef for e in np.eye(20)]
    np.testing.assert_allclose(path.df, np.einsum("ilkj,ij->l", moved, x) / 1e-4, atol=2e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e6)])
def test_units_do_not_matter(scale, shift):
    rng = np.random.default_rng(3)
    x, y = simulate(rng, 60, 0)
    path = fit(x, y, 0, penalty := structure("pairs", rng))
    other = fit(x, scale * y + shift, 0, penalty)
    assert other.converged.all()
    np.testing.assert_allclose(other.lambdas, scale * path.lambdas, rtol=1e-5)
    np.testing.assert_array_equal(other.binding, path.binding)


def test_scores_avoid_saturation_on_a_shuffled_signal():
    rng = np.random.default_rng(4)
    order, truth = rng.permutation(300), np.repeat([0.0, 3.0, -1.0], 100)
    penalty = as_penalty(np.diff(np.eye(300), axis=0)[:, order])
    y = (truth + rng.normal(size=300))[order]
    path = mode_path(
        sparse.eye_array(300), y, Gaussian(), 1, penalty, np.zeros(300), np.ones((300, 1))
    )
    np.testing.assert_array_equal(path.df, [len(np.unique(coef)) for coef in path.coef])
    for score in (path.aic, path.bic):
        assert 3 <= path.df[score.argmin()] < 60
        error = np.mean((path.coef[score.argmin(), 0] - truth[order]) ** 2)
        assert error < np.mean((y - truth[order]) ** 2) / 3


def test_degenerate_problems():
    rng = np.random.default_rng(6)
    x, y = simulate(rng, 40, 0)
    penalty, least = structure("chain", rng), np.linalg.lstsq(x, y)[0]
    for constant in (0.0, 3.0):
        path = fit(x, np.full(40, constant), 0, penalty)
        assert path.binding.all()
        assert path.converged.all()
        np.testing.assert_allclose(path.coef[0, 0], constant * np.eye(P)[0], atol=1e-12)
    path = fit(x, y, 0, penalty, lambdas=np.array([0.0, 1e12]))
    assert path.converged.all()
    assert list(path.df) == [2, P]
    np.testing.assert_allclose(path.coef[1, 0], least, atol=1e-8)
    path = mode_path(x, y, Gaussian(), 1, as_penalty(None, p=P), np.zeros(P), np.eye(P))
    np.testing.assert_allclose(path.coef[0, 0], least)
    with pytest.raises(ValueError, match="lambdas"):
        fit(x, y, 0, penalty, lambdas=np.array([-1.0]))


class Exponential(Family):
    """Waiting times with the log mean η: a family that the search has never heard of."""

    name = "exponential"
    link = "log mean"
    read = kernel_data = simulate = None

    def log_density(self, y, eta, sigma):
        return stats.expon.logpdf(y, scale=np.exp(eta[0]))

    def expand(self, y, eta):
        ratio = y * np.exp(-eta)
        return Expansion(np.sum(ratio - 1 - np.log(ratio)), 1 - ratio, ratio[None])


def test_a_new_family_needs_only_its_expansion_and_density():
    rng = np.random.default_rng(7)
    x, signal = simulate(rng, 90, 0)
    y = rng.exponential(np.exp(2 + signal / 3))
    path = mode_path(x, y, Exponential(), 1, as_penalty(EYE), np.zeros(P), np.eye(P)[:, :1])
    assert path.converged.all()
    assert path.df[0] == 1
    assert path.df[-1] > 10

    for lam, (beta,) in zip(path.lambdas, path.coef, strict=True):  # the lasso's conditions
        score = x.T @ (y * np.exp(-x @ beta) - 1)
        wanted = lam * np.r_[0, np.sign(beta[1:])]
        np.testing.assert_allclose(score[beta != 0], wanted[beta != 0], atol=1e-3)
        assert (np.abs(score[beta == 0]) <= lam + 1e-3).all()

    eta = path.coef[:, 0] @ x.T
    np.testing.assert_allclose(path.aic, 2 * (eta + y * np.exp(-eta)).sum(axis=1) + 2 * path.df)


def test_a_shape_that_cannot_be_estimated_is_not_guessed(monkeypatch):
    monkeypatch.setattr(Poisson, "shape_name", "dispersion")
    model = bf.StructuredSparsity(np.eye(3), family="poisson", method="em")
    with pytest.raises(ValueError, match="no search for the posterior mode"):
        model.fit(np.eye(3).repeat(2, axis=0), np.arange(6.0))
