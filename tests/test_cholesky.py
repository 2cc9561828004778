"""The Cholesky kernels against LAPACK, over sizes, scales and condition numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from bayesfusion._numerics.cholesky import (
    axpy,
    dot,
    draw_gaussian,
    factorize,
    solve_lower,
    solve_upper,
)
from bayesfusion._numerics.cholesky_updates import append, delete, downdate, update, update_diagonal

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
UNUSED = -7.25


@st.composite
def problems(draw):
    """A positive definite matrix, its factor by LAPACK, and a generator."""
    k, rng = draw(st.integers(1, 45)), np.random.default_rng(draw(st.integers(0, 2**32)))
    q = np.linalg.qr(rng.normal(size=(k, k)))[0]
    q *= 10.0 ** (draw(st.integers(-100, 100)) + draw(st.integers(0, 8)) * rng.uniform(size=(k, 1)))
    a = (q * np.logspace(0, -draw(st.integers(0, 6)), k)) @ q.T
    return a, linalg.cholesky(a, lower=True), rng


def buffer(matrix):
    """The lower triangle inside a larger array, whose other entries must stay as they are."""
    out = np.full((len(matrix) + 2, len(matrix) + 3), UNUSED)
    out[np.tril_indices(len(matrix))] = matrix[np.tril_indices(len(matrix))]
    return out


def assert_factor(low, a, used=0):
    k, scale = len(a), np.sqrt(np.diag(a))[:, None]
    assert_allclose(np.tril(low[:k, :k]) / scale, np.linalg.cholesky(a) / scale, atol=1e-9)
    outside = np.ones(low.shape, bool)
    outside[np.tril_indices(max(k, used))] = False
    assert np.all(low[outside] == UNUSED)


@seeded
@given(problems())
def test_factorize(problem):
    a, exact, _ = problem
    low = buffer(a)
    assert_allclose(factorize(low, len(a)), 2 * np.log(np.diag(exact)).sum(), atol=1e-7)
    assert_factor(low, a)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
@pytest.mark.parametrize("j", [0, 2, 5])
def test_bad_pivot(bad, j):
    a = np.eye(6)
    a[j, j] = bad
    assert not append(a.copy(), j)
    assert np.isnan(factorize(a, 6))


def test_determinants_of_nothing_and_of_extremes():
    assert factorize(np.empty((0, 0)), 0) == 0
    d = np.array([1e270, 1e308, 1e308, 1e-270, 1e-307, 1e-307, 1e-307, 3.0])
    assert_allclose(factorize(np.diag(d), 8), np.log(d).sum())


@seeded
@given(problems())
def test_solves_and_draw(problem):
    a, exact, rng = problem
    k, low, x = len(a), buffer(exact), rng.normal(size=len(a))
    b = np.r_[exact @ x, UNUSED]
    solve_lower(low, b, k)
    assert_allclose(b, np.r_[x, UNUSED], atol=1e-8)
    drawn, z = b.copy(), np.random.default_rng(1).normal(size=k)
    solve_upper(low, b, k)
    draw_gaussian(np.random.default_rng(1), low, drawn, 0.3, k)
    for found, right in [(b, x), (drawn, x + 0.3 * z)]:
        assert_allclose(exact.T @ found[:k], right, atol=1e-8)
        assert found[k] == UNUSED


@pytest.mark.parametrize("n", [0, 1, 3, 16, 17, 1001])
def test_dot_and_axpy(n):
    x, y = np.random.default_rng(n).normal(size=(2, n))
    assert_allclose(dot(x, y), x @ y)
    expected = y - 2.5 * x
    axpy(-2.5, x, y)
    assert_allclose(y, expected)


@seeded
@given(problems(), st.floats(0, 0.99), st.floats(1.001, 100))
def test_rank_one(problem, inside, outside):
    a, exact, rng = problem
    k, p = len(a), rng.normal(size=len(a))
    edge = exact @ p / np.linalg.norm(p)
    low, x = buffer(exact), outside * edge
    assert not downdate(low, x.copy(), k)
    assert not downdate(low, np.full(k, np.nan), k)
    assert_array_equal(low, buffer(exact))
    update(low, x.copy(), k)
    assert_factor(low, a + np.outer(x, x))
    low, x = buffer(exact), inside * edge
    assert downdate(low, x.copy(), k)
    assert_factor(low, a - np.outer(x, x))


@seeded
@given(problems(), st.integers(0, 44))
def test_delete_and_append(problem, j):
    a, exact, _ = problem
    k, j, low = len(a), j % len(a), buffer(exact)
    order = np.r_[np.delete(np.arange(k), j), j]
    moved = a[np.ix_(order, order)]
    delete(low, j, np.empty(k), k)
    assert_factor(low, moved[:-1, :-1], used=k)
    low[k - 1, :k] = moved[-1]
    assert append(low, k - 1)
    assert_factor(low, moved)


@seeded
@given(problems(), st.booleans())
def test_diagonal_update(problem, in_place):
    a, exact, rng = problem
    v, low = np.diag(a) * rng.uniform(-1e-7, 1, len(a)), buffer(exact)
    out = low if in_place else buffer(np.zeros_like(a))
    assert np.isfinite(update_diagonal(low, v, out, len(a)))
    assert_factor(out, a + np.diag(v))


def test_failed_diagonal_update_keeps_the_factor():
    low = np.eye(3)
    assert np.isnan(update_diagonal(low, np.array([0.0, -2.0, 0.0]), np.zeros((3, 3)), 3))
    assert_array_equal(low, np.eye(3))
