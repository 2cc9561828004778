"""SignalFusion's samplers against answers that involve no Markov chain."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT, z_scores
from bayesfusion._checks.signal import joint_test
from bayesfusion._models.signal.collapsed import advance_collapsed
from bayesfusion._models.signal.gibbs import advance_gibbs
from bayesfusion._priors.families import mixture

PRIORS = [
    bf.StudentT(df=1.5, scale=0.5),
    bf.Laplace(scale=2.0),
    bf.Horseshoe(scale=0.7),
    bf.NEG(shape=0.8, scale=0.7),
]
SAMPLERS = {
    "collapsed": lambda *args: advance_collapsed(*args, np.empty(1)),
    "paper": advance_gibbs,
}


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_joint_distribution(prior, sampler):
    joint_test(SAMPLERS[sampler], mixture(prior), n=12, replicates=1500)


def bump_by_quadrature(y, prior):
    """Posterior means of θ and σ for three points, on a grid of σ and the two differences."""
    nodes = np.linspace(-1, 1, 300) * 5.5
    d = 0.2 * np.sinh(nodes)  # in noise SDs, dense near zero
    width = np.cosh(nodes)
    mass = np.exp(prior.logpdf(d)) * width
    sigma, d1, d2 = np.meshgrid(np.geomspace(0.05, 60, 60), d, d, indexing="ij", sparse=True)
    offsets = np.array(np.broadcast_arrays(0 * sigma, sigma * d1, sigma * (d1 + d2)))
    residuals = y[:, None, None, None] - offsets
    first = residuals.sum(axis=0) / (3 + 1 / 5)  # θ₀ is normal given the rest
    squares = (residuals**2).sum(axis=0) - (3 + 1 / 5) * first**2
    weight = stats.invgamma.pdf(sigma**2, 0.5, scale=0.5) * sigma**2 * np.outer(mass, mass)
    weight = weight * sigma**-3 * np.exp(-squares / (2 * sigma**2))
    weight /= weight.sum()
    return ((first + offsets) * weight).sum(axis=(1, 2, 3)), (np.log(sigma) * weight).sum()


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("prior", [bf.StudentT(df=1, scale=0.3), bf.NEG(0.5, 0.4)], ids=repr)
def test_a_bump_agrees_with_quadrature(prior, sampler):
    y = np.array([0.2, 6.0, -0.5])
    options = {"draws": 40_000, "chains": 1, "thin": 8, "progress": False, "random_state": 0}
    fit = bf.SignalFusion(prior=prior, sampler=sampler, standardize=False, **options).fit(y)
    mean, log_sigma = bump_by_quadrature(y, prior)
    draws = fit.posterior_["posterior"]
    assert np.abs(z_scores(draws["mean"].values[0], mean)).max() < Z_LIMIT
    assert abs(z_scores(np.log(draws["sigma"].values[0]), log_sigma)) < Z_LIMIT


@pytest.mark.parametrize("n", [100, 1000])
def test_agrees_with_the_grid_answers(shared, n):
    grid = pd.read_csv(shared(f"reference/t_fusion_n{n}.csv"))
    prior = bf.StudentT(df=4, scale=0.05)
    fit = bf.SignalFusion(prior=prior, standardize=False, progress=False, random_state=0)
    fit.fit(grid["y"])
    assert (abs(fit.mean_ - grid["post_mean"]) / grid["post_sd"]).max() < 0.1
    sd = fit.posterior_["posterior"]["mean"].std(["chain", "draw"])
    np.testing.assert_allclose(sd, grid["post_sd"], rtol=0.2)
