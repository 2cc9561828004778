"""The map sampler against the exact posterior of small graphs.

BAYESFUSION_EFFORT=8 makes the runs and the integrals eight times as long, and `-s` shows their
z-scores. The effort has to be a power of 2.
"""

import os
from dataclasses import replace
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT
from bayesfusion._checks.map_exactness import (
    MOVES,
    Run,
    change_rate,
    compare,
    constants_of,
    fit_arguments,
    run,
    sampler_for,
)
from bayesfusion._checks.maps import Case, exact_posterior
from bayesfusion._models.maps.branches import add_sums, branch_sums, forest_of, sum_branches
from bayesfusion._models.maps.regions import Sums

EFFORT = int(os.environ.get("BAYESFUSION_EFFORT", "1"))
GAP = np.nan
HOUSE = nx.house_graph()
ISLANDS = nx.disjoint_union_all([nx.cycle_graph(3), nx.path_graph(2), nx.path_graph(1)])
HUB = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
HUB.add_edges_from([(0, 4), (4, 8)])  # the centre has six neighbours
# The middle, 0 and 1, joins either 2 to 3, or 4 and 5 to 6. Those sides have unequal numbers of
# edges, to the middle and to the rest, so that no term of a bridge's proposal ratio cancels.
JUNCTION = nx.empty_graph(9)
JUNCTION.add_edges_from([(0, 1), (0, 2), (1, 3), (0, 4), (0, 5), (4, 5), (1, 6)])
JUNCTION.add_edges_from([(2, 7), (2, 8), (3, 7), (3, 8), (4, 7), (7, 8)])
X = np.array([0.3, -1.0, 0.8, -0.4, 1.5, -0.2, 1.1, -1.3, 0.5])
SIZES = np.array([1.1, 2.0, 1.7, 0.6, 2.3, 0.9, 1.4, 3.1, 0.8])

# With an unknown σ, weights that add up to much more than the areas would let σ fall to its floor.
SMALL = {
    "gaussian, covariate, weights, chain": Case(
        nx.path_graph(6),
        [0.1, -0.9, 2.4, 1.2, 4.0, 2.9],
        weight=[1, 0.5, 1.5, 1, 0.5, 1],
        covariates=X[:6],
    ),
    "gaussian, horseshoe+, islands, level zero": Case(
        ISLANDS, [0.4, -0.8, 2.5, 3.1, GAP, -1.5], prior="horseshoe+", standardize=False
    ),
    "gaussian, ties, fixed level": Case(HOUSE, [1, 1, 3, 2, 5], standardize="fixed", tau0=0.5),
    "se, two covariates, weights": Case(
        HOUSE,
        [10.1, 8.4, 14.2, 11.4, 19.0],
        size=SIZES[:5],
        weight=[2, 1, 0.5, 1, 3],
        covariates=np.c_[X[:5], X[:5] + SIZES[:5]],
        standardize="fixed",
    ),
    "student, covariate, gap, weights": Case(
        nx.cycle_graph(6),
        [0.1, -0.9, GAP, 2.4, 1.2, 7.0],
        "student",
        weight=[1, 0.5, 1, 1.5, 1, 0.7],
        covariates=X[:6],
        standardize="fixed",
    ),
    "poisson, covariate, gaps, wheel, horseshoe+": Case(
        nx.wheel_graph(6),
        [GAP, 0, 12, 7, 3, 21],
        "poisson",
        1000 * SIZES[:6],
        [1, 1, 0.5, 0, 2, 1],
        X[:6],
        prior="horseshoe+",
    ),
    "negative binomial, islands, weights, level zero": Case(
        ISLANDS,
        [0, GAP, 14, GAP, 9, 1],
        "negative_binomial",
        weight=[1, 2, 1.5, 1, 3, 1],
        standardize=False,
    ),
    "trials, gap, chain": Case(
        nx.path_graph(6), [0, 2, GAP, 9, 6, 15], "binomial", [9, 14, 5, 12, 8, 15], c=0.0
    ),
    # Classes bound τ only weakly, and its upper tail is too slow for a short run unless τ₀ is low.
    "classes, covariate": Case(HOUSE, [0, 0, 1, 1, 0], "binomial", covariates=X[:5], tau0=0.2),
}
LARGE = {
    "se, junction": Case(
        JUNCTION, [0, GAP, 2, 2, -2, -2, -2, 8, 8], size=1.0, c=0.9, standardize=False
    ),
    "se, 3 by 4": Case(
        bf.lattice_graph(3, 4),
        [2.5, 3, 3.5, 3, -3, 0, GAP, -3, 3, 2.5, 3, 3.5],
        size=1.0,
        c=0.8,
        standardize="fixed",
    ),
    "negative binomial, hub": Case(
        HUB,
        [22, 90, 41, 1, GAP, 2, 75, 60, 21],
        "negative_binomial",
        SIZES,
        c=0.0,
        standardize="fixed",
    ),
    # A region that changes size here has its value shifted.
    "poisson, wheel": Case(
        nx.wheel_graph(7), [20, 31, 12, 16, 33, 9, 24], "poisson", tau0=5.0, standardize="fixed"
    ),
    "trials, covariate, hub": Case(
        HUB, [7, 3, 7, 0, 6, 1, 8, 3, 6], "binomial", 8, covariates=X, standardize="fixed"
    ),
}
# The page tries every move where the sums are exact. A greater effort tries all the pairs.
BY_MOVE = [
    ("se, junction", "crossings"),
    ("poisson, wheel", "cuts, twigs"),
    ("negative binomial, hub", "exchanges"),
    ("negative binomial, hub", "slides"),
    ("negative binomial, hub", "bridges"),
]
CASES = SMALL | LARGE
POINTS = dict.fromkeys(SMALL, 32) | dict.fromkeys(LARGE, 8) | {"se, junction": 4, "se, 3 by 4": 4}


