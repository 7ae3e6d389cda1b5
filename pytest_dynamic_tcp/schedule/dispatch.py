"""Dealing the engine's tests out to many workers.

A worker is a number, and knows its next test before it runs one.
"""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..history.run import Verdict
from .blocks import Block, tests_of
from .engine import Engine

# Keeping a run on many workers as short as it can be: a long test must not start last.

TOLERANCE = 0.005  # Of the run's length: what may be given up, in all, for failures to come sooner.
NOISE = 0.02  # Seconds. No difference smaller than this is worth a change of order.
# A worker that is this many average pieces behind the others is no place for a likely failure.
LONG_WAIT = 5
# Any further pieces are short beside the run, and are treated as divisible.
_LONG_PIECES_PER_WORKER = 25
_MOST_LONG_PIECES = 200


@dataclass(eq=False)
class Piece:
    """A test or a block that one worker usually runs alone."""

    tests: Sequence[int]
    setup: float
    seconds: float
    """With the setup."""
    owner: int | None = None


class Balance:
    """Overrules the engine where its choice would make a run on many workers end late.

    It holds the pieces that wait, and when each worker will be done. Those times are expected
    seconds, corrected as tests end: it reads no clock. Before a worker starts the engine's best
    piece, it estimates how long the run would then take, and likewise for a few other pieces. Say
    that two workers share ten likely failures of 1 s and a safe test of 10 s:

        the engine's order    both run 5 s of likely failures, then one runs the long test: 15 s
        with the balance      one starts the long test, the other takes the likely failures: 10 s

    The engine keeps its way for as long as all that this costs stays within `TOLERANCE`.
    """

    def __init__(
        self,
        root: Block,
        static_order: Sequence[int],
        seconds: Sequence[float],
        setup: Callable[[Block], float],
    ) -> None:
        self._seconds = seconds
        self._piece_of: dict[int, Piece] = {}
        for part in _parts(root):
            tests = tests_of(part)
            cost = setup(part) if isinstance(part, Block) else 0.0
            piece = Piece(tests, cost, cost + sum(seconds[test] for test in tests))
            self._piece_of.update(dict.fromkeys(tests, piece))

        self._by_worth = list(dict.fromkeys(self._piece_of[test] for test in static_order))
        """Best first. Started pieces are dropped from its end when they are met."""
        self._waiting = dict.fromkeys(sorted(self._by_worth, key=lambda piece: -piece.seconds))
        """An ordered set: the pieces that are not yet started, longest first."""
        self._longest_last = list(self._waiting)[::-1]
        self._work = sum(piece.seconds for piece in self._waiting)
        """The seconds of all that waits."""
        self._slack: float | None = None
        """The seconds that may still be given up."""
        self._charged: dict[int, float] = {}
        """By test that is under way: what it was expected to take."""

        # By worker:
        self._finish: dict[int, float] = {}
        self._elapsed: dict[int, float] = {}
        self._last_piece: dict[int, Piece] = {}

    def add_worker(self, worker: int) -> None:
        self._finish[worker] = self._elapsed[worker] = max(self._elapsed.values(), default=0.0)

    def remove_worker(self, worker: int) -> None:
        self._finish.pop(worker, None)

    def charge(self, test: int, worker: int) -> None:
        """The worker is to run this test. The first to start a piece is charged for all of it."""
        piece = self._piece_of[test]
        charge = self._seconds[test]
        if self._last_piece.get(worker) is not piece:
            charge += piece.setup
        self._charged[test] = charge
        self._last_piece[worker] = piece
        if piece.owner is None:
            piece.owner = worker
            del self._waiting[piece]
            self._work -= piece.seconds
            self._finish[worker] += piece.seconds
        elif piece.owner != worker:  # It helps out, and the owner has that much less to do.
            self._finish[worker] += charge
            if piece.owner in self._finish:
                self._finish[piece.owner] -= self._seconds[test]

    def settle(self, test: int, worker: int, seconds: float) -> None:
        """The test has ended, and what it really took replaces what it was charged."""
        self._elapsed[worker] += seconds
        if worker in self._finish:
            self._finish[worker] += seconds - self._charged.pop(test, 0.0)

    def choose(
        self, best: int, worker: int, may_take: Callable[[int], bool], *, may_stop: bool
    ) -> int | None:
        """`best`, unless the run would then end later than it need.

        None: the worker should stop.
        """
        piece = self._piece_of[best]
        if len(self._finish) < 2:
            return best
        if piece.owner is not None:
            if may_stop and not self._worth_joining(piece, worker):
                return None
            return best
        long = self._long_pieces()
        if not long and self._finish[worker] - min(self._finish.values()) < NOISE:
            return best
        wanted = self._wanted(piece, worker, long)
        allowed = [other for other in wanted if other is piece or may_take(other.tests[0])]
        options: list[Piece | None] = list(dict.fromkeys([*allowed, piece]))
        if may_stop and wanted:
            # A worker runs nothing until it knows its next test, so it cannot wait and see.
            options.append(None)
        chosen = self._first_affordable(options, worker, long)
        if chosen is None:
            return None
        return best if chosen is piece else chosen.tests[0]

    def _first_affordable(
        self, options: list[Piece | None], worker: int, long: list[Piece]
    ) -> Piece | None:
        """The first option that lengthens the run by no more than the slack, which pays for it."""
        if len(options) == 1:
            return options[0]
        lengths = [self._length(option, worker, long) for option in options]
        shortest = min(lengths)
        if self._slack is None:
            self._slack = max(TOLERANCE * shortest, NOISE)
        losses = [length - shortest for length in lengths]
        index = next(index for index, loss in enumerate(losses) if loss <= self._slack)
        self._slack = max(self._slack - losses[index], 0.0)
        return options[index]

    def _worth_joining(self, piece: Piece, worker: int) -> bool:
        """Whether to help with a started piece, although that repeats its setup."""
        if piece.owner == worker or self._last_piece.get(worker) is piece:
            return True  # It has paid for the setup already.
        if piece.owner not in self._finish or self._waiting:
            return True  # It is still needed.
        if piece.setup <= NOISE:
            return True
        return self._finish[worker] + piece.setup < max(self._finish.values())

    def _long_pieces(self) -> list[Piece]:
        """The waiting pieces that are long enough to make a difference, longest first."""
        while self._longest_last and self._longest_last[-1].owner is not None:
            self._longest_last.pop()
        workers = len(self._finish)
        all_work = self._work + sum(self._finish.values())
        least = max(NOISE, TOLERANCE * all_work / workers)
        most = min(_LONG_PIECES_PER_WORKER * workers, _MOST_LONG_PIECES)
        long: list[Piece] = []
        for piece in reversed(self._longest_last):
            if piece.seconds <= least or len(long) == most:
                break
            if piece.owner is None:
                long.append(piece)
        return long

    def _wanted(self, best: Piece, worker: int, long: list[Piece]) -> list[Piece]:
        """What the worker might start, in order of preference.

        Empty if there is nothing to weigh.
        """
        shortest = next(reversed(self._waiting))
        now = max(self._elapsed.values())
        first_free = max(min(self._finish.values()), now)
        average_piece = self._work / len(self._waiting)
        if self._finish[worker] - first_free > max(NOISE, LONG_WAIT * average_piece):
            # This worker is far behind, so it gets what is least urgent.
            while self._by_worth[-1].owner is not None:
                self._by_worth.pop()
            return [self._by_worth[-1], shortest]
        if long:
            return [best, long[0], shortest]
        return []

    def _length(self, start: Piece | None, worker: int, long: list[Piece]) -> float:
        """Of the run, if the worker starts this piece or stops, and the longest go first."""
        now = max(self._elapsed.values())
        finish = {other: max(seconds, now) for other, seconds in self._finish.items()}
        own = finish.pop(worker)
        loads = list(finish.values())
        rest = self._work
        if start is not None:
            own += start.seconds
            rest -= start.seconds
            loads.append(own)
        evenly = (sum(loads) + rest) / len(loads)
        heapq.heapify(loads)
        for piece in long:
            if piece is not start:
                heapq.heapreplace(loads, loads[0] + piece.seconds)
        return max(own, evenly, *loads)


def _parts(piece: Block | int) -> Iterator[Block | int]:
    if isinstance(piece, Block) and not piece.for_one_worker:
        for child in piece.children:
            yield from _parts(child)
    else:
        yield piece


# The workers' queues.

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
        if self._engine or self._loose:
            return True
        return any(state.backlog for state in self._workers.values())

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
        counted = min(max(seconds, 0.0), BATCH_SECONDS)
        self._typical += (counted - self._typical) / min(self._completed, _RAMP)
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
        if self._seconds is None:
            return False
        return max(self._seconds[test] for test in tests) > BATCH_SECONDS / 2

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
