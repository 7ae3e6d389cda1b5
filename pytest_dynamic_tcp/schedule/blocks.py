"""The tree of blocks: which tests stay together, and which keep their order.

A test is its position in collected order.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple


class Group(NamedTuple):
    """These tests must run with no other between them and, if `ordered`, in collected order."""

    tests: Sequence[int]
    ordered: bool
    reason: str
    fixture: str | None = None
    """The fixture that they share, by the name under which its cost is kept."""
    pinned: bool = False
    """Under xdist they must also share a worker."""
    room: range = range(0)
    """Tests that may come between them after all, if that spares merging two blocks."""
    is_precaution: bool = False
    """Their order matters only if one of them alters what they share."""


class Block:
    """Once entered, it is finished before any test outside it."""

    def __init__(
        self,
        children: "list[Block | int]",
        tests: list[int],
        ordered: bool,
        groups: Iterable[Group] = (),
    ) -> None:
        self.children = children
        self.tests = tests
        self.ordered = ordered
        self.groups = list(groups)
        """The demands that this block meets, apart from those that its children meet."""

    @property
    def is_row(self) -> bool:
        """Whether something holds each of its tests in collected order, as no row of tiers does."""
        return self.ordered and bool(self.groups) and len(self.children) == len(self.tests)

    @property
    def for_one_worker(self) -> bool:
        """Splitting it between workers would repeat a setup or break a pin."""
        return self.is_row or any(group.pinned or group.is_precaution for group in self.groups)

    def walk(self) -> "Iterator[Block]":
        """This block and all blocks inside it."""
        yield self
        for child in self.children:
            if isinstance(child, Block):
                yield from child.walk()

    def all_groups(self) -> list[Group]:
        return [group for block in self.walk() for group in block.groups]

    def movable_pieces(self) -> int:
        """How many tests and blocks have a sibling to change places with."""
        return sum(
            len(block.children)
            for block in self.walk()
            if not block.ordered and len(block.children) > 1
        )


def tests_of(piece: Block | int) -> Sequence[int]:
    return piece.tests if isinstance(piece, Block) else (piece,)


def pins_of(sets: Iterable[Sequence[int]]) -> dict[int, int]:
    """A number for each test, the same for tests that one set, or a chain of sets, joins."""
    pins: dict[int, int] = {}

    def find(test: int) -> int:
        while (parent := pins.setdefault(test, test)) != test:
            pins[test], test = pins[parent], parent
        return test

    for tests in sets:
        for test in tests[1:]:
            pins[find(test)] = find(tests[0])
    return {test: find(test) for test in list(pins)}
