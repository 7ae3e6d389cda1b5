"""Following the user's run, and handing it to the guard if anything in it is unexpected."""

from __future__ import annotations

import atexit
import math
import os
import stat
import sys
import traceback
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from ...guard import FAILED_AT_THE_END, FIRST_RESULT_STANDS, GuardMode, cleanup
from ...guard.messages import about_unverified
from ...guard.process import finish_interpreter
from ...guard.rules import Timeout, timeouts
from ...guard.session import Screen, diagnose_crash, hand_over
from ...guard.snapshot import Diagnosis, RunSnapshot
from ...unpatched import Unpatched
from ...wording import duration, our_line
from .. import private, third_party
from ..collection.plan import Plan
from ..notices import print_late
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from ..terminal import Terminal
from .snapshots import FinishedRun, Observations, snapshot_of_crash
from .watchdog import DEBUGGERS, Watchdog, start_unseen_thread

if sys.platform != "win32":
    import fcntl
    import termios

_SELECTING_CACHE_KEYS: Mapping[str, Any] = {"cache/lastfailed": {}, "cache/nodeids": []}
"""The entries of pytest's cache that select tests, each with its value when it is empty."""
_EXIT_SECONDS = 10.0
"""How long the process may take to exit after a hang, which may have left a thread behind."""


