"""The tree of blocks, which says which tests stay together and which keep their order.

`build_tree` makes the tree from constraints, the `Group`s. A test is its position in collected
order, and a *piece* is a test or a block. The children of a *free* block may change places, and
those of an *ordered* block may not. A *tier* is a stretch of collected order that runs before the
next one, as when another plugin has put the slow tests last. docs/explanation/order.md says where
the constraints come from.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple


class Group(NamedTuple):
    """A constraint that some tests run with no other test between them."""

    tests: Sequence[int]
    ordered: bool
    """Whether the tests must also keep their collected order."""
    reason: str
    """The cause of the constraint, for users to read."""
    fixture: str | None = None
    """The fixture that the tests share, by the name under which its setup time is stored."""
    pinned: bool = False
    """Whether the tests must also run on the same xdist worker."""
    room: range = range(0)
    """Other tests that may run between the group's after all. If the group overlaps a block whose
    tests all lie in this range, it encloses that block instead of merging with it."""
    is_soft: bool = False
    """Whether this is a soft constraint: the order matters only if a test alters what they
    share."""
    is_guess: bool = False
    """Whether only a name suggests that the tests are `pinned`. They then need not share a
    worker."""


class Block:
    """A node of the tree: tests that, once the first has started, all run before any other.

    `children` are the tests and blocks directly inside, and `tests` are all tests at any depth, in
    collected order. If the block is `ordered`, its children run in the order in which they stand.
    """

    def __init__(
        self,
        children: list[Block | int],
        tests: list[int],
        ordered: bool,
        groups: Iterable[Group] = (),
    ) -> None:
        self.children = children
        self.tests = tests
        self.ordered = ordered
        self.groups = list(groups)
        """The constraints that this block meets, apart from those that its children meet."""

    @property
    def is_fixed_sequence(self) -> bool:
        """Whether this is a flat sequence of tests that some group holds in collected order.

        A block that is ordered only to keep tiers in sequence is no such sequence.
        """
        return self.ordered and bool(self.groups) and len(self.children) == len(self.tests)

    @property
    def for_one_worker(self) -> bool:
        """Whether splitting the block between workers would repeat a setup or break a pin."""
        return self.is_fixed_sequence or any(group.pinned or group.is_soft for group in self.groups)

    def walk(self) -> Iterator[Block]:
        """Yield this block and all blocks inside it, each before its children."""
        yield self
        for child in self.children:
            if isinstance(child, Block):
                yield from child.walk()

    def all_groups(self) -> list[Group]:
        """Return the groups of this block and of all blocks inside it."""
        return [group for block in self.walk() for group in block.groups]

    def movable_pieces(self) -> int:
        """Return how many tests and blocks in the tree have a sibling to change places with."""
        return sum(
            len(block.children)
            for block in self.walk()
            if not block.ordered and len(block.children) > 1
        )


def tests_of(piece: Block | int) -> Sequence[int]:
    """Return the tests of a block, or a single test as a sequence of one."""
    return piece.tests if isinstance(piece, Block) else (piece,)


def pins_of(sets: Iterable[Sequence[int]]) -> dict[int, int]:
    """Merge overlapping sets of tests, and map each test to a number for its merged set.

    That number is the test's *pin*: tests with the same pin must share a worker. A test that no set
    joins to another is left out. The algorithm is union-find.
    """
    parents: dict[int, int] = {}

    def root_of(test: int) -> int:
        while (parent := parents.setdefault(test, test)) != test:
            parents[test], test = parents[parent], parent
        return test

    for tests in sets:
        for test in tests[1:]:
            parents[root_of(test)] = root_of(tests[0])
    return {test: root_of(test) for test in list(parents)}


# Building the tree of blocks from groups and tiers.


class Ends(NamedTuple):
    """The tests that run before all others, and those that run after all others.

    Each of these tests takes the block that holds it along.
    """

    first: frozenset[int] = frozenset()
    last: frozenset[int] = frozenset()

    def split(
        self, pieces: Sequence[Block | int]
    ) -> tuple[list[Block | int], list[Block | int], list[Block | int]]:
        """Return the pieces that go first, those in the middle, and those that go last.

        A piece that has tests for both ends goes last.
        """
        first, middle, last = [], [], []
        for piece in pieces:
            if not self.last.isdisjoint(tests_of(piece)):
                last.append(piece)
            elif not self.first.isdisjoint(tests_of(piece)):
                first.append(piece)
            else:
                middle.append(piece)
        return first, middle, last


NO_ENDS = Ends()


def build_tree(
    size: int,
    groups: Iterable[Group] = (),
    tiers: Sequence[int] | None = None,
    ends: Ends = NO_ENDS,
) -> Block:
    """Return the tree over `size` tests that meets every group and leaves the most freedom.

    Groups are taken smallest first, so each either encloses the blocks that it touches, or partly
    overlaps one. Two groups that partly overlap can both be met only by collected order, so they
    merge into one ordered block. For six tests:

        free {0, 1, 2} and ordered {1, 2}    free[free[0, ordered[1, 2]], 3, 4, 5]
        free {0, 1, 2} and free {2, 3}       free[ordered[0, 1, 2, 3], 4, 5]
        tiers 0, 0, 0, 1, 1, 1               ordered[free[0, 1, 2], free[3, 4, 5]]

    `tiers` gives each test's tier, and never decreases in collected order. A lower tier runs first,
    but `ends` takes precedence over the tiers.
    """
    outermost: list[Block | int] = list(range(size))  # Each test's largest piece so far.
    constraints = [group for group in groups if len(group.tests) > 1]
    for group in sorted(constraints, key=lambda group: len(group.tests)):
        _enclose(group, outermost)
    root = Block(list(dict.fromkeys(outermost)), list(range(size)), ordered=False)
    for block in root.walk():
        if block.ordered:
            block.tests.sort()
            block.children = list(block.tests)
    first, middle, last = ends.split(root.children)
    if not first and not last:
        return _split_into_tiers(root, tiers) if tiers and size else root
    children = [*first, *last]
    if middle:
        rest = _free_block(middle)
        children.insert(len(first), _split_into_tiers(rest, tiers) if tiers else rest)
    return move_to_ends(Block(children, root.tests, ordered=True), ends)


def without_gaps(groups: Iterable[Group]) -> Iterator[Group]:
    """Yield the groups, each extended by the tests that lie between its own in collected order.

    A tree of such groups allows collected order. A group that had to be extended becomes ordered,
    and is no longer pinned.
    """
    for group in groups:
        span = range(min(group.tests, default=0), max(group.tests, default=-1) + 1)
        if len(span) > len(group.tests):
            yield group._replace(tests=list(span), ordered=True, pinned=False)
        else:
            yield group


def move_to_ends(block: Block, ends: Ends) -> Block:
    """Return a tree in which the tests of `ends` are as near their ends as blocks and tiers allow.

    Only the children of free blocks move. The given tree is not changed.
    """
    if ends.first.isdisjoint(block.tests) and ends.last.isdisjoint(block.tests):
        return block
    children = [
        move_to_ends(child, ends) if isinstance(child, Block) else child for child in block.children
    ]
    if not block.ordered:
        first, middle, last = ends.split(children)
        children = [*first, _free_block(middle), *last] if middle else [*first, *last]
    return Block(children, block.tests, ordered=True, groups=block.groups)


def pruned(block: Block, kept: Container[int]) -> Block:
    """Return a copy of a tree with only the `kept` tests, and no inner block that is left empty."""
    children = [
        pruned(child, kept) if isinstance(child, Block) else child
        for child in block.children
        if any(test in kept for test in tests_of(child))
    ]
    tests = [test for test in block.tests if test in kept]
    return Block(children, tests, block.ordered, block.groups)


def _free_block(pieces: list[Block | int]) -> Block:
    tests = sorted(test for piece in pieces for test in tests_of(piece))
    return Block(pieces, tests, ordered=False)


def _enclose(group: Group, outermost: list[Block | int]) -> None:
    """Put all pieces that hold a test of the group into one block, and update `outermost`."""
    pieces = list(dict.fromkeys(outermost[test] for test in group.tests))
    ordered = group.ordered or _partly_overlaps(group, pieces)
    largest = max(pieces, key=lambda piece: len(tests_of(piece)))
    if isinstance(largest, Block) and largest.ordered and (ordered or len(pieces) == 1):
        # Growing the largest in place keeps a long chain of overlaps from taking quadratic time.
        block = largest
        pieces.remove(largest)
    else:
        block = Block([], [], ordered)
    block.groups.append(group)
    for piece in pieces:
        _add_piece(block, piece)
        for test in tests_of(piece):
            outermost[test] = block
    if not block.ordered:
        block.tests.sort()
        block.children.sort(key=lambda child: min(tests_of(child)))


def _partly_overlaps(group: Group, pieces: Sequence[Block | int]) -> bool:
    """Return whether the pieces hold other tests too, and do not fit into the group's `room`."""
    if sum(len(tests_of(piece)) for piece in pieces) <= len(group.tests):
        return False
    return not all(test in group.room for piece in pieces for test in tests_of(piece))


