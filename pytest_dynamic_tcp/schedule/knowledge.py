"""A summary of all earlier runs, of a size that does not grow with their number.

A test's record moves only when that test runs, so partial runs wash nothing out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints
from .outcome import Outcome
from .roster import NO_FAMILY, Family, Roster

HALF_LIVES = np.array([1.0, 4.0, 16.0, 64.0])  # In runs of the test itself: from "just now" to "as a rule".
FLIP_HALF_LIFE = 16.0
DURATION_WEIGHT = 0.3  # Of the newest duration, in the moving average.
MOST_RED_RUNS = 60
MOST_CHANGED_PATHS = 5000

RECORD = np.dtype(
    [
        ("runs", "<f4"),
        ("failures", "<f4"),
        ("since_failure", "<f4"),  # The test's own runs since it failed, or all of them.
        ("recent_failures", "<f4", len(HALF_LIVES)),  # Sums, with each half-life.
        ("flips", "<f4"),
        ("seconds", "<f4"),
        ("timed", "<f4"),  # How many durations were known.
        ("last_seen", "<f4"),  # The number of the last run that started it, counted from 1.
        ("left_out", "<f4"),  # How many budgets have left it out since then.
    ]
)


@dataclass
class RedRun:
    ran: Flags
    failed: Flags
    """Both by row of the roster, as long as that was then."""
    changed: Sequence[str]
    age: float = 0.0
    """A later red run counts as the share of this one's tests that it ran again."""


class Knowledge:
    def __init__(self) -> None:
        self.roster = Roster()
        self.records = np.zeros(0, dtype=RECORD)
        self.runs = 0
        self.red_runs: list[RedRun] = []
        self.changes: dict[str, tuple[int, int]] = {}
        """By path, oldest first: the number of the last run before which it changed, and how often it has."""

    def rows(self, keys: Sequence[str]) -> Ints:
        """A test that was never seen gets an empty record, which counts for nothing until it has run."""
        rows = self.roster.rows(keys)
        if new := len(self.roster) - len(self.records):
            self.records = np.concatenate([self.records, np.zeros(new, dtype=RECORD)])
        return rows

    def borrow(self, keys: Sequence[str]) -> None:
        """Give those of these tests that have no record the newest one of their function."""
        rows = self.rows(keys)
        functions = self.roster.families[Family.FUNCTION]
        for row in rows[(self.records["runs"][rows] == 0) & (functions[rows] != NO_FAMILY)]:
            siblings = np.flatnonzero(functions == functions[row])[::-1]
            self.records[row] = self.records[siblings[self.records["last_seen"][siblings].argmax()]]

    def learn(self, outcome: Outcome) -> None:
        rows, skipped, left_out = map(self.rows, (outcome.tests, outcome.skipped, outcome.left_out))
        self.runs += 1
        self._learn_verdicts(rows, outcome.failed, outcome.seconds)
        self.records["left_out"][left_out] += 1
        for started in rows, skipped:
            self.records["last_seen"][started] = self.runs
            self.records["left_out"][started] = 0
        for path in outcome.changed:
            self.changes[path] = self.runs, self.changes.pop(path, (0, 0))[1] + 1
        for path in list(self.changes)[:-MOST_CHANGED_PATHS]:
            del self.changes[path]
        if outcome.failed.any():
            self._learn_red_run(rows, outcome)

    def expected_seconds(self, rows: Ints) -> Floats:
        """A test that was never timed is taken to be a typical one. NaN if none was."""
        seconds = self.records["seconds"][rows].astype(float)
        timed = self.records["timed"][rows] > 0
        seconds[~timed] = np.median(seconds[timed]) if timed.any() else np.nan
        return seconds

    def red_tables(self, rows: Ints) -> tuple[Flags, Flags]:
        """Which of these tests ran, and which failed: a row per red run."""
        ran, failed = np.zeros((2, len(self.red_runs), len(self.roster)), dtype=bool)
        for index, run in enumerate(self.red_runs):
            ran[index, : len(run.ran)] = run.ran
            failed[index, : len(run.failed)] = run.failed
        return ran.take(rows, axis=1), failed.take(rows, axis=1)

    def _learn_verdicts(self, rows: Ints, failed: Flags, seconds: Floats) -> None:
        records = self.records[rows]
        flipped = (records["runs"] > 0) & (failed != (records["since_failure"] == 0))
        records["flips"] = _decayed(records["flips"], FLIP_HALF_LIFE) + flipped
        records["recent_failures"] = _decayed(records["recent_failures"], HALF_LIVES) + failed[:, None]
        records["since_failure"] = np.where(failed, 0, records["since_failure"] + 1)
        records["runs"] += 1
        records["failures"] += failed
        timed = np.isfinite(seconds)
        records["timed"] += timed
        weight = timed * np.maximum(DURATION_WEIGHT, 1 / np.maximum(records["timed"], 1))
        records["seconds"] += weight * (np.where(timed, seconds, 0) - records["seconds"])
        self.records[rows] = records

    def _learn_red_run(self, rows: Ints, outcome: Outcome) -> None:
        ran, failed = np.zeros((2, len(self.roster)), dtype=bool)
        ran[rows], failed[rows] = True, outcome.failed
        for run in self.red_runs:
            run.age += np.count_nonzero(run.ran & ran[: len(run.ran)]) / np.count_nonzero(run.ran)
        self.red_runs.append(RedRun(ran, failed, outcome.changed))
        if len(self.red_runs) > MOST_RED_RUNS:
            del self.red_runs[int(np.argmax([run.age for run in self.red_runs]))]


def _decayed(sums: Floats, half_life: Floats | float) -> Floats:
    # What has all but vanished is dropped, before it can underflow.
    return np.where(sums > 1e-6, sums * 0.5 ** (1 / half_life), 0)
