"""What the plugin says before the first test."""

import pytest

from pytest_dynamic_tcp.plugin.header import describe_order
from pytest_dynamic_tcp.schedule.strategy import Objective, Scheduler, Static, Strategy
from tests.project import checked


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        (Strategy(), "likely failures first"),
        (Strategy(Static.FASTEST, Scheduler.NONE), "fastest tests first, fixed at the start"),
        (Strategy(Static.RANDOM, seed=7), "random order (seed 7), adjusted after each result"),
        (
            Strategy(Static.COLLECTED, Scheduler.CP, k=0.5, history_length=9),
            "collected order, adjusted after each result by the cp rule, k 0.5, history length 9",
        ),
        (
            Strategy(objective=Objective.COUNT, scheduler=Scheduler.NONE),
            "likely failures first, however long they take, fixed at the start",
        ),
    ],
)
def test_the_order_is_described(strategy, words):
    assert describe_order(strategy) == words


def test_a_green_run_has_one_line_which_names_the_settings_in_force(project):
    project.write(test_m=checked("a"))
    assert project.run("--tcp-readonly", "--tcp-granularity=module", "--tcp-budget=1h").ours == [
        "likely failures first; granularity module; budget 1h; no history yet; "
        "collected order until the first failure, as a baseline; read-only"
    ]


def test_the_header_says_what_goes_first_and_what_cannot_move(project):
    ordered = "import unittest\nclass TestA(unittest.TestCase):\n    @classmethod\n"
    ordered += (
        "    def setUpClass(cls): pass\n    def test_x(self): pass\n    def test_y(self): pass\n"
    )
    project.write(test_m=ordered, test_n=checked("a", "b"))
    tests = [f"test_m.py::TestA::test_{name}" for name in "xy"]
    project.learn("b", tests=[*tests, "test_n.py::test_a", "test_n.py::test_b"])
    header, first, held = project.run("-v", "--collect-only").ours
    assert header == "likely failures first; 1 run of history (1 red)"
    assert first == "among the first: 1 test that failed last time"
    assert held.endswith(
        "% of the time is in tests that keep their order, because of setUpClass of test_m.py::TestA"
    )


def test_a_test_that_a_hook_makes_is_new_only_once(project):
    conftest = """
        import pytest
        def pytest_collection_modifyitems(items):
            last = items[-1]
            items.append(pytest.Function.from_parent(last.parent, name="test_z", callobj=last.obj))
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    project.run()
    assert "new test" not in project.run().out


def test_it_says_when_the_hook_gave_no_scores_and_that_nothing_is_held(project):
    project.write(conftest="def pytest_dynamic_tcp_static_scores(): pass", test_m=checked("a", "b"))
    project.learn("", tests=["test_m.py::test_a", "test_m.py::test_b"])
    assert project.run("-v").ours[1:] == [
        "your hook gave no scores, so: likely failures first",
        "no tests are held in order by a fixture, a marker or a hook",
    ]
