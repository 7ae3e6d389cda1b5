"""`cp`: the paper's scheduler. docs/method.md has the formulas and a worked example."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Flags, Floats, Ints, distinct_columns, members
from .blocks import Block
from .engine import Chooser, by_best_rank

PAPER_K = 0.8
PAPER_HISTORY_LENGTH = 15
_TIE = 1e-11  # Scores that differ by less were equal before rounding: 1/1 - 0.8 is 1/5.
_MOST_CACHED_NUMBERS = 1 << 19


class ConditionalScores:
    """Tests with the same column of verdicts get the same updates.

    So a score is 1/rank plus its column's offset.
    """

    def __init__(self, ranks: Ints, failed: Flags, passed: Flags, k: float) -> None:
        """`ranks` count from 0.

        `failed` and `passed` have a row per earlier run, and a column per test.
        """
        examples, self.column = distinct_columns(np.concatenate([failed, passed]))
        self.ranks = ranks
        self.offsets: Floats = np.zeros(len(examples))
        self._before = self.offsets
        self._tables = {True: failed[:, examples], False: passed[:, examples]}
        self._k = k
        self._steps: dict[tuple[int, bool], Floats] = {}

    def score(self, test: int) -> float:
        return float(1 / (self.ranks[test] + 1) + self.offsets[self.column[test]])

    def observe(self, test: int, failed: bool) -> None:
        self._before = self.offsets
        self.offsets = self.offsets + self._step(int(self.column[test]), failed)

    def undo(self) -> None:
        self.offsets = self._before

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        return _ColumnChooser(self, block, is_open, pending)

    def _step(self, column: int, failed: bool) -> Floats:
        """+k * P(t fails | j fails), or -k * P(t passes | j passes), for each column t."""
        step = self._steps.get((column, failed))
        if step is None:
            table = self._tables[failed]
            alike = table[table[:, column]]
            step = (self._k if failed else -self._k) * (alike.sum(axis=0) / max(len(alike), 1))
            if len(self._steps) * len(step) < _MOST_CACHED_NUMBERS:
                self._steps[column, failed] = step
        return step


class _ColumnChooser:
    """Within a column the static order holds.

    So only the first pending test of each column can be the best.
    """

    def __init__(
        self, scores: ConditionalScores, block: Block, is_open: bytearray, pending: bytearray
    ) -> None:
        self._scores, self._block, self._is_open, self._pending = scores, block, is_open, pending
        tests, children = members(block)
        order = np.lexsort((scores.ranks[tests], scores.column[tests]))
        self._columns, starts = np.unique(scores.column[tests[order]], return_index=True)
        self._tests: list[int] = tests[order].tolist()
        self._children: list[int] = children[order].tolist()
        self._heads: list[int] = starts.tolist()
        self._ends = [*self._heads[1:], len(tests)]
        self._head_scores: Floats = 1 / (scores.ranks[tests[order][starts]] + 1)
        self._last = 0

    def best(self) -> int | None:
        if not self._heads:
            return None
        # Nearly always the only stale head: its test has just been taken.
        self._advance(self._last)
        offsets = self._scores.offsets[self._columns]
        while True:
            scores = self._head_scores + offsets
            top = scores[scores.argmax()]
            if top == -np.inf:
                return None
            tied: list[int] = (scores >= top - _TIE).nonzero()[0].tolist()
            if not sum(map(self._advance, tied)):
                self._last = max(tied, key=self._head_scores.__getitem__)
                return self._children[self._heads[self._last]]

    def ranking(self) -> Sequence[int]:
        return by_best_rank(self._block, self._scores.ranks.tolist())

    def _advance(self, column: int) -> bool:
        """Move the column's head to its first test that can still be chosen.

        False if it was there already.
        """
        head, end = self._heads[column], self._ends[column]
        while head < end and not self._can_be_chosen(head):
            head += 1
        if head == self._heads[column]:
            return False
        self._heads[column] = head
        self._head_scores[column] = -np.inf
        if head < end:
            self._head_scores[column] = 1 / (self._scores.ranks[self._tests[head]] + 1)
        return True

    def _can_be_chosen(self, place: int) -> bool:
        return bool(self._pending[self._tests[place]] and self._is_open[self._children[place]])