class Watcher(RunObserver):
    """Takes a snapshot at the end of the session, and hands it over when the process exits.

    By then every fixture is torn down, every exit handler has run, and every report is written, so
    that the reports of a rerun replace them. Only pytest's last line is held back.
    """

    def __init__(self, run: RunSession, terminal: Terminal, seen: Observations) -> None:
        self._run = run
        self._terminal = terminal
        self._seen = seen
        self._is_on = run.settings.guard is not GuardMode.OFF and not run.settings.replay
        self._recorder: Recorder | None = None
        self._recorded: RecordedRun | None = None
        self._streams: dict[int, int] = {}
        """For each standard stream that pytest captures, a descriptor of the real one."""
        self._snapshot: RunSnapshot | None = None
        self._last_line: Callable[[], str] = str
        """A function that returns pytest's last line if that was held back, and else nothing."""
        self.exit_code = 0
        """The run's exit code, which another plugin may still change after `conclude`."""

    # Before the tests.

    def history_opened(self) -> None:
        """Verify a crash of the last run, and keep collected order if no rerun could work."""
        run = self._run
        if not (self._is_on and run.can_start_again):
            return
        self._seen.children_before = cleanup.descendants(Unpatched.getpid())
        if run.history.crashed_run:
            self._diagnose_crash()
        reads_input = run.config.getoption("capture", "no") == "no"
        if reads_input and run.settings.guard.reruns and _has_piped_input():
            run.keep_collected_order("input is piped in, and a rerun would find it used up")

    def _diagnose_crash(self) -> None:
        """Verify the last run, whose process died, before this run is planned."""
        run = self._run
        if snapshot := snapshot_of_crash(run, self._seen):
            diagnosis = diagnose_crash(snapshot, self._terminal.say)
            if diagnosis.blames_order:
                run.read_history_again()
            elif diagnosis.gave_up and run.settings.guard.reruns:
                run.keep_collected_order("the last run died, and the cause is not known")

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        """Time the collection of each file."""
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
        """Start the watchdog, if tests may run out of collected order."""
        run, seen = self._run, self._seen
        seen.plan, self._recorder = plan, recorder
        seen.startup_seconds = seen.started.seconds()
        if not self._is_on or plan.engine is None or not plan.forecast.longest:
            return
        slowest_fixture = run.history.fixtures.slowest()
        limits = timeouts(plan.forecast.longest, slowest_fixture, run.settings.hang_limit)
        may_interrupt = run.can_start_again and run.settings.guard.reruns

        def timeout_of(test: int) -> Timeout:
            if recorder.is_in_collected_order():
                return Timeout()
            return limits[test] if may_interrupt else Timeout(limits[test].mention)

        self._streams = private.uncaptured_streams(run.config)
        seen.watchdog = Watchdog(recorder.running, timeout_of, self._mention, self._take_over)
        seen.watchdog.start()

    # While the tests run.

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
        self._seen.reporter_has_crashed = not functions.isdisjoint(third_party.REPORTING_HOOKS)

    def _mention(self, test: int, timeout: Timeout) -> None:
        """Name an overdue test. This runs on the watchdog's thread, and writes past the capture."""
        assert self._seen.plan is not None
        line = (
            f"{self._seen.plan.keys[test]} has run for {duration(timeout.mention)}, out of "
            "collected order, and may be waiting for another test"
        )
        if timeout.interrupt < math.inf:
            limit = duration(timeout.interrupt)
            line += f"; it is interrupted after {limit} (dynamic_tcp_hang_limit)"
        stream = 1 if private.standard_reporter(self._run.config) else 2
        text = f"\n{our_line(line)}\n".encode("ascii", "backslashreplace")
        Unpatched.write(self._streams.get(stream, stream), text)

    def _take_over(self) -> None:
        """Hand over a run that cannot be got out of a hang. This runs on the watchdog's thread."""
        try:
            self.exit_code = pytest.ExitCode.INTERRUPTED
            for number, original in self._streams.items():
                os.dup2(original, number)
            Unpatched.write(1, b"\n")
            if snapshot := self._finished().snapshot(self._seen, has_crashed=False):
                self._hand_over(snapshot, last_line="")
        finally:
            os._exit(self.exit_code)

    # At the end of the session.

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, object, object]:
        """Note the cache before pytest rewrites it, and who else makes the session red."""
        recorder, seen = self._recorder, self._seen
        if not self._is_on or recorder is None:
            return (yield)
        known_failures = self._run.history.known_outcomes.failures
        if not (session.exitstatus or recorder.has_skips() or known_failures):
            return (yield)
        if (cache := getattr(session.config, "cache", None)) is not None:
            seen.cache = {
                key: cache.get(key, empty) for key, empty in _SELECTING_CACHE_KEYS.items()
            }
        try:
            with private.exit_code_setters(session) as seen.exit_code_setters:
                return (yield)
        except pytest.exit.Exception as error:
            if error.returncode:
                seen.other_failure = FAILED_AT_THE_END
            raise

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        """Remember the outcomes, and take a snapshot if any of them is unexpected."""
        if self._run.settings.replay:
            return False
        self._recorded = recorded
        finished = self._finished()
        finished.remember()
        if self._is_on:
            has_crashed = exit_code == pytest.ExitCode.INTERNAL_ERROR
            self._snapshot = finished.snapshot(self._seen, has_crashed=has_crashed)
        if self._snapshot is not None:
            self._last_line = private.hold_back_last_line(self._run.config)
        return self._snapshot is not None

    def _finished(self) -> FinishedRun:
        assert self._seen.plan is not None
        assert self._recorder is not None
        return FinishedRun(
            self._run, self._seen.plan, self._recorded or self._recorder.results_so_far()
        )

    def pytest_unconfigure(self) -> None:
        """Speak now if pytest cannot be started again, since `conclude` may never be called."""
        if self._snapshot is not None and not self._run.can_start_again:
            self._conclude_unverified(self._snapshot, "this call of pytest cannot be repeated")

    # When pytest is done.

    def stop_watching(self) -> None:
        if self._seen.watchdog is not None:
            self._seen.watchdog.stop()

    def may_have_caused(self, error: BaseException) -> bool:
        """Return whether our order may have caused an exception that has escaped from pytest."""
        if isinstance(error, KeyboardInterrupt):
            return self._seen.hung is not None
        if not (self._is_on and self._run.can_start_again) or self._seen.was_interrupted:
            return False
        if isinstance(error, pytest.UsageError | BrokenPipeError):
            return False
        self._note_crash(error)
        return self._recorder is not None and not self._recorder.is_in_collected_order()

    def conclude(self, exit_code: int) -> None:
        """Arrange for the guard to take over at exit, if anything is due."""
        self.exit_code = exit_code
        if not (self._is_on and self._run.can_start_again):
            return
        has_crashed = exit_code == pytest.ExitCode.INTERNAL_ERROR
        if self._recorder is not None and (has_crashed or self._seen.hung is not None):
            # A hang or a crash may have come after `run_ended`, or have prevented that call.
            with self._run.notices.catching_faults(FIRST_RESULT_STANDS):
                self._snapshot = self._finished().snapshot(self._seen, has_crashed=has_crashed)
        snapshot = self._snapshot
        if snapshot is not None and not snapshot.due:
            self._conclude_unverified(snapshot, None)
        elif snapshot is not None:
            last_line = self._last_line()
            atexit.register(self._at_exit, snapshot, last_line)
            if snapshot.cut_short_by is not None:
                start_unseen_thread(lambda: self._exit_late(snapshot, last_line))

    def _conclude_unverified(self, snapshot: RunSnapshot, obstacle: str | None) -> None:
        """Say what was left unverified, and print what was held back."""
        diagnosis = Diagnosis(gave_up=obstacle if snapshot.due else None)
        for line in about_unverified(snapshot, diagnosis):
            self._terminal.say(line)
        held_back = *self._terminal.result_lines(), *self._terminal.miss_lines()
        for line in () if snapshot.due else held_back:
            self._terminal.say(line)
        self._terminal.write(self._last_line())

    def _exit_late(self, snapshot: RunSnapshot, last_line: str) -> None:
        """Hand over from another thread, if the process has not exited in time."""
        Unpatched.sleep(_EXIT_SECONDS)
        self._hand_over(snapshot, last_line)

    def _at_exit(self, snapshot: RunSnapshot, last_line: str) -> None:
        """Run the other exit handlers, which would be lost with the process, and hand over."""
        atexit.unregister(self._at_exit)
        finish_interpreter()
        try:
            self._hand_over(snapshot, last_line)
        except Exception as error:
            print_late(our_line(f"warning: {type(error).__name__}: {error}; {FIRST_RESULT_STANDS}"))
            self._terminal.write(last_line)

    def _hand_over(self, snapshot: RunSnapshot, last_line: str) -> None:
        """Add how the session has ended to the snapshot, and replace this process by the guard."""
        seen, config, terminal = self._seen, self._run.config, self._terminal
        if snapshot.cut_short_by is not None and seen.watchdog is not None:
            # Ctrl-C would have reached the processes that the interrupted tests have started.
            for process in cleanup.descendants(Unpatched.getpid()) - seen.children_before:
                cleanup.kill(process)
        failure = seen.other_failure
        no_test_has_failed = not any(each.outcome.is_red for each in snapshot.results)
        # A rerun measures coverage anew, and too little of it may be our order's doing.
        if self.exit_code and no_test_has_failed and not config.getoption("cov_fail_under", None):
            failure = failure or FAILED_AT_THE_END
        snapshot = replace(
            snapshot,
            exit_code=int(self.exit_code),
            other_failure=failure,
            exit_code_setters=seen.exit_code_setters,
            report_files=seen.report_files,
        )
        third_party.close_database_connections()
        encoding = getattr(sys.__stdout__, "encoding", None) or "ascii"
        descriptor = 1 if terminal.has_reporter else 2
        lines = terminal.result_lines(), terminal.miss_lines()
        hand_over(snapshot, Screen(descriptor, encoding, terminal.is_quiet, *lines, last_line))


def is_pytest_itself(program: Sequence[str], arguments: Sequence[str]) -> bool:
    """Return whether starting this process again would only run pytest with these arguments.

    `program` is `sys.argv`, which a tool such as `coverage run -m pytest` has set up for pytest.
    """
    name = Path(program[0] if program else "")
    is_pytest = name.stem in ("pytest", "py") or name.parts[-2:] == ("pytest", "__main__.py")
    given = sys.orig_argv[len(sys.orig_argv) - len(arguments) :]
    is_debugged = sys.orig_argv[1:3] == ["-m", "pdb"] or any(map(sys.modules.get, DEBUGGERS))
    return is_pytest and list(arguments) == list(program[1:]) == given and not is_debugged


def _has_piped_input() -> bool:
    """Return whether something waits on standard input that a second process would find used up."""
    try:
        status = os.fstat(0)
        if sys.platform == "win32" or stat.S_ISREG(status.st_mode):
            return status.st_size > 0
        return not os.isatty(0) and any(fcntl.ioctl(0, termios.FIONREAD, bytes(4)))
    except OSError:
        return False
