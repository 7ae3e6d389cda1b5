"""The tree of blocks: which tests stay together, and which keep their order.

A test is its position in collected order.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Group:
    """A demand: these tests run with no other between them and, if `ordered`, in collected order."""

    tests: Sequence[int]
    ordered: bool
    reason: str
    fixture: str | None = None
    """The fixture that they share, by the name under which its cost is kept."""
    pinned: bool = False
    """Under xdist they must also share a worker."""
    room: range = range(0)
    """Other tests that may come between them after all, if that spares merging two blocks into an ordered one."""


@dataclass(eq=False)
class Block:
    """Once entered, it is finished before any test outside it."""

    children: list[Block | int]
    tests: list[int]
    ordered: bool
    groups: list[Group] = field(default_factory=list)
    """The demands that this block meets, apart from those that its children meet."""

    @property
    def for_one_worker(self) -> bool:
        """Splitting it between workers would repeat a setup or break a pin. A mere row of tiers costs nothing."""
        plain_row = self.ordered and len(self.children) == len(self.tests)
        return (plain_row and bool(self.groups)) or any(group.pinned for group in self.groups)

    def walk(self) -> Iterator[Block]:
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


def build_tree(
    size: int, groups: Iterable[Group] = (), tiers: Sequence[int] | None = None
) -> Block:
    """The freest tree that meets every group. `tiers` never falls along the tests; a lower tier runs first."""
    outermost: list[Block | int] = list(range(size))
    for group in sorted(
        (group for group in groups if len(group.tests) > 1), key=lambda group: len(group.tests)
    ):
        _enclose(group, outermost)
    root = Block(list(dict.fromkeys(outermost)), list(range(size)), ordered=False)
    for block in root.walk():
        if block.ordered:
            block.tests.sort()
            block.children = list(block.tests)
    return _split_into_tiers(root, tiers) if tiers and tiers[0] != tiers[-1] else root


def pins_of(sets: Iterable[Sequence[int]]) -> dict[int, int]:
    """A number for each test in these sets, the same for tests that one set, or a chain of them, joins."""
    pins: dict[int, int] = {}

    def find(test: int) -> int:
        while (parent := pins.setdefault(test, test)) != test:
            pins[test], test = pins[parent], parent
        return test

    for tests in sets:
        for test in tests[1:]:
            pins[find(test)] = find(tests[0])
    return {test: find(test) for test in list(pins)}


def _enclose(group: Group, outermost: list[Block | int]) -> None:
    """Smaller groups came first, so what this one touches either lies inside it or crosses it."""
    pieces = list(dict.fromkeys(outermost[test] for test in group.tests))
    crosses = sum(len(tests_of(piece)) for piece in pieces) > len(group.tests)
    crosses = crosses and not all(
        test in group.room for piece in pieces for test in tests_of(piece)
    )
    largest = max(pieces, key=lambda piece: len(tests_of(piece)))
    if (
        isinstance(largest, Block)
        and largest.ordered
        and (crosses or group.ordered or len(pieces) == 1)
    ):
        # Growing the largest in place keeps a long chain of crossings from taking quadratic time.
        block = largest
        pieces.remove(largest)
    else:
        block = Block([], [], ordered=crosses or group.ordered)
    block.groups.append(group)
    for piece in pieces:
        block.tests += tests_of(piece)
        for test in tests_of(piece):
            outermost[test] = block
        if not block.ordered:
            block.children.append(piece)
        elif isinstance(piece, Block):
            block.groups += piece.all_groups()
    if not block.ordered:
        block.tests.sort()
        block.children.sort(key=lambda child: min(tests_of(child)))


def _split_into_tiers(block: Block, tiers: Sequence[int]) -> Block:
    """Turn a free block into a row of free blocks. A child that reaches into two tiers stands between them."""
    if block.ordered or tiers[block.tests[0]] == tiers[block.tests[-1]]:
        return block

    def span(child: Block | int) -> tuple[int, int]:
        # Tier t is at 2t, and the odd numbers are the borders between tiers.
        first, last = tiers[tests_of(child)[0]], tiers[tests_of(child)[-1]]
        return (2 * first, 2 * last) if first == last else (2 * first + 1, 2 * last - 1)

    stages: list[list[Block | int]] = []
    reach = -1
    for child in sorted(block.children, key=span):
        start, end = span(child)
        if not stages or start > reach:
            stages.append([])
        stages[-1].append(child)
        reach = max(reach, end)
    return Block(
        [_stage(stage, tiers) for stage in stages], block.tests, ordered=True, groups=block.groups
    )


def _stage(pieces: list[Block | int], tiers: Sequence[int]) -> Block | int:
    if len(pieces) == 1:
        return _split_into_tiers(pieces[0], tiers) if isinstance(pieces[0], Block) else pieces[0]
    tests = sorted(test for piece in pieces for test in tests_of(piece))
    if tiers[tests[0]] == tiers[tests[-1]]:
        return Block(pieces, tests, ordered=False)
    groups = [group for piece in pieces if isinstance(piece, Block) for group in piece.all_groups()]
    return Block(list(tests), tests, ordered=True, groups=groups)
