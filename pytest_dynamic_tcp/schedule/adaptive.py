"""`adaptive`: a verdict moves the log-odds of related tests by as much as it was a surprise.

docs/method.md has the formulas, and the bound on how late an expected verdict takes effect.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Floats, Ints, members, probability
from .blocks import Block
from .families import Family
from .relations import CoFailures, FamilyCounts, Siblings, move_neighbours
from .scores import Chooser, last_open

DEFAULT_K = 3.5  # From 2.5 to 5 makes little difference in simulations.
# Verdicts wait until they are 1/32 of all so far, and then take effect together.
BATCH_DIVISOR = 32
# A failure that was less likely than this is unexpected, and waits only for 1/32 of all such.
EXPECTED = 0.75


class Estimates(NamedTuple):
    """What running a test may yield and what it costs."""

    log_odds: Floats
    cost: Floats
    urgency: Floats
    """A factor on the yield: 1, unless budgets have left the test out."""
    setup: Callable[[Block], float]
    """What a block costs on top of its tests."""


class _Belief(NamedTuple):
    """What the verdicts that have taken effect add up to."""

    log_odds: Floats
    p: Floats
    counts: FamilyCounts


class AdaptiveScores:
    def __init__(
        self, estimates: Estimates, families: Ints, together: CoFailures, k: float
    ) -> None:
        self.estimates = estimates
        self._siblings = Siblings(families)
        self._modules = families[Family.MODULE]
        self._together = together
        self._k = k
        self._belief = _Belief(
            estimates.log_odds, probability(estimates.log_odds), self._siblings.no_verdicts()
        )
        self._waiting: list[tuple[int, bool]] = []
        self._verdicts = self._unexpected = self._waiting_unexpected = 0
        self._started = 0
        self._pending = bytearray()
        self._before = self._belief, self._waiting, 0, 0

    @property
    def log_odds(self) -> Floats:
        return self._belief.log_odds

    @property
    def p(self) -> Floats:
        """A new array whenever verdicts take effect, and only then."""
        return self._belief.p

    def observe(self, test: int, failed: bool) -> None:
        self._before = self._belief, self._waiting, self._unexpected, self._waiting_unexpected
        self._waiting.append((test, failed))
        self._verdicts += 1
        # Only a failure can be unexpected. The loop supposes a pass before each test, and that must
        # stay cheap.
        if failed and self._belief.p.item(test) < EXPECTED:
            self._unexpected += 1
            self._waiting_unexpected += 1
            if self._waiting_unexpected >= self._unexpected // BATCH_DIVISOR:
                self._take_effect()
                return
        if (
            len(self._waiting) >= self._started // BATCH_DIVISOR
            and len(self._waiting) >= self._count_started() // BATCH_DIVISOR
        ):
            self._take_effect()

    def note_pass(self, test: int) -> None:
        """Like `observe`, but it waits for some later verdict to take effect."""
        self._before = self._belief, self._waiting, self._unexpected, self._waiting_unexpected
        self._waiting.append((test, False))
        self._verdicts += 1

    def undo(self) -> None:
        self._belief, self._waiting, self._unexpected, self._waiting_unexpected = self._before
        self._waiting.pop()
        self._verdicts -= 1

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        self.watch(pending)
        return YieldChooser(self, block, is_open, pending)

    def watch(self, pending: bytearray) -> None:
        self._pending = pending

    def _count_started(self) -> int:
        """Skipped tests count too.

        Otherwise each of a long row of them would pay for a supposed pass taking effect.
        """
        taken = len(self._pending) - int(np.count_nonzero(np.frombuffer(self._pending, dtype=bool)))
        self._started = max(taken, self._verdicts - 1)  # The last verdict may yet be undone.
        return max(taken, self._verdicts)

    def _take_effect(self) -> None:
        tests, failed = map(np.array, zip(*self._waiting, strict=True))
        surprises = failed - self.p[tests]
        log_odds, counts = self._siblings.moves(self._belief.counts, tests, failed, surprises)
        log_odds += self.log_odds
        move_neighbours(log_odds, self._modules, tests, failed, surprises)
        self._together.lift(log_odds, tests, self._k * surprises)
        self._belief = _Belief(log_odds, probability(log_odds), counts)
        self._waiting, self._waiting_unexpected = [], 0


class Chances(Protocol):
    estimates: Estimates

    @property
    def p(self) -> Floats: ...


class YieldChooser:
    """Expected failures per unit of cost.

    Keeps a shortlist, which lasts until the next verdicts take effect.
    """

    def __init__(
        self, scores: Chances, block: Block, is_open: bytearray, pending: bytearray
    ) -> None:
        self._scores, self._is_open, self._pending = scores, is_open, pending
        self._tests, self._children = members(block)
        self._cost = scores.estimates.cost[self._tests]
        self._urgency = scores.estimates.urgency[self._tests]
        self._setups: Floats | None = None
        if len(block.children) < len(block.tests):
            self._setups = np.array(
                [scores.estimates.setup(c) if isinstance(c, Block) else 0.0 for c in block.children]
            )
        self._shortlist: list[int] = []
        self._length = 8
        self._made_for: Floats | None = None

    def best(self) -> int | None:
        if (
            self._made_for is self._scores.p
            and (child := last_open(self._shortlist, self._is_open)) is not None
        ):
            return child
        if not self._shortlist:  # It was too short to last.
            self._length *= 2
        self._made_for = self._scores.p
        self._shortlist = self._best_few(self._length)[::-1]
        return last_open(self._shortlist, self._is_open)

    def ranking(self) -> Sequence[int]:
        return self._best_few(len(self._is_open))

    def _best_few(self, count: int) -> list[int]:
        gain, cost = self._scores.p.take(self._tests) * self._urgency, self._cost
        if self._setups is not None:
            pending = np.frombuffer(self._pending, dtype=bool)[self._tests]
            gain = np.asarray(np.bincount(self._children, gain * pending), dtype=float)
            cost = np.bincount(self._children, cost * pending) + self._setups
        candidates = np.frombuffer(self._is_open, dtype=bool).nonzero()[0]
        loss = -gain.take(candidates) / cost.take(candidates)
        if len(candidates) > 4 * count:
            near = (loss <= np.partition(loss, count)[count]).nonzero()[0]
            candidates, loss = candidates[near], loss[near]
        best: list[int] = candidates[loss.argsort(kind="stable")[:count]].tolist()
        return best
