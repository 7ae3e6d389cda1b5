"""The guard's decisions, with no process."""

import math

import pytest

from pytest_dynamic_tcp.guard import GuardMode, rules
from pytest_dynamic_tcp.guard.rules import Outcome, Result, Situation, Timeout, Verify
from pytest_dynamic_tcp.store.notes.dependence import Evidence

IN_CI = Situation(GuardMode.AUTO)
EDITED = Situation(GuardMode.AUTO, edited=True)
AT_TERMINAL = Situation(GuardMode.AUTO, edited=True, at_terminal=True)


def failed(**facts):
    return Result(0, Outcome.FAILED, **facts)


def passed(**facts):
    return Result(0, Outcome.PASSED, **facts)


@pytest.mark.parametrize(
    ("result", "situation", "verify"),
    [
        (failed(in_order=True), IN_CI, Verify.NO),
        (failed(in_order=True, traced=True), IN_CI, Verify.OWN_FILE),
        (failed(evidence=Evidence.OWN_FILE), EDITED, Verify.REMEMBERED),
        (failed(evidence=Evidence.OWN_FILE), IN_CI, Verify.ALL),
        (failed(evidence=Evidence.ALL_BEFORE, is_final=True), IN_CI, Verify.REMEMBERED),
        (failed(covers_change=True), AT_TERMINAL, Verify.DEFERRED),
        (failed(covers_change=True), EDITED, Verify.OWN_FILE),
        (failed(covers_change=True), Situation(GuardMode.REPEAT, True, True), Verify.OWN_FILE),
        (failed(evidence=Evidence.CHANGE), AT_TERMINAL, Verify.DEFERRED),
        (failed(evidence=Evidence.CHANGE), Situation(GuardMode.AUTO, False, True), Verify.OWN_FILE),
        (failed(), AT_TERMINAL, Verify.OWN_FILE_THEN_ALL),
        (Result(0, Outcome.SKIPPED, covers_change=True), AT_TERMINAL, Verify.OWN_FILE),
        (Result(0, Outcome.SKIPPED, is_expected=True), IN_CI, Verify.NO),
        (Result(0, Outcome.SKIPPED, in_order=True, traced=True), IN_CI, Verify.NO),
        (Result(0, Outcome.HUNG, covers_change=True), AT_TERMINAL, Verify.OWN_FILE),
        (passed(evidence=Evidence.ALL_BEFORE), EDITED, Verify.OWN_FILE_THEN_ALL),
        (passed(evidence=Evidence.OWN_FILE), IN_CI, Verify.OWN_FILE),
        (passed(evidence=Evidence.ALL_BEFORE, in_order=True, traced=True), IN_CI, Verify.NO),
        (passed(evidence=Evidence.ALL_BEFORE, covers_change=True), EDITED, Verify.NO),
        (passed(evidence=Evidence.HIDDEN, covers_change=True), EDITED, Verify.OWN_FILE_THEN_ALL),
    ],
)
def test_the_table_of_verifications(result, situation, verify):
    assert rules.how_to_verify(result, situation) is verify


@pytest.mark.parametrize(
    ("mode", "cut_short", "blames_order", "has_unsteady", "is_rerun"),
    [
        (GuardMode.AUTO, False, False, False, False),
        (GuardMode.AUTO, False, True, False, True),
        (GuardMode.REPEAT, False, True, True, False),
        (GuardMode.REPEAT, True, False, True, True),
        (GuardMode.REPORT, True, True, False, False),
    ],
)
def test_when_the_suite_is_rerun(mode, cut_short, blames_order, has_unsteady, is_rerun):
    facts = {"cut_short": cut_short, "blames_order": blames_order, "has_unsteady": has_unsteady}
    assert rules.is_rerun(mode, **facts) is is_rerun


def test_all_stays_red_but_what_is_ours_and_a_test_that_was_only_slow():
    ours, confirmed, unchecked = (Result(test, Outcome.FAILED) for test in range(3))
    slow, hung_once = Result(3, Outcome.HUNG), Result(4, Outcome.HUNG)
    results = [ours, confirmed, unchecked, slow, hung_once, Result(5, Outcome.SKIPPED)]
    red = rules.staying_red(results, caused=[ours], confirmed=[confirmed, slow])
    assert red == [confirmed, unchecked, hung_once]


@pytest.mark.parametrize(
    ("longest", "hang_limit", "limits"),
    [
        (1, 300, Timeout(30, 300)),
        (3, 300, Timeout(60, 300)),
        (50, 300, Timeout(1000, 1000)),
        (0, 300, Timeout(40, 300)),
        (1, 0, Timeout(30, math.inf)),
        (0.1, 5, Timeout(5, 5)),
    ],
)
def test_when_a_slow_test_is_mentioned_and_when_it_is_interrupted(longest, hang_limit, limits):
    assert rules.timeouts([longest, 2], 0, hang_limit)[0] == limits
