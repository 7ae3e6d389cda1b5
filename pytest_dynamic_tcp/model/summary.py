"""A summary of all earlier runs, of a size that does not grow with their number.

docs/method.md defines the sums.

A test's record moves only when that test runs, so partial runs wash nothing out.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Flags, Floats, Ints, middle
from .known_tests import KnownTests

# What a finished run has to teach.


class Outcome(NamedTuple):
    tests: Sequence[str]
    """Those with a verdict, each once, in collected order."""
    failed: Flags
    seconds: Floats
    """NaN where unknown."""
    changed: Sequence[str] = ()
    skipped: Sequence[str] = ()
    """Started, but gave no verdict."""
    left_out: Sequence[str] = ()
    """Not started, because the budget was spent."""
    traced: bool = False
    """The tests that had never run were traced, so their durations are a little too long."""

    @property
    def mixed(self) -> bool:
        """Only a run with both a pass and a failure can tell a good order from a bad one."""
        return bool(self.failed.any() and not self.failed.all())


# The recent runs that had a failure: which tests failed together, and after which changes.

# Half as many did a little worse in simulations. Below 256, since `link` counts in bytes.
MOST_RED_RUNS = 60


class RedRuns:
    """Oldest first. `ran` and `failed` have a row per run, and a column per known test."""

    def __init__(self) -> None:
        self.ran: Flags = np.zeros((0, 0), dtype=bool)
        self.failed: Flags = np.zeros((0, 0), dtype=bool)
        self.ages: Floats = np.zeros(0)
        """A later red run counts as the share of this one's tests that it ran again."""
        self.suspects: list[Sequence[str]] = []
        """The changed files that may have caused the run's fresh failures."""

    def widen(self, new_tests: int) -> None:
        blank = np.zeros((len(self.ages), new_tests), dtype=bool)
        self.ran, self.failed = np.hstack([self.ran, blank]), np.hstack([self.failed, blank])

    def add(self, rows: Ints, verdicts: Flags, suspects: Sequence[str]) -> None:
        ran, failed = np.zeros((2, self.ran.shape[1]), dtype=bool)
        ran[rows], failed[rows] = True, verdicts
        ages = self.ages + [np.count_nonzero(old & ran) / np.count_nonzero(old) for old in self.ran]
        kept = list(range(len(ages)))
        if len(kept) >= MOST_RED_RUNS:
            del kept[ages.argmax()]
        self.ran = np.vstack([self.ran[kept], ran])
        self.failed = np.vstack([self.failed[kept], failed])
        self.ages = np.append(ages[kept], 0.0)
        self.suspects = [*(self.suspects[run] for run in kept), suspects]

    def failure_counts(self, rows: Ints) -> list[int]:
        """How many of these tests failed, in each run in which any did."""
        among = np.zeros(self.failed.shape[1], dtype=bool)
        among[rows] = True
        return [count for failed in self.failed if (count := int(np.count_nonzero(failed & among)))]

    def link(self, path: str) -> Floats | None:
        """By row: the share of the runs with this suspect in which the test failed.

        None if there is no such run.
        """
        runs = [run for run, suspects in enumerate(self.suspects) if path in suspects]
        if not runs:
            return None
        failures, chances = (
            table[runs].view(np.uint8).sum(axis=0, dtype=np.uint8)
            for table in (self.failed, self.ran)
        )
        return np.asarray(failures / (chances.astype(float) + 1))


# A record of fixed size for each test.

# Half-lives, in runs of the test itself. Tests seldom start to fail, so that rate needs the longest
# memory.
LATELY_HALF_LIFE = 1.0
USUAL_HALF_LIFE = 16.0
ONSET_HALF_LIFE = 64.0
REPEAT_HALF_LIFE = 4.0  # Counts only the runs that follow a failure.
# Of the newest duration in the moving average. From 0.1 to 0.5 makes no difference.
DURATION_WEIGHT = 0.3
# What pytest may take to explain a failed assert. It must not hold a quick test back.
EXPLAINING_SECONDS = 0.02
MOST_CHANGED_PATHS = 5000  # Bounds the state.
MOST_SUSPECTS = 40  # Among more changed files than this, no single one says much.
_TRACED = 1e-3  # What a first duration counts for if it was traced: the next one replaces it.
_SECONDS_RANGE = 1e-9, 1e9  # A moving average within it neither underflows nor overflows.

