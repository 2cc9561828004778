"""The step model's sampler against a second statement of its model.

BAYESFUSION_EFFORT=10 makes the runs ten times as long, and `-s` shows their z-scores.
"""

import os
from dataclasses import replace

import numpy as np
import pytest

import bayesfusion as bf
from bayesfusion._checks import series
from bayesfusion._checks.exactness import Z_LIMIT, assert_exact, geweke
from bayesfusion._checks.series import Case
from bayesfusion._checks.series_exactness import (
    compare,
    geweke_parts,
    room_for,
    sampled,
    sampler_for,
)

EFFORT = int(os.environ.get("BAYESFUSION_EFFORT", "1"))


def cycle(values, n):
    return np.resize(np.array(values, float), n)


def columns(n, count):
    """The first drifts, and so competes with the levels."""
    values = np.random.default_rng(0).normal(size=(n, count))
    values[:, 0] += np.linspace(-2, 2, n)
    return values


GAPPY = np.array([0, 1, 2, 5, 6, 7, 9, 10])
TINY = {
    "student, gaps, weights": (
        Case(GAPPY, weight=cycle([1, 2, 1, 1, 0.5], 8)),
        [-2.6, -0.7, -3.9, 0.4, 5.9, 1.6, 4.4, 2.2],
    ),
    "se, irregular times": (
        Case(
            np.array([0, 1, 1.4, 3.7, 4.7, 5.5, 8.4, 9.4]), "gaussian", size=cycle([1, 2, 0.7], 8)
        ),
        [1.5, 2.8, 1.1, -0.9, -2.5, -1.0, 1.2, 0.3],
    ),
    "trend": (Case(GAPPY, "gaussian", trend=True), [-3, 0.5, -1, 6, 1, 3.5, -3, -0.5]),
    "covariates": (
        Case(np.arange(7), covariates=columns(7, 2), weight=cycle([0.5, 1, 0.5], 7)),
        [-2.2, 1.7, -2.9, 3.5, -0.9, 3.6, 1.7],
    ),
    "spells, weights": (
        Case(np.delete(np.arange(24), [10, 11]), weight=cycle([0.3, 0.6, 0.4], 22)),
        np.random.default_rng(0).normal(0, np.repeat([1.0, 5.0], 11)),
    ),
    "poisson, exposure": (
        Case(GAPPY[:6], "poisson", size=cycle([1, 2.5, 0.5], 6), weight=cycle([1, 1, 2, 1], 6)),
        [1, 1, 0, 4, 8, 1],
    ),
    "binomial, trials": (Case(GAPPY[:6], "binomial", size=cycle([6, 3, 9], 6)), [1, 0, 5, 5, 2, 3]),
    "negative binomial": (
        Case(GAPPY[:6], "negative_binomial", size=cycle([1, 2], 6)),
        [0, 1, 0, 7, 1, 4],
    ),
}


@pytest.mark.parametrize("name", TINY)
def test_a_tiny_series_agrees_with_enumeration(name):
    case, y = TINY[name]
    y = np.array(y, float)
    table = compare(case, y, sampled(case, y, 5000 * EFFORT), 4 * EFFORT)
    error = np.hypot(table["its error"], table["chain's error"])["change"].max()
    largest = table["z"].abs().max()
    print(f"{name}: {len(table)} features, largest z {largest:.1f}, error of P(change) {error:.4f}")
    assert error < 0.03
    assert largest < Z_LIMIT, table


LONG = np.delete(np.arange(40), [4, 13, 14, 15, 22, 30])
BUSY = {"change_odds": 4.0, "border_odds": 16.0}
JOINT = {
    "student, floor": Case(LONG, floor=0.8, **BUSY),
    "student, trend, covariates": Case(LONG, trend=True, covariates=columns(34, 3), **BUSY),
    "se": Case(LONG, "gaussian", size=cycle([1, 2, 0.5], 34), **BUSY),
    "independent normal": Case(np.arange(24), "gaussian", is_plain=True, **BUSY),
    "poisson, trend": Case(LONG, "poisson", trend=True, size=cycle([0.2, 0.5], 34), **BUSY),
    "binomial, covariate": Case(
        LONG, "binomial", size=cycle([1, 4], 34), covariates=columns(34, 1), **BUSY
    ),
    "negative binomial": Case(np.arange(24), "negative_binomial", **BUSY),
}


