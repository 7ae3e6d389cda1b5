"""The queue of pending tests.

The local loop, the xdist scheduler and the simulation all ask this one class.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

from ..history.run import Verdict
from .blocks import Block, tests_of

# What a scheduler is, and the simplest one: `none`.


class Chooser(Protocol):
    """Chooses among the children of one free block, each known by its index there."""

    def best(self) -> int | None:
        """The open child with the highest score."""

    def ranking(self) -> Sequence[int]:
        """All children, best first. Asked only before the first verdict."""


class Scores(Protocol):
    """The scores of one run's tests, and the rule by which a verdict changes them."""

    def observe(self, test: int, failed: bool) -> None: ...

    def undo(self) -> None:
        """Take back the last `observe`, exactly."""

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """The queue keeps both flags up to date: `is_open` by child, `pending` by test.

        They only ever turn to 0.
        """


class FixedScores:
    """The static order, whatever the verdicts. A block stands where its best test does."""

    def __init__(self, ranks: Sequence[int]) -> None:
        self._ranks = ranks

    def observe(self, test: int, failed: bool) -> None:
        pass

    def undo(self) -> None:
        pass

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        return _FixedChooser(by_best_rank(block, self._ranks), is_open)


def by_best_rank(block: Block, ranks: Sequence[int]) -> list[int]:
    best = [min(map(ranks.__getitem__, tests_of(child))) for child in block.children]
    return sorted(range(len(best)), key=best.__getitem__)


class _FixedChooser:
    def __init__(self, ranking: list[int], is_open: bytearray) -> None:
        self._ranking = ranking
        self._waiting = ranking[::-1]
        self._is_open = is_open

    def best(self) -> int | None:
        return last_open(self._waiting, self._is_open)

    def ranking(self) -> Sequence[int]:
        return self._ranking


def last_open(stack: list[int], is_open: bytearray) -> int | None:
    """The top of the stack, after closed children are popped off it."""
    while stack and not is_open[stack[-1]]:
        stack.pop()
    return stack[-1] if stack else None


# The engine.


class _Node:
    """How far a block has got."""

    __slots__ = (
        "block",
        "children",
        "chooser",
        "head",
        "index",
        "is_open",
        "left",
        "parent",
        "shareable",
    )

    def __init__(self, block: Block, parent: _Node | None, index: int) -> None:
        self.block = block
        self.parent = parent
        self.index = index
        """Among its parent's children."""
        self.children: list[_Node | int] = []
        self.left = len(block.tests)
        """How many of its tests are pending."""
        self.is_open = bytearray([1]) * len(block.children)
        """By child: whether a worker that is not inside it may choose it."""
        self.head = 0
        """In an ordered block: the first child that is not finished."""
        self.chooser: Chooser | None = None
        self.shareable = not block.for_one_worker
        """If not, other workers join it only when they have nothing else to do."""


class Engine:
    """Holds which tests are pending, and where in the tree of blocks each worker stands.

    A run without xdist has one worker, number 0. Each worker finishes the block that it is in
    before it goes on to another, so that no fixture is set up twice. Inside a free block the scores
    choose; inside an ordered one, collected order does. With the tree `free[0, ordered[1, 2], 3]`
    and scores that favour 2, then 3:

        peek() -> 1    the block is entered for the sake of 2, but at its start
        take(1); peek() -> 2
        take(2); peek() -> 3

    `take` and `observe` are apart because workers hold tests whose verdicts are yet to come.
    """

    def __init__(self, root: Block, scores: Scores, size: int | None = None) -> None:
        """`size` is the number of tests, if the tree holds only some of them."""
        size = size or len(root.tests)
        self._scores = scores
        self.pending = bytearray([1]) * size
        self._root = _Node(root, None, 0)
        self._node_of = [self._root] * size
        self._index_of = [0] * size
        self._grow(self._root)
        self._at: dict[int, _Node] = {}
        self._supposed: tuple[int, bool] | None = None

    def __len__(self) -> int:
        return self._root.left

    def static_order(self) -> list[int]:
        """The order that the run would have if no verdict moved a score.

        Ask before the first `take`.
        """
        return list(self._unfold(self._root))

    def peek(self, worker: int = 0) -> int | None:
        """The test that comes next."""
        self._suppose(0, Verdict.NONE)
        return self._next(worker)

    def peek_after(self, test: int, verdict: Verdict) -> int | None:
        """The test that would come next after this verdict, which does not count as observed."""
        self._suppose(test, verdict)
        return self._next(0)

    def take(self, test: int, worker: int = 0) -> None:
        """The test is no longer pending, and the worker now stands in the test's block."""
        node = self._node_of[test]
        self.pending[test] = 0
        self._at[worker] = node
        node.is_open[self._index_of[test]] = 0
        node.left -= 1
        while node.parent is not None:
            # A block closes when it is empty, or as soon as it is entered if one worker should run
            # it.
            if not node.left or not node.shareable:
                node.parent.is_open[node.index] = 0
            node = node.parent
            node.left -= 1

    def observe(self, test: int, verdict: Verdict) -> None:
        self._suppose(test, verdict)
        self._supposed = None

    def may_take(self, test: int, worker: int) -> bool:
        """Whether the blocks allow this worker to start a test out of turn."""
        current = self._current(worker)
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

    def _grow(self, node: _Node) -> None:
        for index, child in enumerate(node.block.children):
            if isinstance(child, Block):
                node.children.append(inner := _Node(child, node, index))
                self._grow(inner)
            else:
                node.children.append(child)
                self._node_of[child], self._index_of[child] = node, index

    def _suppose(self, test: int, verdict: Verdict) -> None:
        """Let the scores run ahead by this one verdict, in place of any that was supposed before.

        The verdict that is then observed is nearly always the supposed one, and is computed once.
        """
        supposed = None if verdict is Verdict.NONE else (test, verdict is Verdict.FAIL)
        if supposed == self._supposed:
            return
        if self._supposed is not None:
            self._scores.undo()
        if supposed is not None:
            self._scores.observe(*supposed)
        self._supposed = supposed

    def _current(self, worker: int) -> _Node:
        node = self._at.get(worker, self._root)
        while not node.left and node.parent is not None:
            node = node.parent
        return node

    def _next(self, worker: int) -> int | None:
        piece: _Node | int = self._current(worker)
        if not self._root.left:
            return None
        while isinstance(piece, _Node):
            index = self._head(piece) if piece.block.ordered else self._chooser(piece).best()
            # All that is left here lies in blocks that other workers have entered.
            if index is None:
                blocks = [child for child in piece.children if isinstance(child, _Node)]
                piece = max(blocks, key=lambda block: block.left)
            else:
                piece = piece.children[index]
        return piece

    def _head(self, node: _Node) -> int:
        while node.head < len(node.children):
            child = node.children[node.head]
            if child.left if isinstance(child, _Node) else self.pending[child]:
                break
            node.head += 1
        return node.head

    def _chooser(self, node: _Node) -> Chooser:
        if node.chooser is None:
            node.chooser = self._scores.chooser(node.block, node.is_open, self.pending)
        return node.chooser

    def _unfold(self, node: _Node) -> Iterator[int]:
        ranking: Sequence[int] = range(len(node.children))
        if not node.block.ordered:
            ranking = self._chooser(node).ranking()
        for index in ranking:
            child = node.children[index]
            if isinstance(child, _Node):
                yield from self._unfold(child)
            else:
                yield child
