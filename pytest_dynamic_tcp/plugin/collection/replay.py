"""An earlier order, and the collected tests in it: for `--tcp-replay`, and for a check."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import pytest

from ...history.keys import numbered_key, storable
from ...nodeids import function_of
from ...wording import printable


class Replay(NamedTuple):
    """A name may be a node id, a key, or what we have printed for one, as in an order file."""

    source: str
    """As users know it: a run's id, or a file."""
    names: Sequence[str]

    def match(self, node_ids: Sequence[str], keys: Sequence[str]) -> tuple[list[int], list[str]]:
        """The listed tests, in the listed order, and the names that are gone."""
        positions = self.positions(node_ids, keys)
        order = [test for test in positions if test is not None]
        if not order:
            raise pytest.UsageError(
                f"--tcp-replay: none of the {len(self.names)} tests in {self.source} "
                f"is among the {len(keys)} collected"
            )
        pairs = list(zip(self.names, positions, strict=True))
        found = {name for name, test in pairs if test is not None}
        return order, [name for name in self.names if name not in found]

    def positions(self, node_ids: Sequence[str], keys: Sequence[str]) -> list[int | None]:
        """For each name, the collected test that it means, or None. No test is given twice."""
        tests: dict[str, deque[int]] = defaultdict(deque)
        places: Counter[str] = Counter()
        for test, key in enumerate(keys):
            function = function_of(key)
            places[function] += 1
            numbered = numbered_key(function, places[function])
            for name in {key, printable(key), node_ids[test], numbered}:
                tests[name].append(test)
        taken: set[int] = set()
        positions: list[int | None] = []
        for name in self.names:
            candidates = tests.get(name) or tests.get(storable(name))
            while candidates and candidates[0] in taken:
                candidates.popleft()
            if candidates:
                taken.add(candidates[0])
            positions.append(candidates.popleft() if candidates else None)
        return positions