@pytest.mark.parametrize("name", JOINT)
def test_joint_distribution(name):
    verdict = assert_exact(*geweke_parts(JOINT[name]), replicates=500 * EFFORT, steps=2)
    print(f"{name}: {verdict}")


@pytest.mark.parametrize("constant, value", [("FAINT", 0.0), ("CROWDING", 1.0)])
def test_a_wrong_prior_is_noticed(constant, value, monkeypatch):
    monkeypatch.setattr(series, constant, value)
    verdict = geweke(*geweke_parts(JOINT["se"]), replicates=300, steps=2)
    print(f"{constant} = {value}: {verdict}")
    assert np.abs(verdict.z).max() > Z_LIMIT


def test_a_wrong_prior_of_spells_is_noticed():
    case = JOINT["student, floor"]
    verdict = geweke(*geweke_parts(case, replace(case, border_odds=4.0)), replicates=300, steps=2)
    print(f"border_odds = 4: {verdict}")
    assert np.abs(verdict.z).max() > Z_LIMIT


@pytest.mark.parametrize("name", JOINT)
def test_legs_do_not_change_the_draws(name):
    """A new leg rebuilds the running sums, so this fails if a sweep leaves them stale."""
    case = JOINT[name]
    y = np.random.default_rng(0).permutation(case.n) % 2.0
    sampler = sampler_for(case, y)
    runs = []
    for leg in (60, 1):
        rng = np.random.default_rng(0)
        state = sampler.start(rng, 0)
        out = room_for(sampler, 120)
        for first in range(0, 120, leg):
            part = {key: values[first : first + leg] for key, values in out.items()}
            sampler.advance(state, rng, part, 1, first < 60)
        runs.append(out)
    np.testing.assert_equal(*runs)


QUICK = {"chains": 1, "draws": 300, "warmup": 100, "thin": 1, "progress": False, "random_state": 0}


@pytest.mark.filterwarnings("ignore")
def test_the_noise_reaches_a_floor_that_binds():
    y = np.round(np.random.default_rng(0).normal(np.repeat([0, 3], 500), 0.38))
    fit = bf.SignalFusion(family="student", **QUICK).fit(y)
    assert 0.5 <= fit.sigma_ < 0.51
    assert fit.posterior_["steps"]["tail"].mean() < 0.2


@pytest.mark.filterwarnings("ignore")
class TestEdges:
    """Mostly for `make test-bounds`. A covariate brings every kernel into the sweep."""

    @pytest.mark.parametrize("family, noise", [("student", "auto"), ("gaussian", "independent")])
    @pytest.mark.parametrize("n, trend", [(2, False), (3, False), (3, True), (4, True), (5, False)])
    def test_few_rows(self, n, trend, family, noise):
        y = np.random.default_rng(n).normal(5 * (np.arange(n) > 1))
        model = bf.SignalFusion(family=family, noise=noise, trend=trend, **QUICK)
        covariates = columns(n, 1) if n > 2 + trend else None
        assert np.isfinite(model.fit(y, covariates=covariates).mean_).all()

    @pytest.mark.parametrize("trend", [False, True])
    def test_many_gaps(self, trend):
        rng = np.random.default_rng(0)
        y = np.full(400, np.nan)
        y[np.sort(rng.choice(np.arange(3, 397), 30, replace=False))] = rng.normal(
            np.repeat([0, 9, 0], 10), np.repeat([0.1, 1, 10], 10)
        )
        fit = bf.SignalFusion(trend=trend, **QUICK).fit(y, covariates=columns(400, 1))
        assert np.isfinite(fit.mean_).all()
        spells = fit.posterior_["steps"]["spell_scale"]
        assert np.isfinite(spells[..., 1 if trend else -1]).any()  # the last has no room for more

    @pytest.mark.parametrize("noise, run, most", [("auto", 2, 9), ("independent", 1, 80)])
    def test_as_many_changes_as_fit(self, noise, run, most):
        rng = np.random.default_rng(0)
        y = rng.normal(np.repeat(rng.normal(0, 1e3, 10 if run == 2 else 100), run))
        model = bf.SignalFusion(noise=noise, **QUICK)
        fit = model.fit(y, se=1.0, covariates=rng.normal(size=(len(y), 1)))
        assert fit.posterior_["steps"]["n_changes"].max() == most
