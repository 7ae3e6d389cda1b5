"""Follows the user's run, and hands it to an `Inquiry` if anything in it needs one."""

from __future__ import annotations

import math
import os
import traceback
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from ...unpatched import Unpatched
from ...wording import duration, our_line
from .. import private
from ..collection.planning import Plan
from ..notices import unnoticed
from ..options import GuardMode
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from ..terminal import Terminal
from . import reaper
from .command import Command, has_piped_input
from .hangs import Limits, Patience, Watchdog
from .reporters import REPORTING_HOOKS, reads_the_result, report_folders

if TYPE_CHECKING:
    from .inquiry import Inquiry

FAILED_AT_THE_END = "the session failed at its end"
_SELECTING_CACHE_KEYS: Mapping[str, Any] = {"cache/lastfailed": {}, "cache/nodeids": []}
"""With what each holds when it is empty."""


class Observations:
    """What the guard may need to know of a run, and its record does not hold."""

    def __init__(self, config: pytest.Config, command: Command) -> None:
        self.command = command
        self.at_terminal = os.isatty(1) and not command.environment.get("CI")
        self.report_folders: Mapping[Path, frozenset[str]] = report_folders(config)
        self.children_before: set[int] = set()

        # Once tests are collected:
        self.collection_seconds: dict[str, float] = {}
        self.startup_seconds = 0.0
        self.plan: Plan | None = None
        self.watchdog: Watchdog | None = None

        # Once they have run:
        self.was_interrupted = False
        self.reporter_has_crashed = False
        self.other_failure: str | None = None
        self.cache: Mapping[str, Any] = {}

    @property
    def hung(self) -> int | None:
        """The test that the watchdog has interrupted."""
        return self.watchdog.hung if self.watchdog else None


