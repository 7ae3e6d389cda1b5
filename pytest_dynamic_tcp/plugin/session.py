"""What the two ways of running, in this process or on xdist's workers, have in common."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import pytest

from ..history.last_blocks import describe_blocks
from ..history.store import Note
from .collection.collected import CollectedTests
from .collection.planning import Plan, fixed_plan, make_plan
from .loop.budget import Deadline
from .notices import Notices
from .recording.history_access import HistoryAccess
from .recording.order_file import OrderFile
from .recording.recorder import Recorder
from .settings import Settings
from .terminal import Terminal

_RUNS_NO_TEST = ("collectonly", "setuponly", "setupplan")


class RunSession:
    """Opens the history, plans, and stores the run at the end."""

    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self.config, self.settings = config, settings
        self.notices = Notices()
        self.runs_tests = not any(config.getoption(name, False) for name in _RUNS_NO_TEST)
        self.history = HistoryAccess(settings, self.notices, recording=self.runs_tests)
        self.terminal = Terminal(config, settings, self.history, self.notices)
        self.recorder: Recorder | None = None
        self.deadline = Deadline()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        self.history.open()

    def look_for_changes(self) -> None:
        with self.notices.surviving("changed files are not used"):
            self.history.look_for_changes(self.config.rootpath)

    def plan(
        self, collected: CollectedTests, numbered_keys: dict[str, str], *, workers: int = 0
    ) -> Plan:
        if numbered_keys:
            collected = replace(
                collected, keys=[numbered_keys.get(key, key) for key in collected.keys]
            )
        strategy = self.settings.strategy(hooked=collected.scores is not None)
        if self.config.getoption("stepwise", False):
            plan = fixed_plan(
                collected.keys, strategy, "--stepwise would skip tests in any other order"
            )
        else:
            budget = self.settings.budget
            timed = workers > 0 or (budget is not None and budget.is_share)
            plan = make_plan(collected, strategy, self.history, self.notices, timed=timed)
        return self.adopt(plan, workers=workers)

    def adopt(self, plan: Plan, *, workers: int = 0) -> Plan:
        expected = plan.expected_seconds
        self.deadline = Deadline.of(self.settings.budget, expected and expected / max(workers, 1))
        self.terminal.plan, self.terminal.deadline = plan, self.deadline
        return plan

    def start_recording(self, plan: Plan) -> None:
        if not self.runs_tests:
            return
        with self.notices.surviving("this run is not recorded"):
            path = self.settings.order_file
            self.recorder = Recorder(
                plan, self.history, OrderFile(path, self.notices) if path else None, self.notices
            )
            if plan.tree is not None:
                blocks = [
                    (block.ordered, block.tests, [g.reason for g in block.groups])
                    for block in plan.tree.walk()
                ]
                self.history.notes[Note.BLOCKS] = describe_blocks(self.recorder.run_id, blocks)

    # Innermost, so that fixtures that patch the file system are gone, and the terminal summary is yet to come.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self) -> Generator[None, object, object]:
        try:
            return (yield)
        finally:
            recorder, self.recorder = self.recorder, None
            if recorder is not None:
                with self.notices.surviving("this run is not recorded"):
                    self.terminal.ended(recorder, *recorder.close())
