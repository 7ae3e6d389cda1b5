"""The plugin for a run in this process, which runs the loop and passes reports to the recorder."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from ...store.run import Verdict
from .. import private
from ..collected import bins
from ..collection.plan import Plan
from ..collection.selection import SKIPPED_FILES, SkippedFiles
from ..recording.recorder import INCOMPLETE, Recorder
from ..recording.tracing import start_tracing
from ..recording.verdicts import ReportAnnotator
from ..session import LoopEnd, RunSession
from .ordering import Ordering
from .runtestloop import Deadline, Loop


class InProcessRun:
    """Connects a run in this process to pytest's hooks.

    It registers `Ordering`, which sorts the collected items, and replaces pytest's test loop with
    `Loop`. It also matches each report to a test, by position in collected order, and gives it to
    the recorder. If another plugin runs the loop, the static order still holds and the run is still
    recorded, but results do not change the order.
    """

    def __init__(self, run: RunSession) -> None:
        self._run = run
        self._ordering = Ordering(run)
        self._annotator = ReportAnnotator(run.notices)
        self._loop: Loop | None = None
        self._plan: Plan | None = None
        """None until the loop starts, and for good if no test is going to run."""
        self._tests_of: dict[str, list[int]] = {}
        """The planned tests that have each node id."""
        self._last_matched: int | None = None
        """The test that `_test_for` has last looked up in `_tests_of`."""

    def pytest_sessionstart(self) -> None:
        """Load the order to replay, if any, and register the plugins that this run needs."""
        self._ordering.find_replay()
        self._run.config.pluginmanager.register(self._annotator, "dynamic_tcp_annotator")
        self._run.config.pluginmanager.register(self._ordering, "dynamic_tcp_ordering")
        if files := self._run.files_to_skip:
            skipped = SkippedFiles(self._run.config.rootpath, files)
            self._run.config.pluginmanager.register(skipped, SKIPPED_FILES)

    def pytest_plugin_registered(self, plugin: object, manager: pytest.PytestPluginManager) -> None:
        """Register `Ordering` again after each plugin that may sort items, so that it sorts last.

        Of two hook wrappers, the one registered later is the outer, and conftests are loaded late.
        """
        may_sort = plugin is not self._ordering and hasattr(plugin, "pytest_collection_modifyitems")
        if may_sort and manager.is_registered(self._ordering):
            manager.unregister(self._ordering)
            manager.register(self._ordering, "dynamic_tcp_ordering")

    @pytest.hookimpl(wrapper=True, trylast=True, specname="pytest_runtestloop")
    def pytest_runtestloop_around(self, session: pytest.Session) -> Generator[None, object, object]:
        """Settle the plan and start recording and tracing, whichever plugin then runs the loop."""
        option = session.config.option
        has_collection_errors = session.testsfailed and not option.continue_on_collection_errors
        if option.collectonly or not session.items or has_collection_errors:
            return (yield)
        self._plan = plan = self._ordering.plan_for(session)
        self._annotator.collected = items = self._ordering.collected
        self._tests_of = bins(plan.order, lambda test: items[test].nodeid)
        self._run.start_recording(plan)
        if self._run.recorder is not None:
            start_tracing(
                session.config,
                self._run.notices,
                items,
                wanted=plan.to_trace.wanted,
                untraceable=plan.to_trace.untraceable,
                unlimited=self._run.settings.traces_all,
            )
        try:
            return (yield)
        finally:
            if self._loop is None:
                self._run.end_loop(LoopEnd(foreign=True))

    def pytest_runtestloop(self, session: pytest.Session) -> object:
        """Run the tests with our loop, unless another plugin provides one.

        Tests that the budget leaves no time for are reported as deselected.
        """
        if self._plan is None:
            return None  # There is nothing to run, and pytest's own loop says why.
        if (result := self._offer_loop_to_others(session)) is not None:
            return result
        deadline = Deadline.of(self._run.settings.budget, self._plan)
        self._loop = loop = Loop(session, self._plan, deadline, self._run.notices)
        self._annotator.add_listener(loop.on_report)
        loop.run(self._finish)
        if left_out := loop.left_out():
            self._run.end_loop(LoopEnd(left_out=len(left_out)))
            session.config.hook.pytest_deselected(items=left_out)
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logstart(self, nodeid: str) -> None:
        with self._run.notices.catching_faults(INCOMPLETE):
            recorder = self._run.recorder
            if recorder and (test := self._test_for(nodeid, recorder, starting=True)) is not None:
                recorder.start(test)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        with self._run.notices.catching_faults(INCOMPLETE):
            recorder = self._run.recorder
            if recorder and (test := self._test_for(report.nodeid, recorder)) is not None:
                recorder.add(test, report)

    def _finish(self, test: int) -> Verdict:
        """Finish a test in the recorder and return its verdict, or NONE if it is not recorded."""
        with self._run.notices.catching_faults(INCOMPLETE):
            if self._run.recorder is not None:
                return self._run.recorder.finish(test)
        return Verdict.NONE

    def _offer_loop_to_others(self, session: pytest.Session) -> object:
        """Call the `pytest_runtestloop` hooks that pluggy would call between ours and pytest's.

        Returns the first result that is not None, which means that another plugin has run the
        tests. We replace pytest's own loop, but no other.
        """
        others: list[Any] = []
        # pluggy lists the implementations in the reverse of the order in which it calls them.
        for implementation in session.config.hook.pytest_runtestloop.get_hookimpls():
            if implementation.plugin is self:
                break
            if private.is_pytests_loop(implementation):  # It hides those so far.
                others.clear()
            else:
                others.insert(0, implementation)
        results = (other.function(*(session for _ in other.argnames)) for other in others)
        return next((result for result in results if result is not None), None)

    def _test_for(self, node_id: str, recorder: Recorder, *, starting: bool = False) -> int | None:
        """Return the test that a node id refers to now, as a position in collected order.

        That is usually the test that our loop is running. But two items may share a node id, and a
        plugin may run any item at any time. Then the first test of that id that has not started is
        chosen, and the test that was chosen before is finished in the recorder. An unknown node id
        counts for the loop's running test, if any.
        """
        running = self._loop.test if self._loop else None
        tests = self._tests_of.get(node_id)
        if not tests or running in tests:
            return running
        if starting or self._last_matched not in tests:
            matched = next((test for test in tests if not recorder.has_started(test)), tests[-1])
            if self._last_matched is not None and self._last_matched != matched:
                recorder.finish(self._last_matched)
            self._last_matched = matched
        return self._last_matched
