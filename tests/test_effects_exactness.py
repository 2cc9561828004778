"""EffectFusion's samplers against enumeration, beyond the cases on the page."""

import warnings
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import digamma, expit, polygamma

import bayesfusion as bf
from bayesfusion._checks.effect_tables import (
    Table,
    exact_posterior,
    forced_chain,
    regrouping_rate,
    sampler_for,
    simulated,
)
from bayesfusion._checks.effects import (
    Option,
    exact_fusion,
    partition_options,
    prior_fusion,
    spike_options,
)
from bayesfusion._checks.exactness import Z_LIMIT, z_scores
from bayesfusion._inference.chains import allocate
from bayesfusion._likelihoods.poisson import Poisson
from bayesfusion._models.effects.delayed import Plan

RUN = {"draws": 10_000, "thin": 3, "progress": False, "random_state": 0, "standardize": False}
ERROR = 0.012  # four standard errors of a probability, plus the quadrature's error
RNG = np.random.default_rng(2)
A = np.arange(16) % 4
X = A / 4 + RNG.normal(0, 0.4, 16)
Y = np.array([0, 0, 1.5, 1])[A] + X + RNG.normal(size=16)
FRAME = pd.DataFrame({"a": A, "x": X})
RUNS = Plan(run_length=2, least_share=0.0, is_corrected=True)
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


def crossed_table(family):
    """So few events, and so steep a slope, that the curves are far from the truth."""
    rng = np.random.default_rng(0)
    a = np.arange(12) % 4
    b = np.arange(12) % 3
    x = rng.normal(size=12)
    frame = pd.DataFrame({"a": pd.Categorical(a), "b": pd.Categorical(b), "x": x})
    eta = np.array([-1, -1, 0.5, 0])[a] + np.array([0, 0, 0.8])[b] + 0.5 * x
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
    return simulated(frame, eta, family, 3 if family == "binomial" else 2, a=graph)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_runs_on_the_curves(family):
    table = crossed_table(family)
    exact = exact_posterior(table)
    found = forced_chain(table, 10_000, plan=RUNS, astray=0.4)
    assert regrouping_rate(found, "a") > 0.1
    assert exact.z_scores(found).abs().max() < Z_LIMIT
    uncorrected = forced_chain(table, 2000, plan=RUNS._replace(is_corrected=False), astray=0.4)
    assert exact.z_scores(uncorrected).abs().max() > Z_LIMIT


def lopsided_table():
    """One count for each level, so that a level's move depends much on its own curve."""
    frame = pd.DataFrame({"a": pd.Categorical(range(5))})
    return Table(frame, Poisson(), np.array([1.0, 0, 0, 2, 7]), fusion={})


@pytest.mark.parametrize("least_share", [0.0, 1.0], ids=["by the curves", "by the rows"])
def test_levels_with_few_events(least_share):
    table = lopsided_table()
    found = forced_chain(table, 10_000, plan=RUNS._replace(least_share=least_share), astray=0.4)
    assert exact_posterior(table).z_scores(found).abs().max() < Z_LIMIT


def test_a_refused_run_leaves_a_forest_that_can_be_cut_into_the_groups():
    sampler = sampler_for(crossed_table("poisson"))
    sampler.table.plan = RUNS
    rng = np.random.default_rng(0)
    state = sampler.start(rng, 0)
    sampler.advance(state, rng, allocate(sampler, 200), 1, tuning=True)
    state.tuning.reference[0, 1] += 1.0  # the slope, of which the curves know least
    state.refusal[:] = 0.0
    levels = np.arange(len(state.label))[-4:]  # those of the graph
    refusals = 0
    for _ in range(600):
        before = state.theta.copy()
        sampler.advance(state, rng, allocate(sampler, 1), 1, tuning=False)
        refusals += np.array_equal(before, state.theta)
        children = levels[state.parent[levels] >= 0]
        cuts = np.sum(state.label[children] != state.label[state.parent[children]])
        assert cuts == state.n_groups[-1] - 1
    assert refusals > 50


@pytest.mark.parametrize(
    "family, size", [("binomial", None), ("binomial", "trials"), ("negative_binomial", "exposure")]
)
def test_equal_rows_count_as_one_row_with_their_weight(family, size):
    rng = np.random.default_rng(0)
    columns = {"a": 4, "b": 3, "x": 2, "y": 2, "size": 2 if size else 1}
    rows = pd.DataFrame({name: rng.integers(m, size=300) for name, m in columns.items()})
    rows["size"] += 1
    distinct = rows.groupby(list(columns), sort=False).size().reset_index(name="weight")
    options = RUN | {"draws": 20, "warmup": 20, "thin": 1, "chains": 1, "log_likelihood": True}

    def fit(table, weight):
        model = bf.EffectFusion(family=family, nominal=["a", "b"], **options)
        sizes = {size: table["size"]} if size else {}
        with warnings.catch_warnings(action="ignore"):  # of so short a chain
            return model.fit(table[["a", "b", "x"]], table["y"], weight, **sizes).posterior_

    repeated = fit(rows, None)
    weighted = fit(distinct, distinct["weight"])
    np.testing.assert_allclose(repeated["posterior"]["coef"], weighted["posterior"]["coef"])
    for tree in (repeated, weighted):
        (by_row,) = tree["log_likelihood"].data_vars.values()
        np.testing.assert_allclose(tree["sample_stats"]["deviance"], -2 * by_row.values.sum(-1))
