"""What the guard tells the user."""

from dataclasses import replace

import pytest

from pytest_dynamic_tcp.guard import messages
from pytest_dynamic_tcp.guard.rules import Outcome, Result
from pytest_dynamic_tcp.guard.snapshot import Advice, Cause
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, OrderDependency
from tests.guard.simulated import Suite

SNAPSHOT = Suite(3, {}).snapshot([2, 1, 0])
FAILURE = Result(1, Outcome.FAILED)
PLAIN = "  to see it without this plugin: pytest -p no:dynamic_tcp"


@pytest.mark.parametrize(
    ("kind", "other", "ending", "commands"),
    [
        (
            DependencyKind.POLLUTED,
            2,
            "of the order: test_0.py::test_2 pollutes it",
            [f"{PLAIN} test_0.py::test_2 test_0.py::test_1"],
        ),
        (
            DependencyKind.BRITTLE,
            0,
            "of the order: it needs test_0.py::test_0 to run first",
            [f"{PLAIN} test_0.py::test_1"],
        ),
        (DependencyKind.FILE, None, "of the order; no single test was found to be the cause", []),
        (DependencyKind.UNTRACED, None, "it was traced", []),
    ],
)
def test_a_cause_is_named_with_a_command_that_reproduces_it(kind, other, ending, commands):
    lines = messages.about_cause(SNAPSHOT, Cause(FAILURE, kind, other))
    assert list(lines) == [f"test_0.py::test_1 failed only because {ending}", *commands]


def test_where_a_hook_sorts_tests_the_command_fixes_their_order():
    snapshot = replace(SNAPSHOT, advice=Advice(sorts_tests=True))
    _, command = messages.about_cause(snapshot, Cause(FAILURE, DependencyKind.POLLUTED, 2))
    assert "-o dynamic_tcp_run_first=test_0.py::test_2" in command


@pytest.mark.parametrize(
    ("kind", "cause", "line"),
    [
        (DependencyKind.POLLUTED, "b.py::test", "dynamic_tcp_run_last = slow b.py::test"),
        (DependencyKind.BRITTLE, "b.py::test", "dynamic_tcp_run_first = b.py::test"),
        (DependencyKind.BRITTLE, "a.py::other", "dynamic_tcp_keep_order = a.py"),
        (DependencyKind.FILE, "", "dynamic_tcp_keep_order = a.py"),
    ],
)
def test_a_remedy_is_one_line_that_keeps_the_present_values(kind, cause, line):
    dependency = OrderDependency(kind, "a.py::test", cause, "", 0.0)
    advice = Advice(config_values={"run_last": ["slow"]})
    (remedy,) = messages.about_remedies([dependency] * 2, advice, are_stored=False)
    assert remedy.endswith(f": {line}")