RECORD = np.dtype(
    [
        (name, "<f4")
        for name in (
            "runs",
            "failures",
            "since_failure",  # The test's own runs since it failed, or all of them.
            "streak",  # Failures in a row, up to now.
            "lately",  # Its shares of its runs' failures, over `lately_runs`.
            "lately_runs",
            "usual",  # Its failures, against those of an average test in the same runs.
            "usual_average",
            # Its shares of its runs' fresh failures, over the runs that did not follow a failure.
            "onsets",
            "onset_runs",
            "repeats",  # Failures, and passes, that followed a failure.
            "recoveries",
            "seconds",
            "pass_seconds",  # Like `seconds`, for each verdict apart. 0 until there is one.
            "fail_seconds",
            "longest",  # Of all its durations.
            "timed",  # How many durations were known.
            "last_seen",  # The number of the last run that started it, counted from 1.
            "left_out",  # How many budgets have left it out since then.
        )
    ]
)
Records = NDArray[np.void]


class HistorySummary:
    def __init__(self) -> None:
        self.known = KnownTests()
        self.records: Records = np.zeros(0, dtype=RECORD)
        self.runs = 0
        self.red_runs = RedRuns()
        self.changes: dict[str, int] = {}
        """By path, oldest first: the number of the last run before which it changed."""

    def rows(self, keys: Sequence[str]) -> Ints:
        """A new test gets an empty record, which counts for nothing until it has run."""
        rows = self.known.rows(keys)
        if new := len(self.known) - len(self.records):
            self.records = np.concatenate([self.records, np.zeros(new, dtype=RECORD)])
            self.red_runs.widen(new)
        return rows

    def borrow(self, keys: Sequence[str]) -> None:
        """Give those of these tests that have no record the newest one of their function."""
        rows = self.rows(keys)
        functions = self.known.families[Family.FUNCTION]
        rows = rows[(self.records["runs"][rows] == 0) & (functions[rows] != NO_FAMILY)]
        if len(rows):
            order = self.records["last_seen"].argsort(kind="stable")
            newest = dict(zip(functions[order].tolist(), order.tolist(), strict=True))
            lenders = [newest[function] for function in functions[rows].tolist()]
            self.records[rows] = self.records[lenders]

    def learn(self, outcome: Outcome) -> None:
        rows, skipped, left_out = map(self.rows, (outcome.tests, outcome.skipped, outcome.left_out))
        records = self.records.take(rows)
        fresh = outcome.failed & (records["streak"] == 0)
        # One test that fails alone, or the same ones again with no other, says nothing of which
        # tests belong together.
        if outcome.mixed or np.count_nonzero(fresh) > 1:
            suspects = list(self.unseen_changes(rows[fresh], outcome.changed))[:MOST_SUSPECTS]
            self.red_runs.add(rows, outcome.failed, suspects)
        _learn_rates(records, outcome.failed)
        _learn_counts(records, outcome.failed)
        _learn_durations(records, outcome)
        self.records.put(rows, records)
        self._learn_skips(skipped)
        self.runs += 1
        self.records["left_out"][left_out] += 1
        for started in rows, skipped:
            self.records["last_seen"][started] = self.runs
            self.records["left_out"][started] = 0
        self._learn_changes(outcome.changed)

    def expected_seconds(self, rows: Ints) -> Floats:
        """A test that was never timed is taken to be a typical one. NaN if none was."""
        seconds = self.records["seconds"][rows].astype(float)
        timed = self.records["timed"][rows] > 0
        if not timed.all():
            seconds[~timed] = middle(seconds[timed]) if timed.any() else np.nan
        return seconds

    def seconds_given(self, rows: Ints, p: Floats) -> Floats:
        """`expected_seconds`, if each test fails with this chance.

        A failure may end a test at once, or time it out.
        """
        seconds = self.expected_seconds(rows)
        passing = self.records["pass_seconds"][rows].astype(float)
        failing = self.records["fail_seconds"][rows].astype(float)
        if not failing.any():
            return seconds
        usual = np.where(passing > 0, passing, middle(seconds))
        failing -= np.clip(failing - usual, 0, EXPLAINING_SECONDS)
        blended = failing + (1 - p) * (passing - failing) * (passing > 0)
        return np.where(failing > 0, blended, seconds)

    def seen_up_to(self, rows: Ints) -> Floats:
        """The number of the last run whose changes each test has met.

        A new test has missed none.
        """
        last_seen = self.records["last_seen"][rows].astype(float)
        return np.where(last_seen == 0, self.runs, last_seen)

    def unseen_changes(self, rows: Ints, changed: Sequence[str]) -> dict[str, int]:
        """The files that changed since one of these tests ran, and before which run.

        Python files come first, and then the newest.
        """
        if not len(rows):
            return {}
        oldest = self.seen_up_to(rows).min()
        when = dict(takewhile(lambda change: change[1] > oldest, reversed(self.changes.items())))
        when.update(dict.fromkeys(changed, self.runs + 1))
        return {
            path: when[path]
            for path in sorted(when, key=lambda p: (not p.endswith(".py"), -when[p], p))
        }

    def _learn_skips(self, rows: Ints) -> None:
        """A test that is always skipped must not stay an unknown risk for ever."""
        if len(rows := rows[self.records["runs"][rows] == 0]):
            records = self.records.take(rows)
            _learn_rates(records, np.zeros(len(rows), dtype=bool))
            self.records.put(rows, records)

    def _learn_changes(self, paths: Sequence[str]) -> None:
        for path in paths:
            self.changes.pop(path, None)
            self.changes[path] = self.runs
        for path in list(islice(self.changes, max(len(self.changes) - MOST_CHANGED_PATHS, 0))):
            del self.changes[path]


