"""Null spaces, improper posteriors and poles, against enumeration and known answers."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from bayesfusion._graphs.densest import densest
from bayesfusion._graphs.null_space import null_space
from bayesfusion._graphs.structures import as_penalty
from bayesfusion._likelihoods.gaussian import Gaussian
from bayesfusion._likelihoods.multinomial import Multinomial
from bayesfusion._priors.families import NEG, DirichletLaplace, Horseshoe, Laplace, StudentT
from bayesfusion._priors.poles import check_poles, pole_orders
from bayesfusion._priors.propriety import check_posterior


def trend(p, order):
    D = sparse.eye_array(p, format="csr")
    for _ in range(order + 1):
        D = D[1:] - D[:-1]
    return D


def lattice(side, order=0):
    D, eye = trend(side, order), sparse.eye_array(side)
    return sparse.vstack([sparse.kron(D, eye), sparse.kron(eye, D)])


def all_pairs(n):
    i, j = np.triu_indices(n, 1)
    return np.eye(n)[i] - np.eye(n)[j]


def check(x, y, classes, D=None, proper=()):
    """`classes` is 0 for a Gaussian outcome."""
    p = x.shape[1]
    null = null_space(as_penalty(D, None, p))
    family = Multinomial() if classes else Gaussian()

    def escape_direction(z):
        return family.escape_direction(z, y, max(1, classes - 1))

    check_posterior(x, null, np.isin(np.arange(p), proper), family.has_noise, escape_direction)


def refused(function, *args):
    try:
        function(*args)
    except ValueError as error:
        assert "is improper:" in str(error)
        return True
    return False


def random_penalty(rng, p, rows, groups):
    D = rng.choice([-1, 0, 1, 2], (rows, p), p=[0.17, 0.6, 0.17, 0.06])
    roots = [rng.choice([-1, 0, 0, 1], (3, p)) for _ in range(groups)]
    return as_penalty(D, [r.T @ r if rng.random() < 0.5 else np.flatnonzero(r[0]) for r in roots])


def test_null_space_agrees_with_svd_whatever_the_weights_and_units():
    rng = np.random.default_rng(0)
    for _ in range(100):
        penalty = random_penalty(rng, 8, rng.integers(9), rng.integers(2))
        exact = linalg.null_space(np.vstack([penalty.rows.toarray(), np.zeros(8)]))
        weighted = penalty.weighted(10 ** rng.uniform(-6, 6, len(penalty.start) - 1))
        null = null_space(weighted)
        assert null.shape == exact.shape
        np.testing.assert_allclose(null @ np.linalg.pinv(null), exact @ exact.T, atol=1e-8)
        units = sparse.diags_array(10 ** rng.uniform(-3, 3, 8))
        assert null_space(as_penalty(penalty.rows @ units)).shape == exact.shape


@pytest.mark.parametrize("order", range(4))
def test_trend_filtering_leaves_the_polynomials(order):
    D = trend(2000, order)
    weights = sparse.diags_array(10 ** np.random.default_rng(order).uniform(-4, 4, D.shape[0]))
    null = null_space(as_penalty(sparse.vstack([weights @ D, trend(2000, 3)])))
    assert null.shape == (2000, order + 1)
    assert linalg.subspace_angles(null, np.vander(np.linspace(0, 1, 2000), order + 1)).max() < 1e-9


def test_lattices():
    np.testing.assert_array_equal(null_space(as_penalty(lattice(100))), np.ones((10_000, 1)))
    assert null_space(as_penalty(lattice(25, 1))).shape[1] == 4  # 1, row, column, their product


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_shared_null_space_does_not_depend_on_units(form):
    rng = np.random.default_rng(1)
    x, y, units = rng.normal(size=(30, 5)), rng.normal(size=30), 10.0 ** np.r_[-12, 0, 12, 3, -6]
    check(form(x * units), y, 0)
    x[:, 4] = x[:, 0] - x[:, 2]
    with pytest.raises(ValueError, match=r"improper.*null space.*columns 0, 2, 4 "):
        check(form(x * units), y, 0)
    check(form(x * units), y, 0, proper=[2])
    check(form(x * units), y, 0, [[0, 0, 0, 0, 1]])


def test_rows_that_sum_to_zero_cannot_see_the_level():
    x = np.random.default_rng(2).normal(size=(20, 500))
    x -= x.mean(axis=1, keepdims=True)
    for order, classes in itertools.product([0, 3], [0, 2]):
        with pytest.raises(ValueError, match=r"improper.*null space"):
            check(x, np.arange(20) % 2, classes, trend(500, order))


def test_the_noise_needs_a_row():
    x = np.random.default_rng(3).normal(size=(3, 10))
    check(x, x[:, 0], 0, trend(10, 1))
    with pytest.raises(ValueError, match=r"improper.*noise"):
        check(x, x[:, 0], 0, trend(10, 2))
    check(x[:1], x[:1, 0], 0, np.eye(10))


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_separation_agrees_with_stiemkes_alternative(classes):
    """There is no separation exactly when positive weights make the margins' rows cancel."""
    rng, eye, seen = np.random.default_rng(classes), np.eye(classes)[:, 1:], set()
    for _ in range(40):
        n = rng.integers(6, 8 * classes)
        x, y = np.c_[np.ones(n), rng.integers(3, size=(n, 2))], rng.integers(classes, size=n)
        rows = np.array([np.kron(x[i], eye[y[i]] - c) for i in range(n) for c in eye])
        dual = linprog(np.ones(len(rows)), A_eq=rows.T, b_eq=0 * rows[0], bounds=(1, None))
        proper = dual.success and np.linalg.matrix_rank(x) == 3
        assert refused(check, x * [1e-7, 1, 1e7], y, classes) != proper
        seen.add(proper)
    assert seen == {True, False}


