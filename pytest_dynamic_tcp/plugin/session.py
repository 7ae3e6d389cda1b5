"""The steps that a run takes whether its tests run in this process or on xdist's workers."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import pytest

from ..impact.changes import Kind
from ..impact.source_digests import SourceDigests
from ..nodeids import file_of
from ..store.database import Note
from ..store.notes.dependence import DependencyKind, OrderDependency
from ..store.notes.last_run import describe_blocks
from ..store.run import BY_DIFF, NOT_COLLECTED, ORDERED_BY
from ..unpatched import Stopwatch
from . import private
from .collected import CollectedTests
from .collection.first_run import FirstRun, compare_with_base
from .collection.plan import Plan
from .collection.planning import COULD_NOT_ORDER, IN_COLLECTED_ORDER, Planning, fixed_plan
from .collection.selection import Affected, find_affected
from .globs import Depends, matches_nothing
from .measuring import Miss, find_miss, measure
from .notices import Notices, without_warnings_or_gc
from .recording.collection_watch import project_files
from .recording.history_access import HistoryAccess
from .recording.impact_access import ImpactAccess
from .recording.recorder import OrderFile, RecordedRun, Recorder
from .recording.tracing import TraceCollector
from .settings import Settings
from .third_party import allow_unused_snapshots


class LoopEnd(NamedTuple):
    """How the loop over the tests has ended."""

    left_out: int = 0
    """How many tests the budget left no time for."""
    foreign: bool = False
    """Whether another plugin ran the loop."""


class LeftOut(NamedTuple):
    """The numbers of the tests that `--tcp-affected` has left out."""

    deselected: int = 0
    not_collected: int = 0
    files: int = 0
    """How many files hold the tests that were not collected."""
    disables_cov_fail_under: bool = False
    """Whether `--cov-fail-under` was switched off for that reason."""

    @property
    def tests(self) -> int:
        return self.deselected + self.not_collected


_RUNS_NO_TEST = ("collectonly", "setuponly", "setupplan")
_UNOBSERVED = "the order is not guarded in this run"


class RunObserver:
    """A part of the plugin that follows a run of tests. A subclass overrides what it needs."""

    def history_opened(self) -> None:
        """Act once the history has been read, before collection."""

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        """Act just before the first test."""

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        """Act after the last test, and return whether the result is yet to be verified."""
        return False


class RunSession:
    """Opens the history, plans, and stores the run at the end.

    Whoever runs the tests calls `make_plan`, `adopt`, `start_recording` and `end_loop`, in that
    order. `Header` and `Terminal` print what has come of those steps.
    """

    def __init__(
        self,
        config: pytest.Config,
        settings: Settings,
        started: Stopwatch,
        *,
        can_start_again: bool,
    ) -> None:
        self.config = config
        self.can_start_again = can_start_again
        """Whether the guard can start this very command in a fresh process."""
        self.settings = settings
        self.notices = Notices(debug=settings.debug)
        self._runs_tests = not any(config.getoption(name, False) for name in _RUNS_NO_TEST)
        self.history = HistoryAccess(settings, self.notices, recording=self._runs_tests)
        self._impact = ImpactAccess(config, self.history, self.notices, started)
        self._observers: list[RunObserver] = []
        self._kept_because: str | None = None
        self._affected: Affected | None = None

        # The steps of the run set these, in this order.
        self.dependencies: Sequence[OrderDependency] = ()
        """The order dependencies that are in force."""
        self.first_run = FirstRun()
        self.left_out = LeftOut()
        self.plan: Plan | None = None
        self.recorder: Recorder | None = None
        self.loop_end = LoopEnd()
        self.recorded: RecordedRun | None = None
        self.miss: Miss | None = None
        self.awaits_verification = False
        """Whether the guard is yet to find out if our order has changed the result."""

    @property
    def verbosity(self) -> int:
        """The number of `-v` flags less that of `-q` flags."""
        return int(self.config.getoption("verbose", 0) or 0)

    @property
    def is_edited(self) -> bool:
        """Whether a source file or an installed distribution has changed since the last run."""
        has_new_package = any(change.kind is Kind.PACKAGE for change in self._impact.changes)
        return bool(self.history.changed) or has_new_package

    @property
    def files_to_skip(self) -> list[str]:
        """The files and folders that `--tcp-affected` keeps from being collected."""
        return self._affected.files_to_skip if self._affected else []

    def add_observer(self, observer: RunObserver) -> None:
        """Let an observer follow the run, unless it executes no test, as under `--co`."""
        if self._runs_tests:
            self._observers.append(observer)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        """Open the history and look for changes, before anything is collected."""
        with without_warnings_or_gc():
            self.history.open()
        self._find_dependencies_in_force()
        for observer in self._observers:
            with self.notices.catching_faults(_UNOBSERVED):
                observer.history_opened()
        with without_warnings_or_gc():
            self._look_for_changes()
            with self.notices.catching_faults("git's diff is not used"):
                self.first_run = self._compare_with_base()
            if self.settings.affected:
                with self.notices.catching_faults("every test runs"):
                    self._affected = self._find_affected()

    def read_history_again(self) -> None:
        """Take in what another process has stored since the history was opened."""
        self.history.read_overview()
        self._find_dependencies_in_force()

    def _find_dependencies_in_force(self) -> None:
        self.dependencies = ()
        if not self.history.dependencies:
            return
        with self.notices.catching_faults("order dependencies are not used"):
            digests = SourceDigests(project_files(self.config))
            self.dependencies = digests.in_force(self.history.dependencies)

    def _look_for_changes(self) -> None:
        root, depends = self.config.rootpath, Depends(self.settings.depends)
        with self.notices.catching_faults("changed files are not used"):
            self.history.look_for_changes(root, depends.files_in(root))
        with self.notices.catching_faults("changes are not used"):
            self._impact.look_for_changes(self.settings)

    def _compare_with_base(self) -> FirstRun:
        settings, history = self.settings, self.history
        is_ours = settings.strategy(hooked=False).is_default and not settings.replay
        is_wanted = is_ours and not history.stored_runs and not self.why_not_to_reorder()
        survey = history.survey if is_wanted else None
        return compare_with_base(self.config.rootpath, settings.base, survey)

    def _find_affected(self) -> Affected:
        if why := self.why_not_to_reorder():
            return Affected.everything(why)
        return find_affected(
            self.config, self.settings, self.history, self._impact, self.dependencies
        )

    def numbered_keys(self, keys: Sequence[str]) -> dict[str, str]:
        """Return a stable key for each of those that differ at every collection."""
        return self.history.numbered_keys(keys, is_complete=not self.files_to_skip)

    def note_collection(self, collected: CollectedTests, numbered_keys: Mapping[str, str]) -> None:
        """Note what was collected and imported, and what `--tcp-affected` has skipped."""
        known = self._impact.inventory
        inventory = collected.inventory.with_keys_replaced(numbered_keys)
        self._impact.note_collection(inventory, collected.imports)
        self._warn_of_idle_globs(collected.keys)
        if self._affected is not None:
            keys = [key for path in collected.skipped_files for key in known.keys_below(path)]
            self._affected.not_collected = keys
            self._leave_out(not_collected=len(keys), files=len(set(map(file_of, keys))))

    def _warn_of_idle_globs(self, keys: Sequence[str]) -> None:
        root, inventory = self.config.rootpath, self._impact.inventory
        for name, glob in self.settings.globs():
            with suppress(OSError):
                if matches_nothing(glob, keys, root, inventory):
                    text = f"dynamic_tcp_{name} in {self.config.inipath}: {glob!r} matches nothing"
                    self.notices.warn(f"{name} {glob}", text)

    def _leave_out(self, **counts: Any) -> None:
        """Update the numbers in `LeftOut`, and relax the plugins that expect every test."""
        self.left_out = self.left_out._replace(**counts)
        if self.left_out.tests:
            allow_unused_snapshots(self.config)
            if private.disable_cov_fail_under(self.config):
                self.left_out = self.left_out._replace(disables_cov_fail_under=True)

    def make_plan(
        self, collected: CollectedTests, numbered_keys: Mapping[str, str], *, workers: int = 0
    ) -> Plan:
        """Return the plan for the tests. After a fault of ours, it keeps collected order."""
        if numbered_keys:
            keys = [numbered_keys.get(key, key) for key in collected.keys]
            collected = collected._replace(keys=keys)
        why = self.why_not_to_reorder()
        if why is None:
            with self.notices.catching_faults(IN_COLLECTED_ORDER), without_warnings_or_gc():
                planning = Planning(
                    root=self.config.rootpath,
                    settings=self.settings,
                    dependencies=self.dependencies,
                    history=self.history,
                    impact=self._impact,
                    workers=workers,
                    is_guarded=self.can_start_again and self.settings.guard.reruns,
                    affected=self._affected,
                    first_run=self.first_run,
                )
                return planning.plan(collected)
        strategy = self.settings.strategy(hooked=collected.scores is not None)
        return fixed_plan(collected, strategy, why or COULD_NOT_ORDER)

    def why_not_to_reorder(self) -> str | None:
        """Return why this run must keep collected order, in the user's words, or None."""
        if self._kept_because is not None:
            return self._kept_because
        if self.config.getoption("stepwise", False):
            return "--stepwise would skip tests in any other order"
        if any(dependency.kind is DependencyKind.COLLECTED for dependency in self.dependencies):
            return "other orders have changed this suite's results too often"
        return None

    def keep_collected_order(self, because: str) -> None:
        """Make the run keep collected order, for a reason that the user is told."""
        self._kept_because = because

    def adopt(self, plan: Plan) -> None:
        """Take a plan as the one that this run follows."""
        self.plan = plan
        if self.settings.affected:
            self._leave_out(deselected=len(plan.keys) - len(plan.order))
        elif len(plan.order) < len(plan.keys):
            allow_unused_snapshots(self.config)

    def start_recording(self, plan: Plan) -> None:
        """Begin to record the verdicts, and tell the observers that the tests start."""
        if not self._runs_tests:
            return
        with self.notices.catching_faults("this run is not recorded"):
            path = self.settings.order_file
            order_file = OrderFile(path, self.notices) if path else None
            settings = self._settings_to_store(plan)
            self.recorder = Recorder(plan.keys, settings, self.history, order_file, self.notices)
            self._note_plan(plan, self.recorder.run_id)
            if plan.to_trace.wanted:
                self.recorder.trace_collector = TraceCollector(plan.keys, plan.to_trace.wanted)
        for observer in self._observers:
            if self.recorder is not None:
                with self.notices.catching_faults(_UNOBSERVED):
                    observer.run_began(plan, self.recorder)

    def _settings_to_store(self, plan: Plan) -> dict[str, Any]:
        settings = plan.strategy._asdict() | {
            ORDERED_BY: plan.ordered_by.value,
            "kept_because": plan.kept_because,
            "baseline": plan.is_baseline,
            BY_DIFF: sorted(plan.by_diff.chances) if plan.by_diff else [],
        }
        if self.left_out.not_collected:
            settings[NOT_COLLECTED] = self.left_out.not_collected
        return settings

    def _note_plan(self, plan: Plan, run_id: str) -> None:
        """Keep the blocks and the changes of a plan, for `dynamic-tcp why`."""
        if plan.tree is not None:
            blocks = [
                (block.ordered, block.tests, [group.reason for group in block.groups])
                for block in plan.tree.walk()
            ]
            self.history.keep_note(Note.BLOCKS, describe_blocks(run_id, blocks))
        if changes := plan.forecast.changes:
            self.history.keep_note(Note.LAST_IMPACT, changes.last_impact.to_note(run_id))

    def end_loop(self, end: LoopEnd) -> None:
        """Note how the loop over the tests has ended."""
        self.loop_end = end
        if end.left_out:
            allow_unused_snapshots(self.config)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Count left-out tests as collected, since pytest exits with 5 if it has none."""
        result = yield
        session.testscollected = session.testscollected or self.left_out.tests
        return result

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, exitstatus: int) -> Generator[None, object, object]:
        """Store the run, and tell the observers that it has ended.

        This is the innermost wrapper, so fixtures that patch the file system are gone by then, and
        the terminal's summary is yet to come.
        """
        try:
            return (yield)
        finally:
            self.history.end_tests()
            with self.notices.catching_faults("this run is not recorded"), without_warnings_or_gc():
                self._store_run(exitstatus)
            for observer in self._observers:
                if self.recorded is not None:
                    with self.notices.catching_faults(_UNOBSERVED):
                        self.awaits_verification |= observer.run_ended(self.recorded, exitstatus)

    def _store_run(self, exit_code: int) -> None:
        """Store the verdicts and footprints, or only the project's state if no test had to run."""
        recorder, self.recorder = self.recorder, None
        if recorder is not None and self.plan is not None:
            self.recorded = recorder.close(partial(measure, self.plan))
            self._save_footprints(recorder, self.recorded)
            if impact := self._impact.impact():
                self.miss = find_miss(self.recorded, self.history, impact.changed_files)
        elif self.left_out.tests and not exit_code:
            self._impact.save(None, None, self._reasons())

    def _save_footprints(self, recorder: Recorder, recorded: RecordedRun) -> None:
        if recorded.stored:
            collector = recorder.trace_collector
            self._impact.imports += collector.imports if collector else ()
            self._impact.save(
                collector.traces if collector else None, recorded.run, self._reasons()
            )
            if collector is not None:
                self.history.add_file_uses(collector.file_uses)

    def _reasons(self) -> dict[str, Any]:
        """Return the note that tells `why` which tests `--tcp-affected` has run, and why."""
        if not self.settings.affected:
            return {}
        reasons = self.plan.reasons_to_run() if self.plan else {}
        return {"reasons": {invalidation.reason: keys for invalidation, keys in reasons.items()}}
