"""The plugins on an xdist worker, and the messages between the workers and the controller.

A worker never sorts tests, and never writes to the history. It tells the controller what only a
worker can know: the collected tests, their traces, and details of their reports.
"""

from __future__ import annotations

import json
from collections.abc import Generator, Sequence
from typing import Any, Final, TypedDict

import pytest

from ...nodeids import file_of, group_suffix_of, parent_of
from ...schedule.blocks import Group
from .. import private
from ..collected import CollectedTests, bins, collects_whole_functions, xdist_group
from ..collection.description import describe_collection, static_scores
from ..collection.planning import IN_COLLECTED_ORDER
from ..collection.selection import SKIPPED_FILES, OnlyFiles, SkippedFiles
from ..loop.runtestloop import Deadline, NextItemSwitch, tear_down_leftovers
from ..notices import Notices
from ..recording.configuration import digest_of_value
from ..recording.tracing import start_tracing
from ..recording.verdicts import ReportAnnotator
from ..settings import Settings
from . import KEY

# The kinds of message with which the describing worker answers. Each comes with a text in JSON.
COLLECTED: Final = "collected"
USAGE_ERROR: Final = "usage error"
FAULT: Final = "fault"


class WorkerInstructions(TypedDict):
    """What the controller tells a worker when it creates the worker, through `workerinput`."""

    channel: Any
    """An execnet channel. The worker may send the collected tests, and gets a `StartMessage`."""
    describes: bool
    """Whether this worker is the one to describe the collected tests."""
    requested: str
    """`FixtureFacts.requested`, as JSON."""
    mode: str
    """The value of `--dist`, which xdist hides from its workers."""
    only_files: list[str] | None
    """The files to which the guard's rerun is limited, or None for no limit."""
    files_to_skip: list[str]
    """The files and folders that `--tcp-affected` keeps from being collected."""


class StartMessage(TypedDict):
    """What the controller sends each worker before its first test.

    Tests are given as positions in collected order.
    """

    seconds: float | None
    """What is left of the budget, or None if there is no limit."""
    traced: list[int]
    untraceable: list[int]
    """The tests that are known to notice a tracer, and so must run without one."""


_START_TIMEOUT_SECONDS = 10.0
"""How long a worker waits for the `StartMessage`. It is sent before any test, so it is there."""


# The worker's plugins.


class Worker:
    """The main plugin on a worker, which registers the others.

    It describes the collected tests if the controller has asked for that, and returns the worker's
    notices at the end.
    """

    def __init__(
        self, config: pytest.Config, settings: Settings, instructions: WorkerInstructions
    ) -> None:
        self._config = config
        self._settings = settings
        self._instructions = instructions
        self._notices = Notices(debug=settings.debug)
        self._has_all_cases = collects_whole_functions(config)
        """Whether every function still has all of its cases, which numbered keys require."""
        self._all_items: list[pytest.Item] = []
        """The items as they were before any hook selected or sorted them."""
        if instructions["only_files"] is not None:
            config.pluginmanager.register(
                OnlyFiles(instructions["only_files"]), "dynamic_tcp_only_files"
            )
        if instructions["files_to_skip"]:
            skipped = SkippedFiles(config.rootpath, instructions["files_to_skip"])
            config.pluginmanager.register(skipped, SKIPPED_FILES)
        annotator = ReportAnnotator(self._notices)
        config.pluginmanager.register(annotator, "dynamic_tcp_annotator")
        control = RunControl(config, settings, self._notices, instructions["channel"])
        if settings.budget is not None:
            annotator.add_listener(control.on_report)
        config.pluginmanager.register(control, "dynamic_tcp_steering")

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, object, object]:
        self._all_items = list(items)
        return (yield)

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        self._has_all_cases = self._has_all_cases and not items

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Send the description of the items, if this worker is the describer.

        This hook is registered after xdist's, and so runs just before xdist sends the node ids.
        """
        if self._instructions["describes"]:
            self._instructions["channel"].send(self._describe(session))

    def pytest_sessionfinish(self) -> None:
        """Put the notices into `workeroutput`, which xdist sends to the controller."""
        vars(self._config)["workeroutput"][KEY] = self._notices.to_json()

    def _describe(self, session: pytest.Session) -> tuple[str, str]:
        """Return the message that describes the items or an error, as its kind and a JSON text."""
        items = session.items
        try:
            scores = static_scores(self._config, self._settings, items)
        except pytest.UsageError as error:
            return USAGE_ERROR, json.dumps(str(error))
        try:
            all_items = self._all_items
            requested = json.loads(self._instructions["requested"])
            collected = describe_collection(session, self._settings, items, all_items, requested)
            digest = digest_of_value([item.nodeid for item in items])
            collected = with_worker_scopes(collected, items, self._instructions["mode"])
            collected = collected._replace(
                scores=scores, whole=self._has_all_cases, node_ids_digest=digest
            )
            return COLLECTED, collected.to_json()
        except Exception as error:
            self._notices.fault(error, IN_COLLECTED_ORDER)
            return FAULT, self._notices.to_json()


class RunControl:
    """The plugin that starts tracing and enforces the budget, as the `StartMessage` says.

    A worker always holds a test that it has not started, and the controller cannot take that back.
    So the worker must keep to the budget by itself.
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
        """Once the budget is spent, have the running test's teardown tear everything down."""
        if self._deadline is not None and self._deadline.has_passed():
            self._nextitem_switch.arm(item, self._nextitem)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(
        self, item: pytest.Item, nextitem: pytest.Item | None
    ) -> bool | None:
        """Read the `StartMessage` before the first test, and run none once the budget is spent."""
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
        """Receive the `StartMessage`, start tracing, and return the seconds left, if limited."""
        with self._notices.catching_faults("this worker neither traces nor keeps to a budget"):
            start: StartMessage = self._channel.receive(_START_TIMEOUT_SECONDS)
            start_tracing(
                self._config,
                self._notices,
                session.items,
                wanted=start["traced"],
                untraceable=start["untraceable"],
                unlimited=self._settings.traces_all,
            )
            if start["seconds"] is not None:
                # Under `--ramp`, this worker has slept since the controller sent the message.
                return start["seconds"] - private.ramp_delay(self._config)
        return None


def with_worker_scopes(
    collected: CollectedTests, items: Sequence[pytest.Item], mode: str
) -> CollectedTests:
    """Return `collected` with a group for each set of tests that `--dist` keeps on one worker.

    Such a set is a file for `loadfile`, a class or module for `loadscope`, and an xdist group for
    `loadgroup`. Other modes have none.
    """

    def scope(test: int) -> str | None:
        if mode == "loadfile":
            return file_of(collected.keys[test])
        if mode == "loadscope":
            return parent_of(collected.keys[test])
        return _load_group(items[test]) if mode == "loadgroup" else None

    scopes = bins(range(len(items)), scope).values()
    # A pinned group shares a worker whatever runs between its tests. So `room` allows any test
    # between them, if the alternative is to merge blocks into a larger ordered one.
    groups = [
        Group(tests, False, f"--dist {mode}", pinned=True, room=range(len(items)))
        for tests in scopes
    ]
    return collected._replace(groups=[*collected.groups, *groups])


def _load_group(item: pytest.Item) -> str | None:
    """Return the name of the group that `--dist loadgroup` puts an item in, if any.

    Besides the marker, xdist uses what follows the node id's last `@`, which a conftest may add.
    """
    return xdist_group(item) or group_suffix_of(item.nodeid)
