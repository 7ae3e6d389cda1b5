"""Follows the user's run, and hands its surprises to the rest of the guard."""

from __future__ import annotations

import math
import os
import sys
import traceback
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pytest

from ...history.journal import DIED_IN
from ...history.run import Run
from ...history.store import Note
from ...nodeids import file_of
from ...unpatched import Unpatched
from ...wording import duration, our_line
from .. import messages, private
from ..collection.planning import Plan
from ..options import GuardMode
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession
from ..terminal import Terminal
from . import memory, reaper, resolve, rules
from .case import Case, Findings, with_uncollected
from .hangs import Limits, Patience, Watchdog
from .in_check import REPORTING_HOOKS, reads_the_result
from .processes import Command, has_piped_input
from .repeat import report_folders
from .rules import Check, Ending, Result, Situation

_SELECTING_CACHE_KEYS: Mapping[str, Any] = {"cache/lastfailed": {}, "cache/nodeids": []}
"""With what each holds when it is empty."""
_SEED_OPTIONS = ("randomly_seed", "random_order_seed")
_RECENT_RUNS = 20
"""How far back lessons count as recent. A repeat is a run."""
_MOST_COMPARED = 20
"""For so many surprises, a check can choose the tests with a like footprint."""
_FAILED_AT_THE_END = "the session failed at its end"


