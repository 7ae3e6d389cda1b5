"""The sequence of verification runs, on simulated suites."""

from itertools import count

from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.guard import GuardMode
from pytest_dynamic_tcp.guard.rules import Situation
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, Evidence
from tests.guard.simulated import Suite

SIZE = 30
REVERSED = list(reversed(range(SIZE)))
PAIRS = st.lists(st.integers(0, SIZE - 1), min_size=2, max_size=2, unique=True).map(sorted)
seeded = settings(derandomize=True, max_examples=60, deadline=None)


def causes(diagnosis):
    return [(each.result.test, each.kind, each.other) for each in diagnosis.causes]


@seeded
@given(PAIRS, st.permutations(range(SIZE)))
def test_any_polluter_is_found(pair, order):
    victim, polluter = pair
    diagnosis = Suite(SIZE, {victim: lambda before: polluter in before}).diagnose(order)
    has_failed = order.index(polluter) < order.index(victim)
    assert causes(diagnosis) == [(victim, DependencyKind.POLLUTED, polluter)] * has_failed


@seeded
@given(PAIRS, st.permutations(range(SIZE)))
def test_any_state_setter_is_found(pair, order):
    setter, brittle = pair
    diagnosis = Suite(SIZE, {brittle: lambda before: setter not in before}).diagnose(order)
    has_failed = order.index(brittle) < order.index(setter)
    assert causes(diagnosis) == [(brittle, DependencyKind.BRITTLE, setter)] * has_failed


@seeded
@given(st.sets(st.integers(0, SIZE - 1), min_size=1), st.permutations(range(SIZE)))
def test_a_real_failure_is_never_blamed_on_the_order(broken, order):
    diagnosis = Suite(SIZE, dict.fromkeys(broken, lambda before: True)).diagnose(order)
    assert (diagnosis.caused, diagnosis.unsteady, diagnosis.gave_up) == ([], [], None)


def test_a_failure_that_a_change_explains_is_verified_first_and_in_its_own_file_only():
    suite = Suite(SIZE, dict.fromkeys([12, 25], lambda before: True))
    diagnosis = suite.diagnose(REVERSED, covering={12})
    assert [request.tests for request in suite.requests] == [[10, 11, 12]]
    assert list(diagnosis.confirmed.values()) == [Evidence.OWN_FILE]


def test_a_new_failure_ends_the_verification():
    suite = Suite(SIZE, dict.fromkeys([3, 25], lambda before: True))
    assert suite.diagnose([25]).new_failure.test == 3


def test_in_its_own_file_only_a_test_that_covers_the_edit_ends_it():
    suite = Suite(SIZE, dict.fromkeys([21, 22, 25], lambda before: True))
    edited = Situation(GuardMode.AUTO, edited=True)
    assert suite.diagnose([25], covering={22, 25}, situation=edited).new_failure.test == 22


def test_a_pinned_block_is_not_left_at_a_new_failure():
    suite = Suite(SIZE, dict.fromkeys([3, 25], lambda before: True))
    assert suite.diagnose([25], blocks=[[2, 3, 4]], pinned={2, 3, 4}).new_failure is None


def test_a_failure_that_never_comes_again_is_not_called_flaky():
    calls = count()
    diagnosis = Suite(SIZE, {5: lambda before: next(calls) == 0}).diagnose(REVERSED)
    assert (len(diagnosis.unsteady), diagnosis.flaky, diagnosis.causes) == (1, [], [])


def test_a_test_that_passes_and_fails_after_the_same_tests_is_flaky():
    calls = count()
    diagnosis = Suite(SIZE, {5: lambda before: next(calls) != 1}).diagnose(REVERSED)
    assert (len(diagnosis.flaky), diagnosis.caused) == (1, [])


def test_with_no_single_polluter_the_file_keeps_its_order():
    diagnosis = Suite(SIZE, {5: lambda before: {6, 29} <= set(before)}).diagnose(REVERSED)
    assert causes(diagnosis) == [(5, DependencyKind.FILE, None)]
