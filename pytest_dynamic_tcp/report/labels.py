"""Names as the report and the plots spell them."""

from __future__ import annotations

from datetime import datetime, timezone

from ..history.keys import printable
from ..history.run import Run

LONGEST_LABEL = 40


def shortened(name: str, longest: int) -> str:
    """A long name loses its middle, since names that belong together tend to differ at one end."""
    text = printable(name)
    tail = longest // 3
    return text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"


def run_name(run: Run) -> str:
    label = run.id[:8] if run.label == run.id else shortened(run.label, LONGEST_LABEL)
    if run.started is None:
        return label
    try:
        return f"{label} ({datetime.fromtimestamp(run.started, timezone.utc):%Y-%m-%d %H:%M} UTC)"
    except (OverflowError, OSError, ValueError):
        return label
