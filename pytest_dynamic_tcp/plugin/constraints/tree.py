"""Joining all constraints on the order of a run into one tree of blocks.

Collection gives the constraints that fixtures, markers and other plugins set. The history adds
order dependencies. Soft constraints may be relaxed, where the footprints show that they are not
needed.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ...nodeids import file_of, function_of, parent_of
from ...schedule.blocks import Block, Ends, Group, build_tree, move_to_ends
from ...store.footprints.tables import Footprint
from ..collected import CollectedTests, bins
from .tiers import borders_around, tiers_of

_LONG_BLOCK_TESTS = 30
"""From this size on, a file's tests are unlikely to be steps, and too slow to wait for."""


class Constraints(NamedTuple):
    """The constraints on the order of one run."""

    groups: Sequence[Group]
    ends: Ends
    """The tests that the user has sent to the start or the end."""
    learned_ends: Ends
    """The tests that the history sends there."""
    fixed_functions: Collection[str]
    """The test functions that keep their collected positions."""
    relaxing: Sequence[Footprint | None]
    """The footprints by which soft constraints are relaxed. If it is empty, they all hold."""

    @property
    def moves_to_ends(self) -> bool:
        """Whether any test is sent to the start or the end."""
        return any(self.ends) or any(self.learned_ends)

    def tree(self, collected: CollectedTests) -> Block:
        """Return the tree of blocks that meets all of the constraints."""
        keys, groups, learned_ends = collected.keys, self.groups, self.learned_ends
        fixed = (test for test, key in enumerate(keys) if function_of(key) in self.fixed_functions)
        borders = borders_around(fixed).union(collected.borders)
        if self.relaxing:
            groups = relaxed(groups, keys, self.relaxing)
            learned_ends = Ends(learned_ends.first, learned_ends.last.union(collected.flushing))
        else:
            borders.update(collected.soft_borders)
        tiers = tiers_of(borders, len(keys))
        return move_to_ends(build_tree(len(keys), groups, tiers, self.ends), learned_ends)

    def always_needed(self, collected: CollectedTests) -> list[int]:
        """Return the tests that have been given a place, and so run whenever any test does."""
        return [*self.ends.first, *self.ends.last, *collected.placed_by_markers]

    def placed(self, collected: CollectedTests) -> Mapping[str, Sequence[int]]:
        """Return the tests that keep their places, by the words for what holds them there."""
        placed = {"a marker that gives a place": collected.placed_by_markers}
        if not self.relaxing:
            placed[collected.hooks] = collected.placed_by_hooks
        return placed


def relaxed(
    groups: Sequence[Group], keys: Sequence[str], footprints: Sequence[Footprint | None]
) -> list[Group]:
    """Return the groups, with each soft one unordered if no test was seen to alter shared state.

    In a long group that is more than one class, only the tests that alter that state keep their
    order. A class is excepted, since its tests often need what an earlier one has set on it.
    """
    result: list[Group] = []
    altering: dict[int, int] = {}
    """For each test that alters something, the place in `result` of its smallest such group."""
    for group in sorted(groups, key=lambda group: -len(group.tests)):
        known = {test: each for test in group.tests if (each := footprints[test])}
        alterers = [test for test in known if known[test].alters_shared]
        is_long = len(group.tests) >= _LONG_BLOCK_TESTS and not _is_one_class(group, keys)
        if group.is_soft and len(known) == len(group.tests) and (is_long or not alterers):
            altering |= dict.fromkeys(alterers, len(result))
            group = group._replace(ordered=False)
        result.append(group)
    rows = bins(sorted(altering), altering.get)
    return [*result, *(Group(tests, True, result[at].reason) for at, tests in rows.items())]


def _is_one_class(group: Group, keys: Sequence[str]) -> bool:
    first, last = keys[group.tests[0]], keys[group.tests[-1]]
    return parent_of(first) == parent_of(last) != file_of(first)
