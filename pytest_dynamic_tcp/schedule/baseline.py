"""The first run of a suite: collected order until the first failure."""

from __future__ import annotations

from collections.abc import Sequence

from .adaptive import AdaptiveScores
from .blocks import Block
from .scores import Chooser, FixedScores


class BaselineScores:
    """Other scores, which hear every verdict but choose only once a test has failed."""

    def __init__(self, scores: AdaptiveScores, size: int) -> None:
        self._scores = scores
        self._collected = FixedScores(range(size))
        self.has_failed = False
        self._had_failed = False

    def observe(self, test: int, failed: bool) -> None:
        self._had_failed = self.has_failed
        self.has_failed = self.has_failed or failed
        if self.has_failed:
            self._scores.observe(test, failed)
        else:
            self._scores.note_pass(test)

    def undo(self) -> None:
        self.has_failed = self._had_failed
        self._scores.undo()

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        before = self._collected.chooser(block, is_open, pending)
        return _BaselineChooser(self, before, self._scores.chooser(block, is_open, pending))


class _BaselineChooser:
    def __init__(self, scores: BaselineScores, before: Chooser, after: Chooser) -> None:
        self._scores = scores
        self._before = before
        self._after = after

    def best(self) -> int | None:
        if self._scores.has_failed:
            return self._after.best()
        return self._before.best()

    def ranking(self) -> Sequence[int]:
        return self._before.ranking()
