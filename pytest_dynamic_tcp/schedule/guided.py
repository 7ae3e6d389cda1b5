"""The default scheduler for a run in which footprints are known.

The history gives each test one chance to fail, as in `adaptive`, and the changes give it another. A
failure raises that second chance for tests with a similar footprint, and a pass lowers it. Start at
`GuidedScores`. docs/explanation/method.md has the formulas.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property
from operator import is_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..store.footprints.fingerprints import ANY_ROUTE, LAST_ROUTE, ROUTE_BITS
from ..store.footprints.tables import ENTRY_BYTES
from .adaptive import AdaptiveScores, YieldChooser, is_sampled
from .arrays import Flags, Floats, Ints, probability
from .blocks import Block
from .engine import Chooser

# An inverted index of the footprints, which leads from a function to the tests that run it.

MOST_POSTINGS = 15_000
"""`similarity` reads at most this many (entry, test) pairs, those of the rarest functions first."""
_CHUNK_ENTRIES = 1 << 20
"""The index is summed in chunks of this size, so that no temporary array is as large as it is."""
_ROUTE_MASK = np.uint64(LAST_ROUTE)
_ENTRY_HALF, _TEST_HALF = (1, 0) if sys.byteorder == "little" else (0, 1)
"""Where the entry and the test lie when a 64-bit pair is viewed as two 32-bit numbers."""


class FootprintIndex:
    """Finds the tests that run some code, and measures how similar two tests' footprints are.

    A test is its position in `footprints`. The index is one sorted array of 64-bit (entry, test)
    pairs, which is built when it is first needed. `store/footprints/fingerprints.py` explains
    entries and routes.
    """

    def __init__(self, footprints: Sequence[bytes]) -> None:
        self._footprints = footprints

    def tests_with(self, entries: Sequence[int]) -> Ints:
        """Return the tests whose footprint has any of these entries, once each, in collected order.

        An entry with `ANY_ROUTE` matches all routes of its function.
        """
        low = np.array(entries, dtype=np.uint64)
        high = low.copy()
        high[low & _ROUTE_MASK == ANY_ROUTE] |= _ROUTE_MASK
        is_found = np.zeros(len(self._footprints), dtype=bool)
        for start, end in zip(*self._spans(low, high), strict=True):
            is_found[self._tests[start:end]] = True
        return is_found.nonzero()[0]

    def similarity(self, test: int) -> Floats:
        """Return how similar every test's footprint is to this test's, from 0 to 1.

        The measure is the squared cosine between the two sets of functions. A function has the
        weight log(tests / tests that run it), so one that all tests run counts for nothing. A
        function whose closures ran too counts once for each, which is accurate enough.
        """
        size = len(self._footprints)
        own = np.frombuffer(self._footprints[test], dtype="<u4").astype(np.uint64)
        starts, ends = self._spans(own & ~_ROUTE_MASK, own | _ROUTE_MASK)
        rarest = (ends - starts).argsort(kind="stable")
        rarest = rarest[(ends - starts)[rarest].cumsum() <= MOST_POSTINGS]
        if not len(rarest):
            return np.zeros(size)
        starts, ends = starts[rarest], ends[rarest]
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        users = np.concatenate([self._tests[start:end] for start, end in spans])
        user_counts = ends - starts
        products = np.bincount(users, self._squared_weight(user_counts).repeat(user_counts), size)
        squares = self._squared_lengths
        return np.asarray(np.minimum(products**2 / (squares * squares[test]), 1.0))

    @cached_property
    def _pairs(self) -> NDArray[np.uint64]:
        """The sorted index, with an entry in the high half of each number and a test in the low."""
        sizes = np.fromiter(map(len, self._footprints), np.intp) // ENTRY_BYTES
        pairs = np.empty(sizes.sum(), dtype=np.uint64)
        halves = pairs.view(np.uint32).reshape(-1, 2)
        halves[:, _ENTRY_HALF] = np.frombuffer(b"".join(self._footprints), dtype="<u4")
        halves[:, _TEST_HALF] = np.arange(len(sizes), dtype=np.uint32).repeat(sizes)
        pairs.sort()
        return pairs

    @cached_property
    def _tests(self) -> NDArray[np.uint32]:
        """The test of each pair."""
        return self._pairs.view(np.uint32)[_TEST_HALF::2]

    @cached_property
    def _squared_lengths(self) -> Floats:
        """For each test, the sum of the squared weights of its functions."""
        entries = self._pairs.view(np.uint32)[_ENTRY_HALF::2]
        chunks = [
            slice(start, start + _CHUNK_ENTRIES) for start in range(0, len(entries), _CHUNK_ENTRIES)
        ]
        users = np.zeros((int(entries[-1]) >> ROUTE_BITS) + 1, dtype=np.intp)
        for chunk in chunks:
            users += np.bincount(entries[chunk] >> ROUTE_BITS, minlength=len(users))
        weights = self._squared_weight(users)
        # Starting above 0 gives an empty footprint the similarity 0, and no division by zero.
        squares = np.full(len(self._footprints), 1e-9)
        for chunk in chunks:
            functions = entries[chunk] >> ROUTE_BITS
            squares += np.bincount(self._tests[chunk], weights[functions], len(squares))
        return squares

    def _squared_weight(self, users: Ints) -> Floats:
        return np.asarray(np.log(len(self._footprints) / np.maximum(users, 1)) ** 2)

    def _spans(self, low: NDArray[np.uint64], high: NDArray[np.uint64]) -> tuple[Ints, Ints]:
        """Return where in `_pairs` each range of entries, `low` to `high` inclusive, lies."""
        shift, any_test = np.uint64(32), np.uint64(0xFFFFFFFF)
        starts = self._pairs.searchsorted(low << shift)
        ends = self._pairs.searchsorted(high << shift | any_test, side="right")
        return starts, ends


# The scores.

FAILURE_STEP = 10.0
"""A failure raises the log-odds from the changes by this much for a test with the same
footprint."""
PASS_STEP = 3.0
"""Passes lower those log-odds by this much times ln(1 + the summed similarity to them). The
logarithm limits their effect, since a real fault is mostly an edge case that similar tests pass."""
UNCOVERED_CHANCE = 0.01
"""This chance is spread over all tests, for a fault that no footprint leads to."""
NEVER_FAILED_FACTOR = 0.03
"""The history's chance is multiplied by this for a test that has a footprint and never failed."""
LEAST_LIFT = 0.1
"""A test with no priority signal leaves collected order only once failures have raised its log-odds
by more than this."""
INDIRECT_FACTOR = 0.01
"""The chance of a test with only an indirect signal, such as being near a change, is multiplied by
this. Passes would otherwise send the tests that cover the change behind that test."""
CLEAR_LIFT = 1.0
"""`INDIRECT_FACTOR` stops applying once failures raise a test's log-odds by more than this."""
UNSAMPLED_VERDICTS = 64
"""The first this many passes, and as many failures, all have their footprints compared with those
of the other tests. Later ones are sampled, since a comparison costs about as much as a quick
test."""
_MOST_GROUP_MEMBERS = 100_000
"""`ImpactShares` drops its largest groups to stay within this many members in all, since
`shared_with` reads every member."""


