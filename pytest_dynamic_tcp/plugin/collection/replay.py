"""Matching an earlier order to the collected tests, for `--tcp-replay` and verification runs."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pytest

from ...nodeids import function_of
from ...store.keys import numbered_key, storable
from ...wording import printable


class Replay(NamedTuple):
    """An order in which tests are to run."""

    source: str
    """Where the order comes from, in the user's words: a run's id, or a file."""
    names: Sequence[str]
    """Each is a node id, a key, or the printable form of a key, as in an order file."""

    def match(self, node_ids: Sequence[str], keys: Sequence[str]) -> tuple[list[int], list[str]]:
        """Return the listed tests in the listed order, and the names that match no test.

        Raises `pytest.UsageError` if no name matches.
        """
        positions = self.positions(node_ids, keys)
        order = [test for test in positions if test is not None]
        if not order:
            raise pytest.UsageError(
                f"--tcp-replay: none of the {len(self.names)} tests in {self.source} "
                f"is among the {len(keys)} collected"
            )
        found = {name for name, test in zip(self.names, positions, strict=True) if test is not None}
        return order, [name for name in self.names if name not in found]

    def positions(self, node_ids: Sequence[str], keys: Sequence[str]) -> list[int | None]:
        """Return the collected test that each name means, or None. No test is given twice."""
        tests: dict[str, list[int]] = defaultdict(list)
        places: Counter[str] = Counter()
        for test, key in enumerate(keys):
            function = function_of(key)
            places[function] += 1
            numbered = numbered_key(function, places[function])
            for name in {key, printable(key), node_ids[test], numbered}:
                tests[name].append(test)
        taken: set[int | None] = set()
        positions = []
        for name in self.names:
            candidates = (*tests[name], *tests[storable(name)])
            positions.append(next((test for test in candidates if test not in taken), None))
            taken.add(positions[-1])
        return positions
