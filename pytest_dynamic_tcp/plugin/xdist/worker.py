"""On an xdist worker: never sort and never write.

Tell the controller what only a worker can know.
"""

from __future__ import annotations

import json
from collections.abc import Generator, Sequence
from typing import Any, Final, TypedDict

import pytest

from ...nodeids import file_of, group_suffix_of, parent_of
from ...schedule.blocks import Group
from ..collection.collected import CollectedTests, bins, collects_whole_functions, xdist_group
from ..collection.description import describe_collection, static_scores
from ..collection.planning import IN_COLLECTED_ORDER
from ..collection.selection import SKIPPED_FILES, OnlyFiles, SkippedFiles
from ..loop.runtestloop import Deadline, NextItemSwitch, tear_down_leftovers
from ..notices import Notices
from ..recording.setup import digest_of_value
from ..recording.tracing import start_tracing
from ..recording.verdicts import ReportAnnotator
from ..settings import Settings
from . import KEY

# What the controller and its workers tell each other, beside xdist's own messages.

# The kinds of answer to `Brief.describes`. Each comes with a text in JSON.
COLLECTED: Final = "collected"
USAGE_ERROR: Final = "usage error"
FAULT: Final = "fault"


class Brief(TypedDict):
    channel: Any
    """To the controller: the collected tests. From it: a `Start`."""
    describes: bool
    """Whether this worker is the one to describe the collected tests."""
    requested: str
    """`FixtureFacts.requested`, as JSON."""
    mode: str
    """The value of `--dist`, which xdist hides from its workers."""
    only_files: list[str] | None
    """For `OnlyFiles`."""
    files_to_skip: list[str]


class Start(TypedDict):
    """What each worker gets before its first test. Tests are positions in collected order."""

    seconds: float | None
    """What is left of the budget."""
    traced: list[int]
    spared: list[int]


START_TIMEOUT = 10.0
"""Seconds. It is sent before the first test, and so is there already."""


# The worker's plugins.


class Worker:
    def __init__(self, config: pytest.Config, settings: Settings, brief: Brief) -> None:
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

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Describe the items. This is registered after xdist's hook, and so runs just before it."""
        if self._brief["describes"]:
            self._brief["channel"].send(self._describe(session))

    def pytest_sessionfinish(self) -> None:
        vars(self._config)["workeroutput"][KEY] = self._notices.to_json()

    def _describe(self, session: pytest.Session) -> tuple[str, str]:
        items = session.items
        try:
            scores = static_scores(self._config, self._settings, items)
        except pytest.UsageError as error:
            return USAGE_ERROR, json.dumps(str(error))
        try:
            found = self._found
            requested = json.loads(self._brief["requested"])
            collected = describe_collection(session, self._settings, items, found, requested)
            digest = digest_of_value([item.nodeid for item in items])
            collected = with_worker_scopes(collected, items, self._brief["mode"])
            collected = collected._replace(scores=scores, whole=self._whole, node_ids_digest=digest)
            return COLLECTED, collected.to_json()
        except Exception as error:
            self._notices.fault(error, IN_COLLECTED_ORDER)
            return FAULT, self._notices.to_json()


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
            start: Start = self._channel.receive(START_TIMEOUT)
            start_tracing(
                self._config,
                self._notices,
                session.items,
                wanted=start["traced"],
                spared=start["spared"],
                unlimited=self._settings.traces_all,
            )
            if start["seconds"] is not None:
                # Under `--ramp`, this worker has slept since the controller sent the message.
                slept: float = vars(self._config)["workerinput"].get("rampdelay", 0.0)
                return start["seconds"] - slept
        return None


# What each of xdist's `--dist` modes keeps on one worker.


def with_worker_scopes(
    collected: CollectedTests, items: Sequence[pytest.Item], mode: str
) -> CollectedTests:
    def scope(test: int) -> str | None:
        if mode == "loadfile":
            return file_of(collected.keys[test])
        if mode == "loadscope":
            return parent_of(collected.keys[test])
        return _load_group(items[test]) if mode == "loadgroup" else None

    scopes = bins(range(len(items)), scope).values()
    # The pin holds whatever lies between them, so any test may, where the other choice is a larger
    # ordered block.
    groups = [
        Group(tests, False, f"--dist {mode}", pinned=True, room=range(len(items)))
        for tests in scopes
    ]
    return collected._replace(groups=[*collected.groups, *groups])


def _load_group(item: pytest.Item) -> str | None:
    """xdist goes by what follows the last `@` of the node id, and a conftest may put that there."""
    return xdist_group(item) or group_suffix_of(item.nodeid)
