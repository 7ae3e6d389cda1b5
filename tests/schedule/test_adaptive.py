import math
import random
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.ranking.planner import Suite
from pytest_dynamic_tcp.schedule import adaptive
from pytest_dynamic_tcp.schedule.blocks import Group, build_tree
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.metrics import simulated_order
from pytest_dynamic_tcp.store.run import Verdict

from ..ranking.project import Project, eventful_runs, module


class PlainAdaptive:
    """The formulas of docs/explanation/method.md, with every verdict applied at once.

    `red` holds (ran, failed, age).
    """

    def __init__(self, tests, log_odds, red, k=3.5):
        self.tests, self.z, self.red, self.k = tests, list(log_odds), red, k
        self.seen = []

    def p(self, t):
        return 1 / (1 + math.exp(-self.z[t]))

    def observe(self, j, y):
        residual = y - self.p(j)
        for t in range(len(self.tests)):
            self.z[t] += self.siblings(t, j, y, residual)
            self.z[t] += self.k * residual * self.lift(self.tests[t], self.tests[j])
        self.seen.append((j, y))

    def family(self, t, level):
        function, bracket, _ = self.tests[t].partition("[")
        path, *inner = function.split("::")
        return {
            "function": function if bracket else None,
            "class": (path, inner[0]) if len(inner) > 1 else None,
            "module": path if inner else None,
            "folder": path.rpartition("/")[0] if inner else None,
        }[level]

    def siblings(self, t, j, y, residual):
        move = 0
        for level, step, relief in (
            ("function", 2, 0.7),
            ("class", 0.2, 0),
            ("module", 0.7, 0.5),
            ("folder", 0.1, 0),
        ):
            family = self.family(j, level)
            if family is not None and family == self.family(t, level):
                earlier = [
                    verdict for test, verdict in self.seen if self.family(test, level) == family
                ]
                move += step * residual / (1 + 0.3 * earlier.count(True))
                move -= (1 - y) * relief * math.log(1 + 1 / (2 + earlier.count(False)))
        return move

    def lift(self, t, j):
        runs = [(0.5 ** (age / 30), ran, failed) for ran, failed, age in self.red]
        chances = sum(weight for weight, ran, _ in runs if t in ran)
        rate = sum(weight for weight, _, failed in runs if t in failed) / chances if chances else 0
        # Where t did not run, and in the one run that is added for smoothing, it counts at its
        # usual rate.
        with_j = [
            (weight, t in failed if t in ran else rate)
            for weight, ran, failed in runs
            if j in failed
        ]
        return (sum(weight * y for weight, y in with_j) + rate) / (
            sum(weight for weight, _ in with_j) + 1
        ) - rate


def some_name(number, path, owner, cases):
    function = f"test_cases[{number}]" if cases else f"test_{number}"
    return f"{path}::{owner}{function}" if path else str(number)


@st.composite
def suites(draw):
    """Tests, earlier runs that are all red, and the verdicts to come."""
    paths = st.sampled_from(["a/test_x.py", "a/test_y.py", "b/test_z.py", ""])
    parts = draw(
        st.lists(
            st.tuples(paths, st.sampled_from(["", "TestIt::"]), st.booleans()),
            min_size=2,
            max_size=14,
        )
    )
    tests = [some_name(number, *part) for number, part in enumerate(parts)]
    runs = []
    for ran in draw(
        st.lists(st.lists(st.sampled_from(tests), min_size=2, unique=True), max_size=6)
    ):
        runs.append((ran, ran[: draw(st.integers(1, len(ran) - 1))]))
    return tests, runs, draw(st.lists(st.booleans(), min_size=len(tests), max_size=len(tests)))


@given(suites(), st.sampled_from([None, 1, 3]))
def test_scores_and_picks_are_those_of_the_plain_form(suite, history_length):
    tests, runs, verdicts = suite
    project = Project(tests, history_length=history_length)
    red = []
    for number, (ran, failed) in enumerate(runs):
        project.run(failed, only=ran, seconds=[0.1 + tests.index(test) % 3 for test in ran])
        age = sum(len(set(ran) & set(later)) / len(ran) for later, _ in runs[number + 1 :])
        red.append((ran, failed, age))
    scores = project.scores()
    plain = PlainAdaptive(tests, scores.log_odds, red[-(history_length or len(red)) :])
    engine, pending = Engine(build_tree(len(tests)), scores), set(range(len(tests)))
    while (test := engine.peek()) is not None:
        yields = {t: plain.p(t) / scores.estimates.cost[t] for t in pending}
        assert yields[test] == pytest.approx(max(yields.values()))
        pending.remove(test)
        engine.take(test)
        engine.peek_after(test, Verdict.of(not verdicts[test]))
        engine.observe(test, Verdict.of(verdicts[test]))
        plain.observe(test, verdicts[test])
        assert scores.log_odds.tolist() == pytest.approx(plain.z)
    assert not pending


