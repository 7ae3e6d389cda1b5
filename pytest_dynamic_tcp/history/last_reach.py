"""Which changes the tests of the last run reached, kept for `why`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

_MOST_ROWS = 200_000


class LastReach(NamedTuple):
    chances: Mapping[int, float]
    """By row, where it is above 0."""
    by_history: Sequence[int]
    reasons: Sequence[tuple[str, Sequence[int]]]
    """`Change.describe`, and the rows that reached that change. The narrowest come first."""

    def to_note(self, run_id: str) -> dict[str, Any]:
        chances = [(row, float(f"{chance:.3g}")) for row, chance in self.chances.items()]
        reasons = list(_the_first_few(self.reasons))
        return {"run": run_id, "chances": chances, "history": self.by_history, "reasons": reasons}

    @classmethod
    def from_note(cls, note: Mapping[str, Any], run_id: str, size: int) -> "LastReach | None":
        """None if the note is about another run, or cannot be read."""
        rows = range(size)
        try:
            if note["run"] != run_id:
                return None
            chances = {rows.index(row): abs(float(chance)) for row, chance in note["chances"]}
            reasons = [(str(text), list(map(rows.index, tests))) for text, tests in note["reasons"]]
            return cls(chances, list(map(rows.index, note["history"])), reasons)
        except (KeyError, TypeError, ValueError):
            return None


def _the_first_few(
    reasons: Iterable[tuple[str, Sequence[int]]],
) -> Iterable[tuple[str, Sequence[int]]]:
    room = _MOST_ROWS
    for text, rows in reasons:
        room -= len(rows)
        if room >= 0:
            yield text, rows
