"""The default scores where footprints are known. docs/method.md has the formulas.

The history gives each test one chance to fail, as in `adaptive`. The change gives it another. A
failure raises that second chance for tests with a like footprint, and a pass lowers it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .adaptive import AdaptiveScores, YieldChooser
from .arrays import Flags, Floats, Ints, probability
from .blocks import Block
from .footprints import FootprintIndex
from .scores import Chooser

FAILURE_STEP = 10.0
PASS_STEP = 3.0
"""Times the logarithm, since a real fault is mostly an edge case, which like tests pass."""
UNREACHED = 0.01
"""The chance that is spread over all tests, for a fault that no footprint leads to."""
CLEAN_RECORD = 0.03
"""What is left of the history's chance for a test that has a footprint, and has never failed."""
LEAST_LIFT = 0.1
"""A failure points to a test only if it raises the test's log-odds by this much."""
SECOND_HAND = 0.01
CLEAR_LIFT = 1.0
"""A test that is only near a change keeps this share of its chance, unless a failure has raised its
log-odds by that much. Passes would otherwise send the tests that reach the change behind it."""
CLOSE_VERDICTS = 64
"""So many passes, and so many failures, are all compared with the pending tests. Of the next twice
as many every second one is, and so on, since a comparison costs about as much as a quick test."""
CLOSE_PASSES = 16
"""The same for the effect of passes on the history's chances. The others wait for those."""


_MOST_MEMBERS = 100_000
"""Of all groups in `Grounds`. A comparison looks at each."""


class Grounds:
    """Why each test is suspected, so that a pass speaks only of the changes that it has met."""

    def __init__(self, groups: Sequence[tuple[float, Ints]], totals: Floats) -> None:
        """Each group is a share, and the tests that have it. `totals` has their sums by test."""
        smallest_first = sorted(groups, key=lambda group: len(group[1]))
        sizes = np.array([len(tests) for _, tests in smallest_first], dtype=np.intp)
        sizes = sizes[sizes.cumsum() <= _MOST_MEMBERS]
        kept = smallest_first[: len(sizes)]
        self._size, self._groups = len(totals), len(kept)
        self._members = np.concatenate([sizes[:0], *(tests for _, tests in kept)])
        self._group_of = np.arange(len(kept)).repeat(sizes)
        shares = np.array([share for share, _ in kept]).repeat(sizes)
        self._parts = shares / totals[self._members]

    def shared_with(self, test: int) -> Floats:
        """For every test: the part of its share that it has on the same grounds as this one."""
        is_apart = np.ones(self._groups)
        is_apart[self._group_of[self._members == test]] = 0
        apart = np.bincount(self._members, self._parts * is_apart[self._group_of], self._size)
        return np.asarray(1 - apart.clip(max=1), dtype=float)


class Leads(NamedTuple):
    """What points to each test before the first verdict."""

    footprints: FootprintIndex
    reach: Floats
    """Its share of the changes."""
    by_history: Flags
    """It has failed before, or is new, or has no footprint to clear it of a change."""
    reaches_change: Flags
    """It is not merely near one."""
    grounds: Grounds | None = None


class _State(NamedTuple):
    like_failed: Floats
    """The greatest likeness to a test that has failed."""
    like_passed: Floats
    """The sum of the likenesses to suspects that have passed."""
    failures: int = 0
    passes: int = 0


