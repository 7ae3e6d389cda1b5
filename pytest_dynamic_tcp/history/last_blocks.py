"""The blocks of the last run, kept so that `why` can name the one that held a test."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple


class Holder(NamedTuple):
    ordered: bool
    size: int
    reasons: Sequence[str]


def describe_blocks(
    run_id: str, blocks: Iterable[tuple[bool, Sequence[int], Sequence[str]]]
) -> dict[str, Any]:
    """From each block's kind, rows and reasons, outer blocks first."""
    described = [
        (ordered, _stretches(rows), list(dict.fromkeys(why)))
        for ordered, rows, why in blocks
        if why
    ]
    return {"run": run_id, "blocks": described}


def holders(note: Mapping[str, Any], run_id: str, row: int) -> list[Holder] | None:
    """The blocks around a row, innermost first. None if the note is not about this run."""
    if note.get("run") != run_id:
        return None
    try:
        return [
            Holder(
                bool(ordered), sum(end - start for start, end in stretches), list(map(str, reasons))
            )
            for ordered, stretches, reasons in reversed(note["blocks"])
            if any(start <= row < end for start, end in stretches)
        ]
    except (KeyError, TypeError, ValueError):
        return None


def _stretches(rows: Sequence[int]) -> list[tuple[int, int]]:
    runs = (
        [row for _, row in stretch]
        for _, stretch in groupby(enumerate(rows), lambda pair: pair[1] - pair[0])
    )
    return [(stretch[0], stretch[-1] + 1) for stretch in runs]
