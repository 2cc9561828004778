"""EffectFusion on terms that overlap: exact, the same however it is run, and quick to converge.

Each design is tried with one family. BAYESFUSION_STUDY=full tries it with all five, on longer
chains, and so compiles the moves for Student's noise too.
"""

import copy
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesfusion as bf
from bayesfusion._checks.effect_tables import (
    exact_posterior,
    forced_chain,
    regrouping_rate,
    sampler_for,
    simulated,
)
from bayesfusion._checks.exactness import Z_LIMIT
from bayesfusion._inference.chains import allocate
from bayesfusion._models.effects.delayed import Plan
from bayesfusion._studies.protocol import size

FAMILIES = ["gaussian", "student", "binomial", "poisson", "negative_binomial"]
LENGTH = size(2, 1)
RUNS = Plan(run_length=2, least_share=0.0, is_corrected=True)
BY_ROWS = Plan(run_length=1, least_share=1.0, is_corrected=True)


def small(columns, effects, family, **fusion):
    """The inner factor has these effects, in units that suit the family."""
    frame = pd.DataFrame(columns)
    scale = 1.5 if family in ("gaussian", "student") else 1.0
    eta = scale * np.array(effects)[frame["inner"].cat.codes]
    return simulated(frame, eta, family, 4 if family == "binomial" else 1.5, **fusion)


def ordinal_and_slope(family):
    """Both are functions of the inner factor."""
    inner = np.arange(15) % 5
    outer = pd.Categorical(np.array([0, 0, 1, 1, 2])[inner], ordered=True)
    x = np.array([-0.2, 0, -0.1, 0.2, 0.1])[inner]
    columns = {"outer": outer, "inner": pd.Categorical(inner), "x": x}
    return small(columns, [-1, -1, -1, 1, 1], family)


def largest_on_a_graph(family):
    """The outer term comes last in the sums, and its graph has cycles."""
    outer = np.arange(16) % 4
    columns = {"outer": pd.Categorical(outer), "inner": pd.Categorical(outer.clip(1) - 1)}
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
    return small(columns, [-1, 1, 1], family, outer=graph)


def near_copies(family):
    """Two rows disagree. There is no intercept, and the inner factor has an empty level."""
    inner = np.arange(18) % 3
    outer = np.r_[1, 2, inner[2:]]
    columns = {"outer": pd.Categorical(outer), "inner": pd.Categorical(inner, range(4))}
    return small(columns, [-0.7, 1, 1], family)._replace(intercept=False)


def fixed_terms(family):
    """A fixed grouping, a slope that is always in, and one that is dropped."""
    table = ordinal_and_slope(family)
    frame = table.frame.assign(unused=table.frame["x"] ** 2)
    fusion = {"outer": [[0], [1, 2]], "x": "none", "unused": "drop"}
    return table._replace(frame=frame, fusion=fusion)


def with_families(*cases):
    """Cases that end in a family: as they are, or with every family."""
    chosen = [(*case, each) for *case, one in cases for each in size(FAMILIES, [one])]
    return [pytest.param(*case, id="-".join(map(name_of, case))) for case in chosen]


def name_of(value):
    return {RUNS: "runs", BY_ROWS: "rows"}.get(value) or getattr(value, "__name__", value)


def assert_exact(exact, found):
    z = exact.z_scores(found).abs()
    print(f"largest z-score {z.max():.1f} of {len(z)}, for {z.idxmax()}")  # shown by pytest -s
    assert z.max() < Z_LIMIT, z.nlargest(5)


@pytest.mark.parametrize(
    "design, plan, family",
    with_families(
        (ordinal_and_slope, RUNS, "gaussian"),
        (largest_on_a_graph, RUNS, "negative_binomial"),
        (near_copies, BY_ROWS, "poisson"),
        (fixed_terms, RUNS, "binomial"),
    ),
)
def test_the_inner_factor_following(design, plan, family):
    table = design(family)
    exact = exact_posterior(table, lambda outer, inner, *slopes: inner > 1, 30_000 * LENGTH)
    levels = table.frame["inner"].cat.categories.tolist()
    held = {"inner": [levels[:1], levels[1:]]}
    plan = plan if table.family.link else None
    found = forced_chain(table, 8000 * LENGTH, held=held, follows=4, plan=plan, astray=0.3)
    assert regrouping_rate(found, "inner") > 0.1  # which nothing else can do
    assert_exact(exact, found)


@pytest.mark.parametrize("plan, family", with_families((BY_ROWS, "poisson"), (RUNS, "binomial")))
def test_the_handover_between_near_copies(plan, family):
    table = near_copies(family)
    exact = exact_posterior(
        table, lambda outer, inner: (outer == 1) != (inner == 1), 30_000 * LENGTH
    )
    held = {"outer": [[0, 1, 2]], "inner": [[0], [1, 2, 3]]}
    plan = plan if table.family.link else None
    found = forced_chain(table, 30_000 * LENGTH, held=held, follows=0, hands_over=True, plan=plan)
    assert regrouping_rate(found, "outer") > 0.01  # which nothing else can do
    assert_exact(exact, found)


