"""The notes from which `dynamic-tcp why` explains a test's place in the last run.

One note holds the run's blocks, and the other says which changes its tests covered. Both refer to
tests by their rows in the run, so each names the run that it belongs to.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from ..untrusted import BAD_DATA_ERRORS, read_as


class EnclosingBlock(NamedTuple):
    """A block of tests that had to run together, and that held the test being explained."""

    ordered: bool
    """Whether the block kept its collected order."""
    size: int
    """The number of tests in the block."""
    reasons: Sequence[str]
    """Why the tests had to stay together, in words for the user."""


def describe_blocks(
    run_id: str, blocks: Iterable[tuple[bool, Sequence[int], Sequence[str]]]
) -> dict[str, Any]:
    """Return the note that holds a run's blocks, for `enclosing_blocks` to read.

    `blocks` gives, outer blocks first, whether each is ordered, its rows, and the reasons for it. A
    block with no reason is left out.
    """
    described = [
        (ordered, _ranges_of(rows), list(dict.fromkeys(reasons)))
        for ordered, rows, reasons in blocks
        if reasons
    ]
    return {"run": run_id, "blocks": described}


def enclosing_blocks(note: Mapping[str, Any], run_id: str, row: int) -> list[EnclosingBlock] | None:
    """Return the blocks that held a row, innermost first, from the note of `describe_blocks`.

    The result is None if the note is about another run, or cannot be read.
    """
    blocks = read_as(list[tuple[bool, list[tuple[int, int]], list[str]]], note.get("blocks"))
    if blocks is None or note.get("run") != run_id:
        return None
    return [
        EnclosingBlock(ordered, sum(end - start for start, end in ranges), reasons)
        for ordered, ranges, reasons in reversed(blocks)
        if any(start <= row < end for start, end in ranges)
    ]


def _ranges_of(rows: Sequence[int]) -> list[tuple[int, int]]:
    """Compress rows into half-open ranges: `[3, 4, 5, 9]` becomes `[(3, 6), (9, 10)]`."""
    ranges: list[tuple[int, int]] = []
    for row in rows:
        start = row
        if ranges and ranges[-1][1] == row:
            start, _ = ranges.pop()
        ranges.append((start, row + 1))
    return ranges


# The stored reasons of a `LastImpact` list at most this many rows in all, which bounds the note.
_MAX_STORED_ROWS = 200_000


class LastImpact(NamedTuple):
    """The priority signals that the test impact analysis gave the tests of the last run."""

    chances: Mapping[int, float]
    """Each row's share of the changes, for the rows where that share is above 0."""
    by_history: Sequence[int]
    """The rows whose history counted in full: they had failed, were new, or had no footprint."""
    reasons: Sequence[tuple[str, Sequence[int]]]
    """Each change's description, with the rows that covered it, those with fewest rows first."""

    def to_note(self, run_id: str) -> dict[str, Any]:
        """Return the note for a run. Chances are rounded, and the last reasons may be dropped."""
        chances = [(row, float(f"{chance:.3g}")) for row, chance in self.chances.items()]
        totals = accumulate(len(rows) for _, rows in self.reasons)
        reasons = self.reasons[: sum(total <= _MAX_STORED_ROWS for total in totals)]
        return {"run": run_id, "chances": chances, "history": self.by_history, "reasons": reasons}

    @classmethod
    def from_note(cls, note: Mapping[str, Any], run_id: str, size: int) -> LastImpact | None:
        """Read the note for a run that has `size` rows.

        The result is None if the note is about another run, or cannot be read.
        """
        rows = range(size)  # `rows.index` raises ValueError for a row that the run does not have.
        try:
            chances = {rows.index(row): abs(float(chance)) for row, chance in note["chances"]}
            reasons = [(str(text), list(map(rows.index, tests))) for text, tests in note["reasons"]]
            by_history = list(map(rows.index, note["history"]))
        except BAD_DATA_ERRORS:
            return None
        return cls(chances, by_history, reasons) if note.get("run") == run_id else None
