"""The sequence of verification runs, on simulated suites."""

from dataclasses import replace
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.guard.diagnosis import Investigation
from pytest_dynamic_tcp.guard.rules import Outcome, Result
from pytest_dynamic_tcp.guard.verification import Answer, OutOfTimeError
from pytest_dynamic_tcp.store.notes.dependence import (
    DependencyKind,
    Evidence,
    KnownFailure,
    KnownOutcomes,
)
from tests.guard.simulated import EDITED, Suite, broken, needing, only_once, polluted_by

SIZE = 30
REVERSED = list(reversed(range(SIZE)))
PAIRS = st.lists(st.integers(0, SIZE - 1), min_size=2, max_size=2, unique=True).map(sorted)


def causes(diagnosis):
    return [(each.result.test, each.kind, each.other) for each in diagnosis.causes]


@given(PAIRS, st.permutations(range(SIZE)))
def test_any_polluter_is_found(pair, order):
    victim, polluter = pair
    diagnosis = Suite(SIZE, {victim: polluted_by(polluter)}).diagnose(order)
    has_failed = order.index(polluter) < order.index(victim)
    assert causes(diagnosis) == [(victim, DependencyKind.POLLUTED, polluter)] * has_failed


@given(PAIRS, st.permutations(range(SIZE)))
def test_any_state_setter_is_found(pair, order):
    setter, brittle = pair
    diagnosis = Suite(SIZE, {brittle: needing(setter)}).diagnose(order)
    has_failed = order.index(brittle) < order.index(setter)
    assert causes(diagnosis) == [(brittle, DependencyKind.BRITTLE, setter)] * has_failed


@given(st.sets(st.integers(0, SIZE - 1), min_size=1), st.permutations(range(SIZE)))
def test_a_real_failure_is_never_blamed_on_the_order(failing, order):
    diagnosis = Suite(SIZE, dict.fromkeys(failing, broken)).diagnose(order)
    assert (diagnosis.caused, diagnosis.unsteady, diagnosis.gave_up) == ([], [], None)


def test_a_failure_that_a_change_explains_is_verified_first_and_in_its_own_file_only():
    suite = Suite(SIZE, dict.fromkeys([12, 25], broken))
    diagnosis = suite.diagnose(REVERSED, covering={12})
    assert [request.tests for request in suite.requests] == [[10, 11, 12]]
    assert list(diagnosis.confirmed.values()) == [Evidence.OWN_FILE]


def test_a_new_failure_ends_the_verification():
    suite = Suite(SIZE, dict.fromkeys([3, 25], broken))
    assert suite.diagnose([25]).new_failure.test == 3


def test_in_its_own_file_only_a_test_that_covers_the_edit_ends_it():
    suite = Suite(SIZE, dict.fromkeys([21, 22, 25], broken))
    assert suite.diagnose([25], covering={22, 25}, situation=EDITED).new_failure.test == 22


def test_a_pinned_block_is_not_left_at_a_new_failure():
    suite = Suite(SIZE, dict.fromkeys([3, 25], broken))
    assert suite.diagnose([25], blocks=[[2, 3, 4]], pinned={2, 3, 4}).new_failure is None


def test_a_failure_that_never_comes_again_is_not_called_flaky():
    diagnosis = Suite(SIZE, {5: only_once()}).diagnose(REVERSED)
    assert (len(diagnosis.unsteady), diagnosis.flaky, diagnosis.causes) == (1, [], [])


def test_a_test_that_passes_and_fails_after_the_same_tests_is_flaky():
    calls = count()
    suite = Suite(SIZE, {5: lambda before: Outcome.PASSED if next(calls) == 1 else Outcome.FAILED})
    diagnosis = suite.diagnose(REVERSED)
    assert (len(diagnosis.flaky), diagnosis.caused) == (1, [])


def test_with_no_single_polluter_the_file_keeps_its_order():
    def polluted_by_both(before):
        return Outcome.FAILED if {6, 29} <= set(before) else Outcome.PASSED

    diagnosis = Suite(SIZE, {5: polluted_by_both}).diagnose(REVERSED)
    assert causes(diagnosis) == [(5, DependencyKind.FILE, None)]


