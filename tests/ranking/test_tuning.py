import numpy as np
import pytest

from pytest_dynamic_tcp.ranking.tuning import Tuner, cp_settings
from pytest_dynamic_tcp.schedule.strategy import AUTO, Scheduler, Static, Strategy

from .project import Project, eventful_runs

BOTH = Strategy(Static.COLLECTED, Scheduler.CP, k=AUTO, history_length=AUTO)


def test_the_papers_values_hold_until_something_does_better():
    assert Tuner(BOTH).best() == (0.8, 15)


def test_only_what_is_auto_is_tuned():
    assert cp_settings(Strategy(k=0.3, history_length=AUTO)) == [(0.3, 15), (0.3, 5), (0.3, 60)]
    assert cp_settings(Strategy()) == [(0.8, 15)]


def test_a_small_step_wins_where_correlations_mislead():
    tuner = Tuner(BOTH)
    failed_before = np.array([[True, False, False, True]])
    tuner.learn(np.arange(4), failed_before, ~failed_before, np.array([True, True, False, False]))
    assert tuner.best()[0] == 0.1


def test_a_long_history_wins_where_failures_return_after_many_runs():
    project = Project("abcdefgh", **BOTH._asdict())
    for _ in range(3):
        project.run("ah")
        project.run(times=20)
    assert project.planner.tuner.best() == (0.8, 60)
    assert project.order("ah")[:2] == ["a", "h"]


def test_one_failure_among_thousands_of_tests_survives_the_sampling():
    tuner, nothing = Tuner(BOTH), np.zeros((0, 5000), dtype=bool)
    tuner.learn(np.arange(5000), nothing, nothing, np.arange(5000) == 1251)
    assert tuner.totals == pytest.approx(0.75, abs=0.01)


def test_auto_means_the_fixed_defaults_under_adaptive():
    auto, fixed = Project([], k=AUTO, history_length=AUTO), Project([], k=3.5, history_length=60)
    for run in eventful_runs(2):
        auto.tests = fixed.tests = run.tests
        assert auto.order(run.tests[::2]) == fixed.order(run.tests[::2])
        auto.planner.learn(run)
        fixed.planner.learn(run)
