"""The engine, which holds the pending tests and says which one runs next.

The local test loop, the xdist scheduler and the simulation all use `Engine`. It enforces the tree
of blocks, and leaves every free choice to a scheduler. A scheduler is a class that meets the
`Scores` protocol.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

from ..store.run import Verdict
from .blocks import Block, tests_of

# The protocols that a scheduler meets, and the simplest scheduler, `none`.


class Chooser(Protocol):
    """Chooses among the children of one free block. A child is its index in `Block.children`."""

    def best(self) -> int | None:
        """Return the open child with the highest score, or None if no child is open."""

    def ranking(self) -> Sequence[int]:
        """Return all children, best first. This is called only before the first verdict."""


class Scores(Protocol):
    """The scores of one run's tests, and the rule by which a verdict changes them."""

    def observe(self, test: int, failed: bool) -> None:
        """Update the scores for one test's verdict."""

    def undo(self) -> None:
        """Restore exactly the state before the last `observe`. One level of undo is enough."""

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser for a free block, which follows these scores as they change.

        `is_open` says for each child whether it may be chosen, and `pending` for each test whether
        it has yet to be taken. The engine updates both in place, and only ever from 1 to 0.
        """


class FixedScores:
    """The `Scores` of the scheduler `none`, which keeps the static order whatever the verdicts.

    `ranks` has each test's place in that order. A block stands where its best test does.
    """

    def __init__(self, ranks: Sequence[int]) -> None:
        self._ranks = ranks

    def observe(self, test: int, failed: bool) -> None:
        """Ignore the verdict."""

    def undo(self) -> None:
        """Do nothing, since `observe` changes nothing."""

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser that gives a block's children in static order."""
        return _FixedChooser(by_best_rank(block, self._ranks), is_open)


def by_best_rank(block: Block, ranks: Sequence[int]) -> list[int]:
    """Return the indexes of a block's children, sorted by the lowest rank among their tests."""
    best_ranks = [min(map(ranks.__getitem__, tests_of(child))) for child in block.children]
    return sorted(range(len(best_ranks)), key=best_ranks.__getitem__)


class _FixedChooser:
    def __init__(self, ranking: list[int], is_open: bytearray) -> None:
        self._ranking = ranking
        self._best_last = ranking[::-1]
        self._is_open = is_open

    def best(self) -> int | None:
        return last_open(self._best_last, self._is_open)

    def ranking(self) -> Sequence[int]:
        return self._ranking


def last_open(stack: list[int], is_open: bytearray) -> int | None:
    """Pop closed children off a stack, and return the child then on top, or None if it is empty."""
    while stack and not is_open[stack[-1]]:
        stack.pop()
    return stack[-1] if stack else None


# The engine.


class _Node:
    """The progress of the run through one block. The nodes form the same tree as the blocks."""

    def __init__(self, block: Block, parent: _Node | None, index: int) -> None:
        self.block = block
        self.parent = parent
        self.index = index
        """The block's index among its parent's children."""
        self.children: list[_Node | int] = []
        self.pending_count = len(block.tests)
        self.is_open = bytearray([1]) * len(block.children)
        """For each child, whether a worker that is not already inside that child may choose it."""
        self.head = 0
        """In an ordered block, the index of the first child that may have pending tests."""
        self.chooser: Chooser | None = None
        self.shareable = not block.for_one_worker
        """Whether other workers may freely join the first one in this block. If not, they join only
        when they have nothing else to do."""


