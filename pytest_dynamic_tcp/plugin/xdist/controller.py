"""On xdist's controller: plans from a worker's collected, supplies the scheduler, and alone records the run."""

from __future__ import annotations

import json
from collections.abc import Generator, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import pytest

from ...history.keys import storable
from ...schedule.balance import Balance
from ...schedule.blocks import pins_of
from ...schedule.dispatch import Dispatcher
from .. import private
from ..collection.collected import CollectedTests
from ..collection.planning import Plan, fixed_plan
from ..recording.recorder import INCOMPLETE
from ..session import RunSession
from . import worker
from .scheduler import DynamicScheduling, is_replaceable


class Controller:
    def __init__(self, run: RunSession) -> None:
        self._run = run
        self._numbers: dict[Any, int] = {}
        self._channels: dict[Any, Any] = {}
        self._surveyor: Any = None
        self._scheduler: DynamicScheduling | None = None
        self._survey: CollectedTests | None = None
        self._node_ids: Sequence[str] = ()
        self._running: dict[Any, int] = {}

    def pytest_configure_node(self, node: Any) -> None:
        self._numbers[node] = len(self._numbers)
        self._channels[node] = node.gateway.newchannel()
        surveys = self._surveyor is None and self._survey is None
        if surveys:
            self._surveyor = node
        node.workerinput[worker.BRIEF] = {
            worker.CHANNEL: self._channels[node],
            worker.SURVEYS: surveys,
            worker.REQUESTED: json.dumps(self._run.history.fixtures.requested if surveys else {}),
            worker.MODE: self._run.config.getoption("dist"),
        }

    def pytest_testnodedown(self, node: Any) -> None:
        if node is self._surveyor:
            self._surveyor = None  # If it has not delivered, its replacement will.

    @pytest.hookimpl(wrapper=True)
    def pytest_xdist_make_scheduler(
        self, config: pytest.Config, log: Any
    ) -> Generator[None, Any, Any]:
        theirs = yield
        self._run.look_for_changes()
        if not is_replaceable(theirs) or config.getoption("stepwise", False):
            return theirs
        with self._run.notices.surviving("xdist's own scheduler orders the tests"):
            import_module(
                "...model.training", __package__
            )  # Loads numpy while the workers collect.
            self._scheduler = DynamicScheduling(config, log, self, self._run.notices)
        return self._scheduler or theirs

    def pytest_xdist_node_collection_finished(self, node: Any, ids: Sequence[str]) -> None:
        if node is self._surveyor and self._survey is None:
            self._node_ids, self._survey = ids, self._receive_survey(node, ids)
            if self._scheduler is None:
                why = f"--dist {self._run.config.getoption('dist')} is left to xdist's or another plugin's scheduler"
                self._begin(
                    self._run.adopt(
                        fixed_plan(
                            self._survey.keys, self._run.settings.strategy(hooked=False), why
                        )
                    )
                )
        if self._scheduler is None:
            self.before_first_test(node)

    def number_of(self, node: Any) -> int:
        return self._numbers[node]

    def make_dispatcher(self, workers: int) -> Dispatcher | None:
        """None until the collected has come."""
        if self._survey is None:
            return None
        collected = self._survey
        plan = self._run.plan(
            collected,
            self._run.history.numbered_keys(collected.keys) if collected.whole else {},
            workers=workers,
        )
        self._begin(plan)
        pins = pins_of(
            [*(group.tests for group in collected.groups if group.pinned), *collected.together]
        )
        if plan.tree is None or plan.seconds is None:
            return Dispatcher(plan.engine, plan.order, pins)
        balance = Balance(plan.tree, plan.order, plan.seconds, plan.setup_seconds)
        return Dispatcher(plan.engine, plan.order, pins, plan.seconds, balance)

    def before_first_test(self, node: Any) -> None:
        if self._run.settings.budget is not None:
            self._run.deadline.start()
            with suppress(OSError):  # The worker has died, and xdist is about to say so.
                self._channels[node].send(self._run.deadline.left())

    def is_out_of_time(self) -> bool:
        return self._run.deadline.has_passed()

    def finish(self, test: int) -> bool | None:
        return self._run.recorder.finish(test) if self._run.recorder else None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        try:
            self._record(report)
        except Exception as error:
            self._run.notices.fault(error, INCOMPLETE)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        result = yield
        if self._run.recorder is not None and self.is_out_of_time():
            left_out = [self._node_ids[test] for test in self._run.recorder.not_started()]
            if left_out:
                self._run.terminal.left_out = len(left_out)
                private.count_as_deselected(self._run.config, left_out)
        return result

    def _receive_survey(self, node: Any, ids: Sequence[str]) -> CollectedTests:
        """It was sent before the node ids, so it is here, unless the worker runs without this plugin."""
        try:
            kind, text = self._channels[node].receive(0.1)
        except (OSError, EOFError):
            kind, text = (
                "fault",
                json.dumps("the workers run without the plugin; pass -p dynamic_tcp"),
            )
        if kind == "usage error":
            raise pytest.UsageError(json.loads(text))
        if kind == "collected" and len((collected := CollectedTests.from_json(text)).keys) == len(
            ids
        ):
            return collected
        cause = (
            json.loads(text) if kind == "fault" else "a plugin changed the items after collection"
        )
        self._run.notices.warn("fault", f"{cause}; the tests run in collected order")
        return CollectedTests.knowing_nothing(
            [storable(node_id) for node_id in ids], self._run.config.getoption("dist")
        )

    def _begin(self, plan: Plan) -> None:
        if plan.keys:
            self._run.start_recording(plan)
        if reporter := self._run.config.pluginmanager.get_plugin("terminalreporter"):
            for line in self._run.terminal.plan_lines():
                reporter.write_line(line)

    def _record(self, report: pytest.TestReport) -> None:
        recorder, node = self._run.recorder, getattr(report, "node", None)
        if recorder is None or node not in self._numbers:
            return
        test = getattr(report, "item_index", None)
        crashed = test is None
        if test is None:
            test = self._scheduler.crashed if self._scheduler else None
        if test is None:
            test = (
                self._node_ids.index(report.nodeid)
                if report.nodeid in self._node_ids
                else self._running[node]
            )
        if self._scheduler is None and self._running.setdefault(node, test) != test:
            recorder.finish(self._running[node])
            self._running[node] = test
        recorder.add(test, report, self._numbers[node])
        if crashed and report.failed:
            failed = recorder.finish(test)
            if self._scheduler is not None:
                self._scheduler.observe(test, failed)
