"""The default scheduler, `adaptive`, in which a verdict changes the chances of related tests.

Each test has log-odds of failing, and so a chance p. A verdict y is 1 for a failure and 0 for a
pass, and its *residual* is y - p. The log-odds of two kinds of related tests move in proportion to
the residual: siblings, and tests that have failed together with this one. The test with the most
expected failures per unit of cost runs next.

Start at `AdaptiveScores`. docs/explanation/method.md has the formulas, and the bound on how late a
verdict takes effect.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Flags, Floats, Ints, members, probability
from .blocks import Block
from .engine import Chooser, last_open


class Family(IntEnum):
    """The levels at which tests can be siblings. A *family* is one function, class, and so on.

    The values index the rows of a table of families. That table has a column per test, and a cell
    holds the number of the test's family at that level, counted from 1.
    """

    FUNCTION = 0
    CLASS = 1
    MODULE = 2
    FOLDER = 3


NO_FAMILY = 0
"""In a table of families, this marks a test that has no parameters, no class or no file."""


# The two ways in which a verdict changes the log-odds of other tests.
#
# Each takes a batch of verdicts: the tests, whether each failed, and its residual y - p. The steps
# were chosen by simulation, where halving or doubling any one of them costs little.

SIBLING_STEPS = (2.0, 0.2, 0.7, 0.1)
"""How far a residual of 1 moves the log-odds of a sibling, for each level of `Family`. The moves of
the four levels add up."""
SIBLING_PASS_STEPS = (0.7, 0.0, 0.5, 0.0)
"""How strongly a pass lowers the log-odds of a sibling however likely that pass was, for each
level. A family is mostly broken as a whole or not at all, so even an expected pass is evidence."""
RELIEF_PASSES = 2.0
"""A family's relief fades as if this many of its tests had already passed at the start. The first
few passes say the most."""
SIBLING_FAILURE_DAMPING = 0.3
"""After F failures in a family, its residuals are divided by 1 + this value * F."""

HALF_LIFE_RED_RUNS = 30.0
"""At this age, an earlier red run counts half as much for the co-failures."""


class FamilyCounts(NamedTuple):
    """How many tests of each family have passed and failed so far in this run."""

    passes: Floats
    failures: Floats


class Siblings:
    """Computes how verdicts move the tests of the same function, class, module or folder.

    It is built from a table of families (see `Family`). The caller keeps the `FamilyCounts`, so
    that it can undo a verdict.
    """

    def __init__(self, families: Ints) -> None:
        sizes = families.max(axis=1) + 1
        starts = sizes.cumsum() - sizes
        self._families = families + starts[:, None]  # Now no two families share a number.
        self._steps = np.repeat(SIBLING_STEPS, sizes)
        self._reliefs = np.repeat(SIBLING_PASS_STEPS, sizes)
        self._steps[starts + NO_FAMILY] = self._reliefs[starts + NO_FAMILY] = 0

    def no_verdicts(self) -> FamilyCounts:
        """Return the counts for the start of a run."""
        return FamilyCounts(np.zeros(len(self._steps)), np.zeros(len(self._steps)))

    def moves(
        self, before: FamilyCounts, tests: Ints, failed: Flags, residuals: Floats
    ) -> tuple[Floats, FamilyCounts]:
        """Return how far a batch of verdicts moves every test's log-odds, and the new counts."""
        families = self._families[:, tests].T.ravel()
        passes, failures, residual = (
            np.bincount(families, values.repeat(len(self._families)), len(self._steps))
            for values in (~failed, failed, residuals)
        )
        steps = self._steps * residual / (1 + SIBLING_FAILURE_DAMPING * before.failures)
        steps -= self._reliefs * np.log(1 + passes / (RELIEF_PASSES + before.passes))
        moves = steps.take(self._families).sum(axis=0)
        return moves, FamilyCounts(before.passes + passes, before.failures + failures)


