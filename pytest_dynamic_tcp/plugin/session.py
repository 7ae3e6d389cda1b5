"""What the two ways of running, in this process or on xdist's workers, have in common."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from dataclasses import replace

import pytest

from ..history.last_blocks import describe_blocks
from ..history.store import Note
from .collection.collected import CollectedTests
from .collection.planning import Plan, fixed_plan, make_plan
from .notices import Notices
from .recording.history_access import HistoryAccess
from .recording.order_file import OrderFile
from .recording.recorder import RecordedRun, Recorder
from .settings import Settings
from .summary import LoopEnd, RunSummary

_RUNS_NO_TEST = ("collectonly", "setuponly", "setupplan")


class RunSession:
    """Opens the history, plans, and stores the run at the end.

    Whoever runs the tests calls `make_plan`, `adopt`, `start_recording` and `end_loop`, in that
    order. The terminal sees what came of those only through `summarize`.
    """

    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self.config = config
        self.settings = settings
        self.notices = Notices(debug=settings.debug)
        self._runs_tests = not any(config.getoption(name, False) for name in _RUNS_NO_TEST)
        self.history = HistoryAccess(settings, self.notices, recording=self._runs_tests)
        self.recorder: Recorder | None = None
        self._plan: Plan | None = None
        self._loop_end = LoopEnd()
        self._recorded: RecordedRun | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        self.history.open()

    def look_for_changes(self) -> None:
        with self.notices.surviving("changed files are not used"):
            self.history.look_for_changes(self.config.rootpath)

    def make_plan(
        self, collected: CollectedTests, numbered_keys: Mapping[str, str], *, workers: int = 0
    ) -> Plan:
        if numbered_keys:
            keys = [numbered_keys.get(key, key) for key in collected.keys]
            collected = replace(collected, keys=keys)
        strategy = self.settings.strategy(hooked=collected.scores is not None)
        if self.config.getoption("stepwise", False):
            why = "--stepwise would skip tests in any other order"
            return fixed_plan(collected.keys, strategy, why)
        budget = self.settings.budget
        timed = workers > 0 or (budget is not None and budget.is_share)
        return make_plan(collected, strategy, self.history, self.notices, timed=timed)

    def adopt(self, plan: Plan) -> None:
        self._plan = plan

    def start_recording(self, plan: Plan) -> None:
        if not self._runs_tests:
            return
        with self.notices.surviving("this run is not recorded"):
            path = self.settings.order_file
            order_file = OrderFile(path, self.notices) if path else None
            settings = vars(plan.strategy) | {"kept_because": plan.kept_because}
            self.recorder = Recorder(plan.keys, settings, self.history, order_file, self.notices)
            if plan.tree is not None:
                blocks = [
                    (block.ordered, block.tests, [group.reason for group in block.groups])
                    for block in plan.tree.walk()
                ]
                self.history.keep_note(Note.BLOCKS, describe_blocks(self.recorder.run_id, blocks))

    def end_loop(self, end: LoopEnd) -> None:
        self._loop_end = end

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self) -> Generator[None, object, object]:
        """Innermost: fixtures that patch the file system are gone, and the summary is to come."""
        try:
            return (yield)
        finally:
            recorder, self.recorder = self.recorder, None
            if recorder is not None:
                with self.notices.surviving("this run is not recorded"):
                    self._recorded = recorder.close()

    def summarize(self) -> RunSummary:
        return RunSummary(
            earlier_runs=self.history.entries,
            plan=self._plan,
            loop_end=self._loop_end,
            recorded=self._recorded,
            warnings=tuple(self.notices.warnings.values()),
            tracebacks=tuple(self.notices.tracebacks),
        )
