"""The guard's decisions, as functions over plain values.

They answer four questions: whether an outcome is unexpected, how it is verified, whether the suite
is rerun, and when a test counts as hung. A test is its position in collected order.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ..store.notes.dependence import Evidence
from . import GuardMode

HANG_FACTOR = 20.0
"""A test is overdue only once it has taken this many times as long as it ever did."""
_SHORTEST_OVERDUE_SECONDS = 30.0


class Outcome(Enum):
    """How a test ended. The values complete the sentence "the test ..."."""

    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "was skipped"
    HUNG = "hung"
    CRASHED = "crashed pytest"
    SHARED_ERROR = "met an error in a shared teardown"

    @property
    def is_red(self) -> bool:
        return self not in (Outcome.PASSED, Outcome.SKIPPED)

    @property
    def ends_the_run(self) -> bool:
        return self in (Outcome.HUNG, Outcome.CRASHED)


@dataclass(frozen=True)
class Result:
    """A failure, a skip that no marker accounts for, or a pass of a test that failed before."""

    test: int
    outcome: Outcome
    line: str = ""
    """A digest of the place where the test failed."""
    in_order: bool = False
    """Whether the test ran after exactly the tests that plain pytest runs before it."""
    after_all_earlier: bool = False
    """Whether all of those tests ran before it in its process, with others or in another order."""
    traced: bool = False
    covers_change: bool = False
    """Whether the test executes something that has changed since it last ran."""
    evidence: Evidence = Evidence.NONE
    """What earlier runs have shown of the test's failure."""
    is_final: bool = False
    """Whether a further verification run could add nothing to `evidence`."""
    is_expected: bool = False
    """Whether the test is known to skip in collected order or, for a pass, to be unsteady."""
    in_reporter: bool = False
    """Whether the crash came from a reporting hook, which no verification run calls."""

    @property
    def is_explained(self) -> bool:
        """Whether a change, made before this run or an earlier one, accounts for the outcome."""
        return self.covers_change or self.evidence is Evidence.CHANGE


@dataclass(frozen=True)
class Situation:
    """The circumstances of a run that decide how much is verified."""

    mode: GuardMode
    edited: bool = False
    """Whether any file has changed since the last run."""
    at_terminal: bool = False
    """Whether a person is waiting, and the next run will know of this one."""


def is_unexpected(result: Result) -> bool:
    """Return whether plain pytest might have given the test another outcome."""
    if result.outcome.is_red:
        return result.traced or not result.in_order
    if result.in_order or result.is_expected:
        return False
    if result.outcome is Outcome.PASSED:
        return result.evidence is Evidence.HIDDEN or not result.covers_change
    return True


class Verify(Enum):
    """Whether an outcome is verified, and after which tests."""

    NO = auto()
    REMEMBERED = auto()  # Not now, since an earlier run has verified it.
    DEFERRED = auto()  # Not until the user runs again with no edit.
    OWN_FILE = auto()  # After the earlier tests of its own file.
    OWN_FILE_THEN_ALL = auto()  # And, if it ends alike there, after all earlier tests.
    ALL = auto()

    @property
    def is_due(self) -> bool:
        return self in (Verify.OWN_FILE, Verify.OWN_FILE_THEN_ALL, Verify.ALL)


def how_to_verify(result: Result, situation: Situation) -> Verify:
    """Decide how an outcome is verified.

    docs/explanation/guard.md has the same rules as a table.
    """
    if not is_unexpected(result):
        return Verify.NO
    if result.outcome is Outcome.PASSED:
        is_proven = result.evidence >= Evidence.ALL_BEFORE
        return Verify.OWN_FILE_THEN_ALL if is_proven else Verify.OWN_FILE
    if result.outcome.is_red and not result.outcome.ends_the_run:
        if result.evidence >= Evidence.OWN_FILE:
            return Verify.REMEMBERED if situation.edited or result.is_final else Verify.ALL
        can_wait = situation.mode is GuardMode.AUTO and situation.at_terminal
        if can_wait and situation.edited and result.is_explained:
            return Verify.DEFERRED
    # A test that was only traced has just run after all earlier tests.
    if result.is_explained or result.in_order:
        return Verify.OWN_FILE
    return Verify.OWN_FILE_THEN_ALL


def is_red_anyway(results: Iterable[Result], situation: Situation) -> bool:
    """Return whether some failure stands without a verification run."""
    failures = (each for each in results if each.outcome.is_red)
    return any(not how_to_verify(each, situation).is_due for each in failures)


def is_rerun(mode: GuardMode, *, cut_short: bool, blames_order: bool, has_unsteady: bool) -> bool:
    """Decide whether the suite is rerun in collected order.

    A run that a hang or a crash has cut short has no result that could stand. A failure that did
    not come again prevents a rerun, whose reports would show that test as passed.
    """
    return mode.reruns and (cut_short or (blames_order and not has_unsteady))


def staying_red(
    results: Iterable[Result], *, caused: Collection[Result], confirmed: Collection[Result]
) -> list[Result]:
    """Return the failures that a rerun does not clear, which are all but those `caused` by us.

    A hang that collected order gives too is cleared as well. That test is only slow, the guard
    interrupted it, and the rerun lets it finish.
    """
    cleared = [*caused, *(each for each in confirmed if each.outcome is Outcome.HUNG)]
    return [each for each in results if each.outcome.is_red and each not in cleared]


@dataclass(frozen=True)
class Timeout:
    """The seconds, from its start, after which a test is named and after which it is stopped."""

    mention: float = math.inf
    interrupt: float = math.inf


def timeouts(longest: Sequence[float], slowest_fixture: float, hang_limit: float) -> list[Timeout]:
    """Return each test's timeout, from its longest duration so far, or 0 if it was never timed.

    Any test may be the one that sets up a shared fixture, which its own durations leave out.
    """
    limit = hang_limit or math.inf
    slowest = max(longest, default=0.0)
    expected = ((seconds or slowest) + slowest_fixture for seconds in longest)
    mentions = [max(min(_SHORTEST_OVERDUE_SECONDS, limit), HANG_FACTOR * each) for each in expected]
    return [Timeout(mention, max(mention, limit)) for mention in mentions]
