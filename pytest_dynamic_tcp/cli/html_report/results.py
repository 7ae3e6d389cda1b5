"""The newest runs of a history as tables, with a row per test and a column per run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...ranking.training import rows_with_verdict
from ...schedule.arrays import Flags
from ...store.run import History, Run, Verdict
from ...wording import shortened

MOST_RUNS = 200
"""The report shows this many of the newest runs. With more, a run would be too narrow to see in the
map, and older runs say little about the suite as it is now."""


@dataclass(frozen=True)
class Results:
    """The verdicts and durations of the newest runs, as tables.

    Row i of each table is `tests[i]`, and column j is `runs[j]`, oldest first. Throughout the
    report, a `row` is such an index.
    """

    runs: Sequence[Run]
    tests: Sequence[str]
    """The sorted names of the tests that have a verdict in any of the runs."""
    verdicts: NDArray[np.uint8]
    """`Verdict` values. A test that is absent from a run has `Verdict.NONE`."""
    seconds: NDArray[np.float32]
    """Durations, with NaN where one is unknown."""

    @classmethod
    def of(cls, history: History) -> Results:
        """Tabulate a history's newest runs. A test that ran twice in one has its last verdict."""
        runs = history.runs[-MOST_RUNS:]
        judged = [np.array(rows_with_verdict(run), dtype=np.intp) for run in runs]
        names = [
            [run.tests[row] for row in rows.tolist()]
            for run, rows in zip(runs, judged, strict=True)
        ]
        tests = sorted(set().union(*names))
        row_of = {test: index for index, test in enumerate(tests)}
        verdicts = np.full((len(tests), len(runs)), Verdict.NONE, dtype=np.uint8)
        seconds = np.full(verdicts.shape, np.nan, dtype=np.float32)
        for column, (run, rows) in enumerate(zip(runs, judged, strict=True)):
            table_rows = [row_of[test] for test in names[column]]
            verdicts[table_rows, column] = np.frombuffer(run.verdicts, dtype=np.uint8)[rows]
            seconds[table_rows, column] = np.asarray(run.durations)[rows]
        seconds[np.isinf(seconds)] = np.nan
        return cls(runs, tests, verdicts, seconds)

    @cached_property
    def ran(self) -> Flags:
        """Whether each test has a verdict in each run."""
        return np.asarray(self.verdicts != Verdict.NONE)

    @cached_property
    def failed(self) -> Flags:
        return np.asarray(self.verdicts == Verdict.FAIL)

    @cached_property
    def passed_on_rerun(self) -> Flags:
        return np.asarray(self.verdicts == Verdict.FLAKY)


_LONGEST_RUN_NAME = 40


def run_name(run: Run) -> str:
    """Return a run's label or short id, with its start time if that is known and valid."""
    label = run.id[:8] if run.label == run.id else shortened(run.label, _LONGEST_RUN_NAME)
    if run.started is None:
        return label
    try:
        return f"{label} ({datetime.fromtimestamp(run.started, timezone.utc):%Y-%m-%d %H:%M} UTC)"
    except (OverflowError, OSError, ValueError):
        return label
