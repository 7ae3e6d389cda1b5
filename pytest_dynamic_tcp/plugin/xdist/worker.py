"""On an xdist worker: never sort and never write. Tell the controller what only a worker can know."""

from __future__ import annotations

import json
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pytest

from ..collection.collected import describe_collection, static_scores, with_worker_scopes
from ..collection.keys import collects_whole_functions
from ..loop.budget import Deadline
from ..loop.nextitem import NextItemSwitch, tear_down_leftovers
from ..notices import Notices
from ..recording.annotator import ReportAnnotator
from ..settings import Settings

BRIEF = "dynamic_tcp"
"""The key in `workerinput`. Its value is a dict, with these keys:"""
CHANNEL = "channel"  # To the controller: the collected or an error. From it: the seconds of budget that are left.
SURVEYS = "surveys"  # Whether this worker is the one to make the collected.
REQUESTED = "requested"  # `FixtureFacts.requested`, as JSON.
MODE = "mode"  # The value of `--dist`, which xdist hides from its workers.

_PATIENCE = 10.0  # Seconds to wait for a message that was sent before the first test, and so is there already.


class Worker:
    def __init__(self, config: pytest.Config, settings: Settings, brief: Mapping[str, Any]) -> None:
        self._config, self._settings, self._brief = config, settings, brief
        self._whole = collects_whole_functions(config)
        probe = ReportAnnotator(Notices())
        config.pluginmanager.register(probe, "dynamic_tcp_probe")
        if settings.budget is not None:
            budget = WorkerBudget(config, brief[CHANNEL])
            probe.listener = budget.on_report
            config.pluginmanager.register(budget, "dynamic_tcp_budget")

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        self._whole = self._whole and not items

    # Innermost wrapper: after all that may still change the items, but before xdist reports them.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_collection_finish(self, session: pytest.Session) -> Generator[None, object, object]:
        if self._brief[SURVEYS]:
            self._brief[CHANNEL].send(self._survey(session.items))
        return (yield)

    def _survey(self, items: list[pytest.Item]) -> tuple[str, str]:
        try:
            scores = static_scores(self._config, self._settings, items)
        except pytest.UsageError as error:
            return "usage error", json.dumps(str(error))
        try:
            collected = describe_collection(
                self._config, self._settings, items, json.loads(self._brief[REQUESTED])
            )
            collected = with_worker_scopes(collected, items, self._brief[MODE])
            return "collected", replace(collected, scores=scores, whole=self._whole).to_json()
        except Exception as error:
            return "fault", json.dumps(f"{type(error).__name__}: {error}")


class WorkerBudget:
    """A worker always holds a test that it has not started, and the controller cannot call that one back."""

    def __init__(self, config: pytest.Config, channel: Any) -> None:
        self._channel = channel
        self._deadline: Deadline | None = None
        self._nextitem_switch = NextItemSwitch(config, lambda: None)
        self._nextitem: pytest.Item | None = None

    def on_report(self, item: pytest.Item, report: pytest.TestReport) -> None:
        if self._deadline is not None and self._deadline.has_passed():
            self._nextitem_switch.arm(item, self._nextitem)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(
        self, item: pytest.Item, nextitem: pytest.Item | None
    ) -> bool | None:
        self._nextitem_switch.disarm()
        self._nextitem = nextitem
        if self._deadline is None:
            seconds = self._channel.receive(_PATIENCE)
            self._deadline = Deadline(seconds)
            self._deadline.start()
            if seconds is None or seconds > 0:
                return None
        if not self._deadline.has_passed():
            return None
        tear_down_leftovers(item, None)
        return True
