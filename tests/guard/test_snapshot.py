"""The values that come into the guard."""

from dataclasses import replace

from pytest_dynamic_tcp.guard.rules import Outcome
from pytest_dynamic_tcp.guard.snapshot import estimate_costs
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, OrderDependency
from tests.guard.simulated import Suite, broken


def test_a_hang_is_verified_first_and_then_the_failures_that_a_change_explains():
    suite = Suite(4, {3: broken, 2: broken, 1: lambda before: Outcome.HUNG})
    assert [each.test for each in suite.snapshot([3, 2, 1], covering={2}).due] == [1, 2, 3]


def test_under_xdist_our_order_is_that_of_the_tests_own_worker():
    snapshot = Suite(4, {}).snapshot([3, 2, 1, 0])
    snapshot = replace(snapshot, run=snapshot.run._replace(workers=[0, 1, 0, 1]))
    assert (snapshot.our_order_up_to(1), snapshot.our_order_up_to(2)) == ([3, 1], [2])


def test_the_known_state_setters_of_a_test_are_found():
    known = OrderDependency(DependencyKind.BRITTLE, "test_0.py::test_3", "test_0.py::test_1", "", 0)
    snapshot = Suite(4, {}).snapshot([3], dependencies=[known])
    assert (snapshot.state_setters_of(3), snapshot.state_setters_of(2)) == ([1], [])


def test_a_test_that_has_become_slow_is_allowed_three_times_its_new_duration():
    run = Suite(2, {}).snapshot([0, 1]).run._replace(durations=[1.0, 200.0])
    assert estimate_costs(run, 300, longest=dict.fromkeys(run.tests, 1.0)).timeouts == [300, 600]
