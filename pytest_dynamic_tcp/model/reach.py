"""From changes and footprints to each test's share of the suspicion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..history.changes import Change
from ..nodeids import function_of
from ..schedule.arrays import Flags, Floats, Ints
from ..schedule.footprints import FootprintIndex

SPREAD = 0.75
"""A change that n tests reach gives each a share in proportion to 1 / n to this power."""


class Reach:
    """A test counts only for the changes since it last ran."""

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
        self._found: dict[tuple[int, ...], Ints] = {}

    def add(self, changes: Iterable[Change], runs_ago: int = 0) -> None:
        is_news = self.runs_missed >= runs_ago
        for change in changes:
            tests = self._tests_with(change.entries)
            groups = [(hint.weight, self._tests_with(hint.entries)) for hint in change.hints]
            groups = [group for group in [(1.0, tests), *groups] if len(group[1])]
            total = 1.0 if change.is_exact else sum(weight for weight, _ in groups)
            for weight, group in groups:
                share = change.weight * weight / total / len(group) ** SPREAD
                self.shares[group] += share * is_news[group]
            if is_news[tests].any():
                self.reaching.append((change, tests[is_news[tests]]))
                self._weights += change.weight
            elif not runs_ago:
                self.others.append(change)

    def add_edited_tests(self, tests: Iterable[int], keys: Sequence[str]) -> None:
        """Each new test is a change of its own, and the cases of one function share one."""
        functions = {test: function_of(keys[test]) for test in tests}
        cases = Counter(functions.values())
        for test, function in functions.items():
            self.shares[test] += 1 / cases[function] ** SPREAD
        self._weights += len(cases)

    def chances(self) -> Floats:
        """As if one of the changes were a fault."""
        return self.shares / max(self._weights, 1.0)

    def reaches_any(self) -> Flags:
        reaches = np.zeros(len(self.shares), dtype=bool)
        for _, tests in self.reaching:
            reaches[tests] = True
        return reaches

    def _tests_with(self, entries: Sequence[int]) -> Ints:
        """Changes in one file have hints in common."""
        key = tuple(entries)
        if key not in self._found:
            self._found[key] = self.index.tests_with(entries)
        return self._found[key]
