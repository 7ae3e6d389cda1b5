"""What the guard is asked, and what it answers. A test is its position in collected order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from ...history.lessons import Lesson, Rule
from ...history.run import PYTEST_OVERHEAD, Run
from ...nodeids import function_of, own_file_up_to
from .command import Command
from .hangs import hang_limit

_SLOWDOWN = 3.0
"""A trial allows a test this many times what it took in the run itself."""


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


class Surprise(NamedTuple):
    """A test that ran out of collected order, and did not end as it should."""

    test: int
    ending: Ending
    error: str = ""
    """A digest of its message."""
    is_explained: bool = False
    """A change accounts for it, so the start of its own file is evidence enough."""
    was_confirmed: bool = False
    """An earlier run has found that it fails after the start of its own file."""
    was_certain: bool = False
    """It failed in just this way after all that precedes it, before the latest changes."""


class Case(NamedTuple):
    command: Command
    root: Path
    run: Run
    surprises: Sequence[Surprise]
    """In the order of execution."""
    seconds: Sequence[float]
    """What each test can be expected to take."""
    hang_limits: Sequence[float]
    startup_seconds: float
    """What a process takes before its first test, with its shared fixtures."""
    is_red_anyway: bool = False
    """Some other failure is known to be real."""
    flaky_failures: Sequence[int] = ()
    """The failures of tests that are already known to be flaky."""
    is_cut_short: bool = False
    """A hang or a crash has ended the run, so there is no result that could stand."""
    cache: Mapping[str, Any] = {}
    """The entries of pytest's cache that select tests, as they were before the run."""
    reports_since: float = math.inf
    """The run has written its reports after this time."""
    lessons: Sequence[Lesson] = ()
    """Those in force."""
    recent_incidents: int = 0
    """How many of the last few runs have taught a lesson."""

    @property
    def keys(self) -> Sequence[str]:
        return self.run.tests

    @property
    def main_surprise(self) -> Surprise:
        """The one that ended the run, or else the first."""
        return self.surprises[-1 if self.is_cut_short else 0]

    def own_file_up_to(self, test: int) -> list[int]:
        return own_file_up_to(self.keys, test)

    def needed_by(self, test: int) -> list[int]:
        """By the lessons so far."""
        victim = function_of(self.keys[test])
        needs = [lesson for lesson in self.lessons if lesson.rule is Rule.NEEDS]
        needed = {lesson.culprit for lesson in needs if lesson.victim == victim}
        if not needed:
            return []
        return [other for other in range(test) if function_of(self.keys[other]) in needed]

    def our_order_up_to(self, test: int) -> list[int]:
        """What the test's process had run by the end of it."""
        order = list(self.run.executed)
        end = order.index(test) + 1
        if self.run.workers is None:
            return order[:end]
        worker = self.run.workers[end - 1]
        pairs = zip(order[:end], self.run.workers, strict=False)
        return [other for other, where in pairs if where == worker]


class Dependence(NamedTuple):
    """A surprise that we have caused."""

    surprise: Surprise
    rule: Rule
    """`HARMED`, `NEEDS`, `UNTRACED`, or `FILE` if no single culprit was found."""
    culprit: int | None = None

    @property
    def cause(self) -> str:
        if self.rule is Rule.UNTRACED:
            return "only because it was traced"
        return "only because of the order"


@dataclass
class Findings:
    confirmed: dict[Surprise, bool] = field(default_factory=dict)
    """Those that collected order gives too, and whether that was after all that precedes them."""
    flaky: list[Surprise] = field(default_factory=list)
    dependences: list[Dependence] = field(default_factory=list)
    hid_a_failure: bool = False
    """A test that was skipped in our order fails in collected order."""
    gave_up: str | None = None
    """Why the checks ended with no answer."""

    @property
    def blames_order(self) -> bool:
        return bool(self.dependences) or self.hid_a_failure


class Policy(NamedTuple):
    """What the user's options allow."""

    repeats: bool
    history: Path | None
    """None if nothing may be stored."""


def timings(
    run: Run,
    expected: Sequence[float] | None = None,
    longest: Sequence[float] | None = None,
    slowest_fixture: float = 0.0,
) -> tuple[list[float], list[float]]:
    """`Case.seconds` and `Case.hang_limits`, from the run and from what the history expected."""
    taken = [0.0 if math.isnan(seconds) else seconds for seconds in run.durations]
    expected = expected or [0.0] * len(taken)
    longest = longest or taken
    slowest = max(longest, default=0.0)
    seconds = [(now or then) + PYTEST_OVERHEAD for now, then in zip(taken, expected, strict=True)]
    limits = [
        max(hang_limit(ever, slowest, slowest_fixture), _SLOWDOWN * now)
        for now, ever in zip(taken, longest, strict=True)
    ]
    return seconds, limits