def _add_piece(block: Block, piece: Block | int) -> None:
    """Add a piece to a block that is being built.

    An ordered block is a flat sequence of tests, so it takes only the piece's tests and groups.
    `build_tree` sets its children at the end.
    """
    block.tests += tests_of(piece)
    if not block.ordered:
        block.children.append(piece)
    elif isinstance(piece, Block):
        block.groups += piece.all_groups()


def _split_into_tiers(block: Block, tiers: Sequence[int]) -> Block:
    """Turn a free block into an ordered block of stages, with one stage for each tier.

    A child that has tests in two tiers stands between their stages. A block that is ordered, or
    lies within one tier, is returned as it is.
    """
    if block.ordered or tiers[block.tests[0]] == tiers[block.tests[-1]]:
        return block
    stages: list[list[Block | int]] = []
    stage_end = -1
    for child in sorted(block.children, key=lambda child: _span(child, tiers)):
        start, end = _span(child, tiers)
        if not stages or start > stage_end:
            stages.append([])
        stages[-1].append(child)
        stage_end = max(stage_end, end)
    children = [_stage(pieces, tiers) for pieces in stages]
    return Block(children, block.tests, ordered=True, groups=block.groups)


def _span(piece: Block | int, tiers: Sequence[int]) -> tuple[int, int]:
    """Return where a piece starts and ends, on a scale with tier t at 2t and borders in between.

    A piece with tests in several tiers spans from the first border that it crosses to the last.
    """
    tests = tests_of(piece)
    first = tiers[tests[0]]
    last = tiers[tests[-1]]
    if first == last:
        return 2 * first, 2 * last
    return 2 * first + 1, 2 * last - 1


def _stage(pieces: list[Block | int], tiers: Sequence[int]) -> Block | int:
    """Join the pieces of one stage into a single piece."""
    if len(pieces) == 1:
        (piece,) = pieces
        return _split_into_tiers(piece, tiers) if isinstance(piece, Block) else piece
    tests = sorted(test for piece in pieces for test in tests_of(piece))
    if tiers[tests[0]] == tiers[tests[-1]]:
        return Block(pieces, tests, ordered=False)
    # Several pieces cross a border, and only collected order keeps them all on the right sides.
    blocks = [piece for piece in pieces if isinstance(piece, Block)]
    groups = [group for block in blocks for group in block.all_groups()]
    return Block(list(tests), tests, ordered=True, groups=groups)
