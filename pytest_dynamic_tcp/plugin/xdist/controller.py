"""The plugin on xdist's controller, which plans the run, supplies the scheduler, and records."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Generator, Sequence
from contextlib import suppress
from typing import Any

import pytest

from ...schedule.blocks import pins_of
from ...schedule.dispatch import Balance, Dispatcher
from ...store.keys import storable
from ...store.run import Verdict
from .. import private
from ..collected import CollectedTests
from ..collection.plan import Plan
from ..collection.planning import IN_COLLECTED_ORDER
from ..collection.trace_choice import ToTrace
from ..loop.runtestloop import Deadline
from ..notices import import_numpy
from ..recording.configuration import digest_of_value
from ..recording.recorder import INCOMPLETE
from ..session import LoopEnd, RunSession
from . import KEY
from .scheduler import DynamicScheduling, is_replaceable
from .worker import FAULT, USAGE_ERROR, StartMessage, WorkerInstructions


class Controller:
    """Connects a run under xdist to the controller's hooks, and serves the scheduler as its `Host`.

    The controller collects nothing, so one worker, the *describer*, tells it about the tests. Each
    worker has an execnet channel of ours, and a run goes like this:

        controller -> each worker    `WorkerInstructions`, in xdist's `workerinput`
        describer  -> controller     `CollectedTests`, from which the plan is made
        controller -> each worker    a `StartMessage`, and then tests through xdist
        each worker -> controller    reports through xdist, and at the end its notices

    If the scheduler cannot be replaced, the run is still recorded, but not reordered.

    A `node` is xdist's handle on a worker. A `test` is a position in collected order.
    """

    def __init__(
        self, run: RunSession, print_plan: Callable[[], None], only_files: list[str] | None
    ) -> None:
        """`only_files` limits the guard's rerun to these files, and is None for no limit."""
        self._run = run
        self._print_plan = print_plan
        self._only_files = only_files
        self._worker_numbers: dict[Any, int] = {}
        self._channels: dict[Any, Any] = {}
        self._describer: Any = None
        self._scheduler: DynamicScheduling | None = None
        """None if xdist's scheduler or another plugin's is in use."""
        self._collected: CollectedTests | None = None
        self._node_ids: Sequence[str] = ()
        self._numbered_keys: dict[str, str] = {}
        self._planned: Collection[int] = ()
        self._running: dict[Any, int] = {}
        """By node, the test of the latest report. It is kept only if the scheduler is not ours."""
        self._deadline = Deadline()
        self._to_trace = ToTrace()

    @property
    def _dist_mode(self) -> str:
        return str(self._run.config.getoption("dist"))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_configure_node(self, node: Any) -> Generator[None, object, object]:
        """Add the worker's instructions to `workerinput` after every other plugin has seen that.

        The instructions hold a channel, and other plugins expect plain data. So both sides also
        remove them again before the next hook.
        """
        result = yield
        self._worker_numbers[node] = len(self._worker_numbers)
        self._channels[node] = node.gateway.newchannel()
        describes = self._describer is None and self._collected is None
        if describes:
            self._describer = node
        node.workerinput[KEY] = WorkerInstructions(
            channel=self._channels[node],
            describes=describes,
            requested=json.dumps(self._run.history.fixtures.requested if describes else {}),
            mode=self._dist_mode,
            only_files=self._only_files,
            files_to_skip=self._run.files_to_skip,
        )
        return result

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_testnodeready(self, node: Any) -> Generator[None, object, object]:
        """Remove the instructions from `workerinput` before another plugin sees them."""
        node.workerinput.pop(KEY, None)
        return (yield)

    def pytest_testnodedown(self, node: Any) -> None:
        """Take over the notices of a worker that has ended."""
        if node is self._describer:
            self._describer = None  # If no description has come, the replacement sends one.
        if notices := getattr(node, "workeroutput", {}).get(KEY):
            self._run.notices.add_json(notices, node.gateway.id)

    @pytest.hookimpl(wrapper=True)
    def pytest_xdist_make_scheduler(
        self, config: pytest.Config, log: Any
    ) -> Generator[None, Any, Any]:
        """Replace xdist's scheduler with ours, if that is possible and the run may be reordered."""
        original = yield
        if not is_replaceable(original) or self._run.why_not_to_reorder():
            return original
        with self._run.notices.catching_faults("xdist's own scheduler orders the tests"):
            import_numpy()  # The controller is idle now, while the workers collect.
            self._scheduler = DynamicScheduling(config, log, self, self._run.notices)
        return self._scheduler or original

    def pytest_xdist_node_collection_finished(self, node: Any, ids: Sequence[str]) -> None:
        """Receive the description of the tests, if this worker is the describer.

        If the scheduler is not ours, also begin the run and start the worker, as ours would.
        """
        if node is self._describer and self._collected is None:
            self._node_ids = ids
            self._collected = collected = self._receive_description(node, ids)
            if collected.whole:
                self._numbered_keys = self._run.numbered_keys(collected.keys)
            self._run.note_collection(collected, self._numbered_keys)
            if self._scheduler is None:
                why = f"--dist {self._dist_mode} is left to xdist's or another plugin's scheduler"
                self._run.keep_collected_order(self._run.why_not_to_reorder() or why)
                self._begin(self._run.make_plan(collected, self._numbered_keys, workers=1))
        if self._scheduler is None:
            self.before_first_test(node)

    def number_of(self, node: Any) -> int:
        """Return a worker's number. Workers are counted from 0 in the order of their creation."""
        return self._worker_numbers[node]

    def make_dispatcher(self, workers: int) -> Dispatcher | None:
        """Plan and begin the run, and return the dispatcher for this many workers.

        The result is None, and nothing begins, until the tests have been described.
        """
        collected = self._collected
        if collected is None:
            return None
        plan = self._run.make_plan(collected, self._numbered_keys, workers=workers)
        self._begin(plan, workers)
        groups = collected.groups if plan.tree is None else plan.tree.all_groups()
        pinned = [group.tests for group in groups if group.pinned and not group.is_guess]
        pins = pins_of([*pinned, *collected.together])
        if plan.tree is None or plan.forecast.seconds is None:
            return Dispatcher(plan.engine, plan.order, pins)
        balance = Balance(plan.tree, plan.order, plan.forecast.seconds, plan.forecast.setup_seconds)
        return Dispatcher(plan.engine, plan.order, pins, plan.forecast.seconds, balance)

    def before_first_test(self, node: Any) -> None:
        """Send a worker its `StartMessage`. The first call starts the budget's countdown."""
        self._deadline.start()
        wanted, untraceable = self._to_trace
        start = StartMessage(
            seconds=self._deadline.left(), traced=list(wanted), untraceable=list(untraceable)
        )
        with suppress(OSError):  # The worker has died, and xdist is about to say so.
            self._channels[node].send(start)

    def is_out_of_time(self) -> bool:
        """Return whether the budget is spent."""
        return self._deadline.has_passed()

    def finish(self, test: int) -> Verdict:
        """Finish a test in the recorder and return its verdict, or NONE if nothing is recorded."""
        if self._run.recorder is None:
            return Verdict.NONE
        return self._run.recorder.finish(test)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logstart(self, nodeid: str) -> None:
        """Tell the recorder that a test has started, and on which worker.

        xdist does not say which worker it is, but only one has this test at the head of its queue.
        """
        try:
            if self._scheduler is not None and self._run.recorder is not None:
                for worker, test in self._scheduler.heads():
                    if self._node_ids[test] == nodeid:
                        self._run.recorder.start(test, worker)
        except Exception as error:
            self._run.notices.fault(error, INCOMPLETE)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        try:
            self._record(report)
        except Exception as error:
            self._run.notices.fault(error, INCOMPLETE)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        """After the loop, count the tests that the budget left no time for as deselected."""
        result = yield
        if self._run.recorder is not None and self.is_out_of_time():
            waiting = set(self._run.recorder.not_started()).intersection(self._planned)
            left_out = [self._node_ids[test] for test in sorted(waiting)]
            if left_out:
                self._run.end_loop(LoopEnd(left_out=len(left_out)))
                private.count_as_deselected(self._run.config, left_out)
        return result

    def _receive_description(self, node: Any, ids: Sequence[str]) -> CollectedTests:
        """Return the describer's `CollectedTests`. `ids` are the node ids that xdist has from it.

        The description was sent before the node ids, so it has arrived unless the worker lacks this
        plugin. Without a usable description there is a warning, and the result keeps collected
        order. A usage error on the worker is raised here.
        """
        notices = self._run.notices
        try:
            kind, text = self._channels[node].receive(0.1)
        except (OSError, EOFError):
            cause = "the workers run without the plugin; pass -p dynamic_tcp"
            notices.warn("fault", f"{cause}; {IN_COLLECTED_ORDER}")
        else:
            if kind == USAGE_ERROR:
                raise pytest.UsageError(json.loads(text))
            if kind == FAULT:
                notices.add_json(text, node.gateway.id)
            else:
                collected = CollectedTests.from_json(text)
                if collected.node_ids_digest == digest_of_value(ids):
                    return collected
                cause = "a plugin changed the items after collection"
                notices.warn("fault", f"{cause}; {IN_COLLECTED_ORDER}")
        return CollectedTests.from_keys_alone(
            [storable(node_id) for node_id in ids], self._dist_mode
        )

    def _begin(self, plan: Plan, workers: int = 1) -> None:
        """Adopt a plan: deselect the tests that it leaves out, start recording, and print it."""
        self._run.adopt(plan)
        self._planned = set(plan.order)
        left_out = [name for test, name in enumerate(self._node_ids) if test not in self._planned]
        if left_out:
            private.count_as_deselected(self._run.config, left_out)
        self._deadline = Deadline.of(self._run.settings.budget, plan, workers)
        if plan.order:
            self._run.start_recording(plan)
        if self._run.recorder is not None:
            self._to_trace = plan.to_trace
        self._print_plan()

    def _record(self, report: pytest.TestReport) -> None:
        """Pass a worker's report to the recorder, and a crashed test's verdict to the scheduler."""
        recorder = self._run.recorder
        node, test = private.origin_of(report)
        if recorder is None or node not in self._worker_numbers:
            return
        crashed = test is None
        if test is None:
            test = self._crashed_test(node, report.nodeid)
        # Only our scheduler finishes tests. Without it, a worker's next test finishes its last.
        if self._scheduler is None and self._running.setdefault(node, test) != test:
            recorder.finish(self._running[node])
            self._running[node] = test
        recorder.add(test, report, self._worker_numbers[node])
        if crashed and report.failed:
            verdict = recorder.finish(test)
            if self._scheduler is not None:
                self._scheduler.observe(test, verdict)

    def _crashed_test(self, node: Any, node_id: str) -> int:
        """Return the test that a worker was running when it died.

        The report that xdist makes up for a dead worker has a node id, but no item index.
        """
        if self._scheduler is not None and self._scheduler.crashed is not None:
            return self._scheduler.crashed
        if node_id in self._node_ids:
            return self._node_ids.index(node_id)
        return self._running[node]
