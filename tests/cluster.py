"""Simulated workers, driven by the real dispatcher or by xdist's real `load` scheduler."""

import heapq
from collections import deque
from types import SimpleNamespace

from xdist.remote import Producer
from xdist.scheduler import LoadScheduling

from pytest_dynamic_tcp.plugin.xdist.scheduler import DynamicScheduling
from pytest_dynamic_tcp.store.run import Verdict


class Node:
    """Like an xdist worker, it starts a test only when it knows what comes next."""

    def __init__(self, number):
        self.number, self.queue, self.shutting_down, self.busy = number, deque(), False, False
        self.gateway = SimpleNamespace(id=f"gw{number}")

    def send_runtest_some(self, tests):
        self.queue.extend(tests)

    def shutdown(self):
        self.shutting_down = True


def simulate(scheduler, workers, seconds):
    """Return (end, test, worker) for each test, by time."""
    nodes = [Node(number) for number in range(workers)]
    collection = [str(test) for test in range(len(seconds))]
    for node in nodes:
        scheduler.add_node(node)
        scheduler.add_node_collection(node, collection)
    scheduler.schedule()
    now, running, ended = 0.0, [], []
    while True:
        finished = scheduler.tests_finished
        for node in nodes:
            node.shutting_down |= finished
            if not node.busy and len(node.queue) >= 2 - node.shutting_down:
                node.busy, test = True, node.queue.popleft()
                heapq.heappush(running, (now + seconds[test], test, node.number))
        if not running:
            return ended
        ended.append(heapq.heappop(running))
        now, test, number = ended[-1]
        nodes[number].busy = False
        scheduler.mark_test_complete(nodes[number], test, seconds[test])


def _config(workers):
    return SimpleNamespace(getvalue=lambda name: ["popen"] * workers, getoption=lambda name: None)


def xdist_load(workers):
    return LoadScheduling(_config(workers), Producer("load", enabled=False))


def ours(workers, dispatcher, failed):
    def fault(error, consequence):
        raise error

    host = SimpleNamespace(
        number_of=lambda node: node.number,
        make_dispatcher=lambda workers: dispatcher,
        before_first_test=lambda node: None,
        is_out_of_time=lambda: False,
        finish=lambda test: Verdict.of(failed[test]),
    )
    return DynamicScheduling(_config(workers), None, host, SimpleNamespace(fault=fault))
