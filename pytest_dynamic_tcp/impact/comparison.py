"""Aligning two versions of a module statement by statement, and carrying footprints over."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from ..store.footprints.fingerprints import (
    ALL_STATEMENTS,
    HEADER,
    TOP_LEVEL,
    Fingerprint,
    Function,
    Trait,
    Use,
    mask_of,
    statements_of,
)
from .fingerprinting import is_generator_binding

_LEAST_SIMILARITY = 0.6
"""The share of its statements that a renamed function must have kept."""
_MOST_COMPARISONS = 200_000
"""With more pairs of vanished and new functions than this, renames are not looked for."""


class Edit(NamedTuple):
    """Some old statements have become some new ones. Each field is a mask."""

    old: int
    new: int
    reached: int
    """The old statements of which a test has executed one if it has come to this place."""


class Alignment:
    """How the statements of a function's old version map onto those of its new one.

    The two are compared block by block. Up to the first edit that it reaches, a test executes the
    same statements in both, so a test that reaches none is not affected, and its route carries over
    exactly. For the others, a new statement counts as executed if its edit was reached.
    """

    def __init__(self, old: Function, new: Function) -> None:
        self.old = old
        self.new = new
        self.edits: list[Edit] = []
        self._successors = [0] * len(old.digests)
        """For each old statement, the mask of the new ones that its tests are taken to execute."""
        self._is_same = _shape_of(old) == _shape_of(new) or not (old.digests and new.digests)
        if not self._is_same:
            self._align_statements(0, 0)
            self._compare_bindings()

    def carried(self, route: int) -> int:
        """Return the route through the new version that stands for one through the old."""
        if self._is_same or route == ALL_STATEMENTS:
            return route
        carried = 0
        for statement in statements_of(route, len(self._successors)):
            carried |= self._successors[statement]
        return carried

    def _align_statements(self, old: int, new: int) -> None:
        self._successors[old] |= 1 << new
        whole = mask_of(range(old, self.old.end_of(old)))
        if self.old.digests[old] != self.new.digests[new]:
            self.edits.append(Edit(1 << old, 1 << new, whole))
        old_blocks, new_blocks = _blocks_in(self.old, old), _blocks_in(self.new, new)
        for branch in sorted({*old_blocks, *new_blocks}):
            self._align_blocks(old_blocks.get(branch, []), new_blocks.get(branch, []), whole)

    def _align_blocks(self, old: Sequence[int], new: Sequence[int], parent: int) -> None:
        digests = [self.old.digests[x] for x in old], [self.new.digests[x] for x in new]
        for kind, start, end, new_start, new_end in SequenceMatcher(None, *digests).get_opcodes():
            before, after = old[start:end], new[new_start:new_end]
            is_seen = not self.old.mask_of(Trait.SILENT) & _with_nested(self.old, before)
            if len(before) == len(after) and (kind == "equal" or is_seen):
                for pair in zip(before, after, strict=True):
                    self._align_statements(*pair)
                continue
            replaced = _with_nested(self.old, before)
            reached = replaced | (self._marker_of(old, start) or parent)
            added = _with_nested(self.new, after)
            self.edits.append(Edit(replaced, added, reached))
            for statement in statements_of(reached, len(self._successors)):
                self._successors[statement] |= added

    def _marker_of(self, block: Sequence[int], place: int) -> int:
        """Return the statement that a tracer sees whenever a place in a block is reached.

        That is the first one from there on that is not silent, or else the last one before it.
        """
        silent = self.old.mask_of(Trait.SILENT)
        nearest_first = (*block[place:], *reversed(block[:place]))
        return _with_nested(self.old, [x for x in nearest_first if not silent >> x & 1][:1])

    def _compare_bindings(self) -> None:
        """Add an edit for what the compiler decides for the whole function, reached or not.

        An assignment anywhere makes a name local, and a `yield` anywhere makes a generator.
        """
        different = set(self.old.bindings) ^ set(self.new.bindings)
        keys = [binding.rpartition(" ")[2] for binding in different]
        reached = self.old.mask_of(*keys, Use.NAME.of("locals")) if keys else 0
        if any(map(is_generator_binding, different)):  # The call of a generator runs none of it.
            self.edits.append(Edit(HEADER, HEADER, HEADER))
        for edit in self.edits:
            reached &= ~edit.reached
        if reached:
            self.edits.append(Edit(0, 0, reached))


def _shape_of(function: Function) -> tuple[list[int], ...]:
    return function.digests, function.depths, function.branches


def _blocks_in(function: Function, statement: int) -> dict[int, list[int]]:
    """Return the statements that stand directly inside a statement, by their branch."""
    blocks: dict[int, list[int]] = {}
    for inner in range(statement + 1, function.end_of(statement)):
        if function.depths[inner] == function.depths[statement] + 1:
            blocks.setdefault(function.branches[inner], []).append(inner)
    return blocks


def _with_nested(function: Function, statements: Sequence[int]) -> int:
    """Return the mask of some neighbouring statements and all that they hold."""
    return mask_of(range(statements[0], function.end_of(statements[-1]))) if statements else 0


class TopLevelAlignment:
    """Which statements at module and class level have stayed, in their order and their place."""

    def __init__(self, old: Function, new: Function) -> None:
        self.old = old
        self.new = new
        blocks = SequenceMatcher(None, old.digests, new.digests).get_matching_blocks()
        self.kept = {one + at: other + at for one, other, size in blocks for at in range(size)}
        """From each old statement that has stayed to its new position."""
        self.removed = [each for each in range(len(old.digests)) if each not in self.kept]
        self.added = sorted(set(range(len(new.digests))).difference(self.kept.values()))

    def carried(self, route: int) -> int:
        """Return the route through the new top level that stands for one through the old."""
        statements = statements_of(route, len(self.old.digests))
        if route == ALL_STATEMENTS or not self.kept.keys() >= set(statements):
            return ALL_STATEMENTS
        return sum(1 << self.kept[each] for each in statements)


class ModuleAlignment(NamedTuple):
    """How two versions of a module differ."""

    top_level: TopLevelAlignment
    functions: list[Alignment]
    """The functions that both versions have, and that were edited."""


def align_modules(old: Fingerprint, new: Fingerprint) -> ModuleAlignment:
    """Return how two versions of a module differ, and carry the old one's footprints over."""
    top_level = TopLevelAlignment(old.top_level, new.top_level)
    names = [name for name in old.functions if name in new.functions and name != TOP_LEVEL]
    functions = [Alignment(old.functions[name], new.functions[name]) for name in names]
    carry_over(top_level)
    for alignment in functions:
        carry_over(alignment)
    return ModuleAlignment(top_level, [each for each in functions if each.edits])


def carry_over(alignment: Alignment | TopLevelAlignment) -> None:
    """Give a function's new version the old one's number and routes, which footprints refer to."""
    alignment.new.number = alignment.old.number
    alignment.new.routes = list(map(alignment.carried, alignment.old.routes))


def find_renamed(
    gone: Sequence[Function], added: Sequence[Function]
) -> Iterator[tuple[Function, Function]]:
    """Yield pairs of a function that has vanished and a new one that is probably the same.

    The guess only keeps footprints useful for the order. The tests of both are affected anyway.
    """
    gone = [function for function in gone if function.number]
    if len(gone) * len(added) > _MOST_COMPARISONS:
        return
    bodies = {function: set(function.digests[1:]) for function in (*gone, *added)}

    def similarity(old: Function, new: Function) -> float:
        size = max(len(bodies[old]), len(bodies[new]), 1)
        return len(bodies[old] & bodies[new]) / size + (old.name == new.name)

    pairs = [(similarity(old, new), old, new) for old in gone for new in added]
    taken: set[Function] = set()
    for value, old, new in sorted(pairs, key=lambda pair: -pair[0]):
        if value >= _LEAST_SIMILARITY and old not in taken and new not in taken:
            taken |= {old, new}
            yield old, new