class CoFailures:
    """Computes how a verdict of test j moves the tests t that have failed with j in earlier runs.

    The move is in proportion to P(t fails | j fails) - P(t fails). A table of all pairs would be
    too large, so that value is the product `_shares[:, j] @ _excess[:, t]` of two tables. They have
    a row per red run, and a column for each test that has failed in any of those runs.
    """

    def __init__(self, ran: Flags, failed: Flags, ages: Floats, rows: Ints) -> None:
        """Build the tables from the earlier red runs.

        `ran` and `failed` have a row per red run and a column per known test, and `ages` has each
        run's age. `rows` gives the column of each of this run's tests.
        """
        # The move is 0 unless both tests have failed before, so all other tests are left out.
        self._tests = np.flatnonzero(np.take(failed.any(axis=0), rows))
        ran, failed = ran.take(rows[self._tests], axis=1), failed.take(rows[self._tests], axis=1)
        self._column_of = np.full(len(rows), -1)
        self._column_of[self._tests] = np.arange(len(self._tests))
        weights = 0.5 ** (np.minimum(ages, 30 * HALF_LIFE_RED_RUNS) / HALF_LIFE_RED_RUNS)[:, None]
        failures = (weights * failed).sum(axis=0)
        self._excess: Floats = (failed - failures / (weights * ran).sum(axis=0)) * ran
        self._shares: Floats = weights * failed / (failures + 1)

    def lift(self, log_odds: Floats, tests: Ints, steps: Floats) -> None:
        """Add step * (P(t fails | j fails) - P(t fails)) to the log-odds of every test t, in place.

        This is done for each test j in `tests`, with its own entry of `steps`.
        """
        columns = self._column_of[tests]
        has_failed = columns >= 0
        if has_failed.any():
            # Unlike `@`, einsum does not wake BLAS's threads, which would spin while tests run.
            by_run = np.einsum("rj,j->r", self._shares[:, columns[has_failed]], steps[has_failed])
            log_odds[self._tests] += np.einsum("r,rt->t", by_run, self._excess)


# The scores, which add up those two effects.

DEFAULT_K = 3.5
"""The step size for co-failures. From 2.5 to 5 makes little difference in simulations."""
UNBATCHED_VERDICTS = 32
"""The first this many verdicts are applied at once, and so are as many unexpected failures."""
EXPECTED_FAILURE_CHANCE = 0.75
"""A failure whose chance was below this is unexpected."""


def is_sampled(number: int, unsampled: int) -> bool:
    """Return whether a number, counted from 1, is in a sample that thins out as numbers grow.

    The sample has the first `unsampled` numbers, every second of the next twice as many, every
    fourth of the next four times as many, and so on.
    """
    return number % (1 << int(math.log2(number / unsampled + 1))) == 0


class Estimates(NamedTuple):
    """Each test's log-odds of failing and its cost, as estimated before the first verdict."""

    log_odds: Floats
    cost: Floats
    urgency: Floats
    """A factor on each test's chance when tests are compared. It is 1 in a run with no budget."""
    setup: Callable[[Block], float]
    """Returns what a block costs on top of its tests."""


class _Belief(NamedTuple):
    """Each test's log-odds and chance, and the families' counts, after the batches so far."""

    log_odds: Floats
    p: Floats
    counts: FamilyCounts
    applied: int
    """How many verdicts those batches held."""


class AdaptiveScores:
    """The `Scores` of `adaptive`: each test's log-odds, and the verdicts not yet applied to them.

    Applying a verdict touches every test, which a long run cannot afford after each one. So
    verdicts wait, and are applied in batches that grow with the run: one by one at first, and 64 at
    a time after 3,000 tests. An unexpected failure says the most, so those are counted apart and
    seldom wait.
    """

    def __init__(
        self, estimates: Estimates, families: Ints, co_failures: CoFailures, k: float
    ) -> None:
        self.estimates = estimates
        self._siblings = Siblings(families)
        self._co_failures = co_failures
        self._k = k
        p = probability(estimates.log_odds)
        self._belief = _Belief(estimates.log_odds, p, self._siblings.no_verdicts(), 0)
        self._verdicts: list[tuple[int, bool]] = []
        self._unexpected_failures = 0
        self._undo_state = self._belief, self._unexpected_failures
        self._seen: set[int] = set()
        """The tests that have had a verdict, even one that was undone.

        The loop supposes a pass for each test, and undoes it after a skip. If that test did not
        count, a long sequence of skips could apply a batch at every test.
        """

    @property
    def log_odds(self) -> Floats:
        """Each test's log-odds of failing, without the verdicts that still wait."""
        return self._belief.log_odds

    @property
    def p(self) -> Floats:
        """Each test's chance to fail. It is a new array after each batch, and only then."""
        return self._belief.p

    def observe(self, test: int, failed: bool) -> None:
        """Add a verdict to the batch, and apply the batch if it is due."""
        self.defer(test, failed)
        is_due = is_sampled(len(self._seen), UNBATCHED_VERDICTS)
        if failed and self.p[test] < EXPECTED_FAILURE_CHANCE:
            self._unexpected_failures += 1
            is_due |= is_sampled(self._unexpected_failures, UNBATCHED_VERDICTS)
        if is_due:
            self._apply_batch()

    def defer(self, test: int, failed: bool) -> None:
        """Add a verdict to the batch, but leave it to a later `observe` to apply the batch."""
        self._undo_state = self._belief, self._unexpected_failures
        self._verdicts.append((test, failed))
        self._seen.add(test)

    def undo(self) -> None:
        """Take back the last `observe` or `defer`."""
        self._belief, self._unexpected_failures = self._undo_state
        self._verdicts.pop()

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser that prefers the child with the most expected failures per cost."""
        return YieldChooser(self, block, is_open, pending)

    def _apply_batch(self) -> None:
        """Apply the waiting verdicts. The old belief is left intact, so that `undo` can use it."""
        tests, failed = map(np.array, zip(*self._verdicts[self._belief.applied :], strict=True))
        residuals = failed - self.p[tests]
        log_odds, counts = self._siblings.moves(self._belief.counts, tests, failed, residuals)
        log_odds += self.log_odds
        self._co_failures.lift(log_odds, tests, self._k * residuals)
        self._belief = _Belief(log_odds, probability(log_odds), counts, len(self._verdicts))


class Chances(Protocol):
    """What `YieldChooser` needs of a scheduler."""

    estimates: Estimates

    @property
    def p(self) -> Floats:
        """Each test's chance to fail. After any change, it must be a new array."""


