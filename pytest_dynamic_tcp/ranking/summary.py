"""A summary of all earlier runs, whose size does not grow with their number.

The summary has a record of fixed size for each test, and the verdicts of the recent red runs. A
test's record changes only when that test runs, so a partial run does not dilute what is known of
the others. docs/explanation/method.md defines the sums in a record.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Flags, Floats, Ints
from .known_tests import KnownTests


class TrainingRun(NamedTuple):
    """A finished run, in the form that the model learns from.

    `tests`, `failed` and `seconds` are columns of equal length.
    """

    tests: Sequence[str]
    """The keys of the tests that have a verdict, each once, in collected order."""
    failed: Flags
    seconds: Floats
    """The duration of each test, or NaN where it is unknown."""
    changed: Sequence[str] = ()
    """The files that have changed since the previous run."""
    skipped: Sequence[str] = ()
    """The keys of the tests that were started, but gave no verdict."""
    left_out: Sequence[str] = ()
    """The keys of the tests that were not started, because the budget was spent."""
    traced: bool = False
    """Whether the run traced tests. If so, a test's first duration is taken to be a little long."""

    @property
    def mixed(self) -> bool:
        """Whether the run has both a pass and a failure, without which all orders do alike."""
        return bool(self.failed.any() and not self.failed.all())


# `RedRuns` keeps this many runs. Half as many did a little worse in simulations.
MOST_RED_RUNS = 60


class RedRuns:
    """The recent runs that had a failure: which tests failed together, and after which changes.

    Runs are kept oldest first. `ran` and `failed` are tables with a row per run, and a column per
    known test. `ages` and `suspects` have an entry per run.
    """

    def __init__(self) -> None:
        self.ran: Flags = np.zeros((0, 0), dtype=bool)
        self.failed: Flags = np.zeros((0, 0), dtype=bool)
        self.ages: Floats = np.zeros(0)
        """Each later red run adds to a run's age the share of that run's tests that it repeated."""
        self.suspects: list[Sequence[str]] = []
        """For each run, the changed files that may have made its tests start to fail."""

    def widen(self, new_tests: int) -> None:
        """Add columns for `new_tests` more tests, which took part in none of the kept runs."""
        blank = np.zeros((len(self.ages), new_tests), dtype=bool)
        self.ran, self.failed = np.hstack([self.ran, blank]), np.hstack([self.failed, blank])

    def add(self, rows: Ints, verdicts: Flags, suspects: Sequence[str]) -> None:
        """Add a run of the tests in `rows`, where `verdicts` is true for each one that failed.

        If `MOST_RED_RUNS` are kept already, the run of the greatest age is dropped.
        """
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
        """Return how many of these tests failed, for each kept run in which any of them did."""
        counts = self.failed.take(rows, axis=1).sum(axis=1)
        return [count for count in counts.tolist() if count]

    def link(self, path: str) -> Floats:
        """Return each known test's failure rate in the kept runs that had `path` as a suspect.

        The rate is smoothed by one extra pass, so it is 0 if no run had that suspect.
        """
        runs = [run for run, suspects in enumerate(self.suspects) if path in suspects]
        return np.asarray(self.failed[runs].sum(axis=0) / (self.ran[runs].sum(axis=0) + 1))


# The half-lives of the sums in a record, counted in runs of the test itself. Tests seldom start to
# fail, so the rate of onsets needs the longest memory.
LATELY_HALF_LIFE = 1.0
USUAL_HALF_LIFE = 16.0
ONSET_HALF_LIFE = 64.0
REPEAT_HALF_LIFE = 4.0  # This one counts only the runs that follow a failure.
# The weight of the newest duration in a moving average. Any value from 0.1 to 0.5 does as well.
NEWEST_DURATION_WEIGHT = 0.3
# A full garbage collection, or pytest's explanation of an assert, adds up to this much to whichever
# test it meets. That would make a quick test look many times slower than it is.
PAUSE_SECONDS = 0.1
# The summary remembers this many changed files, the newest, which bounds the saved state.
MOST_CHANGED_PATHS = 5000
# At most this many changed files count as suspects. Among more, no single one says much.
MAX_SUSPECTS = 40
# A traced first duration adds only this to the record's `timed`, so that the next one replaces it.
_TRACED_DURATION_COUNT = 1e-3
# Durations are clipped to this range, so that a moving average neither underflows nor overflows.
_SECONDS_RANGE = 1e-9, 1e9

