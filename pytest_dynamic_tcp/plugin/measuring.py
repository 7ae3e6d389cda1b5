"""Measuring what a run has gained, and what `--tcp-affected` would have saved and missed in it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..nodeids import file_of
from ..store.measurement import FailureTime, Measurement, Selection
from ..store.run import PYTEST_OVERHEAD_SECONDS, Verdict, known_seconds
from .collection.plan import Plan
from .recording.history_access import HistoryAccess
from .recording.recorder import RecordedRun

_MOST_RUNS_SEARCHED = 50
"""The last pass of a missed test is looked for in this many of the latest runs."""


def measure(plan: Plan, recorded: RecordedRun) -> Measurement:
    """Return the measurement of a run that has just ended."""
    run, first = recorded.run, recorded.first_failure
    timing = _Timing(plan, recorded)
    selection = None
    if plan.selection.unaffected is not None:
        left_out = [test for test in run.executed if test in plan.selection.unaffected]
        missed = [test for test in left_out if run.verdicts[test] == Verdict.FAIL]
        selection = Selection(len(left_out), timing.of_tests(left_out), missed)
    return Measurement(
        seconds=recorded.seconds,
        is_complete=len(run.executed) == len(plan.order),
        first_failure=FailureTime(first.position, first.seconds) if first else None,
        in_collected_order=timing.in_collected_order() if run.red else None,
        selection=selection,
    )


class _Timing:
    """An estimator of how long some of a run's tests would have taken."""

    def __init__(self, plan: Plan, recorded: RecordedRun) -> None:
        self._plan = plan
        self._recorded = recorded
        run = recorded.run
        self._workers = len(set(run.workers or [0]))
        self._seconds = known_seconds(run.durations)
        idle = recorded.seconds * self._workers - sum(self._seconds) - recorded.fixture_seconds
        # Spread over all planned tests, so that a run of three is not taken for a slow one.
        self._between_tests = max(idle / len(plan.order), PYTEST_OVERHEAD_SECONDS)

    def of_tests(self, tests: list[int]) -> float:
        """Return the seconds that some tests which ran have added to the run."""
        return sum(self._seconds[test] + self._between_tests for test in tests) / self._workers

    def in_collected_order(self) -> FailureTime:
        """Return when collected order would have reached the first of the failed tests."""
        plan, run, first = self._plan, self._recorded.run, self._recorded.first_failure
        test = run.verdicts.index(Verdict.FAIL)
        folders = file_of(plan.keys[test]).split("/")
        skipped = plan.forecast.not_collected
        expected = [skipped[key] for key in skipped if file_of(key).split("/") < folders]
        place = test + len(expected) + 1
        if first is None:
            return FailureTime(place, None)
        if place == first.position and list(run.executed[:place]) == list(range(place)):
            return FailureTime(place, first.seconds)
        started = set(run.executed)
        ran = [each for each in range(test) if each in started]
        expected += (
            plan.forecast.seconds[each] if plan.forecast.seconds else math.nan
            for each in range(test)
            if each not in started
        )
        # Collected order would also have waited for the shared fixtures that ours waited for.
        waited = first.seconds - self.of_tests(list(run.executed[: first.position]))
        seconds = min(max(waited, 0.0), self._recorded.fixture_seconds) + self._seconds[test]
        seconds += self.of_tests(ran)
        seconds += sum(each + self._between_tests for each in expected) / self._workers
        return FailureTime(place, None if math.isnan(seconds) else seconds)


@dataclass(frozen=True)
class Miss:
    """A failure that `--tcp-affected` would have left out, and the file that probably caused it."""

    key: str
    file: str
    count: int
    """How many failures it would have left out in all."""


def find_miss(
    recorded: RecordedRun, history: HistoryAccess, changed: Mapping[str, float]
) -> Miss | None:
    """Return the first missed failure, unless its test is flaky or nothing has changed for it.

    `changed` is `Impact.changed_files`.
    """
    measurement = Measurement.of(recorded.run)
    rows = measurement.selection.missed if measurement and measurement.selection else ()
    keys = [recorded.run.tests[row] for row in rows]
    keys = [key for key in keys if key not in history.known_outcomes.unsteady]
    passed_at = _last_steady_pass(keys[0], history) if keys else math.inf
    files = [file for file, after in changed.items() if after >= passed_at]
    if not files:
        return None
    # The analysis sees most of what Python files do, and most untracked files are only output.
    untracked = history.survey.snapshot.others if history.survey.snapshot else {}
    file = min(files, key=lambda file: (file.endswith(".py"), file in untracked))
    return Miss(keys[0], file, len(keys))


def _last_steady_pass(key: str, history: HistoryAccess) -> float:
    """Return the start of the last run in which a test passed, or infinity if it was flaky then."""
    for stored in reversed(history.stored_runs[-_MOST_RUNS_SEARCHED:]):
        run = history.read_run(stored)
        if run is not None and key in run.tests:
            verdict = run.verdicts[run.tests.index(key)]
            if verdict != Verdict.NONE:
                return (stored.started or 0.0) if verdict == Verdict.PASS else math.inf
    return 0.0
