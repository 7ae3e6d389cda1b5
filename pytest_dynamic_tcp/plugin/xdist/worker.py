"""On an xdist worker: never sort and never write.

Tell the controller what only a worker can know.
"""

from __future__ import annotations

import json
from collections.abc import Generator, Sequence
from typing import Any

import pytest

from ..collection.description import describe_collection, static_scores
from ..collection.keys import collects_whole_functions
from ..collection.planning import IN_COLLECTED_ORDER
from ..collection.selection import SKIPPED_FILES, OnlyFiles, SkippedFiles
from ..loop.budget import Deadline
from ..loop.nextitem import NextItemSwitch, tear_down_leftovers
from ..notices import Notices
from ..recording.annotator import ReportAnnotator
from ..recording.tracing_switch import start_tracing
from ..settings import Settings
from . import protocol
from .scopes import with_worker_scopes


class Worker:
    def __init__(self, config: pytest.Config, settings: Settings, brief: protocol.Brief) -> None:
        self._config = config
        self._settings = settings
        self._brief = brief
        self._notices = Notices(debug=settings.debug)
        self._whole = collects_whole_functions(config)
        self._found: list[pytest.Item] = []
        if brief["only_files"] is not None:
            config.pluginmanager.register(OnlyFiles(brief["only_files"]), "dynamic_tcp_only_files")
        if brief["files_to_skip"]:
            skipped = SkippedFiles(config.rootpath, brief["files_to_skip"])
            config.pluginmanager.register(skipped, SKIPPED_FILES)
        annotator = ReportAnnotator(self._notices)
        config.pluginmanager.register(annotator, "dynamic_tcp_annotator")
        steering = Steering(config, settings, self._notices, brief["channel"])
        if settings.budget is not None:
            annotator.add_listener(steering.on_report)
        config.pluginmanager.register(steering, "dynamic_tcp_steering")

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, object, object]:
        self._found = list(items)
        return (yield)

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        self._whole = self._whole and not items

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_collection_finish(self, session: pytest.Session) -> Generator[None, object, object]:
        """Innermost: after all that may still change the items, but before xdist reports them."""
        if self._brief["describes"]:
            self._brief["channel"].send(self._describe(session))
        return (yield)

    def pytest_sessionfinish(self) -> None:
        vars(self._config)["workeroutput"][protocol.KEY] = self._notices.to_json()

    def _describe(self, session: pytest.Session) -> tuple[str, str]:
        items = session.items
        try:
            scores = static_scores(self._config, self._settings, items)
        except pytest.UsageError as error:
            return protocol.USAGE_ERROR, json.dumps(str(error))
        try:
            found = self._found
            requested = json.loads(self._brief["requested"])
            collected = describe_collection(session, self._settings, items, found, requested)
            collected = with_worker_scopes(collected, items, self._brief["mode"])
            collected = collected._replace(scores=scores, whole=self._whole)
            return protocol.COLLECTED, collected.to_json()
        except Exception as error:
            self._notices.fault(error, IN_COLLECTED_ORDER)
            return protocol.FAULT, self._notices.to_json()


class Steering:
    """Obeys the controller's `Start`.

    A worker always holds a test that it has not started, which cannot be called back, so it must
    keep to the budget by itself.
    """

    def __init__(
        self, config: pytest.Config, settings: Settings, notices: Notices, channel: Any
    ) -> None:
        self._config = config
        self._settings = settings
        self._notices = notices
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
            seconds = self._start(item.session)
            self._deadline = Deadline(seconds)
            self._deadline.start()
            if seconds is None or seconds > 0:
                return None
        if not self._deadline.has_passed():
            return None
        tear_down_leftovers(item, None)
        return True

    def _start(self, session: pytest.Session) -> float | None:
        """Returns what is left of the budget."""
        with self._notices.surviving("this worker neither traces nor keeps to a budget"):
            start: protocol.Start = self._channel.receive(protocol.START_TIMEOUT)
            start_tracing(
                self._config,
                self._notices,
                session.items,
                wanted=start["traced"],
                spared=start["spared"],
                unlimited=self._settings.traces_all,
            )
            return start["seconds"]
        return None
