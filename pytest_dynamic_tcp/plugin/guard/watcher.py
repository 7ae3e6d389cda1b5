"""Follows the user's run, and hands its surprises to the rest of the guard."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pytest

from ...history.run import Run
from ...history.store import Note
from ...history.unpatched import Unpatched
from .. import private
from ..collection.planning import Plan
from ..options import GuardMode
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from ..terminal import Terminal
from ..unnoticed import HookHolder
from . import memory, reaper
from .command import Command

if TYPE_CHECKING:
    from .briefing import Briefing
    from .case import Case
    from .watchdog import Watchdog

_SELECTING_CACHE_KEYS: Mapping[str, Any] = {"cache/lastfailed": {}, "cache/nodeids": []}
"""With what each holds when it is empty."""
_EXIT_SECONDS = 10.0
"""After a hang, threads that it has left behind get this long to let the interpreter end."""


class Watcher(RunObserver, HookHolder):
    """Decides at the end of the session whether there is a case, and has it resolved afterwards.

    Afterwards means when pytest is quite done: every fixture is torn down, and every report is
    written, so that a repeat's reports replace them. Only pytest's last line is held back.
    """

    def __init__(self, run: RunSession, terminal: Terminal, command: Command | None) -> None:
        """`command` is None if it cannot be repeated."""
        self._run = run
        self._terminal = terminal
        self._can_repeat = command is not None
        self._command = command or Command.of_this_process()
        self._startup_seconds = 0.0
        self._is_on = run.settings.guard is not GuardMode.OFF and not run.settings.replay
        self._plan: Plan | None = None
        self._recorder: Recorder | None = None
        self._watchdog: Watchdog | None = None
        self._children_before: set[int] = set()
        self._streams: dict[int, int] = {}
        self._cache: Mapping[str, Any] = {}
        self._was_interrupted = False
        self._stock: memory.Stock | None = None
        self._case: Case | None = None
        self._print_last_line: Callable[[], None] = lambda: None

    def _briefing(self) -> Briefing:
        """A green run does without it, and without the modules that it needs."""
        from .briefing import Briefing

        return Briefing(self._run, self._command, self._plan, self._startup_seconds)

    def history_opened(self) -> None:
        if not (self._is_on and self._can_repeat):
            return
        # xdist's workers are yet to come.
        self._children_before = reaper.descendants(Unpatched.getpid())
        if self._run.history.crashed_run:
            from .crash import look_into_crash

            look_into_crash(self._run, self._command, self._terminal.say)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._plan, self._recorder = plan, recorder
        self._startup_seconds = Unpatched.clock() - self._command.began
        if not (self._is_on and self._can_repeat and plan.engine is not None):
            return
        from .hangs import limits_in_the_users_run
        from .watchdog import Watchdog

        slowest_fixture = self._run.history.fixtures.slowest()
        self._streams = private.uncaptured_streams(self._run.config)
        self._watchdog = Watchdog(
            running=recorder.running,
            limit_of=limits_in_the_users_run(
                plan.longest, slowest_fixture, recorder.is_in_collected_order
            ),
            take_over=self._take_over,
        )
        self._watchdog.start()

    def pytest_enter_pdb(self) -> None:
        if self._watchdog is not None:
            self._watchdog.is_paused = True

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        # Under xdist, `-x` too ends the run with a kind of KeyboardInterrupt.
        self._was_interrupted = excinfo.type is KeyboardInterrupt or excinfo.errisinstance(
            pytest.exit.Exception
        )

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Before pytest rewrites its cache, which `--lf` would then read otherwise."""
        cache = getattr(session.config, "cache", None)
        if cache is not None and self._recorder is not None and self._may_have_a_case(session):
            self._cache = {
                key: cache.get(key, empty) for key, empty in _SELECTING_CACHE_KEYS.items()
            }

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        if self._run.settings.replay:
            return False
        history = self._run.history
        self._stock = self._take_stock(recorded)
        known = self._stock.known
        if known != history.plain and recorded.stored:
            history.amend(
                lambda store: store.set_note(Note.PLAIN, known._asdict()), memory.NOT_KEPT
            )
        self._case = self._case_for(exit_code)
        if self._case is None:
            return False
        self._print_last_line = private.hold_back_last_line(self._run.config)
        return True

    def conclude(self, exit_code: int) -> int:
        """pytest is done, and would end with this code. Returns the code that the run ends with."""
        if self._recorder is not None and self._can_repeat and self._is_cut_short(exit_code):
            with self._run.notices.surviving("the first result stands"):
                self._case = self._case_for(exit_code)
        if self._case is None:
            return exit_code
        repeat_code = None
        try:
            with self._run.notices.surviving("the guard has stopped, and the first result stands"):
                repeat_code = self._resolve(self._case)
        except KeyboardInterrupt:
            self._terminal.say("interrupted, so the result above is not checked")
            exit_code = pytest.ExitCode.INTERRUPTED
        self._terminal.say_late_warnings()
        if repeat_code is None:
            self._print_last_line()
        else:
            exit_code = repeat_code
        if self._case.is_cut_short and self._case.command.owns_process:
            _exit_soon(exit_code)
        return exit_code

    def pytest_unconfigure(self) -> None:
        """Where nothing will call `conclude`, this is the last chance to speak."""
        if not self._can_repeat and self._case is not None:
            from .resolution import how_to_check

            case, self._case = self._case, None
            self._terminal.say(how_to_check(case, "this call of pytest cannot be repeated"))
            self._print_last_line()

    def stop_watching(self) -> None:
        if self._watchdog is not None:
            self._watchdog.stop()

    def may_have_caused(self, error: BaseException) -> bool:
        """For an exception that has escaped from pytest itself."""
        if isinstance(error, KeyboardInterrupt):
            return self._has_interrupted()
        if self._watchdog is None or self._recorder is None or self._was_interrupted:
            return False
        is_usual = isinstance(error, pytest.UsageError | BrokenPipeError)
        return not is_usual and not self._recorder.is_in_collected_order()

    def _has_interrupted(self) -> bool:
        return self._watchdog is not None and self._watchdog.hung is not None

    def _may_have_a_case(self, session: pytest.Session) -> bool:
        assert self._recorder is not None
        return self._is_on and (session.exitstatus != 0 or self._recorder.has_skips())

    def _is_cut_short(self, exit_code: int) -> bool:
        return self._has_interrupted() or exit_code == pytest.ExitCode.INTERNAL_ERROR

    def _take_stock(self, recorded: RecordedRun) -> memory.Stock:
        skipped = recorded.skipped_apart_from(self._plan.excused if self._plan else ())
        return memory.take_stock(self._run.history.plain, recorded.run, recorded.errors, skipped)

    def _case_for(self, exit_code: int) -> Case | None:
        """Of the run as it has ended, or of as much of it as there is."""
        if not self._is_on or self._recorder is None:
            return None
        stock = self._stock or self._take_stock(self._recorder.so_far())
        is_eventful = stock.errors or stock.skipped or self._is_cut_short(exit_code)
        if not is_eventful or not _was_disturbed(stock.run):
            return None
        from .case import Ending

        cut_short = None
        if self._watchdog is not None and self._watchdog.hung is not None:
            cut_short = self._watchdog.hung, Ending.HUNG
        elif self._was_interrupted:
            return None
        elif exit_code == pytest.ExitCode.INTERNAL_ERROR:
            cut_short = stock.run.executed[-1], Ending.CRASHED
        case = self._briefing().case_for(stock, cut_short)
        return case and case._replace(cache=self._cache)

    def _resolve(self, case: Case) -> int | None:
        from .resolution import resolve

        if case.is_cut_short:
            _reopen_closed_streams()
            self._end_stray_processes()
        first = case.main_surprise
        self._terminal.say_if_not_quiet(
            f"checking in a fresh process whether {case.keys[first.test]} "
            f"{first.ending.value} because of the order"
        )
        resolution = resolve(case, self._briefing().policy(), self._terminal.say)
        if not resolution.is_ours and not resolution.is_in_doubt:
            self._terminal.say_result()
        return resolution.exit_code

    def _take_over(self) -> None:
        """On the watchdog's thread."""
        from .takeover import take_over

        try:
            case = self._case_for(0)
            if case is not None:
                self._end_stray_processes()
                take_over(case, self._briefing().policy(), self._streams)
        finally:
            os._exit(pytest.ExitCode.INTERRUPTED)

    def _end_stray_processes(self) -> None:
        """Those that the interrupted tests have started, and that Ctrl-C would have reached."""
        if self._watchdog is not None:
            for process in reaper.descendants(Unpatched.getpid()) - self._children_before:
                reaper.kill(process)


def _was_disturbed(run: Run) -> bool:
    return memory.count_undisturbed(run) < len(run.executed)


def _reopen_closed_streams() -> None:
    for number, name in (1, "stdout"), (2, "stderr"):
        if getattr(getattr(sys, name), "closed", True):
            with suppress(OSError):
                setattr(sys, name, os.fdopen(number, "w", closefd=False, errors="backslashreplace"))


def _exit_soon(exit_code: int) -> None:
    from .watchdog import start_unseen_thread

    def wait_and_exit() -> None:
        Unpatched.sleep(_EXIT_SECONDS)
        os._exit(exit_code)

    start_unseen_thread(wait_and_exit)
