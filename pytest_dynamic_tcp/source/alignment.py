"""Lining up two versions of a function, statement by statement, and of many functions by name."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from ..history.outlines import ALL_STATEMENTS, TOP_LEVEL, Function

_LEAST_LIKENESS = 0.6
"""The share of its statements that a renamed function must have kept."""
_MOST_COMPARISONS = 200_000


class Edit(NamedTuple):
    """These old statements became these new ones. Either range may be empty."""

    old: range
    new: range


class Alignment:
    """How the statements of the old version map onto those of the new.

    A test is taken to execute a new statement if it executed the one that this replaces or, for an
    added one, its neighbour in the same block. So footprints outlast any number of edits.
    """

    def __init__(self, old: Function, new: Function) -> None:
        self._old = old
        self._new = new
        self._is_same = old.digests == new.digests
        self.edits: list[Edit] = []
        self._heirs = [0] * len(old.digests)
        """By old statement: the mask of the new ones that its tests are taken to execute."""
        self._sources = [0] * len(new.digests)
        """The same, the other way round."""
        if not self._is_same:
            self._align(old.digests, new.digests)

    def reaching(self, edit: Edit) -> int:
        """The mask of the old statements whose tests meet this edit."""
        mask = mask_of(edit.old)
        for statement in edit.new:
            mask |= self._sources[statement]
        return mask

    def hand_on(self) -> None:
        """The new version takes the old one's place in all footprints."""
        self._new.number = self._old.number
        self._new.routes = list(map(self.carried, self._old.routes))

    def carried(self, route: int) -> int:
        if self._is_same or route == ALL_STATEMENTS:
            return route
        carried = 0
        for statement, heirs in enumerate(self._heirs):
            if route >> statement & 1:
                carried |= heirs
        return carried

    def _align(self, old: Sequence[int], new: Sequence[int]) -> None:
        added: list[int] = []
        for kind, *borders in SequenceMatcher(None, old, new).get_opcodes():
            before, after = range(*borders[:2]), range(*borders[2:])
            if len(before) == len(after):
                for one, other in zip(before, after, strict=True):
                    self._sources[other] = 1 << one
                    if kind != "equal" and old[one] != new[other]:
                        self.edits.append(Edit(range(one, one + 1), range(other, other + 1)))
                continue
            self.edits.append(Edit(before, after))
            for statement in after:
                self._sources[statement] = mask_of(before)
            if old and not before:
                added += after
        for statement in added:
            self._sources[statement] = self._source_of_added(statement)
        for statement, sources in enumerate(self._sources):
            while sources:
                lowest = sources & -sources
                self._heirs[lowest.bit_length() - 1] |= 1 << statement
                sources ^= lowest

    def _source_of_added(self, statement: int) -> int:
        depths = self._new.depths
        depth = depths[statement]
        before = next((s for s in reversed(range(statement)) if depths[s] <= depth), None)
        for after in range(statement + 1, len(depths)):
            if depths[after] < depth:
                break
            if depths[after] == depth and self._sources[after]:
                return self._sources[after]
        return 0 if before is None else self._sources[before]


def mask_of(statements: range) -> int:
    return ((1 << len(statements)) - 1) << statements.start


def find_renamed(
    gone: Sequence[Function], added: Sequence[Function]
) -> Iterator[tuple[Function, Function]]:
    """Pairs of a function that has vanished and one that has appeared, and is probably the same."""
    gone = [function for function in gone if function.number and function.name != TOP_LEVEL]
    if len(gone) * len(added) > _MOST_COMPARISONS:
        return
    bodies = {function: set(function.digests[1:]) for function in (*gone, *added)}

    def likeness(old: Function, new: Function) -> float:
        size = max(len(bodies[old]), len(bodies[new]), 1)
        return len(bodies[old] & bodies[new]) / size + (old.name == new.name)

    pairs = [(likeness(old, new), old, new) for old in gone for new in added]
    taken: set[Function] = set()
    for value, old, new in sorted(pairs, key=lambda pair: -pair[0]):
        if value >= _LEAST_LIKENESS and old not in taken and new not in taken:
            taken |= {old, new}
            yield old, new
