"""The guard's decisions, as plain functions over plain values.

Is it a surprise? Is it checked? Is the run repeated, and what stays red all the same?
A test is its position in collected order.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ...history.notes.dependence import Evidence
from ..options import GuardMode


class Ending(Enum):
    """How a test ended. The values complete the sentence "the test ..."."""

    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "was skipped"
    HUNG = "hung"
    CRASHED = "crashed pytest"
    SHARED_ERROR = "met an error in a shared teardown"

    @property
    def is_red(self) -> bool:
        return self not in (Ending.PASSED, Ending.SKIPPED)

    @property
    def ends_the_run(self) -> bool:
        return self in (Ending.HUNG, Ending.CRASHED)


@dataclass(frozen=True)
class Result:
    """A failure, a skip that no mark accounts for, or the pass of a test that has failed before."""

    test: int
    ending: Ending
    line: str = ""
    """A digest of where it failed."""
    in_order: bool = False
    """It ran after just the tests that plain pytest runs before it."""
    traced: bool = False
    reaches_change: bool = False
    """Something that it executes has changed since it last ran."""
    failed_before: bool = False
    """And has not passed since."""
    evidence: Evidence = Evidence.NONE
    """From earlier runs. For a failure, only that of a failure at the same line counts."""
    is_final: bool = False
    """As in `KnownFailure`."""
    is_usual: bool = False
    """It is known to be flaky at this line, or to skip in collected order."""
    in_reporter: bool = False
    """The crash came from a reporting hook, which no check calls."""

    @property
    def is_explained(self) -> bool:
        """A change accounts for it, so the start of its own file is evidence enough."""
        return self.reaches_change or self.evidence is Evidence.CHANGE


@dataclass(frozen=True)
class Situation:
    mode: GuardMode
    edited: bool = False
    """Some file has changed since the last run."""
    at_terminal: bool = False
    """A person is waiting, and the next run will know of this one."""


# Is it a surprise?


def is_surprise(result: Result) -> bool:
    """Whether plain pytest might have given another result."""
    if result.ending.is_red:
        return result.traced or not result.in_order
    if result.in_order or result.is_usual:
        return False
    if result.ending is Ending.PASSED:
        return result.evidence is Evidence.HIDDEN or not result.reaches_change
    return True


# Is it checked?


class Check(Enum):
    NO = auto()
    NOT_AFTER_AN_EDIT = auto()
    NOT_YET = auto()
    SMALL = auto()  # After the start of its own file.
    SMALL_THEN_WIDE = auto()  # And, if it ends alike there, after all that precedes it.
    WIDE = auto()

    @property
    def is_due(self) -> bool:
        return self in (Check.SMALL, Check.SMALL_THEN_WIDE, Check.WIDE)


def check_for(result: Result, situation: Situation) -> Check:
    """The table in docs/guard.md, row by row."""
    if not is_surprise(result):
        return Check.NO
    if result.ending.ends_the_run or result.ending is Ending.SKIPPED:
        return _first_check(result)
    if result.ending is Ending.PASSED:
        return Check.SMALL_THEN_WIDE if result.evidence >= Evidence.ALL_BEFORE else Check.SMALL

    if result.is_usual:
        return Check.NO
    if result.evidence >= Evidence.OWN_FILE:
        if situation.edited:
            return Check.NOT_AFTER_AN_EDIT
        return Check.NO if result.is_final else Check.WIDE
    can_wait = situation.mode is GuardMode.AUTO and situation.at_terminal
    if can_wait and result.reaches_change and not result.failed_before:
        return Check.NOT_YET
    return _first_check(result)


def _first_check(result: Result) -> Check:
    """A test that was only traced has just run after all that precedes it."""
    if result.is_explained or result.in_order:
        return Check.SMALL
    return Check.SMALL_THEN_WIDE


def was_its_own_check(result: Result, ran: Sequence[int], would_run: Sequence[int]) -> bool:
    """Whether it came after just the tests that a check would run before it."""
    return not result.traced and list(ran) == list(would_run)


def is_red_anyway(results: Iterable[Result], situation: Situation) -> bool:
    """Whether some failure is taken as real with no check."""
    return any(each.ending.is_red and not check_for(each, situation).is_due for each in results)


# What is the exit code? That of the first attempt, or else that of the repeat, which is red if
# anything stays red.


def is_repeated(mode: GuardMode, *, cut_short: bool, blames_order: bool, has_flaky: bool) -> bool:
    if not mode.repeats:
        return False
    if cut_short:  # There is no result that could stand.
        return True
    # The reports of a repeat would show a flaky failure as a pass.
    return blames_order and not has_flaky


def staying_red(
    results: Iterable[Result], *, ours: Collection[Result], confirmed: Collection[Result]
) -> list[Result]:
    """A repeat clears only the failures that were shown to be `ours`.

    A hang that collected order gives too is a slow test. It was we who interrupted it, and the
    repeat lets it finish.
    """
    slow = [each for each in confirmed if each.ending is Ending.HUNG]
    return [
        each for each in results if each.ending.is_red and each not in ours and each not in slow
    ]
