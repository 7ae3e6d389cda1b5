"""Handing the engine's tests to many workers, as under xdist.

`Dispatcher` fills the workers' queues, and `Balance` keeps a long test from starting last. A worker
is a number here. It must know its next test before it runs the current one.
"""

from __future__ import annotations

import heapq
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile

from ..store.run import Verdict
from .blocks import Block, tests_of
from .engine import Engine

# Keeping a run on many workers as short as it can be: a long test must not start last.

TOLERATED_DELAY_SHARE = 0.005
"""A run may become longer by this share of its time, in all, for failures to come sooner."""
NOISE_SECONDS = 0.02
"""A difference smaller than this is not worth a change of order."""
FAR_BEHIND_PIECES = 5
"""A worker that is behind the others by more than this many average pieces gets the least urgent
piece, since a likely failure would wait too long there."""
# These limit how many of the longest pieces an estimate of the run's length places one by one. Any
# further pieces are short beside the run, and are treated as divisible.
_LONG_PIECES_PER_WORKER = 25
_MOST_LONG_PIECES = 200


@dataclass(eq=False)
class Piece:
    """A test or a block that one worker usually runs alone."""

    tests: Sequence[int]
    setup: float
    """The seconds that the setup takes, on each worker that runs any of the tests."""
    seconds: float
    """The expected time of all its tests and one setup."""
    owner: int | None = None
    """The worker that started the piece, or None while it waits."""


