import hashlib
import zlib

import numpy as np
import pytest

from pytest_dynamic_tcp.ranking import training
from pytest_dynamic_tcp.ranking.training import (
    planner_for,
    refresh_cache,
    restore_state,
    save_state,
    training_run,
)
from pytest_dynamic_tcp.schedule.strategy import AUTO, Scheduler, Strategy
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import Run, Verdict

from .project import Project, eventful_runs, module

TUNING = {"scheduler": Scheduler.CP, "k": AUTO}


def test_a_repeated_test_keeps_its_first_position_and_its_last_verdict():
    results = training_run(Run("0", "0", list("aba"), bytes([0, 0, 1]), [1.0, 2.0, 3.0]))
    assert results.tests == ["a", "b"]
    assert (results.failed.tolist(), results.seconds.tolist()) == ([True, False], [3.0, 2.0])


@pytest.mark.parametrize(("budgeted", "left_out"), [(True, ["c"]), (False, [])])
def test_only_a_budget_leaves_out_the_tests_that_did_not_start(budgeted, left_out):
    verdicts = bytes([Verdict.PASS, Verdict.NONE, Verdict.NONE])
    run = Run("0", "0", list("abc"), verdicts, [1.0] * 3, order=[0, 1])
    results = training_run(run._replace(settings={"budgeted": budgeted}))
    assert (results.tests, results.skipped, results.left_out) == (["a"], ["b"], left_out)


@pytest.fixture
def store(tmp_path):
    """A store of three runs, whose cache has learned the first two."""
    with StoreFolder(tmp_path / "store").writing() as store:
        for number in range(3):
            refresh_cache(store, store.stored_runs())
            store.add(Run(f"{number:032}", str(number), ["a", "b"], bytes([0, 1]), [1.0, 1.0]))
        yield store


def test_only_the_runs_after_the_cache_are_read(store, monkeypatch):
    read, labels = store.read, []

    def recording_read(stored):
        run = read(stored)
        labels.append(run.label)
        return run

    monkeypatch.setattr(store, "read", recording_read)
    planner, cache = planner_for(store, Strategy(), store.stored_runs())
    assert (planner.summary.runs, labels) == (3, ["2"])
    store.set_note(Note.LEARNED, cache)
    assert planner_for(store, Strategy(), store.stored_runs())[1] is None


def test_a_cache_that_has_learned_later_runs_is_not_used(store):
    planner, _ = planner_for(store, Strategy(), store.stored_runs()[:1])
    assert planner.summary.runs == 1


def test_cp_reads_its_recent_runs_although_they_were_learned(store):
    planner, _ = planner_for(store, Strategy(scheduler=Scheduler.CP), store.stored_runs())
    assert len(planner.recent) == 3


def state_after_some_runs(**settings):
    planner = Project([], **settings).planner
    for run in eventful_runs(1, 8):
        planner.learn(run)
    return save_state(planner, 8)


def restored(state, **settings):
    project = Project([])
    project.planner, _ = restore_state(state, Strategy(**settings), newest=8)
    return project


def test_saving_and_restoring_between_runs_changes_no_score():
    never_saved, saved = Project([]), Project([])
    for run in eventful_runs(0, 70):
        saved = restored(save_state(saved.planner, 1))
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
        states.append(save_state(project.planner, 1))
    assert len(states[1]) <= len(states[0]) + 10  # The number of runs may have gained a digit.
    assert len(zlib.compress(states[1])) < 50 * 1000


def test_what_cp_has_tuned_is_kept():
    totals = restored(state_after_some_runs(**TUNING), **TUNING).planner.tuner.totals
    assert totals.min() > 0


def test_a_state_that_was_not_tuned_does_not_serve_a_strategy_that_tunes():
    with pytest.raises(ValueError, match="not tuned"):
        restored(state_after_some_runs(), **TUNING)


def test_a_state_of_another_version_is_refused(monkeypatch):
    state = state_after_some_runs()
    monkeypatch.setattr(training, "STATE_VERSION", training.STATE_VERSION + 1)
    with pytest.raises(ValueError, match="another release"):
        restored(state)


def test_a_state_that_does_not_match_its_digest_is_refused():
    with pytest.raises(ValueError, match="damaged"):
        restored(state_after_some_runs().replace(b'"runs": 8', b'"runs": 9'))


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: b"",
        lambda state: b"[]\n",
        lambda state: b"8\n" + state,  # Version 4 began with the number of the last run.
        lambda state: state[:-80] + bytes(80),
        lambda state: state[:-1],
        lambda state: state[:-8] + np.float64("nan").tobytes(),
        lambda state: state.replace(b'"keys": [', b'"keys": [1, '),
        lambda state: state.replace(b'"suspects": [', b'"suspects": [[], '),
    ],
)
def test_a_damaged_state_with_a_matching_digest_raises_value_error(damage):
    state = damage(state_after_some_runs()[32:])
    with pytest.raises(ValueError):  # noqa: PT011 - Callers rely on the type alone.
        restored(hashlib.sha256(state).digest() + state)