class GuidedScores:
    """A test that nothing points to has the chance 0, so all such keep their collected order."""

    def __init__(self, history: AdaptiveScores, leads: Leads) -> None:
        self.estimates = history.estimates
        if leads.reach.any():
            # Of the tests that execute a fault, the quickest tend to check the least.
            cost = history.estimates.cost
            self.estimates = history.estimates._replace(cost=cost + cost.mean())
        self._history = history
        self._leads = leads
        size = len(leads.reach)
        self._prior = np.log(leads.reach + UNREACHED / size)
        self._state = self._before = _State(np.zeros(size), np.zeros(size))
        has_waited = history.estimates.urgency > 1
        self._pointed_to = leads.by_history | (leads.reach > 0) | has_waited
        self._is_first_hand = leads.by_history | leads.reaches_change
        self._first_weights = _weights(self._pointed_to, self._is_first_hand)
        self._trust_in_history: Floats = np.where(leads.by_history, 1.0, CLEAN_RECORD)
        self._by_change: tuple[object, object, Floats] = (None, None, self._prior)
        self._made_from: tuple[object, object, object] = (None, None, None)
        self._p = np.zeros(size)

    @property
    def p(self) -> Floats:
        """A new array whenever it may have changed, and only then."""
        state, by_history = self._state, self._history.p
        history, failed, passed = self._made_from
        if (
            history is not by_history
            or failed is not state.like_failed
            or passed is not state.like_passed
        ):
            self._made_from = by_history, state.like_failed, state.like_passed
            self._p = self._unweighted_chances() * self._weights_now()
        return self._p

    @property
    def log_odds(self) -> Floats:
        p = self._unweighted_chances().clip(max=1 - 1e-9)
        return np.asarray(np.log(p / (1 - p)))

    def observe(self, test: int, failed: bool) -> None:
        self._before = state = self._state
        if failed:
            self._history.observe(test, failed)
            state = state._replace(failures=state.failures + 1)
            if _is_close(state.failures, CLOSE_VERDICTS):
                likeness = self._leads.footprints.likeness(test)
                state = state._replace(like_failed=np.maximum(state.like_failed, likeness))
        elif self._pointed_to.item(test) or state.failures:
            state = self._after_pass(state, test)
        else:
            self._history.note_pass(test)  # In collected order, passes decide nothing.
        self._state = state

    def _after_pass(self, state: _State, test: int) -> _State:
        state = state._replace(passes=state.passes + 1)
        if _is_close(state.passes, CLOSE_PASSES):
            self._history.observe(test, False)
        else:
            self._history.note_pass(test)
        is_suspect = self._leads.reach.item(test) or self._is_lifted(test)
        if is_suspect and _is_close(state.passes, CLOSE_VERDICTS):
            likeness = self._leads.footprints.likeness(test)
            if self._leads.grounds is not None:
                likeness = likeness * self._leads.grounds.shared_with(test)
            return state._replace(like_passed=state.like_passed + likeness)
        return state

    def undo(self) -> None:
        self._history.undo()
        self._state = self._before

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        self._history.watch(pending)
        return YieldChooser(self, block, is_open, pending)

    def _is_lifted(self, test: int) -> bool:
        return FAILURE_STEP * float(self._state.like_failed.item(test)) > LEAST_LIFT

    def _unweighted_chances(self) -> Floats:
        by_change = self._chances_by_change()
        by_history = self._history.p * self._trust_in_history
        return by_change + by_history - by_change * by_history

    def _chances_by_change(self) -> Floats:
        """Most verdicts move only the history's chances, so the last answer is kept."""
        state, (failed, passed, _) = self._state, self._by_change
        if failed is not state.like_failed or passed is not state.like_passed:
            log_odds = self._prior + FAILURE_STEP * state.like_failed
            log_odds -= PASS_STEP * np.log1p(state.like_passed)
            self._by_change = state.like_failed, state.like_passed, probability(log_odds)
        return self._by_change[2]

    def _weights_now(self) -> Floats:
        """1 for a test that something points to, less if only at second hand, and else 0."""
        if not self._state.failures:
            return self._first_weights
        by_history = self._history.log_odds - self.estimates.log_odds
        lift = np.maximum(FAILURE_STEP * self._state.like_failed, by_history)
        is_pointed_to = self._pointed_to | (lift > LEAST_LIFT)
        return _weights(is_pointed_to, self._is_first_hand | (lift > CLEAR_LIFT))


def _weights(is_pointed_to: Flags, is_first_hand: Flags) -> Floats:
    return np.where(is_first_hand, 1.0, SECOND_HAND) * is_pointed_to


def _is_close(number: int, at_first: int) -> bool:
    """Whether the verdict with this number is one of those that are followed closely."""
    return number % (1 << int(math.log2(number / at_first + 1))) == 0