class Balance:
    """Overrules the engine where its choice would make a run on many workers end late.

    It holds the pieces that wait, and when each worker will be done. Those times are expected
    seconds, corrected as tests end: it reads no clock. Before a worker starts the engine's best
    piece, it estimates how long the run would then take, and likewise for a few other pieces. Say
    that two workers share ten likely failures of 1 s and a safe test of 10 s:

        the engine's order    both run 5 s of likely failures, then one runs the long test: 15 s
        with the balance      one starts the long test, the other takes the likely failures: 10 s

    The engine's choices stand while the delay that they add up to is within
    `TOLERATED_DELAY_SHARE`.
    """

    def __init__(
        self,
        root: Block,
        static_order: Sequence[int],
        seconds: Sequence[float],
        setup: Callable[[Block], float],
    ) -> None:
        """Split a tree into pieces. `seconds` is by test, and `setup` gives a block's seconds."""
        self._seconds = seconds
        self._piece_of: dict[int, Piece] = {}
        for part in _pieces_for_one_worker(root):
            tests = tests_of(part)
            cost = setup(part) if isinstance(part, Block) else 0.0
            piece = Piece(tests, cost, cost + sum(seconds[test] for test in tests))
            self._piece_of.update(dict.fromkeys(tests, piece))

        # These are ordered sets. Unlike a dict, an `OrderedDict` finds its first key at once,
        # however many keys were deleted before it.
        self._by_priority = OrderedDict.fromkeys(self._piece_of[test] for test in static_order)
        """The pieces that are not yet started, in static order."""
        self._waiting = OrderedDict.fromkeys(
            sorted(self._by_priority, key=lambda piece: -piece.seconds)
        )
        """The same pieces, longest first."""
        self._waiting_seconds = sum(piece.seconds for piece in self._waiting)
        """The expected time of all waiting pieces."""
        self._slack_seconds: float | None = None
        """How much delay may still be accepted. It is set at the first comparison of options."""
        self._charged: dict[int, float] = {}
        """The expected seconds of each test that has been assigned and has not ended."""

        # For each worker: when it is expected to be done, how long its ended tests took, and the
        # piece of its newest test. Times are seconds from the start of the run.
        self._finish: dict[int, float] = {}
        self._elapsed: dict[int, float] = {}
        self._last_piece: dict[int, Piece] = {}

    def add_worker(self, worker: int) -> None:
        """Add an idle worker, which starts at the latest time that any worker has got to."""
        self._finish[worker] = self._elapsed[worker] = max(self._elapsed.values(), default=0.0)

    def remove_worker(self, worker: int) -> None:
        """Leave a worker that has stopped or died out of all further estimates."""
        self._finish.pop(worker, None)

    def charge(self, test: int, worker: int) -> None:
        """Note that a worker is to run a test, and update when the workers are expected to be done.

        The first worker to start a piece is charged for all of it.
        """
        piece = self._piece_of[test]
        charge = self._seconds[test]
        if self._last_piece.get(worker) is not piece:
            charge += piece.setup
        self._charged[test] = charge
        self._last_piece[worker] = piece
        if piece.owner is None:
            piece.owner = worker
            del self._waiting[piece], self._by_priority[piece]
            self._waiting_seconds -= piece.seconds
            self._finish[worker] += piece.seconds
        elif piece.owner != worker:  # This worker helps, so the owner has that much less to do.
            self._finish[worker] += charge
            if piece.owner in self._finish:
                self._finish[piece.owner] -= self._seconds[test]

    def settle(self, test: int, worker: int, seconds: float) -> None:
        """Note that a test has ended, and replace its expected time by the `seconds` it took."""
        self._elapsed[worker] += seconds
        if worker in self._finish:
            self._finish[worker] += seconds - self._charged.pop(test, 0.0)

    def choose(
        self, best: int, worker: int, may_take: Callable[[int], bool], *, may_stop: bool
    ) -> int | None:
        """Return the test that a worker should start, or None if the worker should stop.

        That is `best`, the engine's choice, unless the run would then end too late. Another test is
        returned only if `may_take` allows it, and None only if `may_stop` is set.
        """
        piece = self._piece_of[best]
        if len(self._finish) < 2:
            return best
        if piece.owner is not None:
            if may_stop and not self._worth_joining(piece, worker):
                return None
            return best
        long_pieces = self._long_pieces()
        candidates = self._candidates(piece, worker, long_pieces)
        if not candidates:
            return best
        allowed = [other for other in candidates if other is piece or may_take(other.tests[0])]
        options: list[Piece | None] = list(dict.fromkeys([*allowed, piece]))
        if may_stop:
            # A worker runs nothing until it knows its next test, so it cannot wait and see.
            options.append(None)
        chosen = self._first_affordable(options, worker, long_pieces)
        if chosen is None:
            return None
        return best if chosen is piece else chosen.tests[0]

    def _first_affordable(
        self, options: list[Piece | None], worker: int, long_pieces: list[Piece]
    ) -> Piece | None:
        """Return the first option whose delay fits into the slack, and deduct that delay.

        An option is a piece to start, or None to stop. Its delay is how much longer it makes the
        run than the best option does.
        """
        if len(options) == 1:
            return options[0]
        lengths = [self._run_seconds(option, worker, long_pieces) for option in options]
        shortest = min(lengths)
        if self._slack_seconds is None:
            self._slack_seconds = max(TOLERATED_DELAY_SHARE * shortest, NOISE_SECONDS)
        delays = [length - shortest for length in lengths]
        index = next(index for index, delay in enumerate(delays) if delay <= self._slack_seconds)
        self._slack_seconds = max(self._slack_seconds - delays[index], 0.0)
        return options[index]

    def _worth_joining(self, piece: Piece, worker: int) -> bool:
        """Return whether a worker should help with a started piece, which repeats its setup."""
        if piece.owner == worker or self._last_piece.get(worker) is piece:
            return True  # The worker has already done the setup.
        if piece.owner not in self._finish or self._waiting:
            return True  # The worker must not stop: the owner is gone, or other pieces wait.
        if piece.setup <= NOISE_SECONDS:
            return True
        return self._finish[worker] + piece.setup < max(self._finish.values())

    def _long_pieces(self) -> list[Piece]:
        """Return the waiting pieces that are long enough to delay the run's end, longest first."""
        workers = len(self._finish)
        total_seconds = self._waiting_seconds + sum(self._finish.values())
        least_seconds = max(NOISE_SECONDS, TOLERATED_DELAY_SHARE * total_seconds / workers)
        most_pieces = min(_LONG_PIECES_PER_WORKER * workers, _MOST_LONG_PIECES)
        longest = islice(self._waiting, most_pieces)
        return list(takewhile(lambda piece: piece.seconds > least_seconds, longest))

    def _candidates(self, best: Piece, worker: int, long_pieces: list[Piece]) -> list[Piece]:
        """Return the pieces that a worker might start, in order of preference.

        The list is empty if there is no reason to consider anything but `best`.
        """
        shortest = next(reversed(self._waiting))
        now = max(self._elapsed.values())
        first_free = max(min(self._finish.values()), now)
        average_piece = self._waiting_seconds / len(self._waiting)
        if self._finish[worker] - first_free > max(
            NOISE_SECONDS, FAR_BEHIND_PIECES * average_piece
        ):
            # This worker is far behind, so it gets what is least urgent.
            return [next(reversed(self._by_priority)), shortest]
        if long_pieces:
            return [best, long_pieces[0], shortest]
        return []

    def _run_seconds(self, start: Piece | None, worker: int, long_pieces: list[Piece]) -> float:
        """Estimate the run's length if a worker starts the piece `start`, or stops if it is None.

        The long pieces are assumed to go next, longest first, each to the worker that is free
        first. The remaining work is assumed to spread evenly.
        """
        now = max(self._elapsed.values())
        finish = {other: max(seconds, now) for other, seconds in self._finish.items()}
        own_finish = finish.pop(worker)
        loads = list(finish.values())
        rest_seconds = self._waiting_seconds
        if start is not None:
            own_finish += start.seconds
            rest_seconds -= start.seconds
            loads.append(own_finish)
        even_finish = (sum(loads) + rest_seconds) / len(loads)
        heapq.heapify(loads)
        for piece in long_pieces:
            if piece is not start:
                heapq.heapreplace(loads, loads[0] + piece.seconds)
        return max(own_finish, even_finish, *loads)


