"""What a scheduler is, and the simplest one: `none`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from .blocks import Block, tests_of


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
