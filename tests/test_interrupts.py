"""Ctrl-C and other failures keep the work that was done."""

import copy
import os
import signal
import threading
import warnings

import numpy as np
import pytest
from fixtures import ALL, fitted
from keeping import SAMPLERS, assert_same
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import bayesfusion as bf
from bayesfusion._inference import carrying, chains

pytestmark = pytest.mark.filterwarnings("ignore")


def interrupt_when(monkeypatch, condition):
    """Have Ctrl-C arrive once the run meets `condition`, in rounds of one draw."""
    commit = chains.Runner.commit

    def stop(runner, **changes):
        runner.sweep_seconds = np.inf
        commit(runner, **changes)
        if condition(runner.run):
            monkeypatch.undo()
            raise KeyboardInterrupt

    monkeypatch.setattr(chains.Runner, "commit", stop)


def fail_in_summaries(monkeypatch, *errors):
    health, left = carrying.health, list(errors)

    def fail(draws):
        if left:
            raise left.pop()
        return health(draws)

    monkeypatch.setattr(carrying, "health", fail)


def count_draws(monkeypatch):
    made, leg = [], chains._leg
    monkeypatch.setattr(chains, "_leg", lambda *args: made.append(args[2]) or leg(*args))
    return made


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_interrupt_keeps_the_draws(name, monkeypatch):
    interrupt_when(monkeypatch, lambda run: run.seen >= 5)
    with pytest.warns(UserWarning, match="Interrupted after 5 of 12"):
        fit = fitted(name)
    assert fit.posterior_["posterior"].sizes["draw"] == 5
    assert_same(fit.resume(), fitted(name))


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_interrupt_keeps_the_warm_up(name, monkeypatch):
    interrupt_when(monkeypatch, lambda run: run.warmed >= 15)
    with pytest.raises(KeyboardInterrupt) as stop:
        fitted(name)
    assert "resume()" in stop.value.__notes__[0]
    expected, made = fitted(name), count_draws(monkeypatch)
    assert_same(stop.value.estimator.resume(), expected)
    assert sum(made) == 2 * (5 + 12)


def test_an_interrupt_keeps_a_pilot_run_and_so_does_a_file(monkeypatch, tmp_path):
    interrupt_when(monkeypatch, lambda run: run.piloted >= 30)
    with pytest.raises(KeyboardInterrupt) as stop:
        fitted("SignalFusion-ramp")
    stop.value.estimator.save(tmp_path / "fit.nc")
    made = count_draws(monkeypatch)
    expected = fitted("SignalFusion-ramp")
    whole = sum(made)
    assert_same(bf.load(tmp_path / "fit.nc").resume(), expected)
    assert sum(made) - whole == whole - 2 * (50 + 30)


def test_an_interrupted_warm_up_leaves_the_old_fit_and_a_checkpoint(monkeypatch, tmp_path):
    fit, (model, (y,)) = fitted("SignalFusion"), ALL["SignalFusion"]
    interrupt_when(monkeypatch, lambda run: run.warmed >= 7)
    with pytest.raises(KeyboardInterrupt):
        fit.set_params(checkpoint=tmp_path / "c.nc").fit(2 * y)
    assert_same(fit, fitted("SignalFusion"))
    expected, made = clone(model).fit(2 * y), count_draws(monkeypatch)
    assert_same(bf.load(tmp_path / "c.nc").resume(), expected)
    assert sum(made) == 2 * (13 + 12)
    with pytest.raises(ValueError, match="holds a different fit, with other y"):
        fit.fit(y)
    extended = copy.copy(fit).set_params(checkpoint=None).resume(draws=2)
    assert_same(extended, fitted("SignalFusion", draws=14))
    assert_same(fit.resume(), expected)


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_interrupt_of_the_summaries_still_gives_the_fit(name, monkeypatch):
    expected, made = fitted(name), count_draws(monkeypatch)
    fail_in_summaries(monkeypatch, KeyboardInterrupt)
    with pytest.warns(UserWarning, match="summarising the draws"):
        assert_same(fitted(name), expected)
    assert sum(made) == 2 * (20 + 12)


@pytest.mark.parametrize("errors", [[KeyboardInterrupt] * 2, [MemoryError]], ids=str)
def test_summaries_that_fail_can_be_resumed(errors, monkeypatch):
    model, data = ALL["EffectFusion"]
    fit, expected, longer = clone(model), fitted("EffectFusion"), fitted("EffectFusion", draws=18)
    made = count_draws(monkeypatch)
    fail_in_summaries(monkeypatch, *errors)
    with pytest.raises(errors[0]):
        fit.fit(*data)
    assert not hasattr(fit, "posterior_")
    assert_same(fit.resume(), expected)

    fail_in_summaries(monkeypatch, *errors)
    with pytest.raises(errors[0]):
        fit.resume(draws=4)
    assert_same(fit, expected)
    assert_same(fit.resume(draws=2), longer)
    assert sum(made) == 2 * (20 + 18)


def test_a_warning_that_is_an_error_keeps_the_draws(tmp_path):
    model, data = ALL["SignalFusion"]
    fit = clone(model).fit(-data[0])
    with warnings.catch_warnings(action="error"), pytest.raises(bf.ConvergenceWarning):
        fit.fit(*data)
    with pytest.warns(UserWarning, match="without the unfinished run"):
        fit.save(tmp_path / "fit.nc")
    assert_same(fit.resume(draws=3), fitted("SignalFusion", draws=15))


def test_blas_gets_its_threads_back_after_a_real_ctrl_c(monkeypatch):
    legs = chains.Runner._legs

    def interrupt(runner, *args):
        if runner.run.seen:
            threading.Timer(0.05, os.kill, [os.getpid(), signal.SIGINT]).start()
            monkeypatch.undo()
        return legs(runner, *args)

    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    y = np.random.default_rng(0).normal(size=500)
    model = bf.SignalFusion(prior="t", draws=5000, warmup=2, thin=200, n_jobs=2, progress=False)
    monkeypatch.setattr(chains.Runner, "_legs", interrupt)
    others = set(threading.enumerate())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with threadpool_limits(2, "blas"):
        before = threads()
        with pytest.warns(UserWarning, match="Interrupted after"):
            model.fit(y)
        at_once = threads()
        for thread in set(threading.enumerate()) - others:  # the legs that were under way
            thread.join(2)
        signal.signal(signal.SIGINT, handler)
        assert before == at_once == threads()