class YieldChooser:
    """A `Chooser` that prefers the child with the most expected failures per unit of cost.

    A child that is a block competes with the sums over its pending tests, and its setup adds to its
    cost. Ties go to the earlier child. To avoid a sort for every test, the chooser keeps a
    shortlist of the best children until the chances change or the list is used up.
    """

    def __init__(
        self, scores: Chances, block: Block, is_open: bytearray, pending: bytearray
    ) -> None:
        self._scores, self._is_open, self._pending = scores, is_open, pending
        self._tests, self._children = members(block)
        self._cost = scores.estimates.cost[self._tests]
        self._urgency = scores.estimates.urgency[self._tests]
        setup = scores.estimates.setup
        self._setups = np.array([setup(c) if isinstance(c, Block) else 0.0 for c in block.children])
        self._shortlist: list[int] = []
        self._shortlist_length = 8
        self._shortlisted_p: Floats | None = None

    def best(self) -> int | None:
        """Return the open child with the highest yield, or None if no child is open."""
        if self._shortlisted_p is self._scores.p:
            child = last_open(self._shortlist, self._is_open)
            if child is not None:
                return child
        if not self._shortlist:  # The list was used up, so make the next one longer.
            self._shortlist_length *= 2
        self._shortlisted_p = self._scores.p
        self._shortlist = self._best_children(self._shortlist_length)[::-1]
        return last_open(self._shortlist, self._is_open)

    def ranking(self) -> Sequence[int]:
        """Return the open children, highest yield first."""
        return self._best_children(len(self._is_open))

    def _best_children(self, count: int) -> list[int]:
        """Return up to `count` open children, highest yield first."""
        pending = np.frombuffer(self._pending, dtype=bool)[self._tests]
        gain = np.bincount(self._children, self._scores.p[self._tests] * self._urgency * pending)
        cost = np.bincount(self._children, self._cost * pending) + self._setups
        candidates = np.frombuffer(self._is_open, dtype=bool).nonzero()[0]
        negated_yield = -gain.take(candidates) / cost.take(candidates)
        if len(candidates) > 4 * count:  # Partitioning first is quicker than sorting them all.
            is_high = negated_yield <= np.partition(negated_yield, count)[count]
            candidates, negated_yield = candidates[is_high], negated_yield[is_high]
        best: list[int] = candidates[negated_yield.argsort(kind="stable")[:count]].tolist()
        return best


class BaselineScores:
    """The `Scores` of a suite's first run, which keeps a fixed order until the first failure.

    Until then, the tests in `first_chances` go first, likeliest first, and the others keep
    collected order. The wrapped adaptive scores get every verdict, and choose from that failure on.
    """

    def __init__(self, scores: AdaptiveScores, first_chances: Mapping[int, float]) -> None:
        self.estimates = scores.estimates
        self._scores = scores
        self._first_p = np.zeros(len(scores.p))
        self._first_p[list(first_chances)] = list(first_chances.values())
        self._has_failed = self._had_failed = False

    @property
    def p(self) -> Floats:
        """Each test's chance to fail. Until the first failure, it is 0 for most tests."""
        return self._scores.p if self._has_failed else self._first_p

    def observe(self, test: int, failed: bool) -> None:
        """Pass a verdict on to the adaptive scores, which apply none before the first failure."""
        self._had_failed = self._has_failed
        self._has_failed |= failed
        if self._has_failed:
            self._scores.observe(test, failed)
        else:
            self._scores.defer(test, failed)

    def undo(self) -> None:
        """Take back the last `observe`."""
        self._has_failed = self._had_failed
        self._scores.undo()

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser that prefers the child with the most expected failures per cost."""
        return YieldChooser(self, block, is_open, pending)
