"""The scheduler that replaces xdist's own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import pytest
from xdist import scheduler as xdist_schedulers

from ...schedule.dispatch import SHORTEST_QUEUE, Dispatcher
from ...store.run import Verdict
from .. import private
from ..collection.planning import IN_STATIC_ORDER
from ..notices import Notices


class Host(Protocol):
    """What the scheduler needs of the controller. A `node` is xdist's handle on a worker."""

    def number_of(self, node: Any) -> int:
        """Return the number by which the dispatcher knows a worker."""

    def make_dispatcher(self, workers: int) -> Dispatcher | None:
        """Plan the run for this many workers, or return None if the tests are not described yet."""

    def before_first_test(self, node: Any) -> None:
        """Prepare a worker that is about to be sent its first tests."""

    def is_out_of_time(self) -> bool:
        """Return whether the budget is spent."""

    def finish(self, test: int) -> Verdict:
        """Return the final verdict of a test whose reports have all arrived."""


def is_replaceable(scheduler: object) -> bool:
    """Return whether a scheduler is one of xdist's own that we can replace.

    That excludes `--dist each`, and any scheduler of another plugin's, even a subclass.
    """
    return type(scheduler) in (
        xdist_schedulers.LoadScheduling,
        xdist_schedulers.LoadFileScheduling,
        xdist_schedulers.LoadGroupScheduling,
        xdist_schedulers.LoadScopeScheduling,
        xdist_schedulers.WorkStealingScheduling,
    )


class DynamicScheduling(xdist_schedulers.LoadScheduling):
    """An xdist scheduler that sends the workers the tests that a `Dispatcher` chooses.

    It inherits from `LoadScheduling` to keep track of the nodes, and to check that all workers have
    collected the same tests. The dispatcher holds the workers' queues, and is told each verdict. It
    knows a worker by its number, and a test by its position in collected order.
    """

    def __init__(self, config: pytest.Config, log: Any, host: Host, notices: Notices) -> None:
        super().__init__(config, log)
        self._host, self._notices = host, notices
        self._dispatcher: Dispatcher | None = None
        self._active_nodes: dict[int, Any] = {}
        """The nodes that the dispatcher has been given, by worker number."""
        self._node_ids: list[str] | None = None
        """None until all workers have collected. If they disagree it is empty, and nothing runs."""
        self.crashed: int | None = None
        """The test that the last worker to die was running."""

    @property
    def tests_finished(self) -> bool:
        """Whether xdist may shut the workers down, which makes each run the last test it holds."""
        dispatcher = self._dispatcher
        if dispatcher is None:
            return self._node_ids == []
        if self._host.is_out_of_time():
            return True
        if dispatcher.has_unsent():
            return False
        return all(len(dispatcher.queue(worker)) < SHORTEST_QUEUE for worker in self._active_nodes)

    @property
    def has_pending(self) -> bool:
        """Whether any test is yet to be sent, or is still in a worker's queue."""
        dispatcher = self._dispatcher
        if dispatcher is None:
            return False
        return dispatcher.has_unsent() or any(map(dispatcher.queue, self._active_nodes))

    def heads(self) -> Iterator[tuple[int, int]]:
        """Yield the number of each worker that has tests, with the first test in its queue."""
        for worker in self._active_nodes:
            if self._dispatcher is not None and (queue := self._dispatcher.queue(worker)):
                yield worker, queue[0]

    def schedule(self) -> None:
        """Make the dispatcher if there is none yet, give it any new workers, and send out tests.

        xdist calls this when all workers have collected, and again for each replacement worker.
        """
        if self._dispatcher is None:
            self._node_ids = private.common_collection(self)
            if self._node_ids:
                self._dispatcher = self._host.make_dispatcher(private.worker_count(self))
        if self._dispatcher is None:
            return
        for node in self.nodes:
            number = self._host.number_of(node)
            if private.has_collected(self, node) and number not in self._active_nodes:
                self._active_nodes[number] = node
                self._dispatcher.add_worker(number)
                self._host.before_first_test(node)
        self._refill_queues(self._dispatcher, self._active_nodes)

    def add_node_collection(
        self, node: Any, collection: Any, *group_names: Any, **named: Any
    ) -> None:
        """Note the node ids that a worker has collected.

        If the worker replaces a crashed one and has collected different tests, report a collection
        error and shut the worker down.
        """
        super().add_node_collection(node, collection)
        # `LoadScheduling` silently ignores a late collection that differs from the first.
        if not private.has_collected(self, node):
            text = (
                "A worker that replaces a crashed one collected different tests, "
                "so some tests may not have run."
            )
            report = pytest.CollectReport(
                nodeid=node.gateway.id, outcome="failed", longrepr=text, result=[]
            )
            self.config.hook.pytest_collectreport(report=report)
            node.shutdown()

    def mark_test_complete(self, node: Any, item_index: int, duration: float = 0) -> None:
        """Tell the dispatcher a test's duration and verdict, and refill that worker's queue."""
        assert self._dispatcher is not None
        number = self._host.number_of(node)
        self._dispatcher.complete(number, item_index, duration)
        try:
            self._dispatcher.observe(item_index, self._host.finish(item_index))
        except Exception as error:
            self._do_without_engine(self._dispatcher, error)
        self._refill_queues(self._dispatcher, [number])

    def observe(self, test: int, verdict: Verdict) -> None:
        """Tell the dispatcher the verdict of a crashed test, which xdist never marks complete."""
        assert self._dispatcher is not None
        self._dispatcher.observe(test, verdict)

    def mark_test_pending(self, item: str) -> None:
        """Queue the test with this node id again.

        pytest-rerunfailures calls this to retry a test that has crashed its worker.
        """
        assert self._dispatcher is not None
        assert self._node_ids is not None
        test = self.crashed
        if test is None or self._node_ids[test] != item:
            test = self._node_ids.index(item)
        self._dispatcher.put_back([test])
        self._refill_queues(self._dispatcher, self._active_nodes)

    def remove_node(self, node: Any) -> str | None:
        """Remove a worker, and return the node id of the test that it was running, if any.

        The dispatcher gives the worker's other tests to the remaining workers.
        """
        super().remove_node(node)
        number = self._host.number_of(node)
        if self._dispatcher is None or self._active_nodes.pop(number, None) is None:
            return None
        self.crashed = self._dispatcher.remove_worker(number)
        assert self._node_ids is not None
        return None if self.crashed is None else self._node_ids[self.crashed]

    def _refill_queues(self, dispatcher: Dispatcher, workers: Iterable[int]) -> None:
        """Refill these workers' queues, and shut down each worker that will get no more tests."""
        if self._host.is_out_of_time():
            return
        ready = [number for number in workers if not self._active_nodes[number].shutting_down]
        sent: dict[int, list[int]] = {}
        try:
            dispatcher.fill_queues(ready, sent)
        except Exception as error:
            self._do_without_engine(dispatcher, error)
            dispatcher.fill_queues(ready, sent)
        for number, tests in sent.items():
            with suppress(OSError):  # The worker has died. Its tests come back when xdist says so.
                self._active_nodes[number].send_runtest_some(tests)
        for number in ready:
            if dispatcher.gets_no_more_tests(number):
                self._active_nodes[number].shutdown()

    def _do_without_engine(self, dispatcher: Dispatcher, error: Exception) -> None:
        """Report a fault, and have the remaining tests sent in static order."""
        self._notices.fault(error, IN_STATIC_ORDER)
        dispatcher.do_without_engine()
