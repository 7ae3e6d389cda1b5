"""The repeat: the user's command again, in collected order, in the place of the first attempt."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import pytest

from ...history.notes.dependence import Lesson
from ...history.run import Verdict
from ...history.store import Note, Store
from ...nodeids import file_of
from ...unpatched import Unpatched
from ...wording import our_line
from .. import private
from ..collection.planning import Plan
from ..collection.selection import OnlyFiles
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from . import memory
from .case import Case, Findings
from .hangs import start_unseen_thread
from .learn import Explanation
from .processes import become, run_exit_handlers
from .reporters import remove_first_reports
from .rules import Ending

_EXIT_SECONDS = 10.0
"""After a hang, the first attempt's exit handlers may hang too."""


@dataclass(frozen=True)
class RepeatJob:
    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    changed: Sequence[str]
    only_files: list[str] | None
    explanations: Sequence[Explanation]
    staying_red: Sequence[str]
    """What has made the first attempt red, and is not the order's doing."""

    def restore(self, config: pytest.Config) -> None:
        """The first attempt has drawn random seeds, and has rewritten what `--lf` goes by."""
        vars(config.option).update(self.options)
        if self.cache:
            private.set_cache_early(config, self.cache)

    def take_part_in(self, run: RunSession) -> None:
        plugins = run.config.pluginmanager
        in_repeat = InRepeat(run, self)
        run.add_observer(in_repeat)
        plugins.register(in_repeat, "dynamic_tcp_repeat")
        if self.only_files is not None:
            plugins.register(OnlyFiles(self.only_files), "dynamic_tcp_only_files")


def repeat(
    case: Case, findings: Findings, explanations: Sequence[Explanation], staying_red: Sequence[str]
) -> NoReturn:
    only_files = _files_to_repeat(case, findings)
    command = case.command
    job = RepeatJob(
        command.options, case.cache, case.run.changed, only_files, explanations, staying_red
    )

    def start(after: float = 0.0) -> NoReturn:
        Unpatched.sleep(after)
        remove_first_reports(case.report_folders)
        become(command, command.line, job)

    if case.cut_short_by is not None:
        start_unseen_thread(lambda: start(after=_EXIT_SECONDS))
    run_exit_handlers()
    start()


def _files_to_repeat(case: Case, findings: Findings) -> list[str] | None:
    """None for all. A run that has left tests out is not repeated in full."""
    reached = case.affected
    if case.run.settings.get("budgeted"):
        reached = case.run.executed
    if reached is None:
        return None
    needed = [test for each in findings.dependences for test in each.passes_after]
    return sorted({file_of(case.keys[test]) for test in (*reached, *needed, *findings.hidden_by)})


class InRepeat(RunObserver):
    """Makes the run a repeat, and ends it by saying why that was needed."""

    def __init__(self, run: RunSession, job: RepeatJob) -> None:
        self._run = run
        self._job = job
        self._plan: Plan | None = None
        self._lines = ["this is a repeat in collected order, and its results are the run's"]
        if job.only_files is not None:
            self._lines.append(
                "it covers only the files that the first attempt reached, "
                "so this is no verdict on the whole suite"
            )
        self._why_red: list[str] = []

    def history_opened(self) -> None:
        self._run.keep_collected_order("this is the guard's repeat")
        self._run.history.changed = tuple(self._job.changed)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._plan = plan
        if self._job.only_files is not None and self._run.config.getoption("dynamic_tcp_affected"):
            private.drop_coverage_demand(self._run.config)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """pytest makes its exit code of this count, so every hook hears that the run is red."""
        result = yield
        if self._job.staying_red and not session.testsfailed:
            session.testsfailed = len(self._job.staying_red)
            self._why_red = [
                f"the run stays red: in the first attempt, {reason}"
                for reason in self._job.staying_red
            ]
        return result

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        """A lesson holds only if its test has now run, and has not ended as it did in our order.

        Otherwise collected order may give the same result, and the lesson would hide that.
        """
        assert self._plan is not None
        run = recorded.run
        started = {run.tests[test]: test for test in run.executed}
        lessons: list[Lesson] = []
        for explanation in self._job.explanations:
            test = started.get(explanation.victim)
            if test is not None and not _ends_alike(recorded, test, explanation.ending):
                self._lines += explanation.lines
                lessons += explanation.lessons
        skipped = recorded.unexcused_skips(self._plan.excuses)

        def remember(store: Store) -> None:
            known = store.plain_results()
            results = memory.results_of(run, recorded.errors, skipped, known)
            store.set_note(
                Note.PLAIN, memory.after_run(known, run, results, edited=False)._asdict()
            )
            store.add_lessons(lessons)

        self._run.history.amend(remember, memory.NOT_KEPT)
        return False

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for line in self._lines:
            terminalreporter.write_line(our_line(line), yellow=True)
        for line in self._why_red:
            terminalreporter.write_line(our_line(line), red=True)


def _ends_alike(recorded: RecordedRun, test: int, ending: Ending) -> bool:
    verdicts = recorded.run.verdicts
    if ending is Ending.SKIPPED:
        return test in recorded.skipped
    if ending is Ending.SHARED_ERROR:  # It comes with whichever test is last.
        return any(verdicts[other] != Verdict.FAIL for other in recorded.errors)
    return verdicts[test] == Verdict.FAIL
