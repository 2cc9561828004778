"""Shimamura and Kawano's samplers, the convex clustering optimiser, and cluster paths."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.cluster import KMeans

from bayesfusion._checks.exactness import z_scores
from bayesfusion._inference.chains import Schedule, run_chains
from bayesfusion._models.convex.frequentist import ConvexClustering
from bayesfusion._models.convex.gibbs import sweep, update_variances
from bayesfusion._models.convex.paper import PaperSampler
from bayesfusion._models.convex.paths import cluster_path
from bayesfusion._models.convex.summaries import read_clusters
from bayesfusion._numerics.sparse import Dense, Sparse
from bayesfusion._priors.families import NEG, DirichletLaplace, Horseshoe, Laplace, StudentT

TINY = np.array([[1.0, 0.3], [0.6, -0.4], [-0.5, 0.5], [-1.1, -0.4]])


def make(x, prior="laplace", feature_prior=None, n_neighbors=None):
    return PaperSampler(x, prior, feature_prior, n_neighbors, np.zeros(len(x.T)), np.ones(len(x.T)))


def draw(sampler, count=200):
    return run_chains(sampler, Schedule(count, 200, 1, n_jobs=1, random_state=0)).draws


def groups(n=45, p=6):
    x = np.random.default_rng(0).normal(0, 0.4, (n, p))
    truth = np.arange(n) % 3
    x[:, :2] += np.array([[0, 0], [5, 0], [2.5, 5]])[truth]
    return x - x.mean(axis=0), truth


def summaries(a, sigma):
    gap = np.linalg.norm(a[:, 0] - a[:, 1], axis=1)
    return np.c_[a.reshape(-1, 8), np.log(sigma), np.log(gap), np.log((a[..., 1] ** 2).sum(axis=1))]


@cache
def tabulated(prior):
    grid = np.linspace(-14, 7, 500)
    values = prior.logpdf(np.exp(grid))
    return lambda z: np.interp(np.log(z), grid, values)


def importance(sampler, count=200_000):
    """Posterior means and their errors from the stated density, with no scale mixture."""
    model = sampler.model
    rng = np.random.default_rng(1)
    proposal = stats.multivariate_t(np.r_[np.zeros(8), -0.5], np.diag([1.0] * 8 + [0.1]), df=6)
    points = proposal.rvs(count, random_state=rng)
    z = points[:, :8].reshape(-1, 4, 2)
    log_sigma = points[:, 8]
    sigma = np.exp(log_sigma)
    i, k = model.edges.T
    scaled = z + 0.6 * model.x / sigma[:, None, None]  # A / σ, whose Jacobian cancels σ^-np
    log = -((model.x / sigma[:, None, None] - scaled) ** 2).sum(axis=(1, 2)) / 2
    gaps = model.weights * np.linalg.norm(scaled[:, i] - scaled[:, k], axis=2)
    log += tabulated(sampler.prior)(gaps).sum(axis=1) - (len(i) + model.nu) * log_sigma
    if sampler.feature_prior is not None:
        columns = tabulated(sampler.feature_prior)(np.linalg.norm(scaled, axis=1))
        log += columns.sum(axis=1) - 2 * log_sigma
    log -= model.eta / (2 * sigma**2) + proposal.logpdf(points)
    weights = np.exp(log - log.max())
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 1000
    values = summaries(scaled * sigma[:, None, None], sigma)
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.parametrize(
    ("prior", "feature_prior", "n_neighbors"),
    [
        (Laplace(1.5), Laplace(2.0), None),
        (Laplace(1.5), None, 2),
        (NEG(1.5, 2.0), NEG(1.0, 2.0), 2),
        (Horseshoe(2.0), NEG(1.0, 2.0), None),
        (DirichletLaplace(0.8, 3.0), NEG(1.0, 2.0), None),
        (StudentT(4.0, 1.0), Horseshoe(1.0), None),
    ],
)
def test_the_sampler_agrees_with_importance_sampling(prior, feature_prior, n_neighbors):
    sampler = make(TINY, prior, feature_prior, n_neighbors)
    sampler.model = sampler.model._replace(nu=4.0, eta=2.0)
    draws = draw(sampler, 8000)
    found = summaries(draws["centers"][0], draws["sigma"][0])
    assert np.abs(z_scores(found, *importance(sampler))).max() < 4


@pytest.mark.parametrize(("n_neighbors", "kind"), [(None, Dense), (3, Sparse)])
@pytest.mark.parametrize("p", [3, 20])
def test_the_centres_have_their_gaussian_conditional(n_neighbors, kind, p):
    x = groups(60, p)[0]
    sampler = make(x, Laplace(3.0), Laplace(0.5), n_neighbors)
    model = sampler.model
    i, k = model.edges.T
    whitened = []
    assert isinstance(sampler.system, kind)
    difference = np.eye(60)[i] - np.eye(60)[k]
    for seed in range(300 // p):
        rng = np.random.default_rng(seed)
        twin = np.random.default_rng(seed)  # repeats the sweep's draw of the variances
        state = sampler.start(rng, 0)
        omega, shift = update_variances(twin, model, sampler.start(twin, 0))
        sweep(rng, model, sampler.system, sampler.places, state)
        laplacian = difference.T * omega @ difference
        for j in range(p):
            precision = laplacian + shift[j] * np.eye(60)
            error = state.a[:, j] - np.linalg.solve(precision, x[:, j])
            whitened.append(error @ np.linalg.cholesky(precision) / np.sqrt(state.noise[0]))
    assert stats.kstest(np.ravel(whitened), "norm").pvalue > 1e-3
    assert np.abs(np.cov(np.transpose(whitened)) - np.eye(60)).max() < 0.35


def test_an_improper_setting_is_refused_at_the_boundary():
    x = groups(30, 2)[0]
    make(x[:7], "dirichlet-laplace")
    make(x, DirichletLaplace(1.0))
    make(x, "dirichlet-laplace", n_neighbors=2)
    for rows, n_neighbors in ((8, None), (30, 9)):
        with pytest.raises(ValueError, match=r"improper: \d+ rows are joined by \d+ edges"):
            make(x[:rows], "dirichlet-laplace", n_neighbors=n_neighbors)


def test_the_answer_comes_in_the_users_units():
    x, truth = groups()
    centre = np.arange(6.0)
    unit = np.geomspace(0.01, 100, 6)
    plain = make(x, "neg", "laplace", 5)
    moved = PaperSampler(x, "neg", "laplace", 5, centre, unit)
    first, second = (read_clusters(s, draw(s), 3) for s in (plain, moved))
    np.testing.assert_allclose(second.centers, centre + unit * first.centers, atol=1e-6)
    np.testing.assert_array_equal(second.labels, truth)
    assert second.support.tolist() == [True] * 2 + [False] * 4
    assert (second.label_draws == truth).all(axis=1).mean() > 0.5


AWKWARD = {
    "constant": np.zeros((6, 2)),
    "repeats": np.repeat([[1.0, 0, -1], [-1, 0, 1]], 25, axis=0),
    "two rows": np.array([[1.0], [-1.0]]),
    "wide": groups(6, 400)[0],
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("n_neighbors", [None, 3])
def test_awkward_data_give_finite_answers(name, n_neighbors):
    x = AWKWARD[name]
    for prior in ("laplace", "neg", "horseshoe", DirichletLaplace(1.0)):
        sampler = make(x, prior, "neg", n_neighbors)
        fit = read_clusters(sampler, draw(sampler, 30), None)
        assert np.isfinite(fit.centers).all()
        assert ((fit.relevance >= 0) & (fit.relevance <= 1)).all()
        assert not fit.support[np.ptp(x, axis=0) == 0].any()
    model = ConvexClustering(penalty=0.01, n_neighbors=n_neighbors).fit(x)
    assert np.isfinite(model.centers_).all()
    assert not model.support_[np.ptp(x, axis=0) == 0].any()
    if name != "wide":
        assert model.labels_.max() + 1 == len(np.unique(x, axis=0))


@pytest.mark.parametrize("n_neighbors", [None, 5])
def test_the_optimiser_finds_a_given_number_of_clusters(n_neighbors):
    x, truth = groups()
    options = {"n_neighbors": n_neighbors, "standardize": False}
    np.testing.assert_array_equal(ConvexClustering(n_clusters=3, **options).fit_predict(x), truth)
    for count in (1, 2, 45):
        assert len(set(ConvexClustering(n_clusters=count, **options).fit_predict(x))) == count


def test_the_optimiser_ignores_units_when_it_standardises():
    x = groups()[0]
    unit = np.geomspace(1e-3, 1e3, 6)
    first, second = (ConvexClustering(feature_penalty=1.0).fit(z) for z in (x, 7 + unit * x))
    np.testing.assert_allclose((second.centers_ - 7) / unit, first.centers_, atol=1e-6)
    assert not ConvexClustering(feature_penalty=100.0).fit_predict(x).any()


@pytest.mark.parametrize(
    "bad",
    [
        {"penalty": -1},
        {"feature_penalty": np.nan},
        {"n_neighbors": 0},
        {"n_clusters": 5},
        {"standardize": "yes"},
    ],
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ConvexClustering(**bad).fit(TINY)


@pytest.mark.parametrize("p", [1, 2, 6])
def test_a_path_can_run_either_way(p):
    x = pd.DataFrame(groups(12)[0][:, :p]).add_prefix("x")
    model = ConvexClustering(n_neighbors=None)
    grid = [0.0, 0.1, 5.0]
    up = cluster_path(model, x, penalty=grid)
    down = cluster_path(model, x, penalty=grid[::-1])
    np.testing.assert_allclose(up.centers[0], x, atol=1e-9)
    np.testing.assert_array_equal(up.labels, down.labels[::-1])
    assert not hasattr(model, "labels_")
    assert len(down.plot().lines) == 12
    ticks = [tick.get_text() for tick in down.dendrogram().get_yticklabels()]
    assert ticks == ["never", "5", "0.1", "0"]


def test_a_path_needs_one_grid_and_centres():
    for grid in ({}, {"penalty": [1], "n_neighbors": [2]}, {"penalty": []}, {"penalty": 1.0}):
        with pytest.raises(ValueError, match="penalty"):
            cluster_path(ConvexClustering(), TINY, **grid)
    with pytest.raises(TypeError, match="centers_"):
        cluster_path(KMeans(), TINY, n_clusters=[2])