class Engine:
    """Holds which tests are pending, and where in the tree of blocks each worker stands.

    A run without xdist has one worker, number 0. Each worker finishes the block that it is in
    before it goes on to another, so that no fixture is set up twice. Inside a free block the scores
    choose; inside an ordered one, collected order does. With the tree `free[0, ordered[1, 2], 3]`
    and scores that favour 2, then 3:

        peek() -> 1    the block is entered for the sake of 2, but at its start
        take(1); peek() -> 2
        take(2); peek() -> 3

    `take` and `observe` are separate because workers hold tests whose verdicts are yet to come.
    `len(engine)` is the number of pending tests, so an engine with none is falsy.
    """

    def __init__(self, root: Block, scores: Scores, size: int | None = None) -> None:
        """Make all tests pending. For a pruned tree, `size` is the number of collected tests."""
        size = size or len(root.tests)
        self._scores = scores
        self.pending = bytearray([1]) * size
        self._root = _Node(root, None, 0)
        self._node_of = [self._root] * size
        self._index_of = [0] * size
        self._add_children(self._root)
        self._node_of_worker: dict[int, _Node] = {}
        self._supposed: tuple[int, bool] | None = None
        """The test and the `failed` flag of a verdict that the scores include only
        provisionally."""

    def __len__(self) -> int:
        return self._root.pending_count

    def static_order(self) -> list[int]:
        """Return the order that the run would have if no verdict changed a score.

        Call this before the first `take`.
        """
        return list(self._in_static_order(self._root))

    def peek(self, worker: int = 0) -> int | None:
        """Return the test that a worker should run next, or None if no test is pending.

        The test stays pending until `take` is called.
        """
        self._suppose(0, Verdict.NONE)
        return self._next(worker)

    def peek_after(self, test: int, verdict: Verdict) -> int | None:
        """Return the test that worker 0 would run next if `test` ended with this verdict.

        The verdict does not count as observed. The test loop needs this because pytest asks for the
        next test before the current one has ended.
        """
        self._suppose(test, verdict)
        return self._next(0)

    def take(self, test: int, worker: int = 0) -> None:
        """Remove a test from the pending ones, and note that the worker is now in its block."""
        node = self._node_of[test]
        self.pending[test] = 0
        self._node_of_worker[worker] = node
        node.is_open[self._index_of[test]] = 0
        node.pending_count -= 1
        while node.parent is not None:
            # A block closes when it is empty. One that a single worker should run closes as soon
            # as it is entered, which keeps the other workers out.
            if not node.pending_count or not node.shareable:
                node.parent.is_open[node.index] = 0
            node = node.parent
            node.pending_count -= 1

    def observe(self, test: int, verdict: Verdict) -> None:
        """Update the scores for a test's verdict. `Verdict.NONE` changes no score."""
        self._suppose(test, verdict)
        self._supposed = None

    def may_take(self, test: int, worker: int) -> bool:
        """Return whether the blocks let a worker start this test instead of the one from `peek`."""
        current = self._current_node(worker)
        node: _Node | None = self._node_of[test]
        index = self._index_of[test]
        inside = False  # Whether the way up from the test has passed the worker's own block.
        while node is not None:
            if node.block.ordered:
                allowed = index == self._head(node)
            else:
                allowed = inside or bool(node.is_open[index])
            if not allowed:
                return False
            inside = inside or node is current
            index = node.index
            node = node.parent
        return inside and bool(self.pending[test])

    def _add_children(self, node: _Node) -> None:
        for index, child in enumerate(node.block.children):
            if isinstance(child, Block):
                node.children.append(inner := _Node(child, node, index))
                self._add_children(inner)
            else:
                node.children.append(child)
                self._node_of[child], self._index_of[child] = node, index

    def _suppose(self, test: int, verdict: Verdict) -> None:
        """Apply a verdict to the scores provisionally, after undoing any other provisional one.

        `Verdict.NONE` only undoes. The verdict that is observed later is nearly always the supposed
        one, so the scores are usually updated only once for it.
        """
        supposed = None if verdict is Verdict.NONE else (test, verdict is Verdict.FAIL)
        if supposed == self._supposed:
            return
        if self._supposed is not None:
            self._scores.undo()
        if supposed is not None:
            self._scores.observe(*supposed)
        self._supposed = supposed

    def _current_node(self, worker: int) -> _Node:
        """Return the innermost block around a worker that has pending tests, or else the root."""
        node = self._node_of_worker.get(worker, self._root)
        while not node.pending_count and node.parent is not None:
            node = node.parent
        return node

    def _next(self, worker: int) -> int | None:
        """Descend from a worker's current block to a test, by the best child at each level."""
        piece: _Node | int = self._current_node(worker)
        if not self._root.pending_count:
            return None
        while isinstance(piece, _Node):
            index = self._head(piece) if piece.block.ordered else self._chooser(piece).best()
            if index is None:
                # All that is left here lies in blocks that other workers have entered. Join the
                # block that has the most pending tests.
                blocks = [child for child in piece.children if isinstance(child, _Node)]
                piece = max(blocks, key=lambda block: block.pending_count)
            else:
                piece = piece.children[index]
        return piece

    def _head(self, node: _Node) -> int:
        """Return the index of the first child of an ordered block that has a pending test."""
        while node.head < len(node.children):
            child = node.children[node.head]
            if child.pending_count if isinstance(child, _Node) else self.pending[child]:
                break
            node.head += 1
        return node.head

    def _chooser(self, node: _Node) -> Chooser:
        if node.chooser is None:
            node.chooser = self._scores.chooser(node.block, node.is_open, self.pending)
        return node.chooser

    def _in_static_order(self, node: _Node) -> Iterator[int]:
        ranking: Sequence[int] = range(len(node.children))
        if not node.block.ordered:
            ranking = self._chooser(node).ranking()
        for index in ranking:
            child = node.children[index]
            if isinstance(child, _Node):
                yield from self._in_static_order(child)
            else:
                yield child
