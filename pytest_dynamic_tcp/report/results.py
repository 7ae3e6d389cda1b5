"""The newest runs of a history as tables, with a row per test and a column per run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..history.run import History, Run, Verdict
from ..model.training import judged_rows
from ..schedule.arrays import Flags
from ..wording import shortened

# More would leave a run too narrow to see in the map, and says little about the suite as it is now.
MOST_RUNS = 200


@dataclass(frozen=True)
class Results:
    runs: Sequence[Run]
    tests: Sequence[str]
    """Those with a verdict in any of these runs, sorted."""
    verdicts: NDArray[np.uint8]
    seconds: NDArray[np.float32]
    """NaN where unknown."""

    @classmethod
    def of(cls, history: History) -> Results:
        runs = history.runs[-MOST_RUNS:]
        judged = [np.array(judged_rows(run), dtype=np.intp) for run in runs]
        names = [
            [run.tests[row] for row in rows.tolist()]
            for run, rows in zip(runs, judged, strict=True)
        ]
        tests = sorted(set().union(*names))
        place = {test: index for index, test in enumerate(tests)}
        verdicts = np.full((len(tests), len(runs)), Verdict.NONE, dtype=np.uint8)
        seconds = np.full(verdicts.shape, np.nan, dtype=np.float32)
        for column, (run, rows) in enumerate(zip(runs, judged, strict=True)):
            places = [place[test] for test in names[column]]
            verdicts[places, column] = np.frombuffer(run.verdicts, dtype=np.uint8)[rows]
            seconds[places, column] = np.asarray(run.durations)[rows]
        seconds[np.isinf(seconds)] = np.nan
        return cls(runs, tests, verdicts, seconds)

    @cached_property
    def ran(self) -> Flags:
        return np.asarray(self.verdicts != Verdict.NONE)

    @cached_property
    def failed(self) -> Flags:
        return np.asarray(self.verdicts == Verdict.FAIL)

    @cached_property
    def passed_on_rerun(self) -> Flags:
        return np.asarray(self.verdicts == Verdict.FLAKY)


# What the report calls a run.

_LONGEST_RUN_NAME = 40


def run_name(run: Run) -> str:
    label = run.id[:8] if run.label == run.id else shortened(run.label, _LONGEST_RUN_NAME)
    if run.started is None:
        return label
    try:
        return f"{label} ({datetime.fromtimestamp(run.started, timezone.utc):%Y-%m-%d %H:%M} UTC)"
    except (OverflowError, OSError, ValueError):
        return label