def _pieces_for_one_worker(piece: Block | int) -> Iterator[Block | int]:
    """Yield the outermost blocks that one worker should run, and the tests outside those blocks."""
    if isinstance(piece, Block) and not piece.for_one_worker:
        for child in piece.children:
            yield from _pieces_for_one_worker(child)
    else:
        yield piece


# The workers' queues.

SHORTEST_QUEUE = 2
"""A queue needs this many tests, because a worker starts no test until it knows the next."""
_MOST_TESTS_PER_BATCH = 64
BATCH_SECONDS = 0.02
"""Quick tests are sent in batches of about this long. That is enough to hide a round trip to the
worker, and too short to delay the reaction to a failure noticeably."""
_RAMP_TESTS = 16
"""A queue may hold one test for every this many completed ones, since the first verdicts say the
most. The typical duration is a moving average over about as many tests."""
_TESTS_PER_EXTRA_BATCH = 500
"""A queue takes one more batch for every this many tests since the last failure. Each message to a
worker wakes two threads, and while nothing fails there is little to react to."""
_MOST_BATCHES = 4
"""A queue holds at most this many batches, however long nothing has failed."""


@dataclass
class _Worker:
    queue: deque[int] = field(default_factory=deque)
    """The tests that have been sent to the worker, and are not yet complete."""
    backlog: deque[int] = field(default_factory=deque)
    """Unsent tests that are pinned to this worker, but came up while another's queue was filled."""
    stopped: bool = False
    """Whether the `Balance` has decided that this worker gets no more tests."""


