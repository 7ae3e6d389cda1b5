"""The guard's decisions and its memory, with no process."""

import math

import pytest

from pytest_dynamic_tcp.history.notes.dependence import Evidence, KnownFailure, PlainResults
from pytest_dynamic_tcp.history.run import Run, Verdict
from pytest_dynamic_tcp.plugin.guard import memory, rules
from pytest_dynamic_tcp.plugin.guard.case import Findings
from pytest_dynamic_tcp.plugin.guard.hangs import Limits, Patience
from pytest_dynamic_tcp.plugin.guard.rules import Check, Ending, Result, Situation
from pytest_dynamic_tcp.plugin.options import GuardMode

IN_CI = Situation(GuardMode.AUTO)
EDITED = Situation(GuardMode.AUTO, edited=True)
AT_TERMINAL = Situation(GuardMode.AUTO, edited=True, at_terminal=True)


def failed(**facts):
    return Result(0, Ending.FAILED, **facts)


def passed(**facts):
    return Result(0, Ending.PASSED, **facts)


@pytest.mark.parametrize(
    ("result", "situation", "check"),
    [
        (failed(in_order=True), IN_CI, Check.NO),
        (failed(in_order=True, traced=True), IN_CI, Check.SMALL),
        (failed(is_usual=True), IN_CI, Check.NO),
        (failed(evidence=Evidence.OWN_FILE), EDITED, Check.NOT_AFTER_AN_EDIT),
        (failed(evidence=Evidence.OWN_FILE), IN_CI, Check.WIDE),
        (failed(evidence=Evidence.ALL_BEFORE, is_final=True), IN_CI, Check.NO),
        (failed(reaches_change=True), AT_TERMINAL, Check.NOT_YET),
        (failed(reaches_change=True), EDITED, Check.SMALL),
        (failed(reaches_change=True), Situation(GuardMode.REPEAT, True, True), Check.SMALL),
        (failed(reaches_change=True, failed_before=True), AT_TERMINAL, Check.SMALL),
        (failed(evidence=Evidence.CHANGE, failed_before=True), AT_TERMINAL, Check.SMALL),
        (failed(), AT_TERMINAL, Check.SMALL_THEN_WIDE),
        (Result(0, Ending.SKIPPED, reaches_change=True), AT_TERMINAL, Check.SMALL),
        (Result(0, Ending.SKIPPED, is_usual=True), IN_CI, Check.NO),
        (Result(0, Ending.SKIPPED, in_order=True, traced=True), IN_CI, Check.NO),
        (Result(0, Ending.HUNG, reaches_change=True), AT_TERMINAL, Check.SMALL),
        (passed(evidence=Evidence.ALL_BEFORE), EDITED, Check.SMALL_THEN_WIDE),
        (passed(evidence=Evidence.OWN_FILE), IN_CI, Check.SMALL),
        (passed(evidence=Evidence.ALL_BEFORE, in_order=True, traced=True), IN_CI, Check.NO),
        (passed(evidence=Evidence.ALL_BEFORE, reaches_change=True), EDITED, Check.NO),
        (passed(evidence=Evidence.HIDDEN, reaches_change=True), EDITED, Check.SMALL_THEN_WIDE),
    ],
)
def test_the_table_of_checks(result, situation, check):
    assert rules.check_for(result, situation) is check


def test_a_run_is_its_own_check_only_if_it_was_the_same_and_untraced():
    assert rules.was_its_own_check(failed(), [2, 3], [2, 3])
    assert not rules.was_its_own_check(failed(), [3], [2, 3])
    assert not rules.was_its_own_check(failed(traced=True), [2, 3], [2, 3])


@pytest.mark.parametrize(
    ("mode", "cut_short", "blames_order", "has_flaky", "is_repeated"),
    [
        (GuardMode.AUTO, False, False, False, False),
        (GuardMode.AUTO, False, True, False, True),
        (GuardMode.REPEAT, False, True, True, False),
        (GuardMode.REPEAT, True, False, True, True),
        (GuardMode.REPORT, True, True, False, False),
    ],
)
def test_when_a_run_is_repeated(mode, cut_short, blames_order, has_flaky, is_repeated):
    facts = {"cut_short": cut_short, "blames_order": blames_order, "has_flaky": has_flaky}
    assert rules.is_repeated(mode, **facts) is is_repeated


