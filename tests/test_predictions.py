"""Predictions that are made block by block equal their plain formulas, in bounded memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from bayesfusion._data.codes import _partial_residuals
from bayesfusion._data.factors import Term
from bayesfusion._data.scaling import quantile
from bayesfusion._data.vectors import Labels
from bayesfusion._inference.averages import capped_means, interval_ends
from bayesfusion._inference.posterior import even_levels
from bayesfusion._inference.regressor import (
    LinearPredictor,
    mean_probabilities,
    mean_response,
    new_intervals,
)
from bayesfusion._likelihoods.families import FAMILIES, find_family
from bayesfusion._models.effects.predictions import Effects, new_predictor

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (3, 347)  # chains and draws: five piles, and one draw left over
TABLES = {"factors": [40, 2, 6], "mixed": [40, 0, 2, 0], "one factor": [5], "one number": [0]}
BINOMIAL = FAMILIES["binomial"]
POISSON = FAMILIES["poisson"]


class Table:
    """Random rows and draws, for factors of these `sizes`, where 0 is a continuous column."""

    def __init__(self, sizes, n=300, scale=0.3, shape=SHAPE):
        rng = np.random.default_rng(0)
        self.terms = [
            Term(t, "nominal" if m else "continuous", pd.RangeIndex(m or 1))
            for t, m in enumerate(sizes)
        ]
        self.columns = [rng.integers(-1, m, n) if m else rng.normal(size=n).round(1) for m in sizes]
        widths = [(), (sum(m or 1 for m in sizes),), (len(sizes),)]
        self.draws = Effects(*(scale * rng.normal(size=shape + width) for width in widths))

    def quick(self, rows=slice(None)):
        columns = [column[rows] for column in self.columns]
        mean = Effects(*(part.mean(axis=(0, 1)) for part in self.draws))
        labels = Labels(pd.RangeIndex(len(columns[0])))
        return new_predictor(self.terms, columns, labels, mean, self.draws)

    def general(self):
        """As the other regressions give it."""
        quick = self.quick()
        return LinearPredictor(quick.mean, quick.draws, quick.rows)

    def eta(self):
        """(chain, draw, row), from the design matrix."""
        parts = [
            column[:, None] == term.levels.to_numpy() if term.kind == "nominal" else column[:, None]
            for term, column in zip(self.terms, self.columns, strict=True)
        ]
        is_new = np.array([~part.any(axis=1) & (part.dtype == bool) for part in parts])
        intercept, coef, unseen = self.draws
        return intercept[..., None] + coef @ np.hstack(parts).T + unseen @ is_new


def plain_capped_mean(rates):
    return rates.clip(*np.quantile(rates, [0.025, 0.975], axis=(0, 1))).mean(axis=(0, 1))


@pytest.mark.parametrize("shape", [SHAPE, (1, 1)], ids=["draws", "mode"])
@pytest.mark.parametrize("name", TABLES)
def test_means_are_the_plain_formulas(name, shape):
    table = Table(TABLES[name], shape=shape)
    eta = table.eta()
    for linear in table.quick(), table.general():
        expected = expit([-eta, eta]).mean(axis=(1, 2))
        np.testing.assert_allclose(mean_probabilities(linear, BINOMIAL), expected, rtol=1e-12)
        trials = find_family("binomial", "trials")
        np.testing.assert_allclose(mean_response(linear, trials), expected[1], rtol=1e-12)
        expected = plain_capped_mean(np.exp(eta))
        np.testing.assert_allclose(mean_response(linear, POISSON), expected, rtol=1e-12)


def test_several_classes():
    eta = np.random.default_rng(0).normal(0, 3, (*SHAPE, 2, 300))
    linear = LinearPredictor(eta[0, 0].T, lambda at: eta[..., at], Labels(pd.RangeIndex(300)))
    expected = softmax(np.insert(eta, 0, 0.0, axis=2), axis=2).mean(axis=(0, 1))
    found = mean_probabilities(linear, FAMILIES["multinomial"])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["factors", "mixed"])
@pytest.mark.parametrize("intercept", [-600.0, -40.0, 40.0, 600.0])
def test_extreme_predictors_keep_their_digits(name, intercept):
    table = Table(TABLES[name], n=40)
    table.draws.intercept[:] += intercept
    table.draws.intercept[0, :5] = [1e4, -1e4, 800, -800, 1e100]
    eta = table.eta()
    expected = expit([-eta, eta]).mean(axis=(1, 2))
    np.testing.assert_allclose(mean_probabilities(table.quick(), BINOMIAL), expected, rtol=1e-11)
    with np.errstate(over="ignore"):
        expected = plain_capped_mean(np.exp(eta))
    np.testing.assert_allclose(mean_response(table.quick(), POISSON), expected, rtol=1e-11)


def test_huge_effects_that_cancel_and_rates_beyond_any_float():
    table = Table([3, 4], n=40)
    table.columns = [column.clip(0) for column in table.columns]
    expected = mean_response(table.quick(), POISSON)
    table.draws.coef[..., :3] += 900
    assert np.isposinf(mean_response(table.quick(), POISSON)).all()
    assert (mean_response(table.quick(), BINOMIAL) == 1).all()
    table.draws.coef[..., 3:] -= 900
    np.testing.assert_allclose(mean_response(table.quick(), POISSON), expected, rtol=1e-11)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON], ids=["binomial", "poisson"])
@pytest.mark.parametrize(("name", "rounding"), [("factors", 0), ("mixed", 1e-14)])
def test_a_row_does_not_depend_on_the_others(name, rounding, family):
    table = Table(TABLES[name])
    together = mean_response(table.quick(), family)
    for rows in [7], [299, 3, 3, 150], np.arange(300)[::-2]:
        apart = mean_response(table.quick(rows), family)
        np.testing.assert_allclose(apart, together[rows], rtol=rounding)


@pytest.mark.parametrize("draws", [1, 2, 41, 256, 257, 1041, 4000])
@pytest.mark.parametrize("prob", [0.01, 0.5, 0.95, 0.9999])
def test_quantiles_are_numpys_for_draws_in_any_order(draws, prob):
    noise = np.random.default_rng(draws).normal(size=(4, draws))
    rising = np.sort(noise)
    values = np.vstack([noise, noise.round(), noise.cumsum(axis=1), rising, -rising, 0 * noise])
    tail = (1 - prob) / 2
    for method in "linear", "inverted_cdf":
        expected = np.quantile(values, [tail, 1 - tail], axis=1, method=method)
        found = interval_ends(values.copy(), prob, method)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
    expected = plain_capped_mean(values.T[None])
    np.testing.assert_allclose(capped_means(values), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "size_name"),
    [
        ("gaussian", None),
        ("gaussian", "se"),
        ("student", None),
        ("binomial", "trials"),
        ("poisson", None),
        ("negative_binomial", "exposure"),
    ],
)
def test_intervals_are_those_of_each_row_alone(name, size_name):
    rng = np.random.default_rng(1)
    table = Table([3, 2], n=140)  # equal rows with unequal sizes
    family = find_family(name, size_name)
    sigma = rng.uniform(1, 2, (*SHAPE, 1)) if family.has_noise else 1.0
    if family.shape_name:
        family = family.given(shape=rng.uniform(2, 5, (*SHAPE, 1)))
    if size_name:
        family = family.given(size=rng.choice([3.0, 50.0, 400.0], 140))
    eta = table.eta()[:, :, None]
    tails = [(1 - 0.9) / 2, 1 - (1 - 0.9) / 2]
    if family.link is None:
        new = eta[:, :, 0] + sigma * family.noise_quantiles(even_levels((*SHAPE, 1)))
        expected = np.quantile(new, tails, axis=(0, 1))
    else:
        new = [
            family.at([i]).simulate(np.random.default_rng(0), eta[..., [i]], sigma).ravel()
            for i in range(140)
        ]
        expected = np.quantile(new, tails, axis=1, method="inverted_cdf")
    for linear in table.quick(), table.general():
        found = new_intervals(linear, family, sigma, np.prod(SHAPE), 0.9)
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_memory_does_not_grow_with_rows_times_draws():
    table = Table(TABLES["mixed"], n=10_000)
    whole = 8 * 10_000 * np.prod(SHAPE)
    for linear in table.quick(), table.general():
        tracemalloc.start()
        try:
            mean_response(linear, POISSON)
            mean_probabilities(linear, BINOMIAL)
            new_intervals(linear, FAMILIES["gaussian"], 1.0, np.prod(SHAPE), 0.95)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < whole / 5


def test_partial_residuals_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    table = Table([4, 0, 3])
    first, x, second = table.columns
    first = 2 * (first > 1)  # level 1 has no rows
    second = second.clip(0)
    weight = rng.uniform(0.2, 5, 300)
    y = rng.normal(first + x - second)
    centred = x - np.average(x, weights=weight)
    design = np.c_[centred, np.eye(3)[first], np.eye(3)[second]]
    root = np.sqrt(weight)
    coef = np.linalg.lstsq(root[:, None] * design, root * y)[0]
    _, found, _ = _partial_residuals(table.terms, [first, x, second], y, weight)
    np.testing.assert_allclose(found, y - design @ coef + coef[0] * centred, atol=0.01)


@pytest.mark.parametrize("shape", [(1,), (20,), (21, 3)])
def test_a_quantile_without_frequencies_counts_each_row_once(shape):
    values = np.random.default_rng(0).normal(size=shape)
    for level in 0, 0.05, 1 / 3, 0.5, 0.95, 1:
        expected = quantile(values, level, np.ones(len(values)))
        np.testing.assert_array_equal(quantile(values, level), expected, strict=True)
