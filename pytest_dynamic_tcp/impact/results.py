"""From changes to tests: which must run, and what weight each has in the order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..nodeids import function_of
from ..schedule.arrays import Flags, Floats, Ints
from ..schedule.guided import ImpactShares
from ..store.notes.impact import Invalidation, Pending
from .changes import Change, Kind
from .propagation import Link
from .search import FootprintSearch
from .words import WordIndex, terms_of

MOST_SAMPLED = 100
"""A change that leads to no test brings at most this many tests forward."""
SAMPLE_SHARE = 0.001
"""The share of a sample's first test. It is less than that of most tests near a change."""


def invalidated_by(changes: Sequence[Change], search: FootprintSearch) -> Pending:
    """Return the tests that some changes have invalidated, each with its closest reason.

    First comes a reason why changes cannot be told, then a change that the test covers, and then
    one that it is only linked to. Of equally close changes, the narrowest counts.
    """
    everything = np.arange(len(search.keys))
    candidates: list[tuple[int, Ints, Invalidation]] = []
    for change in changes:
        extent = change.extent
        for link, tests in extent.tests.items():
            if len(found := search.find(tests)):
                share = change.weight / len(found) if link is Link.COVERS else 0.0
                candidates.append((link.value, found, _invalidation(change, link, share)))
        if extent.is_everything:
            rank = 0 if change.kind is Kind.FALLBACK else Link.IMPORT.value
            candidates.append((rank, everything, _invalidation(change, None, 0.0)))
    is_taken = np.zeros(len(search.keys), dtype=bool)
    pending: Pending = {}
    for _, found, invalidation in sorted(candidates, key=lambda each: (each[0], len(each[1]))):
        pending |= {search.keys[test]: invalidation for test in found[~is_taken[found]].tolist()}
        is_taken[found] = True
    return pending


def _invalidation(change: Change, link: Link | None, share: float) -> Invalidation:
    reason, extent = change.reason, change.extent
    if link is Link.PROCESS:
        return Invalidation("a child process may use a changed file")
    if link is not Link.COVERS and extent.fallback:
        return Invalidation(f"{reason}, and {extent.fallback}", is_fallback=True)
    return Invalidation(reason, is_fallback=link is None, share=float(f"{share:.3g}"))


class Weights:
    """Each collected test's share of the changes.

    The tests that cover a change share its weight equally, and so do those of each signal.
    """

    def __init__(self, search: FootprintSearch) -> None:
        self._search = search
        self.shares = np.zeros(len(search.keys))
        self.covered: list[tuple[str, Ints]] = []
        """The reason of each change that some of these tests cover, and those tests."""
        self.uncovered: list[Change] = []
        self._total = 0.0
        self._groups: list[tuple[float, Ints]] = []

    def add(self, change: Change, tests: Ints, words: WordIndex) -> None:
        """Share out the weight of a change that this run is the first to see. `tests` cover it."""
        find = self._search.find
        near = [(signal.weight, find(signal.tests)) for signal in change.signals]
        groups = [group for group in [(1.0, tests), *near] if len(group[1])]
        total = 1.0 if change.is_exact else sum(weight for weight, _ in groups)
        for weight, group in *groups, *self._by_words(change, tests, words):
            self._share_out(change.weight * weight / total / len(group), group)
        if len(tests):
            self.covered.append((change.reason, tests))
            self._total += change.weight
        else:
            self.uncovered.append(change)

    def _by_words(
        self, change: Change, covering: Ints, words: WordIndex
    ) -> list[tuple[float, Ints]]:
        """Return the covering tests that use each word of a change, with a weight for each group.

        A group shares its weight, so a rare word lifts its tests most. A change with many words
        weighs more than one with few, but not in proportion.
        """
        groups = []
        for term in sorted(words.terms_for(change.words) | terms_of(change.short_name)):
            tests = covering[np.isin(covering, words.tests_using(term))]
            if len(tests):
                groups.append(tests)
        return [(1 / math.sqrt(len(groups)), tests) for tests in groups]

    def add_earlier(self, pending: Pending) -> None:
        """Add the tests that cover a change of an earlier run, and have not run since."""
        groups: dict[Invalidation, list[int]] = defaultdict(list)
        for test, key in enumerate(self._search.keys):
            if key in pending and pending[key].share:
                groups[pending[key]].append(test)
        for invalidation, tests in groups.items():
            self._share_out(invalidation.share, np.array(tests))
            self.covered.append((invalidation.reason, np.array(tests)))
            self._total += invalidation.share * len(tests)

    def add_sample(self) -> None:
        """Give a small share to tests all over the suite, for a change that leads to no test."""
        count = min(MOST_SAMPLED, len(self.shares) // 2)
        candidates = (self.shares == 0).nonzero()[0]
        for rank, test in enumerate(spread_out(candidates, count), 1):
            self.shares[test] += SAMPLE_SHARE / rank

    def add_new_tests(self, tests: Iterable[int]) -> None:
        """Add each new test as a change of its own. The cases of one function share one."""
        cases: dict[str, list[int]] = defaultdict(list)
        for test in tests:
            cases[function_of(self._search.keys[test])].append(test)
        for group in cases.values():
            self._share_out(1 / len(group), np.array(group))
        self._total += len(cases)

    def _share_out(self, share: float, tests: Ints) -> None:
        self.shares[tests] += share
        self._groups.append((share, tests))

    def impact_shares(self) -> ImpactShares:
        """Return the groups of tests that share some weight, and each test's total."""
        return ImpactShares([group for group in self._groups if group[0]], self.shares)

    def chances(self) -> Floats:
        """Return each test's chance to fail, if one of the changes were a fault."""
        return self.shares / max(self._total, 1.0)

    def covers_any(self) -> Flags:
        """Return for each test whether it covers some change."""
        covers = np.zeros(len(self.shares), dtype=bool)
        for _, tests in self.covered:
            covers[tests] = True
        return covers


def spread_out(candidates: Ints, count: int) -> list[int]:
    """Pick up to `count` candidates, each the farthest in collected order from those before it."""
    distance = np.full(len(candidates), np.inf)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        chosen.append(int(candidates[distance.argmax()]))
        distance = np.minimum(distance, abs(candidates - chosen[-1]))
    return chosen
