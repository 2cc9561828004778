"""The priors' kernels against their marginal densities, and the objects that users hold."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from scipy import special, stats
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._checks.exactness import MEMORY_LIMIT
from bayesfusion._priors.families import (
    _FAMILIES,
    NEG,
    DirichletLaplace,
    Horseshoe,
    Laplace,
    Prior,
    StudentT,
    as_prior,
    mixture,
    tail_quantile,
    with_tail,
)
from bayesfusion._priors.mixtures import (
    Mixture,
    _phi_given_difference,
    draw_variance,
    log_mixing_density,
    update_variance,
)
from bayesfusion._priors.poles import pole_orders
from bayesfusion._storage.options import IMPLIED_OPTIONS

PRIORS = [
    StudentT(4, 0.3),
    StudentT(0.5, 1e-6),
    Laplace(0.3),
    Horseshoe(0.3),
    NEG(1, 0.3),
    NEG(0.2, 1e5),
    NEG(300, 2),
    DirichletLaplace(0.5, 0.3),
    DirichletLaplace(0.1, 1e-6),
    DirichletLaplace(2, 3),
    DirichletLaplace(400, 3),
]
FAMILIES = [family for family in Prior.__subclasses__() if family.__module__ == Prior.__module__]
SCALE = 0.3  # priors of this scale also meet quadrature, whose grids are laid out for it
LEVEL = 1e-4  # some ninety comparisons share a false alarm rate below 1%
each_prior = pytest.mark.parametrize("prior", PRIORS, ids=repr)
each_ordinary_prior = pytest.mark.parametrize(
    "prior", [p for p in PRIORS if p.scale == SCALE], ids=repr
)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_listed_everywhere(family):
    name = family.__name__
    assert family in _FAMILIES.values(), f"Give {name} a name in _FAMILIES, in priors/families."
    assert name in bf.__all__, f"Import {name} in nbs/index.ipynb, and add it to _all_."
    options = {field.name for field in dataclasses.fields(family)}
    assert set(IMPLIED_OPTIONS.get(name, ())) == options, (
        f"List {name} and its fields in IMPLIED_OPTIONS, in storage/options."
    )
    assert any(type(prior) is family and prior.scale == SCALE for prior in PRIORS), (
        f"Add {name}(scale={SCALE}) to PRIORS in this file."
    )


def test_no_two_families_share_a_kind():
    kinds = {family.__name__: mixture(family(scale=1.0)).kind for family in FAMILIES}
    assert len(set(kinds.values())) == len(kinds), f"Each needs its own number: {kinds}"


def test_a_kind_without_a_branch_is_refused():
    rng, law = np.random.default_rng(0), Mixture(-1, 1.0, 1.0)
    with pytest.raises(NotImplementedError, match="update_variance has no branch"):
        update_variance(rng, law, 1.0, 1.0, 1)
    with pytest.raises(NotImplementedError, match="draw_variance has no branch"):
        draw_variance(rng, law)
    with pytest.raises(NotImplementedError, match="log_mixing_density has no branch"):
        log_mixing_density(law, 1.0, 0.0)


def assert_marginal(prior, v, rng):
    x = np.abs(rng.normal(0, np.sqrt(v)))
    assert stats.kstest(prior.tail(x), "uniform").pvalue > LEVEL, "wrong marginal"


def assert_joint(update, prior, dim):
    """Alternate x given v with `update`: the pair must keep its law, and v must move."""
    rng, law = np.random.default_rng(dim), mixture(prior)
    start = np.array([draw_variance(rng, law) for _ in range(2000)])
    assert_marginal(prior, start, rng)
    v = start
    for _ in range(5):
        squares = v * rng.chisquare(dim, v.size)
        pairs = zip(v, squares, strict=True)
        v = np.array([update(rng, law, old, square, dim) for old, square in pairs])
    assert (v != start).all(), "stands still"
    assert stats.spearmanr(start, v).statistic < MEMORY_LIMIT, "stands still"
    assert_marginal(prior, v, rng)
    assert stats.kstest(squares / v, stats.chi2(dim).cdf).pvalue > LEVEL, "does not fit x"


@each_prior
@pytest.mark.parametrize("dim", [1, 3])
def test_joint_distribution(prior, dim):
    assert_joint(update_variance, prior, dim)


@pytest.mark.parametrize(
    ("update", "symptom"),
    [
        (lambda rng, law, v, square, dim: v * (1 + 1e-9), "stands still"),
        (lambda rng, law, v, square, dim: draw_variance(rng, law), "does not fit x"),
        (lambda rng, law, v, q, dim: update_variance(rng, law, v, q, dim + 1), "wrong marginal"),
    ],
)
def test_joint_distribution_refuses_a_faulty_update(update, symptom):
    with pytest.raises(AssertionError, match=symptom):
        assert_joint(update, NEG(1, SCALE), 1)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1.0, 6.0])
@pytest.mark.parametrize("b", [0.01, 5.0])
def test_the_dirichlet_laplace_scale_is_generalised_inverse_gaussian(alpha, b):
    rng = np.random.default_rng(0)
    exact = stats.geninvgauss(alpha - 1, b**0.5, scale=b**0.5).rvs(10_000, random_state=rng)
    draws = [_phi_given_difference(rng, alpha, b) for _ in exact]
    assert stats.ks_2samp(draws, exact).pvalue > 1e-3


def mixing_density(prior, t):
    """The unnormalised density of log v on the grid `t`."""
    if isinstance(prior, DirichletLaplace):
        phi = np.exp(np.arange(-25, 8, 0.1))
        ratio = np.exp(t[:, None]) / (2 * (prior.scale * phi) ** 2)
        return ratio * np.exp(-ratio) @ (phi * stats.gamma.pdf(phi, prior.concentration, scale=2))
    law = mixture(prior)
    return np.exp([log_mixing_density(law, np.exp(log_v), log_v) for log_v in t])


@each_ordinary_prior
@pytest.mark.parametrize(("square", "dim"), [(0.02, 1), (9.0, 1), (0.5, 3), (30.0, 40)])
def test_conditional_against_quadrature(prior, square, dim):
    rng, law, t = np.random.default_rng(0), mixture(prior), np.arange(-20, 30, 0.02)
    mass = mixing_density(prior, t) * np.exp(-dim * t / 2 - square * np.exp(-t) / 2)
    cdf = (mass.cumsum() - mass / 2) / mass.sum()
    v, chain = 1.0, []
    for _ in range(8000):
        chain.append(v := update_variance(rng, law, v, square, dim))
    assert stats.kstest(np.interp(np.log(chain[50::8]), t, cdf), "uniform").pvalue > LEVEL


@each_ordinary_prior
def test_mixing_density_gives_the_marginal(prior):
    t, x = np.arange(-45, 60, 0.1), np.array([0.01, 0.3, 2.0, 10.0])
    mass = mixing_density(prior, t)
    density = stats.norm.pdf(x[:, None], scale=np.exp(t / 2)) @ mass / mass.sum()
    np.testing.assert_allclose(np.exp(prior.logpdf(x)), density, rtol=1e-4)


@each_ordinary_prior
def test_pole_rank_is_twice_the_slope_of_the_mixing_density(prior):
    low, high = mixing_density(prior, np.array([-21.0, -20.0]))
    no_pole = isinstance(prior, Laplace) or low == 0  # a scalar norm, or no mass near zero
    c = np.inf if no_pole else 2 * np.log(high / low)
    assert prior._pole_rank() == pytest.approx(c, abs=0.01)
    ranks = np.array([1, 2, 5])
    np.testing.assert_allclose(pole_orders(prior, ranks), np.maximum(ranks - c, 0), atol=0.01)


@each_prior
def test_variances_stay_in_range(prior):
    rng, sizes = np.random.default_rng(0), [0.0, 1e-300, 1e-100, 1.0, 1e300, np.inf]
    for scale in (1e-100, 1.0, 1e100):
        law = mixture(dataclasses.replace(prior, scale=scale))
        draws = [draw_variance(rng, law) for _ in range(100)]
        for v, square, dim in itertools.product(sizes, sizes, (1, 2, 500)):
            draws.append(update_variance(rng, law, v, square, dim))
        assert 1e-200 <= np.min(draws) <= np.max(draws) <= 1e200
        assert np.isnan([update_variance(rng, law, 1.0, np.nan, dim) for dim in (1, 3)]).all()


@each_prior
def test_density_integrates_to_the_tail(prior):
    nodes, weights = special.roots_legendre(200)
    for high, low in [(0.9, 0.3), (0.3, 1e-3), (1e-11, 1e-12)]:
        a, b = np.log([tail_quantile(prior, high), tail_quantile(prior, low)])
        t = (a + b) / 2 + (b - a) / 2 * nodes
        mass = (b - a) * weights @ np.exp(t + prior.logpdf(np.exp(t)))
        np.testing.assert_allclose(mass, high - low, rtol=1e-8)


@each_prior
def test_whole_range_of_x(prior):
    x = np.logspace(-250, 250, 1501)
    log_density, tail = prior.logpdf(x), prior.tail(x)
    assert np.isfinite(log_density).all()
    assert (np.diff(log_density) < 1e-9).all()
    assert (np.diff(tail) < 1e-9).all()
    assert prior.logpdf(0) >= log_density[0] - 1e-9
    np.testing.assert_array_equal(prior.logpdf(-x), log_density)
    np.testing.assert_array_equal(prior.tail([-1, 0, np.inf, np.nan]), [1, 1, 0, np.nan])
    np.testing.assert_array_equal(prior.logpdf([np.inf, np.nan]), [-np.inf, np.nan])
    for method in (prior.logpdf, prior.tail):
        assert isinstance(method(1), float)
        assert method(np.ones((2, 3))).shape == (2, 3)
        assert method([]).shape == (0,)


@each_prior
@pytest.mark.parametrize("probability", [0.999, 0.5, 1e-3, 1e-12])
def test_with_tail(prior, probability):
    scaled = with_tail(dataclasses.replace(prior, scale=None), 0.2, probability)
    np.testing.assert_allclose(scaled.tail(0.2), probability, rtol=1e-9)
    assert dataclasses.replace(scaled, scale=prior.scale) == prior


@each_prior
def test_priors_are_values(prior):
    assert len({prior, pickle.loads(pickle.dumps(prior)), clone(prior, safe=False)}) == 1
    assert as_prior(prior) is prior
    assert [type(value) for value in mixture(prior)] == [int, float, float]
    with pytest.raises(dataclasses.FrozenInstanceError):
        prior.scale = 1.0


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_hyperparameters_are_named(family):
    for field in dataclasses.fields(family):
        for value in (0, -1.0, np.nan, np.inf):
            with pytest.raises(ValueError, match=f"{field.name} must be positive"):
                family(**{field.name: value})
        for value in ("1", True, [1.0], 1j):
            with pytest.raises(TypeError, match=f"{field.name} must be a positive number"):
                family(**{field.name: value})
    for call in (family().logpdf, family().tail, lambda _: mixture(family())):
        with pytest.raises(ValueError, match="no scale"):
            call(1.0)


def test_other_bad_input():
    with pytest.raises(ValueError, match="'horseshoe'.*got 'cauchy'"):
        as_prior("cauchy")
    with pytest.raises(TypeError, match="prior must be"):
        as_prior(StudentT)
    for probability in (0, 1, np.nan):
        with pytest.raises(ValueError, match="probability must"):
            with_tail(Laplace(), 1.0, probability)
    with pytest.raises(ValueError, match="x must"):
        with_tail(Laplace(), 0.0, 0.5)
    for df in (0.05, 1e-3):
        with pytest.raises(ValueError, match="too extreme"):
            with_tail(StudentT(df), 1.0, 1e-9)
