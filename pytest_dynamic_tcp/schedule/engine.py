"""The queue of pending tests. The local loop, the xdist scheduler and the simulation all ask this one class."""

from __future__ import annotations

from collections.abc import Iterator

from .blocks import Block
from .scores import Chooser, Scores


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
        self.children: list[_Node | int] = []
        self.left = len(block.tests)
        self.is_open = bytearray([1]) * len(block.children)
        self.head = 0  # In an ordered block: the first child that is not finished.
        self.chooser: Chooser | None = None
        self.shareable = (
            not block.for_one_worker
        )  # Otherwise workers join it only when they have nothing else to do.


class Engine:
    """A worker is one sequence of tests: there is one without xdist, and one per worker with it.

    Each worker finishes the block that it is in before it goes on to another.
    """

    def __init__(self, root: Block, scores: Scores) -> None:
        self._scores = scores
        self.pending = bytearray([1]) * len(root.tests)
        self._root = _Node(root, None, 0)
        self._node_of = [self._root] * len(root.tests)
        self._index_of = [0] * len(root.tests)
        self._grow(self._root)
        self._at: dict[int, _Node] = {}
        self._supposed: tuple[int, bool] | None = None

    def __len__(self) -> int:
        return self._root.left

    def static_order(self) -> list[int]:
        """The order that the run would have if no verdict moved a score. Ask before the first `take`."""
        return list(self._unfold(self._root))

    def peek(self, worker: int = 0) -> int | None:
        """The test that comes next."""
        self._suppose(None)
        return self._next(worker)

    def peek_after(self, test: int, failed: bool | None) -> int | None:
        """The test that would come next after this verdict (None: no verdict), which does not count as observed."""
        self._suppose(None if failed is None else (test, failed))
        return self._next(0)

    def take(self, test: int, worker: int = 0) -> None:
        self.pending[test] = 0
        node: _Node | None = self._node_of[test]
        self._at[worker] = self._node_of[test]
        index, closes = self._index_of[test], True
        while node is not None:
            if closes:
                node.is_open[index] = 0
            node.left -= 1
            index, closes = node.index, not (node.left and node.shareable)
            node = node.parent

    def observe(self, test: int, failed: bool | None) -> None:
        self._suppose(None if failed is None else (test, failed))
        self._supposed = None

    def may_take(self, test: int, worker: int) -> bool:
        """Whether the blocks allow this worker to start a test out of turn."""
        current = self._current(worker)
        node: _Node | None = self._node_of[test]
        index, inside = self._index_of[test], False
        while node is not None:
            if not (
                index == self._head(node) if node.block.ordered else node.is_open[index] or inside
            ):
                return False
            inside = inside or node is current
            index, node = node.index, node.parent
        return inside and bool(self.pending[test])

    def _grow(self, node: _Node) -> None:
        for index, child in enumerate(node.block.children):
            if isinstance(child, Block):
                node.children.append(inner := _Node(child, node, index))
                self._grow(inner)
            else:
                node.children.append(child)
                self._node_of[child], self._index_of[child] = node, index

    def _suppose(self, verdict: tuple[int, bool] | None) -> None:
        """The scores run ahead by at most one supposed verdict, so that the usual case is computed only once."""
        if verdict != self._supposed:
            if self._supposed is not None:
                self._scores.undo()
            if verdict is not None:
                self._scores.observe(*verdict)
            self._supposed = verdict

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
            if (
                index is None
            ):  # All that is left here lies in blocks that other workers have entered.
                piece = max(
                    (child for child in piece.children if isinstance(child, _Node)),
                    key=lambda n: n.left,
                )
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
        for index in (
            range(len(node.children)) if node.block.ordered else self._chooser(node).ranking()
        ):
            child = node.children[index]
            if isinstance(child, _Node):
                yield from self._unfold(child)
            else:
                yield child
