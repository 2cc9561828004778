"""EffectFusion's samplers against enumeration, beyond the cases on the page."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import digamma, expit, polygamma

import bayesfusion as bf
from bayesfusion._checks.effects import (
    Option,
    exact_fusion,
    partition_options,
    prior_fusion,
    spike_options,
)
from bayesfusion._checks.exactness import Z_LIMIT, z_scores

RUN = {"draws": 10_000, "thin": 3, "progress": False, "random_state": 0, "standardize": False}
ERROR = 0.012  # four standard errors of a probability, plus the quadrature's error
RNG = np.random.default_rng(2)
A = np.arange(16) % 4
X = A / 4 + RNG.normal(0, 0.4, 16)
Y = np.array([0, 0, 1.5, 1])[A] + X + RNG.normal(size=16)
FRAME = pd.DataFrame({"a": A, "x": X})
DESIGNS = [np.eye(4)[A], X[:, None]]


def assert_matches(found, exact, prior):
    """`found` is `exact`, which is neither the prior nor what four idle chains could give."""
    np.testing.assert_allclose(found, exact, atol=ERROR)
    for useless in (prior, np.round(4 * exact) / 4):
        assert np.abs(useless - exact).max() > 2 * ERROR


def test_a_graph_with_a_cycle_and_a_continuous_term():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
    one = np.ones((1, 1))
    choices = [
        list(partition_options(4, 0.3, graph)),
        [Option(1, 0 * one, one), Option(0.7, one, 0 * one)],
    ]
    fused, dropped = exact_fusion(Y, DESIGNS, choices, [stats.invgamma(2, scale=25)] * 2, True)
    fit = bf.EffectFusion(nominal=["a"], fusion={"a": graph}, c=0.3, **RUN).fit(FRAME, Y)
    assert_matches(fit.fusion_prob_["a"], fused, prior_fusion(choices[0]))
    assert abs(fit.inclusion_prob_["x"] - 1 + dropped[0, 0]) < ERROR


def test_the_papers_hyperprior():
    # An inverse gamma whose scale is exponential is a multiple of an F variable.
    law = SimpleNamespace(ppf=lambda u: 3 / 5 * stats.f(2, 10).ppf(u))
    one = np.ones((1, 1))
    choices = [
        list(spike_options(4, [(0, 1), (0, 2), (0, 3)], 30, 1)),
        [Option(1, one / 30, one), Option(1, one, 0 * one)],
    ]
    fused, dropped = exact_fusion(Y, DESIGNS, choices, [law, law], False)
    prior = bf.SpikeSlab(ratio=30, scale=3, random_scale=True)
    model = bf.EffectFusion(nominal=["a"], fusion="selection", sampler="paper", prior=prior, **RUN)
    fit = model.fit(FRAME, Y)
    assert_matches(fit.fusion_prob_["a"][0], fused[0], prior_fusion(choices[0])[0])
    assert abs(fit.inclusion_prob_["x"] - 1 + dropped[0, 0]) < ERROR


@pytest.mark.parametrize("warmup", [400, 0], ids=["corrected", "Polya-Gamma"])
def test_a_binary_response(warmup):
    ones = np.array([2, 4, 9])
    trials = np.array([10, 12, 11])
    grid = np.linspace(-25, 25, 501)
    slabs = stats.invgamma(4, scale=18.75).ppf((np.arange(24) + 0.5) / 24)
    spread = stats.norm.pdf(grid[:, None] - grid, 0, np.sqrt(slabs)[:, None, None]) * 0.1
    likelihood = expit(grid) ** ones[:, None] * expit(-grid) ** (trials - ones)[:, None]
    options = list(partition_options(3, 0.5))
    weights = []
    for option in options:
        groups = np.unique(option.fused, axis=0).astype(bool)
        evidence = np.prod([spread @ likelihood[group].prod(axis=0) for group in groups], axis=0)
        weights.append(option.weight * evidence.sum())
    exact = np.average([option.fused for option in options], axis=0, weights=weights)
    y = np.concatenate([np.arange(n) < k for k, n in zip(ones, trials, strict=True)])
    frame = pd.DataFrame({"a": np.repeat(list("abc"), trials)})
    fit = bf.EffectFusion(family="binomial", warmup=warmup, **RUN).fit(frame, y)
    assert_matches(fit.fusion_prob_["a"], exact, prior_fusion(options))


@pytest.mark.parametrize(
    "options", [{}, {"warmup": 0, "draws": 60_000}, {"sampler": "paper", "draws": 5000}], ids=str
)
def test_the_mean_and_variance_of_log_odds(options):
    # Under a flat prior on the log odds, the probability is Beta(ones, zeros). An error of 10% in
    # the overrelaxed step's variance moves the posterior's by about 3%, hence the long run.
    ones = 5
    zeros = 7
    frame = pd.DataFrame({"a": ["only"] * (ones + zeros)})
    y = np.arange(ones + zeros) < ones
    model = bf.EffectFusion(family="binomial", **RUN | options)
    log_odds = model.fit(frame, y).posterior_["posterior"]["intercept"].values.ravel()
    mean = digamma(ones) - digamma(zeros)
    variance = polygamma(1, ones) + polygamma(1, zeros)
    z = z_scores(np.c_[log_odds, (log_odds - mean) ** 2], [mean, variance])
    assert np.abs(z).max() < Z_LIMIT