@cache
def posterior_of(name):
    case = CASES[name]
    return exact_posterior(case, constants_of(sampler_for(case)), POINTS[name] * EFFORT)


def largest_z(name, sampler, found):
    z = compare(posterior_of(name), sampler, found)["z"].abs()
    print(f"{name}: {len(z)} statistics, largest |z| {z.max():.1f}, for {z.idxmax()}")
    return z.max(skipna=False)


@pytest.mark.parametrize("name", SMALL)
def test_the_default_sweep_has_the_exact_posterior(name):
    sampler = sampler_for(SMALL[name])
    assert largest_z(name, sampler, run(sampler, 200 * EFFORT, 60)) < Z_LIMIT


@pytest.mark.parametrize("name, moves", BY_MOVE if EFFORT == 1 else list(product(LARGE, MOVES)))
def test_each_move_keeps_the_posterior_by_itself(name, moves):
    sampler = sampler_for(LARGE[name])
    if sampler.family.name == "negative_binomial":
        sampler.pilot = 100 * sampler.pilot  # any will do, and a poor one leaves a large remainder
    found = run(sampler, 200 * EFFORT, 100 if moves == "crossings" else 50, MOVES[moves])
    assert change_rate(LARGE[name], found) > 0.002
    assert largest_z(name, sampler, found) < Z_LIMIT


@pytest.mark.parametrize(
    "name, change",
    [
        ("se, two covariates, weights", {"weight": None}),
        ("student, covariate, gap, weights", {"c": 0.5}),
        ("negative binomial, hub", {"family": "poisson"}),
    ],
)
def test_a_sampler_of_another_posterior_fails(name, change):
    sampler = sampler_for(replace(CASES[name], **change))
    assert largest_z(name, sampler, run(sampler, 100, 30)) > Z_LIMIT


@pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning")
@pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")
def test_fit_reports_draws_from_the_exact_posterior():
    name = "poisson, covariate, gaps, wheel, horseshoe+"
    case = SMALL[name]
    model = bf.TLoHoMeans(case.graph, family=case.family, c=case.c, prior=case.prior)
    model.set_params(draws=3000 * EFFORT, chains=2, thin=1, n_jobs=1, progress=False)
    fit = model.set_params(random_state=0).fit(case.y, **fit_arguments(case))
    sampler = sampler_for(case)
    draws = {
        key: fit._draws(key, variable.group).reshape(100, -1, *variable.shape)
        for key, variable in sampler.variables.items()
    }
    unrecorded = np.zeros(100), np.zeros((100, sampler.p))
    found = Run(draws, *unrecorded, root=None, independent=600)
    z = compare(posterior_of(name), sampler, found)["z"]
    assert z[~z.index.str.match("α|λ")].abs().max(skipna=False) < Z_LIMIT


def test_the_order_of_the_slots_says_nothing_of_the_regions():
    """A split gives the last slot to the lower part, and the slides take the slots in turn."""
    sampler = sampler_for(Case(nx.path_graph(5), [0, 0.1, 0.2, 0.3, 0.1], size=1.0, c=0.0))
    sampler.plan = MOVES["cuts, twigs"].plan
    rng = np.random.default_rng(0)
    state = sampler.start(rng, 0)
    clusters = state.clusters
    out = {key: np.empty((1, *v.shape), v.dtype) for key, v in sampler.variables.items()}
    is_ascending = []
    for _ in range(600):
        sampler.advance(state, rng, out, 10, False)
        count = clusters.n_clusters[0]
        before, last = clusters.top[clusters.order[[count - 2, count - 1]]]
        if count > 2:
            is_ascending.append(last > before)
    assert stats.binomtest(sum(is_ascending), len(is_ascending)).pvalue > 1e-4


def test_a_gap_does_not_hand_a_wild_value_to_counts():
    case = Case(
        nx.path_graph(4), [GAP, 9, GAP, 14], "negative_binomial", weight=[4] * 4, tau0=100.0
    )
    draws = run(sampler_for(case), 1, 10_000).draws
    assert draws["mean"][..., [0, 2]].max() > 1e20
    assert draws["mean"][..., [1, 3]].max() < 1e12


def test_a_gap_has_no_weight_once_its_branches_have_left():
    sampler = sampler_for(Case(nx.path_graph(3), [3, GAP, 5], "poisson"))
    state = sampler.start(np.random.default_rng(0), 0)
    state.clusters.parent[:] = [1, -1, 1]
    state.clusters.top[0] = 1
    forest = forest_of(sampler.graph.adjacency, state.clusters, state.value, state.scales.local)
    sums = np.array([0.1, 0.0, 0.2])
    sum_branches(forest, sums, sums, np.zeros(3, np.int64))
    for leaf in (0, 2):
        add_sums(forest, 1, branch_sums(forest, leaf), -1.0)
    assert forest.below[1, 1] > 0
    assert branch_sums(forest, 1) == Sums(1.0, 0.0, 0.0)
