"""A default fit that has not converged carries on, and ends in the same place however it is run."""

import copy
import shutil
import warnings

import numpy as np
import pytest
from fixtures import ALL, fitted
from keeping import SAMPLERS, assert_same
from sklearn.base import clone
from sklearn.datasets import make_moons
from sklearn.preprocessing import scale

import bayesfusion as bf
from bayesfusion._inference import carrying, chains
from bayesfusion._inference.diagnostics import Health
from bayesfusion._storage import checkpoints
from bayesfusion._storage.format import read

pytestmark = pytest.mark.filterwarnings("ignore")
LONG_ENOUGH = {"draws": 101, "chains": 4, "warmup": 0, "n_jobs": 1}
FAILED, PASSED = Health(1.5, 10.0, "mean"), Health(1.0, 900.0, "mean")


def pass_after(monkeypatch, doublings):
    """Have the check fail until a run has been doubled so often."""

    def health(judge, run):
        return PASSED if run.doublings >= doublings else FAILED

    monkeypatch.setattr(carrying.Judge, "health", health)


def count_sweeps(monkeypatch):
    made, leg = [], chains._leg
    monkeypatch.setattr(chains, "_leg", lambda *args: made.append(args[2] * args[3]) or leg(*args))
    return made


def signal(name="SignalFusion", **options):
    return fitted(name, **LONG_ENOUGH | options)


def draws_of(fit):
    return next(iter(fit.posterior_["posterior"].data_vars.values())).values


def test_moons_that_fail_at_first_converge_without_a_warning(monkeypatch):
    moons, _ = make_moons(50, noise=0.05, random_state=6)
    x = scale(np.c_[moons, np.random.default_rng(6).normal(size=(50, 38))])
    verdicts, health = [], carrying.health
    monkeypatch.setattr(carrying, "health", lambda d: verdicts.append(health(d)) or verdicts[-1])
    with warnings.catch_warnings(action="error", category=bf.ConvergenceWarning):
        fit = bf.SparseConvexClustering(warmup=20, draws=150, random_state=6, n_jobs=1).fit(x)
    assert len(verdicts) > 1 and not any(verdict.converged for verdict in verdicts[:-1])
    assert fit.converged_ and fit.thin_ == 4 * 2 ** (len(verdicts) - 1)
    assert draws_of(fit).shape[:2] == (4, 150)
    np.testing.assert_allclose(fit.centers_, draws_of(fit).mean(axis=(0, 1)), atol=1e-12)


def test_a_fit_that_converges_is_checked_once_and_left_alone(monkeypatch):
    checks = []
    monkeypatch.setattr(carrying, "health", lambda draws: checks.append(1) or PASSED)
    fit = signal()
    assert len(checks) == 1
    assert_same(fit, signal(thin=1))


@pytest.mark.parametrize("name", [name for name in SAMPLERS if "paper" not in name])
def test_every_estimator_keeps_half_its_draws_and_makes_the_rest(name, monkeypatch):
    pass_after(monkeypatch, 0)
    first = fitted(name, **LONG_ENOUGH)
    pass_after(monkeypatch, 1)
    fit = fitted(name, **LONG_ENOUGH)
    assert fit.converged_ and fit.thin_ == 2 * first.thin_ and fit.draws == 101
    assert draws_of(fit).shape == draws_of(first).shape
    np.testing.assert_array_equal(draws_of(fit)[:, :51], draws_of(first)[:, ::2])
    assert_same(fit, fitted(name, **LONG_ENOUGH | {"n_jobs": 2}))


def test_the_budget_is_kept_and_stated_in_one_warning(monkeypatch):
    pass_after(monkeypatch, np.inf)
    made = count_sweeps(monkeypatch)
    with pytest.warns(bf.ConvergenceWarning, match="budget of 3,200 sweeps each") as caught:
        fit = signal(draws=100)
    assert sum(warning.category is bf.ConvergenceWarning for warning in caught) == 1
    assert sum(made) == 4 * 3200 and fit.thin_ == 32 and not fit.converged_
    assert_same(copy.copy(fit).resume(), fit)
    assert sum(made) == 4 * 3200


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("SignalFusion", {"thin": 1}),
        ("SignalFusion", {"sampler": "paper"}),
        ("SignalFusion", {"draws": 20}),
        ("SignalFusion", {"chains": 1}),
        ("SignalFusion", {"max_memory": 2e-5}),
        ("ValueClustering", {"sampler": "adaptive"}),
        ("ValueClustering", {"sampler": "fixed"}),
    ],
    ids=str,
)
def test_what_does_not_carry_on(name, options, monkeypatch):
    pass_after(monkeypatch, np.inf)
    with pytest.warns(bf.ConvergenceWarning) as caught:
        fit = fitted(name, **LONG_ENOUGH | options)
    assert fit._finished.run.doublings == 0
    assert not any("budget" in str(warning.message) for warning in caught)


STOPS = {
    "before a doubling": lambda run: run.seen == 101,
    "at a doubling": lambda run: run.doublings == 1,
    "after it": lambda run: run.doublings == 1 and run.seen > 51,
    "before the next": lambda run: run.doublings == 1 and run.seen == 101,
    "at the last": lambda run: run.doublings == 2,
}