class Watcher(RunObserver):
    """A case is opened at the end of the session, and resolved when pytest is quite done.

    By then every fixture is torn down, and every report is written, so that a repeat's reports
    replace them. Only pytest's last line is held back.
    """

    def __init__(self, run: RunSession, terminal: Terminal, command: Command) -> None:
        self._run = run
        self._terminal = terminal
        self._is_on = run.settings.guard is not GuardMode.OFF and not run.settings.replay
        self._seen = Observations(run.config, command)
        self._recorder: Recorder | None = None
        self._recorded: RecordedRun | None = None
        self._streams: dict[int, int] = {}
        self._inquiry: Inquiry | None = None

    def _inquire(self) -> Inquiry:
        """That is the larger part of the guard, and a run with no surprise does without it."""
        with unnoticed():
            from .inquiry import Inquiry

        self._inquiry = self._inquiry or Inquiry(self._run, self._terminal, self._seen)
        return self._inquiry

    # Before the tests.

    def history_opened(self) -> None:
        if not (self._is_on and self._run.can_start_again):
            return
        # xdist's workers are yet to come.
        self._seen.children_before = reaper.descendants(Unpatched.getpid())
        if self._run.history.crashed_run:
            self._inquire().look_into_crash()
        reads_input = self._run.config.getoption("capture", "no") == "no"
        if reads_input and self._run.settings.guard.repeats and has_piped_input():
            self._run.keep_collected_order("input is piped in, and a repeat would find it used up")

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        began = Unpatched.clock()
        report = yield
        if isinstance(collector, pytest.File):
            seconds, file = self._seen.collection_seconds, collector.nodeid
            seconds[file] = seconds.get(file, 0.0) + Unpatched.clock() - began
        return report

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._seen.other_failure = f"{report.nodeid} could not be collected"

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        run, seen = self._run, self._seen
        seen.plan, self._recorder = plan, recorder
        seen.startup_seconds = Unpatched.clock() - seen.command.began
        if not self._is_on or plan.engine is None or not plan.longest:
            return
        patience = Patience(plan.longest, run.history.fixtures.slowest(), run.settings.hang_limit)
        may_interrupt = run.can_start_again and run.settings.guard.repeats

        def limits_of(test: int) -> Limits:
            if recorder.is_in_collected_order():
                return Limits()
            limits = patience.limits_of(test)
            return limits if may_interrupt else Limits(limits.mention)

        self._streams = private.uncaptured_streams(run.config)
        seen.watchdog = Watchdog(recorder.running, limits_of, self._mention, self._take_over)
        seen.watchdog.start()

    # While they run.

    def pytest_enter_pdb(self) -> None:
        if self._seen.watchdog is not None:
            self._seen.watchdog.is_paused = True

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        # Under xdist, `-x` too ends the run with a kind of KeyboardInterrupt.
        is_ctrl_c = excinfo.type is KeyboardInterrupt
        self._seen.was_interrupted = is_ctrl_c or excinfo.errisinstance(pytest.exit.Exception)

    def pytest_internalerror(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self._note_crash(excinfo.value)

    def _note_crash(self, error: BaseException) -> None:
        functions = {frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)}
        self._seen.reporter_has_crashed = not functions.isdisjoint(REPORTING_HOOKS)

    def _mention(self, test: int, limits: Limits) -> None:
        """On the watchdog's thread, and so past pytest's capture."""
        assert self._seen.plan is not None
        line = (
            f"{self._seen.plan.keys[test]} has run for {duration(limits.mention)}, out of "
            "collected order, and may be waiting for another test"
        )
        if limits.interrupt < math.inf:
            line += (
                f"; it is interrupted after {duration(limits.interrupt)} (dynamic_tcp_hang_limit)"
            )
        stream = 1 if private.standard_reporter(self._run.config) else 2
        text = f"\n{our_line(line)}\n".encode("ascii", "backslashreplace")
        Unpatched.write(self._streams.get(stream, stream), text)

    def _take_over(self) -> None:
        """On the watchdog's thread."""
        try:
            self._inquire().take_over(self._so_far(), self._streams)
        finally:
            os._exit(pytest.ExitCode.INTERRUPTED)

    def _so_far(self) -> RecordedRun:
        assert self._recorder is not None
        return self._recorded or self._recorder.so_far()

    # At the end of the session.

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, object, object]:
        recorder = self._recorder
        if not self._is_on or recorder is None or not self._may_have_a_case(session, recorder):
            return (yield)
        # pytest is about to rewrite its cache, which `--lf` would then read otherwise.
        if (cache := getattr(session.config, "cache", None)) is not None:
            self._seen.cache = {
                key: cache.get(key, empty) for key, empty in _SELECTING_CACHE_KEYS.items()
            }
        try:
            with private.failing_the_session(session) as functions:
                return (yield)
        except pytest.exit.Exception as error:
            if error.returncode:
                self._seen.other_failure = FAILED_AT_THE_END
            raise
        finally:
            # One that looks at the result only passes on, or renumbers, what the tests gave.
            if not all(map(reads_the_result, functions)):
                self._seen.other_failure = FAILED_AT_THE_END

    def _may_have_a_case(self, session: pytest.Session, recorder: Recorder) -> bool:
        return bool(session.exitstatus or recorder.has_skips() or self._run.history.plain.failures)

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        if self._run.settings.replay:
            return False
        self._recorded = recorded
        assert self._seen.plan is not None
        skipped = recorded.unexcused_skips(self._seen.plan.excuses)
        has_news = recorded.errors or skipped or self._is_cut_short(exit_code)
        if not has_news and not any(self._run.history.plain):
            return False
        return self._inquire().end_run(recorded, exit_code, may_check=self._is_on)

    def _is_cut_short(self, exit_code: int) -> bool:
        return self._seen.hung is not None or exit_code == pytest.ExitCode.INTERNAL_ERROR

    def pytest_unconfigure(self) -> None:
        """Where nothing can be checked, this is the last chance to speak."""
        if self._inquiry is not None and not self._run.can_start_again:
            self._inquiry.leave_unchecked()

    # When pytest is done.

    def stop_watching(self) -> None:
        if self._seen.watchdog is not None:
            self._seen.watchdog.stop()

    def may_have_caused(self, error: BaseException) -> bool:
        """For an exception that has escaped from pytest itself."""
        if isinstance(error, KeyboardInterrupt):
            return self._seen.hung is not None
        if not (self._is_on and self._run.can_start_again) or self._seen.was_interrupted:
            return False
        if isinstance(error, pytest.UsageError | BrokenPipeError):
            return False
        self._note_crash(error)
        return self._recorder is not None and not self._recorder.is_in_collected_order()

    def conclude(self, exit_code: int) -> None:
        """Returns only if the run is to end with this code."""
        if not (self._is_on and self._run.can_start_again):
            return
        if self._recorder is not None and self._is_cut_short(exit_code):
            with self._run.notices.surviving("the first result stands"):
                self._inquire().note_cut_short(self._so_far(), exit_code)
        if self._inquiry is not None:
            self._inquiry.close_case(exit_code)
