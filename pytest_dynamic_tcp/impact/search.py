"""Finding tests by the entries of their footprints. This module needs numpy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from ..schedule.arrays import Ints
from ..schedule.guided import FootprintIndex
from ..store.footprints.tables import Footprint
from .propagation import Tests


class FootprintSearch:
    """Finds tests, as positions among some keys, by the entries of their footprints."""

    def __init__(self, keys: Sequence[str], footprints: Sequence[Footprint | None]) -> None:
        self.keys = keys
        self.index = index = FootprintIndex([each.entries if each else b"" for each in footprints])
        # The changes in one file ask for the same entries again and again.
        self._with_any = cache(lambda entries: index.tests_with(list(entries)))

    @classmethod
    def of(cls, footprints: Mapping[str, Footprint]) -> FootprintSearch:
        """Return a search among the tests of some footprints, which are given by key."""
        return cls(list(footprints), list(footprints.values()))

    def find(self, tests: Tests) -> Ints:
        """Return the positions of some tests, in order."""
        found = self._with_any(frozenset(tests.entries))
        if not tests.keys:
            return found
        named = [test for test, key in enumerate(self.keys) if key in tests.keys]
        return np.union1d(found, np.array(named, dtype=np.intp))

    def have_common_test(self, entries: Iterable[int], others: Iterable[int]) -> bool:
        """Return whether some test has one of the `entries` and one of the `others`."""
        tests = self._with_any(frozenset(entries)), self._with_any(frozenset(others))
        return bool(np.isin(*tests).any())
