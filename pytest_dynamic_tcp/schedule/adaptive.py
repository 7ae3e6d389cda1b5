"""`adaptive`: a verdict moves the log-odds of related tests by as much as it was a surprise.

docs/algorithms.md has the formulas, and the bound on how late an expected verdict takes effect.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints, distinct_columns, members, probability
from .blocks import Block
from .roster import NO_FAMILY
from .scores import Chooser, last_open

DEFAULT_K = 3.0
RED_HALF_LIFE = 30.0  # In red runs.
SIBLING_STEPS = (2.0, 0.5, 0.7, 0.1)  # For the same function, class, module and folder. They add up.
SURPRISE = 0.25  # A verdict that is further than this from its prediction takes effect at once.
PATIENCE = 32  # Other verdicts wait until they are 1/32 of all verdicts so far, and then take effect together.


@dataclass(frozen=True)
class Stakes:
    """What running a test may yield and what it costs."""

    log_odds: Floats
    cost: Floats
    urgency: Floats
    """A factor on the yield: 1, unless budgets have left the test out."""
    setup: Callable[[Block], float]
    """What a block costs on top of its tests."""


class CoFailures:
    """P(t fails | j fails) - P(t fails), as the product of two thin tables: `shares[:, j] @ excess[:, t]`."""

    def __init__(self, ran: Flags, failed: Flags, ages: Floats) -> None:
        # All tests that never failed are of one kind, whatever runs they were in.
        ran = ran & failed.any(axis=0)
        examples, self.kind = distinct_columns(np.concatenate([ran, failed]))
        ran, failed = ran[:, examples], failed[:, examples]
        weights = 0.5 ** (np.minimum(ages, 30 * RED_HALF_LIFE) / RED_HALF_LIFE)[:, None]
        failures = (weights * failed).sum(axis=0)
        rate = failures / np.maximum((weights * ran).sum(axis=0), 1e-12)
        self.excess: Floats = (failed - rate) * ran
        self.shares: Floats = weights * failed / (failures + 1)

    def lift(self, tests: Ints, surprises: Floats) -> Floats:
        """The sum over these tests j of surprise * (P(t fails | j fails) - P(t fails)), for every t."""
        by_run = np.einsum("rj,j->r", self.shares[:, self.kind[tests]], surprises)
        return np.asarray(np.einsum("r,rt->t", by_run, self.excess)[self.kind])


class AdaptiveScores:
    def __init__(self, stakes: Stakes, families: Ints, together: CoFailures, k: float) -> None:
        self.stakes = stakes
        self._families = families
        self._together = together
        self._k = k
        self.log_odds = stakes.log_odds
        self.p = probability(self.log_odds)
        self.verdicts = 0
        self._waiting: list[tuple[int, bool]] = []
        self._before: tuple[Floats, Floats, list[tuple[int, bool]]] | None = None

    def observe(self, test: int, failed: bool) -> None:
        self.verdicts += 1
        self._waiting.append((test, failed))
        self._before = None
        if len(self._waiting) >= self.verdicts // PATIENCE or abs(failed - self.p.item(test)) > SURPRISE:
            self._before = self.log_odds, self.p, self._waiting
            tests, failures = map(np.array, zip(*self._waiting, strict=True))
            self.log_odds = self.log_odds + self.moves(tests, failures - self.p[tests])
            self.p = probability(self.log_odds)
            self._waiting = []

    def undo(self) -> None:
        if self._before is not None:
            self.log_odds, self.p, self._waiting = self._before
        self._waiting.pop()
        self.verdicts -= 1

    def moves(self, tests: Ints, surprises: Floats) -> Floats:
        """How far verdicts with these surprises (y - p) move the log-odds of every test."""
        steps = np.zeros(self._families.max() + 1)
        np.add.at(steps, self._families[:, tests], np.outer(SIBLING_STEPS, surprises))
        steps[NO_FAMILY] = 0
        return np.asarray(steps[self._families].sum(axis=0) + self._k * self._together.lift(tests, surprises))

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        return YieldChooser(self, block, is_open, pending)


class YieldChooser:
    """Expected failures per unit of cost. Keeps a shortlist, which lasts until the next verdicts take effect."""

    def __init__(self, scores: AdaptiveScores, block: Block, is_open: bytearray, pending: bytearray) -> None:
        self._scores, self._is_open, self._pending = scores, is_open, pending
        self._tests, self._children = members(block)
        self._cost = scores.stakes.cost[self._tests]
        self._urgency = scores.stakes.urgency[self._tests]
        self._setups: Floats | None = None
        if len(block.children) < len(block.tests):
            self._setups = np.array([scores.stakes.setup(c) if isinstance(c, Block) else 0.0 for c in block.children])
        self._shortlist: list[int] = []
        self._made_for: Floats | None = None

    def best(self) -> int | None:
        if self._made_for is self._scores.p and (child := last_open(self._shortlist, self._is_open)) is not None:
            return child
        self._made_for = self._scores.p
        self._shortlist = self._best_few(PATIENCE + self._scores.verdicts // PATIENCE)[::-1]
        return last_open(self._shortlist, self._is_open)

    def ranking(self) -> Sequence[int]:
        return self._best_few(len(self._is_open))

    def _best_few(self, count: int) -> list[int]:
        gain, cost = self._scores.p[self._tests] * self._urgency, self._cost
        if self._setups is not None:
            pending = np.frombuffer(self._pending, dtype=bool)[self._tests]
            gain = np.bincount(self._children, gain * pending)
            cost = np.bincount(self._children, cost * pending) + self._setups
        candidates = np.frombuffer(self._is_open, dtype=bool).nonzero()[0]
        loss = -gain[candidates] / cost[candidates]
        if len(candidates) > 4 * count:
            near = (loss <= np.partition(loss, count)[count]).nonzero()[0]
            candidates, loss = candidates[near], loss[near]
        best: list[int] = candidates[loss.argsort(kind="stable")[:count]].tolist()
        return best
