"""Dealing the engine's tests out to many workers.

A worker is a number, and knows its next test before it runs one.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..history.run import Verdict
from .balance import Balance
from .engine import Engine

SHORTEST_QUEUE = 2  # A worker starts no test until it knows the one after it.
_MOST_IN_A_BATCH = 64
# Enough quick tests to hide a round trip, and too few to delay a reaction noticeably.
BATCH_SECONDS = 0.02
_RAMP = 16  # A batch is at most 1/16 of the tests so far: the first verdicts say the most.
# Each message to a worker wakes two threads. While nothing fails there is little to react to, so a
# queue takes one more batch for every so many tests since the last failure.
_CALM_TESTS = 500
_MOST_BATCHES = 4


@dataclass
class _Worker:
    queue: deque[int] = field(default_factory=deque)
    """Sent, and not yet complete."""
    backlog: deque[int] = field(default_factory=deque)
    """Taken from the engine while it looked for another worker's test, but pinned to this one."""
    stopped: bool = False


class Dispatcher:
    """Holds each worker's queue, and fills it from the engine as late as it can.

    A test that has been sent cannot be called back, so a short queue is what lets a failure on one
    worker change what the others run. It cannot be shorter than two, because an xdist worker starts
    a test only once it knows the next. With two workers, and an engine that gives a, b, c, d, e:

        deal([0, 1])                  worker 0: a, c    worker 1: b, d
        complete(0, a); deal([0])     worker 0: c, e    or whatever a's verdict has made best

    A pinned test that the engine gives to the wrong worker waits in its owner's backlog. A dead
    worker's tests become *loose*, and go out before the engine is asked again.
    """

    def __init__(
        self,
        engine: Engine | None,
        static_order: Sequence[int],
        pins: Mapping[int, int],
        seconds: Sequence[float] | None = None,
        balance: Balance | None = None,
    ) -> None:
        """Tests with the same pin go to one worker, in the order in which the engine gives them."""
        self._engine = engine
        self._static_order = static_order
        self._pins = pins
        self._seconds = seconds
        self._balance = balance
        self._workers: dict[int, _Worker] = {}
        self._owners: dict[int, int] = {}
        self._loose: deque[int] = deque(static_order if engine is None else ())
        self._placed: set[int] = set()  # Sent, or in a backlog.
        self._completed = 0
        self._last_failure = 0  # How many tests were complete then.
        self._typical = BATCH_SECONDS

    def has_unsent(self) -> bool:
        return bool(self._engine or self._loose) or any(
            state.backlog for state in self._workers.values()
        )

    def queue(self, worker: int) -> Sequence[int]:
        return self._workers[worker].queue

    def is_spent(self, worker: int) -> bool:
        """Nothing more will come for it, so it must be told to run its last test."""
        state = self._workers[worker]
        return state.stopped or not (self._engine or self._loose or state.backlog)

    def add_worker(self, worker: int) -> None:
        self._workers[worker] = _Worker()
        if self._balance:
            self._balance.add_worker(worker)

    def remove_worker(self, worker: int) -> int | None:
        """Returns the test that it was running. Its other tests go to whoever asks next."""
        state = self._workers.pop(worker)
        crashed = state.queue.popleft() if state.queue else None
        self._owners = {pin: owner for pin, owner in self._owners.items() if owner != worker}
        self.put_back([*state.queue, *state.backlog])
        if self._balance:
            self._balance.remove_worker(worker)
        return crashed

    def put_back(self, tests: Sequence[int]) -> None:
        self._loose.extendleft(reversed(tests))
        self._placed.difference_update(tests)

    def complete(self, worker: int, test: int, seconds: float) -> None:
        self._workers[worker].queue.remove(test)
        self._completed += 1
        self._typical += (min(max(seconds, 0.0), BATCH_SECONDS) - self._typical) / min(
            self._completed, _RAMP
        )
        if self._balance:
            self._balance.settle(test, worker, seconds)

    def observe(self, test: int, verdict: Verdict) -> None:
        if verdict is Verdict.FAIL:
            self._last_failure = self._completed
        if self._engine is not None:
            self._engine.observe(test, verdict)

    def deal(self, workers: Iterable[int], sent: dict[int, list[int]]) -> None:
        """Top up these workers' queues in turn, so that the best tests start side by side.

        Notes them in `sent`.
        """
        depth = self._depth()
        hungry = [
            worker for worker in workers if len(self._workers[worker].queue) <= max(1, depth // 2)
        ]
        while hungry:
            hungry = [worker for worker in hungry if self._top_up(worker, depth, sent)]

    def do_without_engine(self) -> None:
        """After a fault in the engine: the remaining tests go out in static order."""
        self._engine = self._balance = None
        loose = set(self._loose)
        self._loose += (
            test for test in self._static_order if test not in self._placed and test not in loose
        )

    def _depth(self) -> int:
        batch = int(BATCH_SECONDS / max(self._typical, BATCH_SECONDS / _MOST_IN_A_BATCH))
        if batch <= SHORTEST_QUEUE:
            return SHORTEST_QUEUE
        calm = self._completed - self._last_failure
        batches = min(1 + calm // _CALM_TESTS, _MOST_BATCHES)
        fair = (len(self._static_order) - self._completed) // (8 * max(len(self._workers), 1))
        return max(SHORTEST_QUEUE, min(batches * batch, self._completed // _RAMP, fair))

    def _top_up(self, worker: int, depth: int, sent: dict[int, list[int]]) -> bool:
        state = self._workers[worker]
        if state.stopped or len(state.queue) >= depth:
            return False
        if len(state.queue) >= SHORTEST_QUEUE and self._slow(state.queue[-1], state.queue[-2]):
            return False
        test = state.backlog.popleft() if state.backlog else self._next(worker)
        if test is None:
            return False
        state.queue.append(test)
        sent.setdefault(worker, []).append(test)
        return True

    def _slow(self, *tests: int) -> bool:
        return (
            self._seconds is not None
            and max(map(self._seconds.__getitem__, tests)) > BATCH_SECONDS / 2
        )

    def _next(self, worker: int) -> int | None:
        while (test := self._loose[0] if self._loose else self._choose(worker)) is not None:
            pin = self._pins.get(test)
            owner = worker if pin is None else self._owners.setdefault(pin, worker)
            if self._loose:
                self._loose.popleft()
            elif self._engine is not None:
                self._engine.take(test, worker)
                if self._balance:
                    self._balance.charge(test, owner)
            self._placed.add(test)
            if owner == worker:
                return test
            self._workers[owner].backlog.append(test)
        return None

    def _choose(self, worker: int) -> int | None:
        engine = self._engine
        best = None if engine is None else engine.peek(worker)
        if engine is None or best is None or self._balance is None:
            return best
        test = self._balance.choose(
            best, worker, lambda other: engine.may_take(other, worker), may_stop=not self._pins
        )
        if test is None:
            self._workers[worker].stopped = True
            self._balance.remove_worker(worker)
        return test
