"""Inside a repeat: the user's run in collected order, which ends by saying why it was needed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pytest

from ...history.lessons import Lesson
from ...history.run import Verdict
from ...history.store import Note, Store
from ...wording import our_line
from ..collection.planning import Plan
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from ..unnoticed import HookHolder
from . import memory
from .case import Ending
from .jobs import RepeatJob


class InRepeat(RunObserver, HookHolder):
    def __init__(self, run: RunSession, job: RepeatJob) -> None:
        self._run = run
        self._job = job
        self._excused: Sequence[int] = ()
        self._lines = ["this is a repeat in collected order, and its results are the run's"]
        if job.only_files is not None:
            self._lines.append(
                "it covers only the files that the budget reached, "
                "so this is no verdict on the whole suite"
            )

    def history_opened(self) -> None:
        self._run.keep_collected_order("this is the guard's repeat")
        self._run.history.changed = tuple(self._job.changed)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._excused = plan.excused

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        """A lesson holds only if its test has now run, and has not ended as it did in our order.

        Otherwise collected order may give the same result, and the lesson would hide that.
        """
        run = recorded.run
        started = {run.tests[test]: test for test in run.executed}
        lessons: list[Lesson] = []
        for explanation in self._job.explanations:
            test = started.get(explanation.victim)
            if test is not None and not _ends_alike(recorded, test, explanation.ending):
                self._lines += explanation.lines
                lessons += explanation.lessons
        skipped = recorded.skipped_apart_from(self._excused)

        def remember(store: Store) -> None:
            known = memory.take_stock(store.plain_results(), run, recorded.errors, skipped).known
            store.set_note(Note.PLAIN, known._asdict())
            store.add_lessons(lessons)

        self._run.history.amend(remember, memory.NOT_KEPT)
        return False

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for line in self._lines:
            terminalreporter.write_line(our_line(line), yellow=True)


def _ends_alike(recorded: RecordedRun, test: int, ending: Ending) -> bool:
    verdicts = recorded.run.verdicts
    if ending is Ending.SKIPPED:
        return test in recorded.skipped
    if ending is Ending.SHARED_ERROR:  # It comes with whichever test is last.
        return any(verdicts[other] != Verdict.FAIL for other in recorded.errors)
    return verdicts[test] == Verdict.FAIL