class Watcher(RunObserver):
    """Decides at the end of the session whether there is a case, and has it resolved afterwards.

    Afterwards means when pytest is quite done: every fixture is torn down, and every report is
    written, so that a repeat's reports replace them. Only pytest's last line is held back.
    """

    def __init__(self, run: RunSession, terminal: Terminal, command: Command) -> None:
        self._run = run
        self._terminal = terminal
        self._command = command
        self._is_on = run.settings.guard is not GuardMode.OFF and not run.settings.replay
        self._at_terminal = os.isatty(1) and not command.environment.get("CI")
        self._report_folders = report_folders(run.config)
        self._children_before: set[int] = set()

        # Once tests are collected:
        self._collection_seconds: dict[str, float] = {}
        self._startup_seconds = 0.0
        self._plan: Plan | None = None
        self._recorder: Recorder | None = None
        self._watchdog: Watchdog | None = None
        self._streams: dict[int, int] = {}

        # Once they have run:
        self._was_interrupted = False
        self._reporter_has_crashed = False
        self._other_failure: str | None = None
        self._cache: Mapping[str, Any] = {}
        self._recorded: RecordedRun | None = None
        self._case: Case | None = None
        self._print_last_line: Callable[[], None] = lambda: None

    # Before the tests.

    def history_opened(self) -> None:
        if not (self._is_on and self._run.can_start_again):
            return
        # xdist's workers are yet to come.
        self._children_before = reaper.descendants(Unpatched.getpid())
        if self._run.history.crashed_run:
            self._look_into_crash()
        reads_input = self._run.config.getoption("capture", "no") == "no"
        if reads_input and self._run.settings.guard.repeats and has_piped_input():
            self._run.keep_collected_order("input is piped in, and a repeat would find it used up")

    def _look_into_crash(self) -> None:
        history = self._run.history
        stored_runs = [stored for stored in history.stored_runs if stored.id == history.crashed_run]
        run = history.read_run(stored_runs[0]) if stored_runs else None
        history.amend(lambda store: store.set_note(Note.CRASH, {}), memory.NOT_KEPT)
        if run is None or history.writable_folder is None:
            return
        died_in = run.settings.get(DIED_IN, ())
        displaced = run.executed[memory.count_in_order(run) :]
        results = [Result(test, Ending.CRASHED) for test in displaced if test in died_in]
        if not results:
            return
        findings = resolve.look_into_crash(self._case_of(run, results), self._terminal.say)
        if findings.blames_order:
            self._run.read_history_again()
        elif findings.gave_up and self._run.settings.guard.repeats:
            self._run.keep_collected_order("the last run died, and the cause is not known")

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        began = Unpatched.clock()
        report = yield
        if isinstance(collector, pytest.File):
            seconds = self._collection_seconds.get(collector.nodeid, 0.0)
            self._collection_seconds[collector.nodeid] = seconds + Unpatched.clock() - began
        return report

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._other_failure = f"{report.nodeid} could not be collected"

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._plan, self._recorder = plan, recorder
        self._startup_seconds = Unpatched.clock() - self._command.began
        if not self._is_on or plan.engine is None or not plan.longest:
            return
        patience = self._patience(plan.longest)
        may_interrupt = self._run.can_start_again and self._run.settings.guard.repeats

        def limits_of(test: int) -> Limits:
            if recorder.is_in_collected_order():
                return Limits()
            limits = patience.limits_of(test)
            return limits if may_interrupt else Limits(limits.mention)

        self._streams = private.uncaptured_streams(self._run.config)
        self._watchdog = Watchdog(recorder.running, limits_of, self._mention, self._take_over)
        self._watchdog.start()

    def _patience(self, longest: Sequence[float]) -> Patience:
        slowest_fixture = self._run.history.fixtures.slowest()
        return Patience(longest, slowest_fixture, self._run.settings.hang_limit)

    # While they run.

    def pytest_enter_pdb(self) -> None:
        if self._watchdog is not None:
            self._watchdog.is_paused = True

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        # Under xdist, `-x` too ends the run with a kind of KeyboardInterrupt.
        self._was_interrupted = excinfo.type is KeyboardInterrupt or excinfo.errisinstance(
            pytest.exit.Exception
        )

    def pytest_internalerror(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self._note_crash(excinfo.value)

    def _note_crash(self, error: BaseException) -> None:
        functions = {frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)}
        self._reporter_has_crashed = not functions.isdisjoint(REPORTING_HOOKS)

    def _mention(self, test: int, limits: Limits) -> None:
        """On the watchdog's thread, and so past pytest's capture."""
        assert self._plan is not None
        line = (
            f"{self._plan.keys[test]} has run for {duration(limits.mention)}, out of collected "
            "order, and may be waiting for another test"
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
            case = self._case_for(0)
            if case is not None:
                self._end_stray_processes()
                resolve.take_over(case, self._streams)
        finally:
            os._exit(pytest.ExitCode.INTERRUPTED)

    # At the end of the session.

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, object, object]:
        recorder = self._recorder
        if not self._is_on or recorder is None or not self._may_have_a_case(session, recorder):
            return (yield)
        # pytest is about to rewrite its cache, which `--lf` would then read otherwise.
        if (cache := getattr(session.config, "cache", None)) is not None:
            self._cache = {
                key: cache.get(key, empty) for key, empty in _SELECTING_CACHE_KEYS.items()
            }
        try:
            with private.failing_the_session(session) as functions:
                return (yield)
        except pytest.exit.Exception as error:
            if error.returncode:
                self._other_failure = _FAILED_AT_THE_END
            raise
        finally:
            # One that looks at the result only passes on, or renumbers, what the tests gave.
            if not all(map(reads_the_result, functions)):
                self._other_failure = _FAILED_AT_THE_END

    def _may_have_a_case(self, session: pytest.Session, recorder: Recorder) -> bool:
        return bool(session.exitstatus or recorder.has_skips() or self._run.history.plain.failures)

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        if self._run.settings.replay:
            return False
        self._recorded = recorded
        history = self._run.history
        results = self._results(recorded)
        known = memory.after_run(history.plain, recorded.run, results, edited=self._run.is_edited)
        if known != history.plain and recorded.stored:
            history.amend(
                lambda store: store.set_note(Note.PLAIN, known._asdict()), memory.NOT_KEPT
            )
        self._case = self._case_for(exit_code, results)
        if self._case is None:
            return False
        self._print_last_line = private.hold_back_last_line(self._run.config)
        return True

    def pytest_unconfigure(self) -> None:
        """Where nothing can be checked, this is the last chance to speak."""
        if self._run.can_start_again or self._case is None:
            return
        case, self._case = self._case, None
        if resolve.due(case):
            findings = Findings(gave_up="this call of pytest cannot be repeated")
            for line in resolve.unchecked(case, findings):
                self._terminal.say(line)
        self._print_last_line()

    # When pytest is done.

    def stop_watching(self) -> None:
        if self._watchdog is not None:
            self._watchdog.stop()

    def may_have_caused(self, error: BaseException) -> bool:
        """For an exception that has escaped from pytest itself."""
        if isinstance(error, KeyboardInterrupt):
            return self._hung() is not None
        if not (self._is_on and self._run.can_start_again) or self._was_interrupted:
            return False
        if isinstance(error, pytest.UsageError | BrokenPipeError):
            return False
        self._note_crash(error)
        return self._recorder is not None and not self._recorder.is_in_collected_order()

    def conclude(self, exit_code: int) -> None:
        """Returns only if the run is to end with this code."""
        if not self._run.can_start_again:
            return
        if self._hung() is not None or exit_code == pytest.ExitCode.INTERNAL_ERROR:
            with self._run.notices.surviving("the first result stands"):
                self._case = self._case_for(exit_code)
        if self._case is None:
            return
        try:
            with self._run.notices.surviving("the guard has stopped, and the first result stands"):
                self._resolve(self._with_other_failure(self._case, exit_code))
        except KeyboardInterrupt:
            self._terminal.say("interrupted, so the result above is not checked")
        self._terminal.say_late_warnings()
        self._print_last_line()

    def _resolve(self, case: Case) -> None:
        if case.cut_short_by is not None:
            _reopen_closed_streams()
            self._end_stray_processes()
        if due := resolve.due(case):
            self._command.inheritance.restore()
            first = case.cut_short_by or due[0]
            self._terminal.say_if_not_quiet(
                f"checking in a fresh process whether {case.keys[first.test]} "
                f"{first.ending.value} because of the order"
            )
        findings = resolve.resolve(case, self._terminal.say)
        if not (findings.blames_order or findings.gave_up or case.cut_short_by):
            self._terminal.say_result()

    def _end_stray_processes(self) -> None:
        """Those that the interrupted tests have started, and that Ctrl-C would have reached."""
        if self._watchdog is not None:
            for process in reaper.descendants(Unpatched.getpid()) - self._children_before:
                reaper.kill(process)

    # Making the case.

    def _hung(self) -> int | None:
        return None if self._watchdog is None else self._watchdog.hung

    def _results(self, recorded: RecordedRun) -> list[Result]:
        assert self._plan is not None
        run, errors, changes = recorded.run, recorded.errors, self._plan.changes
        skipped = recorded.unexcused_skips(self._plan.excuses)
        known = self._run.history.plain
        if changes is None:
            return memory.results_of(run, errors, skipped, known)
        reaching = {*changes.reaching, *changes.edited}
        return memory.results_of(run, errors, skipped, known, reaching, changes.reach.chances)

    def _case_for(self, exit_code: int, results: list[Result] | None = None) -> Case | None:
        """Of the run as it has ended, or of as much of it as there is."""
        if not self._is_on or self._recorder is None or self._plan is None:
            return None
        recorded = self._recorded or self._recorder.so_far()
        run = recorded.run
        if results is None:
            results = self._results(recorded)
        last = None
        if (hung := self._hung()) is not None:
            last = Result(hung, Ending.HUNG)
        elif self._was_interrupted:
            return None
        elif exit_code == pytest.ExitCode.INTERNAL_ERROR:
            if memory.count_in_order(run) == len(run.executed):
                return None
            last = Result(run.executed[-1], Ending.CRASHED, in_reporter=self._reporter_has_crashed)
        if last is not None:
            results = [each for each in results if each.test != last.test] + [last]

        situation = self._situation()
        if all(rules.check_for(each, situation) is Check.NO for each in results):
            return None
        return self._with_the_plan(self._case_of(run, results), self._plan)

    def _situation(self) -> Situation:
        run = self._run
        can_wait = run.can_start_again and run.history.writable_folder is not None
        return Situation(run.settings.guard, run.is_edited, self._at_terminal and can_wait)

    def _case_of(self, run: Run, results: Sequence[Result]) -> Case:
        config, history, plan = self._run.config, self._run.history, self._plan
        seeds = {name: config.getoption(name, None) for name in _SEED_OPTIONS}
        command = replace(
            self._command,
            options={name: seed for name, seed in seeds.items() if seed is not None},
            plain_run=messages.plain_run(config),
            selection=messages.arguments_for_replay(config),
        )
        longest = plan.longest if plan else None
        patience = self._patience(longest or resolve.seconds_taken(run))
        files = set(map(file_of, run.tests))
        costs = replace(
            resolve.costs_of(run, patience, plan.seconds if plan else None),
            startup=self._startup_seconds + history.fixtures.slowest(),
            # xdist's controller sees no file being collected.
            files=self._collection_seconds
            or dict.fromkeys(files, self._startup_seconds / len(files)),
            fixtures=history.fixtures.seconds,
        )
        older = history.stored_runs[:-_RECENT_RUNS]
        since = (older[-1].started or 0.0) if older else 0.0
        incidents = {lesson.learned_at for lesson in history.lessons if lesson.learned_at > since}
        return Case(
            command=command,
            root=config.rootpath,
            history=history.writable_folder,
            situation=self._situation(),
            run=run,
            results=results,
            costs=costs,
            file_uses=history.file_uses,
            lessons=self._run.lessons,
            recent_incidents=len(incidents),
            cache=self._cache,
            report_folders=self._report_folders,
        )

    def _with_the_plan(self, case: Case, plan: Plan) -> Case:
        blocks = [block.tests for block in plan.tree.walk() if block.is_row] if plan.tree else []
        likeness = {}
        if plan.changes is not None:
            for result in resolve.due(case)[:_MOST_COMPARED]:
                likeness[result.test] = plan.changes.footprints.likeness(result.test).tolist()
        case = replace(case, blocks=blocks, likeness=likeness)
        if plan.not_collected or len(plan.order) < len(plan.keys):
            case = replace(case, affected=plan.order)
        return with_uncollected(case, plan.not_collected) if plan.not_collected else case

    def _with_other_failure(self, case: Case, exit_code: int) -> Case:
        """A repeat measures coverage anew, and too little of it may be our order's doing."""
        failure = self._other_failure
        no_test_has_failed = not any(each.ending.is_red for each in case.results)
        demands_coverage = self._run.config.getoption("cov_fail_under", None)
        if exit_code and no_test_has_failed and not demands_coverage:
            failure = failure or _FAILED_AT_THE_END
        return replace(case, other_failure=failure)


def _reopen_closed_streams() -> None:
    for number, name in (1, "stdout"), (2, "stderr"):
        if getattr(getattr(sys, name), "closed", True):
            with suppress(OSError):
                setattr(sys, name, os.fdopen(number, "w", closefd=False, errors="backslashreplace"))
