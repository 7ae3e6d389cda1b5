"""The constraints that come from the history."""

import pytest

from pytest_dynamic_tcp.plugin.constraints.learned_orders import (
    behind_everything,
    behind_writers,
    dependency_orders,
    unseen_requests,
)
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, FileUses, OrderDependency

KEYS = ["m.py::a", "m.py::b[1]", "m.py::b[2]", "n.py::c", "n.py::d"]
STEPS = """
import pytest
from pytest_bdd import given, parsers, scenarios
scenarios("count.feature")

@pytest.fixture(scope="module")
def seen():
    return []

@given(parsers.parse("number {number:d}"))
def count(seen, number):
    seen.append(number)
    assert len(seen) == number
"""


def dependency(kind, test="", cause=""):
    return OrderDependency(DependencyKind[kind], test, cause, "", 0.0)


def members(groups):
    return [list(group.tests) for group in groups]


def test_polluters_run_last_and_the_victim_of_two_runs_first():
    found = [dependency("POLLUTED", "m.py::a", cause) for cause in ("m.py::b", "n.py::c")]
    assert dependency_orders(found[:1], KEYS) == ([], (set(), {1, 2}))
    assert dependency_orders(found, KEYS) == ([], ({0}, {1, 2, 3}))


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (dependency("BRITTLE", "n.py::d", "m.py::b"), [[1, 2, 4]]),
        (dependency("BRITTLE", "n.py::d", "m.py::gone"), []),
        (dependency("FILE", "n.py::d"), [[3, 4]]),
        (dependency("WHOLE_FILES"), [[0, 1, 2], [3, 4]]),
    ],
)
def test_other_order_dependencies_keep_tests_together(found, expected):
    groups, _ = dependency_orders([found], KEYS)
    assert members(groups) == expected


def test_collected_order_holds_up_to_the_first_known_failure():
    assert members(behind_everything({"m.py::b[1]", "n.py::d"}, KEYS)) == [[0, 1]]


@pytest.mark.parametrize(("readers", "expected"), [(2, [[0, 1, 2]]), (21, [])])
def test_readers_stay_behind_the_writer_unless_the_file_is_a_cache(readers, expected):
    keys = [f"m.py::t{number}" for number in range(readers + 1)]
    uses = FileUses(read={key: ["file"] for key in keys[1:]}, written={keys[0]: ["file"]})
    assert members(behind_writers(uses, keys)) == expected


def test_only_new_tests_that_take_request_keep_their_order_within_each_file():
    assert members(unseen_requests([0, 1, 2, 3, 4], {0, 2, 3, 4}, KEYS)) == [[0, 2], [3, 4]]


@pytest.mark.parametrize(("fixture", "later"), [("shared", "ab"), ("tmp_path", "ba")])
def test_tests_that_take_request_keep_their_order_until_it_is_known_what_they_ask_for(
    project, fixture, later
):
    shared = "import pytest\n@pytest.fixture(scope='module')\ndef shared(): yield\n"
    tests = (f"def test_{name}(request): request.getfixturevalue({fixture!r})\n" for name in "ab")
    project.write(test_m=shared + "".join(tests))
    assert ["".join(project.run(reverse=True).names) for _ in range(2)] == ["ab", later]


def test_scenarios_that_share_a_hidden_fixture_keep_their_order_when_one_is_added(project):
    for scenarios in 2, 3:
        lines = (f"  Scenario: s{n}\n    Given number {n}\n" for n in range(1, scenarios + 1))
        project.write({"count.feature": "Feature: f\n" + "".join(lines)}, test_m=STEPS)
        assert project.run("-p", "pytest-bdd", reverse=True).code == 0
