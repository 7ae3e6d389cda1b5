"""From changes and footprints to each test's share of the suspicion."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..history.footprints.tables import Change
from ..nodeids import function_of
from ..schedule.arrays import Flags, Floats, Ints
from ..schedule.guided import FootprintIndex, Grounds

MOST_FILLERS = 8
"""Of a cache. Each xdist worker, and each run that traces some tests again, fills it anew."""
MOST_LOOKED_BEHIND = 20
"""Changes that may lie behind a cache, and functions for each of them."""
MOST_SAMPLED = 100
SAMPLE_SHARE = 0.001
"""That of the first test of a sample. It is less than that of most tests near a change."""


class Reach:
    """The tests that reach a change share it equally, and so do those of each hint.

    A test counts only for the changes since it last ran.
    """

    def __init__(self, index: FootprintIndex, runs_missed: Floats) -> None:
        self.index = index
        self.runs_missed = runs_missed
        """By test: how many runs have passed since it ran."""
        self.shares = np.zeros(len(runs_missed))
        self.reaching: list[tuple[Change, Ints]] = []
        """The changes that some test has yet to meet, and those tests."""
        self.others: list[Change] = []
        """This run's own changes that none of these tests reaches."""
        self._weights = 0.0
        self._groups: list[tuple[float, Ints]] = []
        self._found: dict[tuple[int, ...], Ints] = {}

    def add(self, change: Change, runs_ago: int = 0, declared: Sequence[int] = ()) -> None:
        """`declared` are the tests that reach it by the user's word."""
        is_news = self.runs_missed >= runs_ago
        tests = np.array(declared, dtype=np.intp) if declared else self.tests_with(change.entries)
        near = [
            (hint.weight, self.tests_with(hint.entries))
            for hint in change.hints
            if not hint.narrows
        ]
        groups = [group for group in [(1.0, tests), *near] if len(group[1])]
        total = 1.0 if change.is_exact else sum(weight for weight, _ in groups)
        for weight, group in *groups, *self._singled_out(change, tests):
            share = change.weight * weight / total / len(group)
            self._share_out(share, group[is_news[group]] if runs_ago else group)
        if is_news[tests].any():
            self.reaching.append((change, tests[is_news[tests]]))
            self._weights += change.weight
        elif not runs_ago:
            self.others.append(change)

    def _singled_out(self, change: Change, reaching: Ints) -> list[tuple[float, Ints]]:
        groups = []
        for hint in change.hints:
            if hint.narrows:
                tests = np.intersect1d(reaching, self.tests_with(hint.entries), assume_unique=True)
                if len(tests):
                    groups.append((hint.weight, tests))
        return [(weight / math.sqrt(len(groups)), tests) for weight, tests in groups]

    def _share_out(self, share: float, tests: Ints) -> None:
        self.shares[tests] += share
        self._groups.append((share, tests))

    def grounds(self) -> Grounds:
        return Grounds(self._groups, self.shares)

    def add_sample(self, candidates: Ints) -> None:
        """For a change that leads nowhere: tests from all over the suite, unlike ones first."""
        count = min(MOST_SAMPLED, len(self.shares) // 2)
        for rank, test in enumerate(self.index.spread(candidates, count), 1):
            self.shares[test] += SAMPLE_SHARE / rank

    def add_edited_tests(self, tests: Iterable[int], keys: Sequence[str]) -> None:
        """Each new test is a change of its own, and the cases of one function share one."""
        cases: dict[str, list[int]] = defaultdict(list)
        for test in tests:
            cases[function_of(keys[test])].append(test)
        for group in cases.values():
            self._share_out(1 / len(group), np.array(group))
        self._weights += len(cases)

    def chances(self) -> Floats:
        """As if one of the changes were a fault."""
        return self.shares / max(self._weights, 1.0)

    def reaches_any(self) -> Flags:
        reaches = np.zeros(len(self.shares), dtype=bool)
        for _, tests in self.reaching:
            reaches[tests] = True
        return reaches

    def tests_with(self, entries: Sequence[int]) -> Ints:
        """Changes in one file have hints in common."""
        key = tuple(entries)
        if key not in self._found:
            self._found[key] = self.index.tests_with(entries)
        return self._found[key]