def large_project(modules=40):
    return Project(test for number in range(modules) for test in module(f"m{number}", 50))


def steps(project, verdict_of, *, suppose=True):
    """Run the tests as the plugin's loop does.

    Yield each test, and whether verdicts took effect in its step, if only briefly.
    """
    scores = project.scores()
    engine = Engine(build_tree(len(project.tests)), scores)
    while (test := engine.peek()) is not None:
        before = scores.p
        engine.take(test)
        if suppose:
            engine.peek_after(test, Verdict.PASS)
        supposed = scores.p
        failed = verdict_of(test)
        engine.observe(test, Verdict.NONE if failed is None else Verdict.of(failed))
        yield test, not (before is supposed is scores.p)


@pytest.mark.parametrize("verdict", [False, None, True])
@pytest.mark.parametrize("failed_before", [False, True])
def test_only_a_few_steps_of_a_long_run_touch_every_test(verdict, failed_before):
    project = large_project()
    project.run(project.tests[::2] if failed_before else (), times=3)
    applied = [
        took_effect for _, took_effect in steps(project, lambda test: verdict and test % 2 == 0)
    ]
    assert len(applied) == 2000
    assert sum(applied) < 350


def test_a_verdict_waits_for_at_most_one_in_32_of_the_tests_so_far():
    waiting = 0
    for number, (_, took_effect) in enumerate(steps(large_project(), lambda test: False), 1):
        waiting = 0 if took_effect else waiting + 1
        assert waiting <= number // 32


def test_a_failure_late_in_a_green_run_takes_effect_at_once():
    project = large_project()
    late = [test for test, _ in steps(project, lambda test: False)][1501]
    order = [test for test, _ in steps(project, lambda test: test == late)]
    assert order[1501] == late
    assert order[1502] // 50 == late // 50


def test_supposing_a_pass_changes_no_order():
    project = large_project(8)
    verdicts = random.Random(0).choices([False, True], [5, 2], k=400)
    with_it, without = (
        [test for test, _ in steps(project, verdicts.__getitem__, suppose=suppose)]
        for suppose in (True, False)
    )
    assert with_it == without


def test_verdicts_that_waited_move_scores_nearly_as_they_would_have_at_once(monkeypatch):
    def moves():
        scores = large_project().scores()
        for test in random.Random(0).sample(range(2000), 1000):
            scores.observe(test, False)
        scores.observe(0, True)
        return scores.log_odds - scores.estimates.log_odds

    lazy = moves()
    monkeypatch.setattr(adaptive, "UNBATCHED_VERDICTS", sys.maxsize)
    np.testing.assert_allclose(lazy, moves(), atol=1e-3)


@pytest.mark.parametrize(("setup", "first"), [(0.0, 0), (1.0, 2)])
def test_a_block_pays_for_the_setup_of_its_fixture(setup, first):
    project = Project(module("alpha"))
    project.run(seconds=[0.1, 0.1, 0.2])
    scores = project.planner.scores(
        Suite(project.tests, fixture_seconds={"db": setup}), project.planner.strategy
    )
    tree = build_tree(3, [Group([0, 1], ordered=True, reason="", fixture="db")])
    assert Engine(tree, scores).peek() == first


@pytest.mark.parametrize("k", [None, 1e6])
def test_nothing_overflows_or_underflows(k):
    project = Project([], k=k)
    with np.errstate(all="raise"):
        for run in eventful_runs(0, 62):
            project.tests = run.tests
            assert sorted(project.order(run.tests[::3], run.changed)) == run.tests
            project.planner.learn(run)
        project.run(project.tests[:1], times=400, seconds=0.0)
        project.run(only=[])
        assert project.order()[0] == project.tests[0]


def test_a_first_run_keeps_its_fixed_order_until_a_test_fails():
    project = Project(module("alpha", 2) + module("beta", 2) + module("gamma", 2))

    def order(*failing):
        engine = Engine(build_tree(6), adaptive.BaselineScores(project.scores(), {4: 0.5}))
        engine.peek_after(4, Verdict.FAIL)
        return simulated_order(engine, np.isin(range(6), failing), to_the_end=True)

    assert order() == [4, 0, 1, 2, 3, 5]
    assert order(4)[:2] == [4, 5]