RECORD = np.dtype(
    [
        (name, "<f4")
        for name in (
            "runs",  # How many verdicts the test has given.
            "failures",
            "since_failure",  # Its runs since it last failed, or all of them if it never has.
            "streak",  # Its failures in a row, up to now.
            # The next eight are sums that decay by the half-lives above. Each pair forms a ratio.
            "lately",  # Its shares of the failures of its runs.
            "lately_runs",  # The number of those runs.
            "usual",  # Its failures, each weighted by 1 / sqrt(the run's failures).
            "usual_average",  # The same sum for an average test of the same runs.
            "onsets",  # Its shares of the fresh failures of its runs.
            "onset_runs",  # Its runs that did not follow a failure.
            "repeats",  # Its failures that followed a failure.
            "recoveries",  # Its passes that followed a failure.
            "seconds",  # The moving average of its durations.
            "longest",  # Its longest duration.
            "timed",  # How many durations were known.
            "last_seen",  # The number of the last run that started it, counted from 1.
            "left_out",  # How many budgets have left it out since then.
        )
    ]
)
"""What is kept of one test. The order of the fields is part of the saved state."""
Records = NDArray[np.void]


class HistorySummary:
    """All that the model remembers of earlier runs, which `learn` is given oldest first.

    `known` gives each test a row, and `records[row]` is that test's `RECORD`. `red_runs` keeps the
    recent runs with failures, and `changes` says when each file last changed. `runs` counts the
    runs learned, which are numbered from 1.
    """

    def __init__(self) -> None:
        self.known = KnownTests()
        self.records: Records = np.zeros(0, dtype=RECORD)
        self.runs = 0
        self.red_runs = RedRuns()
        self.changes: dict[str, int] = {}
        """For each path, the number of the run that first had its latest change, oldest first."""

    def rows(self, keys: Sequence[str]) -> Ints:
        """Return the row of each key.

        A new test is added with an empty record, which has no effect until the test has run.
        """
        rows = self.known.rows(keys)
        if new := len(self.known.row_of) - len(self.records):
            self.records = np.concatenate([self.records, np.zeros(new, dtype=RECORD)])
            self.red_runs.widen(new)
        return rows

    def inherit_records(self, keys: Sequence[str]) -> None:
        """Give each of these tests that has never run a copy of a record of the same function.

        The record is that of the case which ran last. A test without parameters is left alone.
        """
        rows = self.rows(keys)
        functions = self.known.families[Family.FUNCTION]
        rows = rows[(self.records["runs"][rows] == 0) & (functions[rows] != NO_FAMILY)]
        if len(rows):
            order = self.records["last_seen"].argsort(kind="stable")
            newest = dict(zip(functions[order].tolist(), order.tolist(), strict=True))
            source_rows = [newest[function] for function in functions[rows].tolist()]
            self.records[rows] = self.records[source_rows]

    def learn(self, run: TrainingRun) -> None:
        """Add a finished run to the records, the red runs and the changed files."""
        rows, skipped, left_out = map(self.rows, (run.tests, run.skipped, run.left_out))
        records = self.records.take(rows)
        # A failure is fresh if the test did not fail the last time it ran.
        fresh = run.failed & (records["streak"] == 0)
        # A run with no pass needs two fresh failures to be kept. One test that fails alone, or the
        # same tests failing again, says nothing of which tests belong together.
        if run.mixed or np.count_nonzero(fresh) > 1:
            suspects = list(self.unseen_changes(rows[fresh], run.changed))[:MAX_SUSPECTS]
            self.red_runs.add(rows, run.failed, suspects)
        _learn_rates(records, run.failed)
        _learn_counts(records, run.failed)
        _learn_durations(records, run)
        self.records.put(rows, records)
        self._learn_skips(skipped)
        self.runs += 1
        self.records["left_out"][left_out] += 1
        for started in rows, skipped:
            self.records["last_seen"][started] = self.runs
            self.records["left_out"][started] = 0
        self._learn_changes(run.changed)

    def expected_seconds(self, rows: Ints) -> Floats:
        """Return the moving average of each test's duration.

        A test that was never timed gets the median of the others. If none of these tests was timed,
        all values are NaN.
        """
        seconds: Floats = self.records["seconds"][rows].astype(float)
        timed = self.records["timed"][rows] > 0
        known = np.sort(seconds[timed])  # `np.median` would import `numpy.ma` during a test run.
        seconds[~timed] = known[(len(known) - 1) // 2] if len(known) else np.nan
        return seconds

    def last_seen_run(self, rows: Ints) -> Floats:
        """Return the number of the last run that started each test.

        A new test gets the newest run's number, so that no earlier change counts as unseen by it.
        """
        last_seen: Floats = self.records["last_seen"][rows].astype(float)
        return np.where(last_seen == 0, self.runs, last_seen)

    def unseen_changes(self, rows: Ints, changed: Sequence[str]) -> dict[str, int]:
        """Return the files that have changed since at least one of these tests last ran.

        Each path maps to the number of the run that first had its latest change. `changed` holds
        the changes of the coming run, whose number is `runs + 1`. Python files come first, and
        within each kind the newest.
        """
        if not len(rows):
            return {}
        oldest = self.last_seen_run(rows).min()
        run_of = dict(takewhile(lambda change: change[1] > oldest, reversed(self.changes.items())))
        run_of.update(dict.fromkeys(changed, self.runs + 1))
        paths = sorted(run_of, key=lambda path: (not path.endswith(".py"), -run_of[path], path))
        return {path: run_of[path] for path in paths}

    def _learn_skips(self, rows: Ints) -> None:
        """Count a skip as a pass in the failure rates of a test that has never given a verdict.

        Otherwise a test that is always skipped would stay an unknown risk for ever.
        """
        rows = rows[self.records["runs"][rows] == 0]
        records = self.records.take(rows)
        _learn_rates(records, np.zeros(len(rows), dtype=bool))
        self.records.put(rows, records)

    def _learn_changes(self, paths: Sequence[str]) -> None:
        """Record that these files changed before the newest run, and forget the oldest changes."""
        for path in paths:
            self.changes.pop(path, None)
            self.changes[path] = self.runs
        for path in list(islice(self.changes, max(len(self.changes) - MOST_CHANGED_PATHS, 0))):
            del self.changes[path]


def _learn_rates(records: Records, failed: Flags) -> None:
    """Add one run's verdicts to the decaying sums of its tests' records, in place.

    A failure counts for less the more tests shared it, since a run in which hundreds fail says
    little of each. Call this before `_learn_counts`, which overwrites the streaks.
    """
    failed_last = records["streak"] > 0
    fresh = failed & ~failed_last
    failures = max(int(np.count_nonzero(failed)), 1)
    _decay_and_add(records, LATELY_HALF_LIFE, lately=failed / failures, lately_runs=1)
    usual = failed / failures**0.5
    _decay_and_add(
        records, USUAL_HALF_LIFE, usual=usual, usual_average=usual.sum() / max(len(usual), 1)
    )
    onsets = fresh / max(int(np.count_nonzero(fresh)), 1)
    _decay_and_add(records, ONSET_HALF_LIFE, onsets=onsets, onset_runs=~failed_last)
    again, failing_records = failed[failed_last], records[failed_last]
    _decay_and_add(failing_records, REPEAT_HALF_LIFE, repeats=again, recoveries=~again)
    records[failed_last] = failing_records


def _decay_and_add(records: Records, half_life: float, **terms: NDArray[Any] | float) -> None:
    """Decay each field that a keyword names by one run, and add the keyword's value to it."""
    for name, term in terms.items():
        sums = records[name].astype(float)
        # Tiny sums become 0, before repeated decay can make them underflow.
        records[name] = sums * (sums > 1e-6) * 0.5 ** (1 / half_life) + term


def _learn_counts(records: Records, failed: Flags) -> None:
    records["runs"] += 1
    records["failures"] += failed
    records["since_failure"] = (records["since_failure"] + 1) * ~failed
    records["streak"] = (records["streak"] + 1) * failed


def _learn_durations(records: Records, run: TrainingRun) -> None:
    """Add one run's durations to the moving averages of its tests' records, in place."""
    timed = np.isfinite(run.seconds)
    seconds = np.where(timed, run.seconds, 0).clip(*_SECONDS_RANGE)
    records["longest"] = np.maximum(records["longest"], seconds * timed)
    # If a test has really become slower, its average still grows with every run.
    pause = np.clip(seconds - 2 * records["seconds"], 0, PAUSE_SECONDS)
    seconds -= pause * (run.failed | (records["timed"] > 0))
    records["timed"] += timed * np.where(
        run.traced & (records["timed"] == 0), _TRACED_DURATION_COUNT, 1
    )
    # The first few durations get a plain mean, so that the very first does not dominate.
    weight = timed * np.maximum(NEWEST_DURATION_WEIGHT, 1 / np.maximum(records["timed"], 1))
    records["seconds"] += weight * (seconds - records["seconds"])
