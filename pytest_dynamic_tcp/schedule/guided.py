"""The default scores where footprints are known. docs/learned.md has the formulas.

The history gives each test one chance to fail, as in `adaptive`. The change gives it another. A
failure raises that second chance for tests with a like footprint, and a pass lowers it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .adaptive import AdaptiveScores, YieldChooser
from .arrays import Flags, Floats, middle, probability
from .blocks import Block
from .footprints import FootprintIndex
from .scores import Chooser

FAILURE_STEP = 10.0
PASS_STEP = 8.0
UNREACHED = 0.01
"""The chance that is spread over all tests, for a fault that no footprint leads to."""
CLEAN_RECORD = 0.03
"""What is left of the history's chance for a test that has a footprint, and has never failed."""
LEAST_LIFT = 0.1
"""A failure points to a test only if it raises the test's log-odds by this much."""
CLOSE_VERDICTS = 64
"""So many passes, and so many failures, are all compared with the pending tests. Of the next twice
as many every second one is, and so on, since a comparison costs about as much as a quick test."""


@dataclass(frozen=True)
class Leads:
    """What points to each test before the first verdict."""

    index: FootprintIndex
    reach: Floats
    """Its share of the changes."""
    by_history: Flags
    """It has failed before, or is new, or has no footprint to clear it of a change."""
    reaches_change: Flags
    """It is not merely near one."""


@dataclass(frozen=True)
class _State:
    like_failed: Floats
    """The greatest likeness to a test that has failed."""
    like_passed: Floats
    failures: int = 0
    passes: int = 0


class GuidedScores:
    """A test that nothing points to has the chance 0, so all such keep their collected order."""

    def __init__(self, history: AdaptiveScores, leads: Leads) -> None:
        self.estimates = history.estimates
        if leads.reach.any():
            # Of the tests that execute a fault, the quickest tend to check the least.
            cost = history.estimates.cost
            self.estimates = replace(history.estimates, cost=cost + middle(cost))
        self._history = history
        self._leads = leads
        size = len(leads.reach)
        self._prior = np.log(leads.reach + UNREACHED / size)
        self._state = self._before = _State(np.zeros(size), np.zeros(size))
        has_waited = history.estimates.urgency > 1
        self._pointed_to = leads.by_history | (leads.reach > 0) | has_waited
        self._made_from: tuple[object, ...] = (None, None, None)
        self._p = np.zeros(size)

    @property
    def p(self) -> Floats:
        """A new array whenever it may have changed, and only then."""
        state = self._state
        sources = self._history.p, state.like_failed, state.like_passed
        if any(one is not other for one, other in zip(sources, self._made_from, strict=True)):
            self._made_from = sources
            self._p = self._chances()
        return self._p

    @property
    def log_odds(self) -> Floats:
        p = self._chances(everywhere=True).clip(max=1 - 1e-9)
        return np.asarray(np.log(p / (1 - p)))

    def observe(self, test: int, failed: bool) -> None:
        self._history.observe(test, failed)
        self._before = state = self._state
        if failed:
            state = replace(state, failures=state.failures + 1)
            if _is_compared(state.failures):
                state = replace(state, like_failed=self._nearer(state.like_failed, test))
        elif self._leads.reach.item(test) or self._is_lifted(test):
            state = replace(state, passes=state.passes + 1)
            if _is_compared(state.passes):
                state = replace(state, like_passed=self._nearer(state.like_passed, test))
        self._state = state

    def undo(self) -> None:
        self._history.undo()
        self._state = self._before

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        self._history.watch(pending)
        return YieldChooser(self, block, is_open, pending)

    def _is_lifted(self, test: int) -> bool:
        return FAILURE_STEP * float(self._state.like_failed.item(test)) > LEAST_LIFT

    def _nearer(self, so_far: Floats, test: int) -> Floats:
        return np.maximum(so_far, self._leads.index.likeness(test))

    def _chances(self, *, everywhere: bool = False) -> Floats:
        state, history = self._state, self._history
        lift = FAILURE_STEP * state.like_failed
        by_change = probability(self._prior + lift - PASS_STEP * state.like_passed)
        by_history = history.p * np.where(self._leads.by_history, 1.0, CLEAN_RECORD)
        p: Floats = by_change + by_history - by_change * by_history
        if everywhere:
            return p
        is_pointed_to = self._pointed_to
        if state.failures:
            lift = np.maximum(lift, history.log_odds - self.estimates.log_odds)
            is_pointed_to = is_pointed_to | (lift > LEAST_LIFT)
        return p * is_pointed_to


def _is_compared(number: int) -> bool:
    """For the first, second, third... verdict of one kind."""
    return number % (1 << int(math.log2(number / CLOSE_VERDICTS + 1))) == 0
