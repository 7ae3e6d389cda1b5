"""Our scheduler for xdist 3.8 and 3.9.

It checks collections as `load` does, and asks a `Dispatcher` for the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import pytest
from xdist import scheduler as theirs

from ...history.run import Verdict
from ...schedule.dispatch import SHORTEST_QUEUE, Dispatcher
from ..collection.planning import IN_STATIC_ORDER
from ..notices import Notices


class Host(Protocol):
    """What the scheduler needs of the controller."""

    def number_of(self, node: Any) -> int: ...
    def make_dispatcher(self, workers: int) -> Dispatcher | None: ...
    def before_first_test(self, node: Any) -> None: ...
    def is_out_of_time(self) -> bool: ...
    def finish(self, test: int) -> Verdict: ...


def is_replaceable(scheduler: object) -> bool:
    """`each`, and any scheduler of another plugin's, are left alone."""
    return type(scheduler) in (
        theirs.LoadScheduling,
        theirs.LoadFileScheduling,
        theirs.LoadGroupScheduling,
        theirs.LoadScopeScheduling,
        theirs.WorkStealingScheduling,
    )


class DynamicScheduling(theirs.LoadScheduling):
    def __init__(self, config: pytest.Config, log: Any, host: Host, notices: Notices) -> None:
        super().__init__(config, log)
        self._host, self._notices = host, notices
        self._dispatcher: Dispatcher | None = None
        self._working: dict[int, Any] = {}
        self._aborted = False
        self.crashed: int | None = None
        """The test that the last worker to die was running."""

    @property
    def tests_finished(self) -> bool:
        dispatcher = self._dispatcher
        if dispatcher is None:
            return self._aborted
        if self._host.is_out_of_time():
            return True
        if dispatcher.has_unsent():
            return False
        return all(len(dispatcher.queue(worker)) < SHORTEST_QUEUE for worker in self._working)

    @property
    def has_pending(self) -> bool:
        dispatcher = self._dispatcher
        if dispatcher is None:
            return False
        return dispatcher.has_unsent() or any(map(dispatcher.queue, self._working))

    def heads(self) -> Iterator[tuple[int, int]]:
        """Each worker that has tests, and the first of them."""
        for worker in self._working:
            if self._dispatcher is not None and (queue := self._dispatcher.queue(worker)):
                yield worker, queue[0]

    def schedule(self) -> None:
        if self._dispatcher is None:
            self.collection = next(iter(self.node2collection.values()))
            self._aborted = not self._check_nodes_have_same_collection() or not self.collection
            self._dispatcher = None if self._aborted else self._host.make_dispatcher(self.numnodes)
        if self._dispatcher is None:
            return
        for node in self.nodes:
            number = self._host.number_of(node)
            if node in self.node2collection and number not in self._working:
                self._working[number] = node
                self._dispatcher.add_worker(number)
                self._host.before_first_test(node)
        self._deal(self._dispatcher, self._working)

    def add_node_collection(
        self, node: Any, collection: Any, *group_names: Any, **named: Any
    ) -> None:
        super().add_node_collection(node, collection)
        # It replaces a crashed worker, but has collected other tests.
        if node not in self.node2collection:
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
        assert self._dispatcher is not None
        number = self._host.number_of(node)
        self._dispatcher.complete(number, item_index, duration)
        try:
            self._dispatcher.observe(item_index, self._host.finish(item_index))
        except Exception as error:
            self._do_without_engine(self._dispatcher, error)
        self._deal(self._dispatcher, [number])

    def observe(self, test: int, verdict: Verdict) -> None:
        assert self._dispatcher is not None
        self._dispatcher.observe(test, verdict)

    def mark_test_pending(self, item: str) -> None:
        """pytest-rerunfailures gives a test that crashed its worker another try."""
        assert self._dispatcher is not None
        assert self.collection is not None
        test = self.crashed
        if test is None or self.collection[test] != item:
            test = self.collection.index(item)
        self._dispatcher.put_back([test])
        self._deal(self._dispatcher, self._working)

    def remove_node(self, node: Any) -> str | None:
        super().remove_node(node)
        number = self._host.number_of(node)
        if self._dispatcher is None or self._working.pop(number, None) is None:
            return None
        self.crashed = self._dispatcher.remove_worker(number)
        assert self.collection is not None
        return None if self.crashed is None else self.collection[self.crashed]

    def _deal(self, dispatcher: Dispatcher, workers: Iterable[int]) -> None:
        if self._host.is_out_of_time():
            return
        ready = [number for number in workers if not self._working[number].shutting_down]
        sent: dict[int, list[int]] = {}
        try:
            dispatcher.deal(ready, sent)
        except Exception as error:
            self._do_without_engine(dispatcher, error)
            dispatcher.deal(ready, sent)
        for number, tests in sent.items():
            with suppress(OSError):  # The worker has died. Its tests come back when xdist says so.
                self._working[number].send_runtest_some(tests)
        for number in ready:
            if dispatcher.is_spent(number):
                self._working[number].shutdown()

    def _do_without_engine(self, dispatcher: Dispatcher, error: Exception) -> None:
        self._notices.fault(error, IN_STATIC_ORDER)
        dispatcher.do_without_engine()
