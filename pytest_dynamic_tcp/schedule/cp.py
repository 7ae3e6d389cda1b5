"""The scheduler `cp` (conditional probability), which is the paper's Algorithm 1.

A failure raises the scores of the tests that have failed together with that test in earlier runs,
and a pass lowers the scores of those that have passed together with it. docs/explanation/method.md
has the formulas and a worked example.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Flags, Floats, Ints, members
from .blocks import Block
from .engine import Chooser, by_best_rank

PAPER_K = 0.8
PAPER_HISTORY_LENGTH = 15
_TIE_TOLERANCE = 1e-11
"""Scores that differ by less than this are tied. Rounding must not tell 1/1 - 0.8 from 1/5."""


class ConditionalScores:
    """The `Scores` of the scheduler `cp`.

    A test's *column* is its verdicts in the earlier runs. Tests with identical columns always get
    the same updates, so one offset is kept for each distinct column. A test's score is 1 / (rank +
    1) plus the offset of its column.
    """

    def __init__(self, ranks: Ints, failed: Flags, passed: Flags, k: float) -> None:
        """Start from each test's rank in the static order, counted from 0.

        `failed` and `passed` have a row per earlier run, and a column per test. `k` is the step
        size.
        """
        examples, self.column = _distinct_columns(np.concatenate([failed, passed]))
        self.ranks = ranks
        self.offsets: Floats = np.zeros(len(examples))
        self._offsets_before = self.offsets
        self._verdict_tables = {True: failed[:, examples], False: passed[:, examples]}
        self._k = k

    def score(self, test: int) -> float:
        """Return a test's current score."""
        return float(1 / (self.ranks[test] + 1) + self.offsets[self.column[test]])

    def observe(self, test: int, failed: bool) -> None:
        """Add k * P(t fails | test fails), or -k * P(t passes | test passes), for every test t."""
        table = self._verdict_tables[failed]
        matching_runs = table[table[:, self.column[test]]]
        conditional = matching_runs.sum(axis=0) / max(len(matching_runs), 1)
        self._offsets_before = self.offsets
        self.offsets = self.offsets + (self._k if failed else -self._k) * conditional

    def undo(self) -> None:
        """Take back the last `observe`."""
        self.offsets = self._offsets_before

    def chooser(self, block: Block, is_open: bytearray, pending: bytearray) -> Chooser:
        """Return a chooser that gives each child of a block the score of its best pending test."""
        return _ColumnChooser(self, block, is_open, pending)


def _distinct_columns(table: Flags) -> tuple[Ints, Ints]:
    """Group the identical columns of a table.

    Return the index of one column from each group, and for every column the number of its group.
    """
    if not table.size:
        return np.arange(min(table.shape[1], 1)), np.zeros(table.shape[1], dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(table, axis=0).T)
    columns_as_bytes = packed.view(f"V{packed.shape[1]}").ravel()
    _, examples, groups = np.unique(columns_as_bytes, return_index=True, return_inverse=True)
    return examples, groups


class _ColumnChooser:
    """The `Chooser` of `cp`, which compares one test for each distinct column of verdicts.

    Tests with the same column keep their static order, so only the first of them that can still be
    chosen, the column's *head*, can be the best. The block's tests are sorted by column and then by
    rank, and a head is an index into that list. A head is *stale* if its test can no longer be
    chosen. It is advanced only when its column has the top score.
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

    def best(self) -> int | None:
        offsets = self._scores.offsets[self._columns]
        while True:
            scores = self._head_scores + offsets
            top = scores.max(initial=-np.inf)
            if top == -np.inf:
                return None
            tied: list[int] = (scores >= top - _TIE_TOLERANCE).nonzero()[0].tolist()
            stale_count = sum(map(self._advance, tied))
            if not stale_count:
                column = max(tied, key=self._head_scores.__getitem__)
                return self._children[self._heads[column]]

    def ranking(self) -> Sequence[int]:
        return by_best_rank(self._block, self._scores.ranks.tolist())

    def _advance(self, column: int) -> bool:
        """Move a column's head to its first test that can be chosen. Return whether it moved."""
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
