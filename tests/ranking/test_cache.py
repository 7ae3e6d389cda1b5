import zlib

import numpy as np
import pytest

from pytest_dynamic_tcp.ranking import training as state_module
from pytest_dynamic_tcp.ranking.training import restore_state, save_state
from pytest_dynamic_tcp.schedule.strategy import AUTO, Scheduler

from .project import Project, eventful_runs, module

TUNING = {"scheduler": Scheduler.CP, "k": AUTO}


def state_after_some_runs(**settings):
    planner = Project([], **settings).planner
    for run in eventful_runs(1, 8):
        planner.learn(run)
    return save_state(planner)


def restored(state, **settings):
    project = Project([], **settings)
    restore_state(project.planner, state)
    return project


def test_saving_and_restoring_between_runs_changes_no_score():
    never_saved, saved = Project([]), Project([])
    for run in eventful_runs(0, 70):
        saved = restored(save_state(saved.planner))
        never_saved.tests = saved.tests = run.tests
        assert (
            saved.scores(run.changed).log_odds.tolist()
            == never_saved.scores(run.changed).log_odds.tolist()
        )
        assert saved.order(run.tests[::3]) == never_saved.order(run.tests[::3])
        never_saved.planner.learn(run)
        saved.planner.learn(run)


def test_the_state_is_small_and_stops_growing():
    project, source = Project(module("alpha", 1000)), np.random.default_rng(0)
    states = []
    for _ in range(2):
        for _ in range(65):
            project.run(set(source.choice(project.tests, 20)), seconds=source.random(1000))
        states.append(save_state(project.planner))
    assert len(states[1]) <= len(states[0]) + 10  # The number of runs may have gained a digit.
    assert len(zlib.compress(states[1])) < 50 * 1000


def test_what_cp_has_tuned_is_kept():
    totals = restored(state_after_some_runs(**TUNING), **TUNING).planner.tuner.totals
    assert totals.min() > 0


def test_a_state_that_was_not_tuned_does_not_serve_a_strategy_that_tunes():
    with pytest.raises(ValueError, match="not tuned"):
        restored(state_after_some_runs(), **TUNING)


def test_a_state_learned_from_another_prior_is_refused(monkeypatch):
    state = state_after_some_runs()
    monkeypatch.setitem(state_module.PRIOR, "new", 99.0)
    with pytest.raises(ValueError, match="another release"):
        restored(state)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: b"",
        lambda state: b"[]\n",
        lambda state: state[:-1],
        lambda state: state[:-8] + np.float64("nan").tobytes(),
        lambda state: state.replace(b'"keys": [', b'"keys": [1, '),
        lambda state: state.replace(b'"suspects": [', b'"suspects": [[], '),
    ],
)
def test_a_damaged_state_raises_value_error(damage):
    with pytest.raises(ValueError):  # noqa: PT011 - Callers rely on the type alone.
        restored(damage(state_after_some_runs()))
