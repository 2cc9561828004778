"""The random variates over their whole range of arguments."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bayesfusion._numerics.variates import (
    centred_log_gig,
    generalized_inverse_gaussian,
    inverse_gamma,
    inverse_gaussian,
    truncated_exponential,
)

SIZES = [1e-150, 1e-8, 1.0, 1e8, 1e150]
LEVEL = 1e-5  # a few hundred comparisons share a false alarm rate below 1%
ORDINARY = [
    (inverse_gaussian, (1.0, 1.0)),
    (generalized_inverse_gaussian, (0.5, 1.0, 1.0)),
    (generalized_inverse_gaussian, (-0.5, 1.0, 1.0)),
    (truncated_exponential, (1.0, 1.0)),
    (inverse_gamma, (0.5, 1.0)),
    (inverse_gamma, (2.0, 1.0)),
    (centred_log_gig, (0.0, 0.0, 2.0)),
]


def sample(generator, *arguments, size=1500):
    rng = np.random.default_rng(0)
    return np.array([generator(rng, *arguments) for _ in range(size)])


def assert_follows(draws, log_density):
    """Compare draws with a density integrated over three times their range."""
    low, high = draws.min(), draws.max()
    grid = np.linspace(2 * low - high, 2 * high - low, 30_001)
    with np.errstate(over="ignore"):
        values = log_density(grid)
    mass = np.exp(values - values.max()).cumsum()
    assert stats.kstest(np.interp(draws, grid, mass / mass[-1]), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("shape", SIZES)
@pytest.mark.parametrize("mean", [*SIZES, np.inf])
def test_inverse_gaussian(mean, shape):
    x = sample(inverse_gaussian, mean, shape)
    if shape / mean > 1e30:  # the spread is below the rounding error
        np.testing.assert_allclose(x, mean, rtol=1e-14)
        return
    root = np.sqrt(shape / x)
    below, above = root * (x / mean - 1), root * (x / mean + 1)
    cdf = special.ndtr(below) + np.exp(-(below**2) / 2) * special.erfcx(above / np.sqrt(2)) / 2
    assert stats.kstest(cdf, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("p", [-1e6, -3.0, -0.5, -1e-3, 0.0, 1e-9, 1.0, 50.0])
@pytest.mark.parametrize(
    ("a", "b"), [(1e-150, 1e-150), (1e150, 1e-150), (1e-150, 1.0), (0.3, 2.0), (1e8, 1e8)]
)
def test_generalized_inverse_gaussian(p, a, b):
    t = np.log(sample(generalized_inverse_gaussian, p, a, b))
    assert_follows(t, lambda t: p * t - (np.exp(np.log(a) + t) + np.exp(np.log(b) - t)) / 2)


@pytest.mark.parametrize(("a", "b"), [(1.0, 1.0), (0.01, 5.0), (200.0, 1e-6)])
def test_centred_log_gig_with_a_steeper_left_side(a, b):
    s = sample(centred_log_gig, np.log(a), np.log(b), 2.0)
    assert_follows(s, lambda s: -a * (np.expm1(s) - s) - b * (np.expm1(-2 * s) + 2 * s))


def test_generalized_inverse_gaussian_moments():
    x = sample(generalized_inverse_gaussian, -0.7, 0.5, 2.0, size=50_000)
    for power in (-1, 1):
        exact = 2.0**power * special.kv(power - 0.7, 1.0) / special.kv(-0.7, 1.0)
        assert abs(np.mean(x**power) - exact) < 4 * stats.sem(x**power)


@pytest.mark.parametrize("shape", [0.05, 1.0, 1e6])
@pytest.mark.parametrize("rate", [1e-150, 1.0, 1e150])
def test_gamma_limits(shape, rate):
    for gamma in (
        rate * sample(generalized_inverse_gaussian, shape, 2 * rate, 0.0),
        rate / sample(generalized_inverse_gaussian, -shape, 0.0, 2 * rate),
        rate / sample(inverse_gamma, shape, rate),
    ):
        assert stats.kstest(gamma, stats.gamma(shape).cdf).pvalue > LEVEL


def test_a_peak_narrower_than_rounding_gives_the_mode():
    for arguments, mode in [((2.0, 1e150, 1e150), 1.0), ((1e150, 1.0, 1.0), 2e150)]:
        np.testing.assert_allclose(sample(generalized_inverse_gaussian, *arguments), mode, 1e-12)


@pytest.mark.parametrize("arguments", [(1.0, 0.0, 1.0), (-1.0, 1.0, 0.0), (0.0, 1.0, 0.0)])
def test_an_improper_density_gives_nan(arguments):
    assert np.isnan(sample(generalized_inverse_gaussian, *arguments, size=5)).all()


@pytest.mark.parametrize("upper", [*SIZES, np.inf])
@pytest.mark.parametrize("rate", [0.0, *SIZES])
def test_truncated_exponential(rate, upper):
    x = sample(truncated_exponential, rate, upper)
    if rate == 0 and upper == np.inf:
        assert np.isnan(x).all()
        return
    assert ((x > 0) & (x < upper)).all()
    cdf = np.expm1(-rate * x) / np.expm1(-rate * upper) if rate else x / upper
    assert stats.kstest(cdf, "uniform").pvalue > LEVEL


@pytest.mark.parametrize(("generator", "arguments"), ORDINARY)
def test_nan_gives_nan(generator, arguments):
    for i in range(len(arguments)):
        spoilt = (*arguments[:i], np.nan, *arguments[i + 1 :])
        assert np.isnan(sample(generator, *spoilt, size=20)).all()


@pytest.mark.parametrize(("generator", "arguments"), ORDINARY)
def test_any_arguments_terminate(generator, arguments):
    rng = np.random.default_rng(0)
    values = [-np.inf, -1.0, 0.0, 5e-324, 1.0, 1.7e308, np.inf, np.nan]
    for case in itertools.product(values, repeat=len(arguments)):
        assert isinstance(generator(rng, *case), float)
