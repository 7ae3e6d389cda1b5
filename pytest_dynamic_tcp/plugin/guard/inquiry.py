"""Makes a `Case` of the user's run, while pytest's session is at hand, and has it resolved."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import pytest

from ...history.journal import DIED_IN
from ...history.run import Run, known_seconds
from ...history.store import Note
from ...nodeids import file_of
from ...unpatched import Unpatched
from .. import hints, private
from ..collection.planning import Plan
from ..recording.recorder import RecordedRun
from ..session import RunSession
from ..terminal import Terminal
from . import memory, reaper, resolve, rules
from .case import Case, Costs, Findings, with_uncollected
from .hangs import Patience
from .rules import Check, Ending, Result, Situation
from .watch import FAILED_AT_THE_END, Observations

_SEED_OPTIONS = ("randomly_seed", "random_order_seed")
_RECENT_RUNS = 20
"""How far back lessons count as recent. A repeat is a run."""
_MOST_COMPARED = 20
"""For so many surprises, a check can choose the tests with a like footprint."""


class Inquiry:
    """The watcher calls `end_run`, and then `close_case` or `leave_unchecked`."""

    def __init__(self, run: RunSession, terminal: Terminal, seen: Observations) -> None:
        self._run = run
        self._terminal = terminal
        self._seen = seen
        self._case: Case | None = None
        self._print_last_line: Callable[[], None] = lambda: None

    def look_into_crash(self) -> None:
        """Of the run before this one."""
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

    def end_run(self, recorded: RecordedRun, exit_code: int, *, may_check: bool) -> bool:
        """Returns whether there is a case. pytest's last line then waits for the answer."""
        results = self._results(recorded)
        self._remember(recorded, results)
        if may_check:
            self._case = self._case_for(recorded.run, results, exit_code)
        if self._case is None:
            return False
        self._print_last_line = private.hold_back_last_line(self._run.config)
        return True

    def _remember(self, recorded: RecordedRun, results: Sequence[Result]) -> None:
        """What the run shows with no check. It is stored even while the guard is off."""
        history = self._run.history
        known = memory.after_run(history.plain, recorded.run, results, edited=self._run.is_edited)
        if known != history.plain and recorded.stored:
            note = known._asdict()
            history.amend(lambda store: store.set_note(Note.PLAIN, note), memory.NOT_KEPT)

    def note_cut_short(self, recorded: RecordedRun, exit_code: int) -> None:
        """A hang or a crash may have come after `end_run`, or have kept it from being called."""
        self._case = self._case_for(recorded.run, self._results(recorded), exit_code)

    def close_case(self, exit_code: int) -> None:
        """Returns only if the run is to end with this code."""
        if self._case is None:
            return
        try:
            with self._run.notices.surviving("the guard has stopped, and the first result stands"):
                self._resolve(self._with_other_failure(self._case, exit_code))
        except KeyboardInterrupt:
            self._terminal.say("interrupted, so the result above is not checked")
        self._terminal.say_late_warnings()
        self._print_last_line()

    def leave_unchecked(self) -> None:
        """For a pytest that cannot be started again."""
        case, self._case = self._case, None
        if case is None:
            return
        if resolve.due(case):
            findings = Findings(gave_up="this call of pytest cannot be repeated")
            for line in resolve.unchecked(case, findings):
                self._terminal.say(line)
        self._print_last_line()

    def take_over(self, recorded: RecordedRun, streams: dict[int, int]) -> None:
        """For a pytest that cannot be got out of a hang. Returns only if there is no case."""
        if case := self._case_for(recorded.run, self._results(recorded), exit_code=0):
            self._end_stray_processes()
            resolve.take_over(case, streams)

    def _resolve(self, case: Case) -> None:
        if case.cut_short_by is not None:
            _reopen_closed_streams()
            self._end_stray_processes()
        if due := resolve.due(case):
            case.command.inheritance.restore()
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
        if self._seen.watchdog is not None:
            for process in reaper.descendants(Unpatched.getpid()) - self._seen.children_before:
                reaper.kill(process)

    # Making the case.

    def _results(self, recorded: RecordedRun) -> list[Result]:
        plan = self._seen.plan
        assert plan is not None
        run, errors, changes = recorded.run, recorded.errors, plan.changes
        skipped = recorded.unexcused_skips(plan.excuses)
        known = self._run.history.plain
        if changes is None:
            return memory.results_of(run, errors, skipped, known)
        reaching = {*changes.reaching, *changes.edited}
        return memory.results_of(run, errors, skipped, known, reaching, changes.reach.chances)

    def _case_for(self, run: Run, results: list[Result], exit_code: int) -> Case | None:
        """Of the run as it has ended, or of as much of it as there is."""
        seen = self._seen
        assert seen.plan is not None
        last = None
        if seen.hung is not None:
            last = Result(seen.hung, Ending.HUNG)
        elif seen.was_interrupted:
            return None
        elif exit_code == pytest.ExitCode.INTERNAL_ERROR:
            if memory.count_in_order(run) == len(run.executed):
                return None
            last = Result(run.executed[-1], Ending.CRASHED, in_reporter=seen.reporter_has_crashed)
        if last is not None:
            results = [each for each in results if each.test != last.test] + [last]

        situation = self._situation()
        if all(rules.check_for(each, situation) is Check.NO for each in results):
            return None
        return _with_the_plan(self._case_of(run, results), seen.plan)

    def _situation(self) -> Situation:
        run = self._run
        can_wait = run.can_start_again and run.history.writable_folder is not None
        return Situation(run.settings.guard, run.is_edited, self._seen.at_terminal and can_wait)

    def _case_of(self, run: Run, results: Sequence[Result]) -> Case:
        config, history = self._run.config, self._run.history
        seeds = {name: config.getoption(name, None) for name in _SEED_OPTIONS}
        command = replace(
            self._seen.command,
            options={name: seed for name, seed in seeds.items() if seed is not None},
            plain_run=hints.plain_run(config),
            selection=hints.arguments_for_replay(config),
        )
        return Case(
            command=command,
            root=config.rootpath,
            history=history.writable_folder,
            situation=self._situation(),
            run=run,
            results=results,
            costs=self._costs_of(run),
            file_uses=history.file_uses,
            lessons=self._run.lessons,
            recent_incidents=self._recent_incidents(),
            cache=self._seen.cache,
            report_folders=self._seen.report_folders,
        )

    def _costs_of(self, run: Run) -> Costs:
        seen, fixtures = self._seen, self._run.history.fixtures
        longest = expected = None
        if seen.plan is not None:
            longest, expected = seen.plan.longest, seen.plan.seconds
        longest = longest or known_seconds(run.durations)
        patience = Patience(longest, fixtures.slowest(), self._run.settings.hang_limit)
        collection_seconds = seen.collection_seconds
        if not collection_seconds:  # xdist's controller sees no file being collected.
            files = set(map(file_of, run.tests))
            collection_seconds = dict.fromkeys(files, seen.startup_seconds / len(files))
        return replace(
            resolve.costs_of(run, patience, expected),
            startup=seen.startup_seconds + fixtures.slowest(),
            files=collection_seconds,
            fixtures=fixtures.seconds,
        )

    def _recent_incidents(self) -> int:
        history = self._run.history
        since = 0.0
        if older := history.stored_runs[:-_RECENT_RUNS]:
            since = older[-1].started or 0.0
        return len({lesson.learned_at for lesson in history.lessons if lesson.learned_at > since})

    def _with_other_failure(self, case: Case, exit_code: int) -> Case:
        """A repeat measures coverage anew, and too little of it may be our order's doing."""
        failure = self._seen.other_failure
        no_test_has_failed = not any(each.ending.is_red for each in case.results)
        demands_coverage = self._run.config.getoption("cov_fail_under", None)
        if exit_code and no_test_has_failed and not demands_coverage:
            failure = failure or FAILED_AT_THE_END
        return replace(case, other_failure=failure)


def _with_the_plan(case: Case, plan: Plan) -> Case:
    if plan.tree is not None:
        case = replace(case, blocks=[block.tests for block in plan.tree.walk() if block.is_row])
    if plan.changes is not None:
        tests = [result.test for result in resolve.due(case)[:_MOST_COMPARED]]
        likeness = {test: plan.changes.footprints.likeness(test).tolist() for test in tests}
        case = replace(case, likeness=likeness)
    if plan.not_collected or len(plan.order) < len(plan.keys):
        case = replace(case, affected=plan.order)
    if plan.not_collected:
        case = with_uncollected(case, plan.not_collected)
    return case


def _reopen_closed_streams() -> None:
    for number, name in (1, "stdout"), (2, "stderr"):
        if getattr(getattr(sys, name), "closed", True):
            with suppress(OSError):
                setattr(sys, name, os.fdopen(number, "w", closefd=False, errors="backslashreplace"))