def stop_when(monkeypatch, condition, error):
    commit = chains.Runner.commit

    def stop(runner, **changes):
        runner.sweep_seconds = 0.02  # rounds of a few draws
        commit(runner, **changes)
        if condition(runner.run):
            monkeypatch.setattr(chains.Runner, "commit", commit)
            raise error

    monkeypatch.setattr(chains.Runner, "commit", stop)


@pytest.mark.parametrize("moment", STOPS)
def test_ctrl_c_leaves_draws_and_resume_ends_in_the_same_place(moment, monkeypatch, tmp_path):
    pass_after(monkeypatch, 2)
    expected = signal()
    stop_when(monkeypatch, STOPS[moment], KeyboardInterrupt)
    with pytest.warns(UserWarning, match=r"Call resume\(\) to go on") as caught:
        fit = signal()
    assert not any("budget" in str(warning.message) for warning in caught)
    assert draws_of(fit).shape[1] >= 51
    np.testing.assert_allclose(fit.mean_, draws_of(fit).mean(axis=(0, 1)))
    fit.save(tmp_path / "fit.nc")
    assert_same(bf.load(tmp_path / "fit.nc").resume(), expected)
    assert_same(fit.resume(), expected)


@pytest.mark.parametrize(
    ("name", "moment"),
    [("SignalFusion", moment) for moment in ("before a doubling", "at a doubling", "after it")]
    + [("SignalFusion-steps", "after it"), ("SignalFusion-poisson", "at a doubling")],
)
def test_a_checkpoint_keeps_up_opens_without_sampling_and_goes_on(
    name, moment, monkeypatch, tmp_path
):
    pass_after(monkeypatch, 2)
    expected, path = signal(name), tmp_path / "run.nc"
    stop_when(monkeypatch, STOPS[moment], MemoryError)
    with pytest.raises(MemoryError):
        signal(name, checkpoint=path)
    assert STOPS[moment](read(path).run)
    made = count_sweeps(monkeypatch)
    back = bf.load(shutil.copy(path, tmp_path / "copy.nc"))
    assert not made and not back.converged_
    assert_same(back.resume(), expected)
    assert_same(signal(name, checkpoint=path), expected)
    assert_same(bf.load(path), expected)


def test_every_step_is_progress_to_a_checkpoint(monkeypatch, tmp_path):
    pass_after(monkeypatch, 3)
    stages = []
    monkeypatch.setattr(
        checkpoints.Checkpoints, "write_if_due", lambda _, run: stages.append(run.progress)
    )
    signal(warmup=100, checkpoint=tmp_path / "run.nc")
    assert len(stages) > 8 and stages == sorted(set(stages))


def test_a_run_that_stores_some_draws_is_doubled_once_and_averages_them_all(monkeypatch):
    pass_after(monkeypatch, 0)
    first = draws_of(signal(draws=400))
    pass_after(monkeypatch, 1)
    whole = draws_of(signal(draws=400))
    pass_after(monkeypatch, np.inf)
    tight = signal(draws=400, max_memory=4e-4)
    assert tight.thin_ == 4
    np.testing.assert_array_equal(draws_of(tight), whole[:, 1::2])
    halves = first.mean(axis=(0, 1)), whole[:, 200:].mean(axis=(0, 1))
    np.testing.assert_allclose(tight.mean_, np.mean(halves, axis=0))


def test_more_draws_equal_one_run_unless_the_shorter_one_carried_on(monkeypatch):
    pass_after(monkeypatch, 1)
    assert_same(signal(draws=40).resume(draws=61), signal())
    carried = signal()
    longer = copy.copy(carried).resume(draws=30)
    assert longer.thin_ == carried.thin_ and draws_of(longer).shape[1] == 131
    np.testing.assert_array_equal(draws_of(longer)[:, :101], draws_of(carried))


def test_the_bar_says_that_the_fit_carries_on_and_ends_full(monkeypatch):
    pass_after(monkeypatch, 2)
    said, counts = [], []

    class Bar:
        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

        set_description = staticmethod(said.append)
        update = staticmethod(counts.append)

    bar = Bar()
    monkeypatch.setattr(chains, "_progress_bar", lambda n, show: setattr(bar, "total", n) or bar)
    signal()
    assert said == ["sampling", *(f"not converged, carrying on with thin={k}" for k in (2, 4))]
    assert sum(counts) == bar.total == 101 + 2 * 50


def test_chains_that_never_move_have_not_converged(monkeypatch):
    def stand_still(sampler, chain, rows, *_):
        draws = {k: np.ones_like(v) for k, v in chains.allocate(sampler, rows).items()}
        return chains.Leg(chain, draws, 0.0)

    monkeypatch.setattr(chains, "_leg", stand_still)
    model, data = ALL["SignalFusion"]
    with pytest.warns(bf.ConvergenceWarning, match="'mean' never moves"):
        fit = clone(model).set_params(**LONG_ENOUGH).fit(*data)
    assert not fit.converged_ and "never moves" in str(fit)