class ImpactShares:
    """Records which changes each test's share comes from.

    A *group* is the tests that got a share for one reason, such as covering one change. With the
    groups, a pass lowers another test's chance only as far as both were suspected for the same
    reasons.
    """

    def __init__(self, groups: Sequence[tuple[float, Ints]], totals: Floats) -> None:
        """Take each group as a share per test and its tests. `totals` has each test's sum."""
        smallest_first = sorted(groups, key=lambda group: len(group[1]))
        sizes = np.array([len(tests) for _, tests in smallest_first], dtype=np.intp)
        sizes = sizes[sizes.cumsum() <= _MOST_GROUP_MEMBERS]
        kept = smallest_first[: len(sizes)]
        self._test_count, self._group_count = len(totals), len(kept)
        self._members = np.concatenate([sizes[:0], *(tests for _, tests in kept)])
        self._group_of = np.arange(len(kept)).repeat(sizes)
        shares = np.array([share for share, _ in kept]).repeat(sizes)
        self._fractions = shares / totals[self._members]

    def shared_with(self, test: int) -> Floats:
        """Return, for every test, the fraction of its share from groups that hold this test too.

        A share that comes from no kept group counts as shared.
        """
        is_apart = np.ones(self._group_count)
        is_apart[self._group_of[self._members == test]] = 0
        apart = np.bincount(
            self._members, self._fractions * is_apart[self._group_of], self._test_count
        )
        return np.asarray(1 - apart.clip(max=1), dtype=float)


class PrioritySignals(NamedTuple):
    """What is known before the first verdict that may bring a test forward. Arrays are by test."""

    footprints: FootprintIndex
    chances: Floats
    """Each test's chance to fail because of the changes, which is its share of their weight."""
    by_history: Flags
    """Whether the history's chance counts in full: the test has failed before, is new, or has no
    footprint to show that a change does not affect it."""
    covers_change: Flags
    """Whether the test covers a change or is itself new or edited, and is not merely near one."""
    impact_shares: ImpactShares | None = None


class _State(NamedTuple):
    """What the verdicts so far say about each test's footprint. `undo` restores an older state."""

    like_failed: Floats
    """Each test's greatest similarity to a test that has failed."""
    like_passed: Floats
    """Each test's summed similarity to the suspects that have passed. A *suspect* has a share of
    the changes, or is similar to a test that has failed."""
    failures: int = 0
    passes: int = 0