@pytest.mark.parametrize("design, family", with_families((near_copies, "poisson")))
def test_all_the_moves_together(design, family):
    table = design(family)
    plan = RUNS._replace(least_share=0.2) if table.family.link else None
    exact = exact_posterior(table, points=30_000 * LENGTH)
    assert_exact(exact, forced_chain(table, 10_000 * LENGTH, plan=plan))


@pytest.mark.parametrize("family", size(FAMILIES, ["gaussian", "binomial", "negative_binomial"]))
@pytest.mark.parametrize("design", [ordinal_and_slope, largest_on_a_graph, near_copies])
def test_the_draws_do_not_depend_on_where_legs_end(design, family):
    sampler = sampler_for(design(family))
    if sampler.layout.family.link:
        sampler.table.plan = RUNS._replace(least_share=0.2)
    rng = np.random.default_rng(0)
    start = (sampler.start(rng, 0), rng)

    def draws(lengths):
        state, rng = copy.deepcopy(start)
        legs = []
        for tuning in (True, False):
            for length in lengths:
                legs.append(allocate(sampler, length))
                sampler.advance(state, rng, legs[-1], 3, tuning)
        return {name: np.concatenate([leg[name] for leg in legs]) for name in sampler.variables}

    np.testing.assert_equal(draws([1, 0, 2, 7, 1, 1, 28]), draws([40]))


def staff(rng, departments, each, rows):
    inner = rng.integers(departments * each, size=rows)
    return pd.DataFrame({"outer": inner // each, "inner": inner})


def respond(rng, family, eta):
    if family == "binomial":
        return rng.random(len(eta)) < expit(1.5 * eta - 1)
    return rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta - 1))


def fit_quietly(frame, y, family, exposure=None, **options):
    options = {"progress": False, "random_state": 0, "n_jobs": 1} | options
    model = bf.EffectFusion(family=family, nominal=["outer", "inner"], **options)
    with warnings.catch_warnings(action="ignore"):  # that the factors are confounded
        return model.fit(frame, y, exposure=exposure)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_threads_and_a_saved_fit_give_the_same_draws(family, tmp_path):
    rng = np.random.default_rng(0)
    frame = staff(rng, 3, 3, 600).assign(x=rng.normal(size=600))  # so that no rows are merged
    y = respond(rng, family, frame["outer"] / 2)
    options = {"warmup": 30, "thin": 1, "chains": 2}
    whole = fit_quietly(frame, y, family, draws=40, **options)
    fit_quietly(frame, y, family, draws=15, n_jobs=2, **options).save(tmp_path / "fit")
    with warnings.catch_warnings(action="ignore"):  # of so short a chain
        resumed = bf.load(tmp_path / "fit").resume(25)
    for group in ("posterior", "sample_stats"):
        assert resumed.posterior_[group].equals(whole.posterior_[group])


def effect_of_the_outer(rng):
    frame = staff(rng, 4, 5, 1500)
    return frame, np.array([0, 0.7, 1.5, 0])[frame["outer"]], ["outer"]


def effects_of_both(rng):
    frame = staff(rng, 4, 8, 3000)
    eta = np.array([0, 0.7, 1.7, 0])[frame["outer"]] + 1.2 * (frame["inner"] % 2)
    return frame, eta, ["outer", "inner"]


def effect_of_one_copy(rng):
    inner = rng.integers(6, size=2000)
    outer = np.where(rng.random(2000) < 0.9, inner, rng.integers(6, size=2000))
    return pd.DataFrame({"outer": outer, "inner": inner}), 0.6 * (inner % 3), ["inner"]


CONVERGING = {
    effect_of_the_outer: "binomial",
    effects_of_both: "gaussian",
    effect_of_one_copy: "poisson",
}


@pytest.mark.parametrize(
    "design, family",
    [(d, f) for d, one in CONVERGING.items() for f in size(list(CONVERGING.values()), [one])],
)
def test_a_default_fit_converges_on_the_right_factor(design, family):
    rng = np.random.default_rng(0)
    frame, eta, carriers = design(rng)
    fit = fit_quietly(frame, respond(rng, family, eta), family)
    assert fit.converged_ and fit.selected_ == carriers


def test_a_table_of_totals_with_sharp_groups_converges():
    """A chain must not stay where one department's lecturers have a group to themselves."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"outer": np.arange(60) // 10, "inner": np.arange(60)})
    eta = np.array([0, 0.7, 1.5])[frame["outer"] % 3] + (rng.random(60) < 0.4)
    fit = fit_quietly(frame, rng.poisson(40 * np.exp(eta)), "poisson", exposure=40.0, thin=2)
    assert fit.converged_ and [len(groups) for groups in fit.groups_.values()] == [3, 2]