def test_one_row_in_100000_decides_separation():
    rng = np.random.default_rng(4)
    x, y = np.c_[np.ones(100_000), rng.normal(size=(100_000, 2))], rng.integers(3, size=100_000)
    x[:, 2] = np.arange(100_000) == 77
    with pytest.raises(ValueError, match=r"improper.*separation.*column 2 "):
        check(x, y, 3)
    check(x, y, 3, proper=[2])
    check(x, y, 3, [[0, 1, -1]])
    y = (x[:, 1] > 0).astype(int)
    assert refused(check, x[:, :2], y, 2)
    y[x[:, 1].argmax()] = 0
    check(x[:, :2], y, 2)


def test_densest_agrees_with_enumeration():
    rng, seen = np.random.default_rng(5), set()
    sets = np.array([s for s in itertools.product([False, True], repeat=8) if sum(s) > 1])
    for _ in range(200):
        edges = np.array([rng.permutation(8)[:2] for _ in range(rng.integers(1, 20))])
        best = (sets[:, edges].all(axis=2).sum(axis=1) / (sets.sum(axis=1) - 1)).max()
        assert densest(edges, 8, best + 1e-6) is None
        for threshold in (best, rng.uniform(0, best)):
            found = densest(edges, 8, threshold)
            inner = sparse.csr_array((np.ones(len(edges)), edges.T), (8, 8))[found][:, found]
            assert len(found) > 1 and inner.sum() >= threshold * (len(found) - 1) - 1e-9
            assert connected_components(inner, directed=False)[0] == 1
            seen.add(len(found))
    assert len(seen) > 4
    assert densest(np.zeros((0, 2), int), 3, 1.0) is None
    with pytest.raises(ValueError, match="edges"):
        densest(np.array([[0, 3]]), 3, 1.0)


@pytest.mark.parametrize("groups", [0, 2])
def test_poles_agree_with_enumeration(groups):
    rng, seen = np.random.default_rng(groups), set()
    for _ in range(50):
        penalty = random_penalty(rng, 6, 8 - 2 * groups, groups)
        ranks = np.diff(penalty.start)
        sets = np.array(list(itertools.product([0, 1], repeat=len(ranks)))[1:])
        rank = np.linalg.matrix_rank(sets.repeat(ranks, axis=1)[..., None] * penalty.rows.toarray())
        for prior in (Horseshoe(), NEG(), DirichletLaplace(1 / 3), DirichletLaplace(0.5)):
            improper = (sets @ pole_orders(prior, ranks) > rank - 1e-9).any()
            assert refused(check_poles, penalty, prior) == improper
            seen.add(improper)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("D", "alpha"),
    [
        (all_pairs(3), 1 / 3),
        (all_pairs(120), 1 - 2 / 120),
        (lattice(100), 0.495),
        (sparse.vstack([trend(50, 0), sparse.eye_array(50)]), 1 - 50 / 99),
        (sparse.vstack([trend(40, 1), sparse.eye_array(40)]), 1 - 40 / 78),
        (linalg.block_diag(all_pairs(6) * np.arange(1, 7), [[1]]) @ np.tri(7), 2 / 3),
    ],
)
def test_critical_concentration(D, alpha):
    penalty = as_penalty(D)
    assert refused(check_poles, penalty, DirichletLaplace(alpha))
    for prior in (DirichletLaplace(alpha + 1e-3), Horseshoe(), NEG(), StudentT(), Laplace()):
        check_poles(penalty, prior)


def test_independent_rows_are_proper_and_an_undecided_structure_warns():
    check_poles(as_penalty(trend(2000, 2)), DirichletLaplace(1e-3))
    redundant = as_penalty(sparse.vstack([trend(2000, 1), sparse.eye_array(2000)]))
    with pytest.warns(UserWarning, match="too many to verify"):
        check_poles(redundant, DirichletLaplace(0.8))