class GuidedScores:
    """`Scores` that combine each test's chance from the history with its chance from the changes.

    It wraps the `AdaptiveScores` of the history, and passes every verdict on to them. A test with
    no priority signal has the chance 0 until a failure raises its log-odds, so all such tests keep
    their collected order.
    """

    def __init__(self, history: AdaptiveScores, signals: PrioritySignals) -> None:
        self.estimates = history.estimates
        if signals.chances.any():
            # Of the tests that execute a fault, the quickest tend to check the least. Adding the
            # mean cost reduces their advantage.
            cost = history.estimates.cost
            self.estimates = history.estimates._replace(cost=cost + cost.mean())
        self._history = history
        self._signals = signals
        size = len(signals.chances)
        self._prior = np.log(signals.chances + UNCOVERED_CHANCE / size)
        self._state = self._undo_state = _State(np.zeros(size), np.zeros(size))
        has_waited = history.estimates.urgency > 1
        self._has_signal = signals.by_history | (signals.chances > 0) | has_waited
        self._is_direct = signals.by_history | signals.covers_change
        self._history_factor: Floats = np.where(signals.by_history, 1.0, NEVER_FAILED_FACTOR)
        self._p_sources: tuple[object, object, object] = (None, None, None)
        self._p = np.zeros(size)

    @property
    def p(self) -> Floats:
        """Each test's chance to fail. It is a new array if it may have changed, and only then."""
        state, by_history = self._state, self._history.p
        sources = by_history, state.like_failed, state.like_passed
        if not all(map(is_, sources, self._p_sources)):
            self._p_sources = sources
            self._p = self._unweighted_chances() * self._weights()
        return self._p

    @property
    def log_odds(self) -> Floats:
        """Each test's log-odds of failing, without the `_weights`. `why` shows how they move."""
        p = self._unweighted_chances().clip(max=1 - 1e-9)
        return np.asarray(np.log(p / (1 - p)))

    def observe(self, test: int, failed: bool) -> None:
        """Update the chances from the history and from the changes for one test's verdict."""
        self._undo_state = self._state
        if failed:
            self._history.observe(test, failed)
            self._state = self._after_failure(self._state, test)
        elif self._has_signal[test] or self._state.failures:
            self._history.observe(test, failed)
            self._state = self._after_pass(self._state, test)
        else:
            # The run has come to the tests that keep collected order, where passes decide nothing.
            self._history.defer(test, failed)

    def undo(self) -> None:
        """Take back the last `observe`."""
        self._history.undo()
        self._state = self._undo_state

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser that prefers the child with the most expected failures per cost."""
        return YieldChooser(self, block, is_open, pending)

    def _after_failure(self, state: _State, test: int) -> _State:
        state = state._replace(failures=state.failures + 1)
        if not is_sampled(state.failures, UNSAMPLED_VERDICTS):
            return state
        similarity = self._signals.footprints.similarity(test)
        return state._replace(like_failed=np.maximum(state.like_failed, similarity))

    def _after_pass(self, state: _State, test: int) -> _State:
        state = state._replace(passes=state.passes + 1)
        is_lifted = FAILURE_STEP * state.like_failed[test] > LEAST_LIFT
        is_suspect = self._signals.chances[test] or is_lifted
        if not (is_suspect and is_sampled(state.passes, UNSAMPLED_VERDICTS)):
            return state
        similarity = self._signals.footprints.similarity(test)
        if self._signals.impact_shares is not None:
            similarity *= self._signals.impact_shares.shared_with(test)
        return state._replace(like_passed=state.like_passed + similarity)

    def _unweighted_chances(self) -> Floats:
        """Return each test's chance to fail for either cause, taking the two as independent."""
        log_odds = self._prior + FAILURE_STEP * self._state.like_failed
        by_change = probability(log_odds - PASS_STEP * np.log1p(self._state.like_passed))
        by_history = self._history.p * self._history_factor
        return by_change + by_history - by_change * by_history

    def _weights(self) -> Floats:
        """Return each test's factor: 1 for a direct signal, less for an indirect one, 0 for none.

        Once a test has failed, a rise in log-odds counts as a signal too.
        """
        has_signal, is_direct = self._has_signal, self._is_direct
        if self._state.failures:
            by_history = self._history.log_odds - self.estimates.log_odds
            lift = np.maximum(FAILURE_STEP * self._state.like_failed, by_history)
            has_signal = has_signal | (lift > LEAST_LIFT)
            is_direct = is_direct | (lift > CLEAR_LIFT)
        return np.where(is_direct, 1.0, INDIRECT_FACTOR) * has_signal