def _learn_rates(records: Records, failed: Flags) -> None:
    """A failure counts for less the more tests shared it.

    A run that brings down hundreds says little of each.
    """
    failed_last = records["streak"] > 0
    fresh = failed & ~failed_last
    failures = max(int(np.count_nonzero(failed)), 1)
    _add(records, LATELY_HALF_LIFE, lately=failed / failures, lately_runs=1)
    usual = failed / failures**0.5
    _add(records, USUAL_HALF_LIFE, usual=usual, usual_average=usual.sum() / max(len(usual), 1))
    onsets = fresh / max(int(np.count_nonzero(fresh)), 1)
    _add(records, ONSET_HALF_LIFE, onsets=onsets, onset_runs=~failed_last)
    if failed_last.any():
        again, followers = failed[failed_last], records[failed_last]
        _add(followers, REPEAT_HALF_LIFE, repeats=again, recoveries=~again)
        records[failed_last] = followers


def _add(records: Records, half_life: float, **terms: NDArray[Any] | float) -> None:
    for name, term in terms.items():
        sums = records[name].astype(float)
        # What has all but vanished is dropped, before it can underflow.
        records[name] = sums * (sums > 1e-6) * 0.5 ** (1 / half_life) + term


def _learn_counts(records: Records, failed: Flags) -> None:
    records["runs"] += 1
    records["failures"] += failed
    records["since_failure"] = (records["since_failure"] + 1) * ~failed
    records["streak"] = (records["streak"] + 1) * failed


def _learn_durations(records: Records, outcome: Outcome) -> None:
    failed = outcome.failed
    timed = np.isfinite(outcome.seconds)
    seconds = np.where(timed, outcome.seconds, 0).clip(*_SECONDS_RANGE)
    was_traced = timed & (records["timed"] < 1)
    for name in "pass_seconds", "fail_seconds":
        records[name] *= ~was_traced
    records["timed"] += timed * np.where(outcome.traced & (records["timed"] == 0), _TRACED, 1)
    records["longest"] = np.maximum(records["longest"], seconds * timed)
    weight = timed * np.maximum(DURATION_WEIGHT, 1 / np.maximum(records["timed"], 1))
    records["seconds"] += weight * (seconds - records["seconds"])
    for name, counts in ("pass_seconds", timed & ~failed), ("fail_seconds", timed & failed):
        weight = counts * np.where(records[name] > 0, DURATION_WEIGHT, 1)
        records[name] += weight * (seconds - records[name])
