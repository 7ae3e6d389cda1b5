"""Keeping a run on many workers as short as it can be: a long test must not start last."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .blocks import Block, tests_of

TOLERANCE = 0.005  # Of the run's length: what may be given up, in all, for failures to come sooner.
NOISE = 0.02  # Seconds. No difference smaller than this is worth a change of order.
LONG_WAIT = 5  # A worker that is this many average pieces behind the others is no place for a likely failure.
_LONG_PIECES_PER_WORKER = (
    25  # Any further pieces are short beside the run, and are treated as divisible.
)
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
    """Tracks when each worker will be done, in expected seconds that are corrected as tests end. It reads no clock."""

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
            cost = setup(part) if isinstance(part, Block) else 0.0
            piece = Piece(
                tests_of(part), cost, cost + sum(map(seconds.__getitem__, tests_of(part)))
            )
            self._piece_of.update(dict.fromkeys(piece.tests, piece))
        self._by_worth = list(dict.fromkeys(map(self._piece_of.__getitem__, static_order)))
        # A dict, as an ordered set: the pieces that are not yet started, longest first.
        self._waiting = dict.fromkeys(sorted(self._by_worth, key=lambda piece: -piece.seconds))
        self._longest = list(self._waiting)[::-1]
        self._work = sum(piece.seconds for piece in self._waiting)
        self._finish: dict[int, float] = {}
        self._elapsed: dict[int, float] = {}
        self._charged: dict[int, float] = {}
        self._last: dict[int, Piece] = {}
        self._slack: float | None = None

    def add_worker(self, worker: int) -> None:
        self._finish[worker] = self._elapsed[worker] = max(self._elapsed.values(), default=0.0)

    def remove_worker(self, worker: int) -> None:
        self._finish.pop(worker, None)

    def charge(self, test: int, worker: int) -> None:
        piece = self._piece_of[test]
        charge = self._seconds[test] + (0.0 if self._last.get(worker) is piece else piece.setup)
        self._charged[test], self._last[worker] = charge, piece
        if piece.owner is None:
            piece.owner = worker
            del self._waiting[piece]
            self._work -= piece.seconds
            self._finish[worker] += piece.seconds
        elif piece.owner != worker:
            self._finish[worker] += charge
            if piece.owner in self._finish:
                self._finish[piece.owner] -= self._seconds[test]

    def settle(self, test: int, worker: int, seconds: float) -> None:
        self._elapsed[worker] += seconds
        if worker in self._finish:
            self._finish[worker] += seconds - self._charged.pop(test, 0.0)

    def choose(
        self, best: int, worker: int, may_take: Callable[[int], bool], *, may_stop: bool
    ) -> int | None:
        """`best`, unless the run would then end later than it need. None: the worker had better stop."""
        piece = self._piece_of[best]
        if len(self._finish) < 2:
            return best
        if piece.owner is not None:
            return None if may_stop and not self._worth_joining(piece, worker) else best
        long = self._long_pieces()
        if not long and self._finish[worker] - min(self._finish.values()) < NOISE:
            return best
        options = self._options(
            piece, worker, long, lambda other: may_take(other.tests[0]), may_stop
        )
        if len(options) == 1:
            return best
        lengths = [self._length(option, worker, long) for option in options]
        if self._slack is None:
            self._slack = max(TOLERANCE * min(lengths), NOISE)
        index = next(
            index for index, length in enumerate(lengths) if length - min(lengths) <= self._slack
        )
        self._slack = max(self._slack - (lengths[index] - min(lengths)), 0.0)
        chosen = options[index]
        return None if chosen is None else best if chosen is piece else chosen.tests[0]

    def _worth_joining(self, piece: Piece, worker: int) -> bool:
        if (
            piece.owner == worker
            or piece.owner not in self._finish
            or self._waiting
            or self._last.get(worker) is piece
        ):
            return True
        return not piece.setup > NOISE or self._finish[worker] + piece.setup < max(
            self._finish.values()
        )

    def _long_pieces(self) -> list[Piece]:
        while self._longest and self._longest[-1].owner is not None:
            self._longest.pop()
        least = max(
            NOISE, TOLERANCE * (self._work + sum(self._finish.values())) / len(self._finish)
        )
        most = min(_LONG_PIECES_PER_WORKER * len(self._finish), _MOST_LONG_PIECES)
        long: list[Piece] = []
        for piece in reversed(self._longest):
            if piece.seconds <= least or len(long) == most:
                break
            if piece.owner is None:
                long.append(piece)
        return long

    def _options(
        self,
        best: Piece,
        worker: int,
        long: list[Piece],
        allowed: Callable[[Piece], bool],
        may_stop: bool,
    ) -> list[Piece | None]:
        """What the worker could start, in order of preference."""
        wait = self._finish[worker] - max(min(self._finish.values()), max(self._elapsed.values()))
        if wait > max(NOISE, LONG_WAIT * self._work / len(self._waiting)):
            while self._by_worth[-1].owner is not None:
                self._by_worth.pop()
            wanted = [self._by_worth[-1], next(reversed(self._waiting))]
        else:
            wanted = [best, *long[:1], next(reversed(self._waiting))] if long else []
        # A worker runs nothing until it knows its next test, so it cannot wait and see: it gets one, or it stops.
        stop = [None] if may_stop and wanted else []
        return list(
            dict.fromkeys(
                [*(piece for piece in wanted if piece is best or allowed(piece)), best, *stop]
            )
        )

    def _length(self, start: Piece | None, worker: int, long: list[Piece]) -> float:
        """Of the run, if the worker starts this piece and the rest is dealt longest first."""
        now = max(self._elapsed.values())
        finish = {other: max(seconds, now) for other, seconds in self._finish.items()}
        own = finish.pop(worker) + (start.seconds if start else 0.0)
        loads = [*finish.values(), own] if start else list(finish.values())
        evenly = (sum(loads) + self._work - (start.seconds if start else 0.0)) / len(loads)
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
