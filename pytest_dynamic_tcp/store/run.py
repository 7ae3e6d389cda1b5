"""A test run as a value: its tests, verdicts, durations and order of execution."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple

NO_WORKER = -1
"""The worker number of every test in a run without xdist."""

TRACED_FROM = "traced_from"
"""The key in `Run.settings` for the first traced test's position in the order of execution."""

ORDERED_BY = "ordered_by"
"""The key in `Run.settings` for the value of an `OrderedBy`."""

NOT_COLLECTED = "not_collected"
"""The key in `Run.settings` for the number of tests in files that `--tcp-affected` skipped."""

BY_DIFF = "by_diff"
"""The key in `Run.settings` for the rows that git's diff moved forward in a run with no history."""

PYTEST_OVERHEAD_SECONDS = 0.0003
"""The seconds that pytest itself spends on a test, beyond the durations that it reports.

It is added to each test's cost, where it also evens out the jitter of trivial tests. Three times as
much did a little worse in simulations.
"""


class Verdict(IntEnum):
    """How a test ended. The numbers are part of the store's format."""

    PASS = 0
    FAIL = 1
    FLAKY = 2  # A pass, but only on a rerun.
    NONE = 3  # Skipped, xfailed, interrupted or never started.

    @classmethod
    def of(cls, failed: bool) -> "Verdict":
        """Return FAIL if `failed` is true, and otherwise PASS."""
        return cls.FAIL if failed else cls.PASS


class OrderedBy(str, Enum):
    """Who chose the order of a run.

    The values are part of the store's format, and `dynamic-tcp runs` shows them.
    """

    PLUGIN = "chosen"
    COLLECTION = "collected"
    REPLAY = "replayed"
    OTHERS = "imported"


def migrated_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a run's stored settings that has the `ORDERED_BY` key.

    Formats 1 and 2 lack that key, so its value is inferred from their reason for keeping the order.
    Empty settings, as of an imported run, stay empty. Raises ValueError if the key has a value that
    is no `OrderedBy`.
    """
    if not settings:
        return {}
    reason = str(settings.get("kept_because") or "")
    if ORDERED_BY in settings:
        ordered_by = OrderedBy(settings[ORDERED_BY])
    elif reason.startswith("it replays"):
        ordered_by = OrderedBy.REPLAY
    else:
        ordered_by = OrderedBy.COLLECTION if reason else OrderedBy.PLUGIN
    return {**settings, ORDERED_BY: ordered_by.value}


class Run(NamedTuple):
    """One run of a test suite.

    `tests`, `verdicts` and `durations` are columns of equal length, in collected order. An index
    into these columns is called a row. The same test may have more than one row.
    """

    id: str
    label: str
    """The name of an imported run in the file that it came from. A recorded run has its id here."""
    tests: Sequence[str]
    """The key of each test, as `keys.storable` gives it."""
    verdicts: bytes
    """The `Verdict` of each test, as one byte."""
    durations: Sequence[float]
    """The seconds that each test took, or NaN where that is unknown."""
    started: float | None = None
    """The start of the run in seconds since the epoch, or None if the run is undated."""
    changed: tuple[str, ...] = ()
    """The files that have changed since the previous run."""
    commit: str | None = None
    order: Sequence[int] | None = None
    """The rows that were started, in the order of execution.

    None means that all rows were started, from first to last.
    """
    workers: Sequence[int] | None = None
    """For each entry of `order`, the number of the xdist worker that ran it. None without xdist."""
    settings: Mapping[str, Any] = {}
    """The options that chose the order, and further facts about the run, such as `ORDERED_BY`."""

    @property
    def executed(self) -> Sequence[int]:
        """The rows that were started, in the order of execution, also where `order` is None."""
        return range(len(self.tests)) if self.order is None else self.order

    @property
    def ordered_by(self) -> OrderedBy:
        """Who chose the order. A run whose settings do not say counts as imported."""
        return OrderedBy(self.settings.get(ORDERED_BY, OrderedBy.OTHERS))

    @property
    def suite_size(self) -> int:
        """The number of tests, including those in files that `--tcp-affected` did not collect."""
        return len(self.tests) + int(self.settings.get(NOT_COLLECTED, 0))

    @property
    def red(self) -> bool:
        """Whether any test failed."""
        return Verdict.FAIL in self.verdicts

    def results(self) -> Iterator[tuple[str, Verdict, float]]:
        """Yield key, verdict and duration of each row with a verdict, in the order of execution."""
        for row in self.executed:
            if self.verdicts[row] != Verdict.NONE:
                yield self.tests[row], Verdict(self.verdicts[row]), self.durations[row]


class History(NamedTuple):
    """The runs of one suite, oldest first."""

    name: str
    runs: Sequence[Run]


def known_seconds(durations: Iterable[float]) -> list[float]:
    """Return the durations with 0 in place of each NaN, so that they can be added up."""
    return [0.0 if math.isnan(seconds) else seconds for seconds in durations]


def short_id(run_id: str) -> str:
    """Return the start of a run id, which users see, and which commands accept for the whole."""
    return run_id[:8]
