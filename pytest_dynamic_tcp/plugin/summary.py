"""All that the terminal is told of a run."""

from collections.abc import Sequence
from typing import NamedTuple

from ..history.lessons import Lesson
from ..history.store import StoredRun
from .collection.planning import Plan
from .recording.recorder import RecordedRun


class LoopEnd(NamedTuple):
    left_out: int = 0
    """How many tests the budget left no time for."""
    foreign: bool = False
    """Another plugin ran the loop."""


class LeftOut(NamedTuple):
    """By `--tcp-affected`."""

    deselected: int = 0
    not_collected: int = 0
    files: int = 0
    """That hold the tests which were not collected."""
    drops_coverage_demand: bool = False

    @property
    def tests(self) -> int:
        return self.deselected + self.not_collected


class RunSummary(NamedTuple):
    """The run so far. What has not happened yet is None."""

    earlier_runs: Sequence[StoredRun]
    lessons: Sequence[Lesson]
    """Those in force."""
    plan: Plan | None
    left_out: LeftOut
    loop_end: LoopEnd
    recorded: RecordedRun | None
    in_doubt: bool
    """The guard is yet to find out whether our order has changed the result."""
    warnings: Sequence[str]
    tracebacks: Sequence[str]