@pytest.mark.parametrize("outcome", [Outcome.SKIPPED, Outcome.HUNG, Outcome.CRASHED])
def test_the_cause_of_any_kind_of_outcome_is_found(outcome):
    polluted = Suite(SIZE, {5: polluted_by(17, outcome)}).diagnose(REVERSED)
    assert causes(polluted) == [(5, DependencyKind.POLLUTED, 17)]
    brittle = Suite(SIZE, {17: needing(5, outcome)}).diagnose(REVERSED)
    assert causes(brittle) == [(17, DependencyKind.BRITTLE, 5)]


def test_a_bisection_waits_only_briefly_for_a_test_that_is_known_to_be_quick():
    suite = Suite(SIZE, {5: polluted_by(17, Outcome.HUNG)})
    suite.diagnose(REVERSED)
    assert suite.requests[-1].timeouts == {5: 5.0}


def test_a_skip_that_hides_a_failure_is_noted():
    suite = Suite(SIZE, {5: needing(3, Outcome.SKIPPED, then=Outcome.FAILED)})
    assert [each.test for each in suite.diagnose(REVERSED).hidden] == [5]


def test_a_skip_that_came_after_all_earlier_tests_is_verified_alone():
    suite = Suite(SIZE, {15: lambda before: Outcome.SKIPPED})
    assert suite.diagnose([29, *range(29)]).confirmed
    assert [request.tests for request in suite.requests] == [[15]]


def test_a_failure_after_just_the_tests_of_its_verification_run_needs_none():
    suite = Suite(SIZE, {11: broken})
    assert suite.diagnose([10, 11, 0], covering={11}).confirmed
    assert suite.requests == []


def test_one_polluter_of_several_victims_is_searched_for_once():
    diagnosis = Suite(SIZE, dict.fromkeys([1, 2], polluted_by(17))).diagnose(REVERSED)
    assert (len(diagnosis.caused), causes(diagnosis)) == (2, [(2, DependencyKind.POLLUTED, 17)])


def test_the_other_cases_of_a_function_are_not_searched_for():
    suite = Suite(4, {0: polluted_by(1), 2: polluted_by(3)})
    suite.keys = [f"test_m.py::test_{name}[{case}]" for name in "ab" for case in "01"]
    diagnosis = suite.diagnose([3, 2, 1, 0])
    assert (len(diagnosis.caused), len(diagnosis.causes)) == (2, 1)


def test_one_run_has_at_most_three_bisections():
    suite = Suite(SIZE, {victim: polluted_by(victim + 20) for victim in range(5)})
    diagnosis = suite.diagnose(REVERSED)
    assert (len(diagnosis.caused), len(diagnosis.causes)) == (5, 3)


def test_a_failure_that_only_the_tracer_brings_is_blamed_on_it():
    def disturbed(before):
        return Outcome.FAILED if suite.requests and suite.requests[-1].traced else Outcome.PASSED

    suite = Suite(3, {1: disturbed})
    failure = Result(1, Outcome.FAILED, "line", in_order=True, traced=True)
    snapshot = replace(suite.snapshot([0, 1, 2]), results=[failure])
    diagnosis = Investigation(snapshot, suite, print).run()
    assert causes(diagnosis) == [(1, DependencyKind.UNTRACED, None)]


def test_a_pass_that_there_is_no_time_to_verify_counts_as_a_hidden_failure():
    class Slow(Suite):
        def run(self, request):
            if len(request.tests) > 10:
                raise OutOfTimeError("it takes too long")
            return super().run(request)

    suite = Slow(SIZE, {25: polluted_by(3)})
    known = KnownOutcomes.empty()
    known.failures[suite.keys[25]] = KnownFailure("line", SIZE, Evidence.ALL_BEFORE, True)
    diagnosis = suite.diagnose(REVERSED, known=known)
    assert ([each.test for each in diagnosis.hidden], diagnosis.confirmed) == ([25], {})


def test_the_guard_gives_up_if_a_fresh_process_does_not_reach_the_test():
    suite = Suite(SIZE, {25: broken})
    suite.run = lambda request: Answer(collected=suite.keys)
    assert "did not get as far as this test" in suite.diagnose(REVERSED).gave_up


def test_a_failure_that_the_verification_of_a_green_run_meets_is_noted_as_hidden():
    suite = Suite(SIZE, {4: polluted_by(2)})
    known = KnownOutcomes.empty()
    known.failures[suite.keys[25]] = KnownFailure("line", SIZE, Evidence.ALL_BEFORE, True)
    assert 4 in [each.test for each in suite.diagnose(REVERSED, known=known).hidden]
