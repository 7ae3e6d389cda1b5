"""The newest runs of a history as tables, with a row per test and a column per run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...ranking.training import rows_with_verdict
from ...schedule.arrays import Flags
from ...store.run import History, Run, Verdict, short_id
from ...wording import shortened
from ..common import utc_time

MAX_RUNS = 200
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
    ran: Flags
    """Whether each test has a verdict in each run."""
    failed: Flags
    passed_on_rerun: Flags
    seconds: NDArray[np.float32]
    """Durations, with NaN where one is unknown."""

    @classmethod
    def of(cls, history: History) -> Results:
        """Tabulate a history's newest runs. A test that ran twice in one has its last verdict."""
        runs = history.runs[-MAX_RUNS:]
        judged = [{run.tests[row]: row for row in rows_with_verdict(run)} for run in runs]
        tests = sorted(set().union(*judged))
        row_of = {test: index for index, test in enumerate(tests)}
        verdicts = np.full((len(tests), len(runs)), Verdict.NONE, dtype=np.uint8)
        seconds = np.full(verdicts.shape, np.nan, dtype=np.float32)
        for column, run in enumerate(runs):
            table_rows = [row_of[test] for test in judged[column]]
            run_rows = list(judged[column].values())
            verdicts[table_rows, column] = np.frombuffer(run.verdicts, dtype=np.uint8)[run_rows]
            seconds[table_rows, column] = np.asarray(run.durations)[run_rows]
        seconds[np.isinf(seconds)] = np.nan
        return cls(
            runs,
            tests,
            ran=verdicts != Verdict.NONE,
            failed=verdicts == Verdict.FAIL,
            passed_on_rerun=verdicts == Verdict.FLAKY,
            seconds=seconds,
        )


_MAX_RUN_NAME_CHARACTERS = 40


def run_name(run: Run) -> str:
    """Return a run's label or short id, with its start time if that is known and valid."""
    label = (
        short_id(run.id) if run.label == run.id else shortened(run.label, _MAX_RUN_NAME_CHARACTERS)
    )
    started = utc_time(run.started)
    return f"{label} ({started:%Y-%m-%d %H:%M} UTC)" if started else label