def test_all_stays_red_but_what_is_ours_and_a_test_that_was_only_slow():
    ours, confirmed, unchecked = (Result(test, Ending.FAILED) for test in range(3))
    slow, hung_once = Result(3, Ending.HUNG), Result(4, Ending.HUNG)
    results = [ours, confirmed, unchecked, slow, hung_once, Result(5, Ending.SKIPPED)]
    red = rules.staying_red(results, ours=[ours], confirmed=[confirmed, slow])
    assert red == [confirmed, unchecked, hung_once]


@pytest.mark.parametrize(
    ("longest", "hang_limit", "limits"),
    [
        (1, 300, Limits(30, 300)),
        (3, 300, Limits(60, 300)),
        (50, 300, Limits(1000, 1000)),
        (0, 300, Limits(40, 300)),
        (1, 0, Limits(30, math.inf)),
        (0.1, 5, Limits(5, 5)),
    ],
)
def test_when_a_slow_test_is_mentioned_and_when_it_is_interrupted(longest, hang_limit, limits):
    assert Patience([longest, 2], 0, hang_limit).limits_of(0) == limits


class Runs:
    """Runs of a suite whose last test is the only one that ever fails."""

    def __init__(self):
        self.known = PlainResults.empty()

    def check_after(self, line, *, size=4, first=True, edited=False, confirms=None):
        """The test fails at this line, or passes. Returns the check that this asks for."""
        keys = [f"test_{number}.py::test" for number in range(4 - size, 4)]
        last = size - 1
        verdicts = bytes([*[Verdict.PASS] * last, Verdict.of(bool(line))])
        run = Run("", "", keys, verdicts, [0.0] * size, order=[last] if first else None)
        errors = {last: line} if line else {}
        results = memory.results_of(run, errors, (), self.known, [last] * edited)
        self.known = memory.after_run(self.known, run, results, edited=edited)
        if confirms:
            self.known = memory.after_checks(self.known, run, Findings({results[0]: confirms}))
        situation = Situation(GuardMode.AUTO, edited, at_terminal=True)
        return rules.check_for(results[0], situation) if results else None


def test_an_edit_loop_at_a_terminal():
    runs = Runs()
    assert runs.check_after("here", edited=True) is Check.NOT_YET
    assert runs.check_after("here", confirms=Evidence.OWN_FILE) is Check.SMALL
    assert runs.check_after("here", edited=True) is Check.NOT_AFTER_AN_EDIT
    assert runs.check_after("here", confirms=Evidence.ALL_BEFORE) is Check.WIDE
    assert runs.check_after("here") is Check.NO
    assert runs.check_after("there", edited=True) is Check.SMALL
    assert runs.check_after("", edited=True) is Check.NO
    assert runs.check_after("there", edited=True) is Check.NOT_YET


def test_a_pass_among_far_fewer_tests_does_not_erase_a_failure_in_collected_order():
    runs = Runs()
    runs.check_after("here", first=False)
    assert runs.check_after("", size=1) is Check.NO
    assert runs.check_after("", size=2) is None
    assert runs.check_after("", confirms=Evidence.ALL_BEFORE) is Check.SMALL_THEN_WIDE
    assert runs.check_after("") is None


def test_the_failures_that_an_older_store_knows_are_kept():
    note = {"failures": {"a": ["x", 9, True, 5.0], "b": ["y", 9, False, 5.0]}}
    assert PlainResults.from_note(note | {"flaky": {}, "skips": {}}).failures == {
        "a": KnownFailure("x", 9, Evidence.ALL_BEFORE, True),
        "b": KnownFailure("y", 9, Evidence.OWN_FILE, False),
    }
