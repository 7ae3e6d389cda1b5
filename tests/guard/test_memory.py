"""What the guard remembers from one run to the next."""

import pytest

from pytest_dynamic_tcp.guard import GuardMode, memory, rules
from pytest_dynamic_tcp.guard.rules import Outcome, Result, Situation, Verify
from pytest_dynamic_tcp.guard.snapshot import Cause, Diagnosis
from pytest_dynamic_tcp.store.notes.dependence import (
    DependencyKind,
    Evidence,
    KnownFailure,
    KnownOutcomes,
    OrderDependency,
)
from pytest_dynamic_tcp.store.run import ORDERED_BY, OrderedBy, Run, Verdict
from tests.guard.simulated import Suite

ON_WORKERS = {"workers": [0] * 4, "settings": {ORDERED_BY: OrderedBy.COLLECTION.value}}


class Runs:
    """Runs of a suite whose last test is the only one that ever fails or skips."""

    def __init__(self):
        self.known = KnownOutcomes.empty()

    def verify_after(self, line, *, size=4, first=True, edited=False, confirms=None, **more):
        """The test fails at this line, passes, or with None skips. Returns what that asks for."""
        keys = [f"test_{number}.py::test" for number in range(4 - size, 4)]
        last = size - 1
        verdict = Verdict.NONE if line is None else Verdict.of(bool(line))
        verdicts = bytes([*[Verdict.PASS] * last, verdict])
        run = Run("", "", keys, verdicts, [0.0] * size, order=[last] if first else None, **more)
        errors, skipped = {last: line} if line else {}, [last] * (line is None)
        results = memory.results_of(run, errors, skipped, self.known, [last] * edited)
        self.known = memory.after_run(self.known, run, results, edited=edited)
        if confirms:
            self.known = memory.after_diagnosis(self.known, run, Diagnosis({results[0]: confirms}))
        situation = Situation(GuardMode.AUTO, edited, at_terminal=True)
        return rules.how_to_verify(results[0], situation) if results else None


def test_an_edit_loop_at_a_terminal():
    runs = Runs()
    assert runs.verify_after("here", edited=True) is Verify.DEFERRED
    assert runs.verify_after("here", edited=True) is Verify.DEFERRED
    assert runs.verify_after("here", confirms=Evidence.OWN_FILE) is Verify.OWN_FILE
    assert runs.verify_after("here", edited=True) is Verify.REMEMBERED
    assert runs.verify_after("here", confirms=Evidence.ALL_BEFORE) is Verify.ALL
    assert runs.verify_after("here") is Verify.REMEMBERED
    assert runs.verify_after("there", edited=True) is Verify.DEFERRED
    assert runs.verify_after("there").is_due
    assert runs.verify_after("", edited=True) is Verify.NO


@pytest.mark.parametrize(
    ("earlier", "is_spared"), [({}, True), ({"size": 3}, False), (ON_WORKERS, False)]
)
def test_a_failure_spares_a_verification_only_after_the_same_tests_in_one_process(
    earlier, is_spared
):
    runs = Runs()
    runs.verify_after("here", first=False, **earlier)
    assert (runs.verify_after("here") is Verify.REMEMBERED) == is_spared


@pytest.mark.parametrize(("earlier", "is_spared"), [({}, True), (ON_WORKERS, False)])
def test_a_skip_on_a_worker_is_not_expected_in_a_serial_run(earlier, is_spared):
    runs = Runs()
    runs.verify_after(None, first=False, **earlier)
    assert (runs.verify_after(None) is Verify.NO) == is_spared


def test_a_pass_among_far_fewer_tests_does_not_erase_a_failure_in_collected_order():
    runs = Runs()
    runs.verify_after("here", first=False)
    assert runs.verify_after("", size=1) is Verify.NO
    assert runs.verify_after("", size=2) is None
    assert runs.verify_after("", confirms=Evidence.ALL_BEFORE) is Verify.OWN_FILE_THEN_ALL
    assert runs.verify_after("") is None


def test_what_an_older_store_knows_is_kept_but_spares_nothing():
    failures = {"a": ["x", 9, True, 5.0], "b": ["y", 9, False, 5.0], "c": ["z", 9, 4, True]}
    note = {"failures": failures, "flaky": {"d": ["x", 1]}, "skips": {"e": 9}}
    assert KnownOutcomes.from_note(note) == KnownOutcomes(
        {
            "a": KnownFailure("x", 9, Evidence.ALL_BEFORE, True, ""),
            "b": KnownFailure("y", 9, Evidence.OWN_FILE, False, ""),
            "c": KnownFailure("z", 9, Evidence.HIDDEN, True, ""),
        },
        unsteady={"d": False},
        skips={},
        skips_elsewhere={"e": 9},
    )


def remedies(*causes, **facts):
    """Return the kinds of order dependency for the first of these (test, kind, other test)."""
    causes = [Cause(Result(test, Outcome.FAILED), kind, other) for test, kind, other in causes]
    found = memory.dependencies_for(Suite(30, {}).snapshot([0], **facts), causes)
    return [each.kind.value for each in found[causes[0]]]


POLLUTION = 5, DependencyKind.POLLUTED, 17
WHOLE_FILES = OrderDependency(DependencyKind.WHOLE_FILES, "test_2.py::test_20", "", "", 0.0)


@pytest.mark.parametrize(
    ("incidents", "known", "kinds"),
    [
        (1, [], ["harmed"]),
        (2, [], ["harmed", "whole files"]),
        (3, [WHOLE_FILES], ["harmed"]),
        (4, [WHOLE_FILES], ["harmed", "collected"]),
    ],
)
def test_ever_new_order_dependencies_lead_to_whole_files_and_then_to_collected_order(
    incidents, known, kinds
):
    assert remedies(POLLUTION, recent_incidents=incidents, dependencies=known) == kinds


def test_an_order_dependency_that_has_not_helped_leads_to_whole_files():
    tests = "test_0.py::test_5", "test_1.py::test_17"
    known = OrderDependency(DependencyKind.POLLUTED, *tests, "", 0.0)
    assert remedies(POLLUTION, dependencies=[known]) == ["harmed", "whole files"]


def test_a_file_with_two_brittle_tests_keeps_its_order():
    first, second = (5, DependencyKind.BRITTLE, 1), (7, DependencyKind.BRITTLE, 2)
    assert (remedies(first), remedies(first, second)) == (["needs"], ["file"])
