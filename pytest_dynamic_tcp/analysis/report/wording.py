"""Numbers and names as the report and the plots spell them."""

from __future__ import annotations

from datetime import datetime, timezone

from ...history.keys import printable
from ...history.run import Run

LONGEST_LABEL = 40


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Never rounded to none or all."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def duration(seconds: float) -> str:
    for unit, size, start in (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 0.9995)):
        if seconds >= start:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds * 1000:.3g} ms"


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