class Dispatcher:
    """Holds each worker's queue, and fills it from the engine as late as it can.

    A test that has been sent cannot be called back, so a short queue is what lets a failure on one
    worker change what the others run. It cannot be shorter than two, because an xdist worker starts
    a test only once it knows the next. With two workers, and an engine that gives a, b, c, d, e:

        fill_queues([0, 1])                worker 0: a, c    worker 1: b, d
        complete(0, a); fill_queues([0])   worker 0: c, e    or whatever a's verdict has made best

    A pinned test that the engine gives to the wrong worker waits in its owner's backlog. A dead
    worker's tests become *unassigned*, and go out before the engine is asked again.
    """

    def __init__(
        self,
        engine: Engine | None,
        static_order: Sequence[int],
        pins: Mapping[int, int],
        seconds: Sequence[float] | None = None,
        balance: Balance | None = None,
    ) -> None:
        """Start with no workers. With no `engine`, the tests go out in `static_order`.

        Tests with the same number in `pins` go to one worker, in the order in which the engine
        gives them. `seconds` has each test's expected duration, which keeps slow tests out of
        batches.
        """
        self._engine = engine
        self._static_order = static_order
        self._pins = pins
        self._seconds = seconds
        self._balance = balance
        self._workers: dict[int, _Worker] = {}
        self._owners: dict[int, int] = {}
        """The worker that each pin belongs to."""
        self._unassigned: deque[int] = deque(static_order if engine is None else ())
        self._placed: set[int] = set()
        """The tests that have been sent, or are in a backlog."""
        self._completed = 0
        self._completed_at_last_failure = 0
        self._typical_seconds = BATCH_SECONDS

    def has_unsent(self) -> bool:
        """Return whether any test has yet to be sent to a worker."""
        if self._engine or self._unassigned:
            return True
        return any(state.backlog for state in self._workers.values())

    def queue(self, worker: int) -> Sequence[int]:
        """Return the tests that a worker has been sent and has not completed, oldest first."""
        return self._workers[worker].queue

    def gets_no_more_tests(self, worker: int) -> bool:
        """Return whether no more tests will come for a worker.

        The caller must then shut that worker down, or it would never run its last test.
        """
        state = self._workers[worker]
        return state.stopped or not (self._engine or self._unassigned or state.backlog)

    def add_worker(self, worker: int) -> None:
        """Add a worker with an empty queue."""
        self._workers[worker] = _Worker()
        if self._balance:
            self._balance.add_worker(worker)

    def remove_worker(self, worker: int) -> int | None:
        """Remove a worker, and return the test that it was running, if any.

        Its other tests, and its pins, go to whichever worker is served next.
        """
        state = self._workers.pop(worker)
        crashed = state.queue.popleft() if state.queue else None
        self._owners = {pin: owner for pin, owner in self._owners.items() if owner != worker}
        self.put_back([*state.queue, *state.backlog])
        if self._balance:
            self._balance.remove_worker(worker)
        return crashed

    def put_back(self, tests: Sequence[int]) -> None:
        """Have these tests sent again, in this order and before any that the engine chooses."""
        self._unassigned.extendleft(reversed(tests))
        self._placed.difference_update(tests)

    def complete(self, worker: int, test: int, seconds: float) -> None:
        """Take a test that has ended off a worker's queue, and note how long it took."""
        self._workers[worker].queue.remove(test)
        self._completed += 1
        counted = min(max(seconds, 0.0), BATCH_SECONDS)
        self._typical_seconds += (counted - self._typical_seconds) / min(
            self._completed, _RAMP_TESTS
        )
        if self._balance:
            self._balance.settle(test, worker, seconds)

    def observe(self, test: int, verdict: Verdict) -> None:
        """Pass a verdict on to the engine. A failure also makes the queues short again."""
        if verdict is Verdict.FAIL:
            self._completed_at_last_failure = self._completed
        if self._engine is not None:
            self._engine.observe(test, verdict)

    def fill_queues(self, workers: Iterable[int], sent: dict[int, list[int]]) -> None:
        """Top up those of these workers' queues that are at most half full.

        The workers get one test each in turn, so that the best tests start side by side. Each test
        is appended to `sent[worker]`, for the caller to send. That way none is lost if the engine
        raises.
        """
        depth = self._queue_depth()
        to_fill = [
            worker for worker in workers if len(self._workers[worker].queue) <= max(1, depth // 2)
        ]
        while to_fill:
            to_fill = [worker for worker in to_fill if self._top_up(worker, depth, sent)]

    def do_without_engine(self) -> None:
        """Drop the engine after a fault in it, so that the remaining tests go in static order."""
        self._engine = self._balance = None
        unassigned = set(self._unassigned)
        self._unassigned += (
            test
            for test in self._static_order
            if test not in self._placed and test not in unassigned
        )

    def _queue_depth(self) -> int:
        """Return how many tests a queue should hold now. It is above two only for quick tests."""
        batch_size = int(
            BATCH_SECONDS / max(self._typical_seconds, BATCH_SECONDS / _MOST_TESTS_PER_BATCH)
        )
        if batch_size <= SHORTEST_QUEUE:
            return SHORTEST_QUEUE
        since_failure = self._completed - self._completed_at_last_failure
        batches = min(1 + since_failure // _TESTS_PER_EXTRA_BATCH, _MOST_BATCHES)
        # Queues shrink toward the end of the run, so that all workers finish at about one time.
        most_for_balance = (len(self._static_order) - self._completed) // (
            8 * max(len(self._workers), 1)
        )
        return max(
            SHORTEST_QUEUE,
            min(batches * batch_size, self._completed // _RAMP_TESTS, most_for_balance),
        )

    def _top_up(self, worker: int, depth: int, sent: dict[int, list[int]]) -> bool:
        """Add one test to a worker's queue if it should get one, and return whether it did."""
        state = self._workers[worker]
        if state.stopped or len(state.queue) >= depth:
            return False
        if len(state.queue) >= SHORTEST_QUEUE and self._any_is_slow(
            state.queue[-1], state.queue[-2]
        ):
            return False
        test = state.backlog.popleft() if state.backlog else self._next(worker)
        if test is None:
            return False
        state.queue.append(test)
        sent.setdefault(worker, []).append(test)
        return True

    def _any_is_slow(self, *tests: int) -> bool:
        if self._seconds is None:
            return False
        return max(self._seconds[test] for test in tests) > BATCH_SECONDS / 2

    def _next(self, worker: int) -> int | None:
        """Take the next test for a worker, or return None if there is none for it.

        A test that comes up, but is pinned to another worker, goes to that worker's backlog.
        """
        while (
            test := self._unassigned[0] if self._unassigned else self._choose(worker)
        ) is not None:
            pin = self._pins.get(test)
            owner = worker if pin is None else self._owners.setdefault(pin, worker)
            if self._unassigned:
                self._unassigned.popleft()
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
        """Return the engine's choice as corrected by the balance, which may stop the worker."""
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
