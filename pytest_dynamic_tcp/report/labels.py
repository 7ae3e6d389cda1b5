"""What the report calls a run."""

from __future__ import annotations

from datetime import datetime, timezone

from ..history.run import Run
from ..wording import shortened

_LONGEST_RUN_NAME = 40


def run_name(run: Run) -> str:
    label = run.id[:8] if run.label == run.id else shortened(run.label, _LONGEST_RUN_NAME)
    if run.started is None:
        return label
    try:
        return f"{label} ({datetime.fromtimestamp(run.started, timezone.utc):%Y-%m-%d %H:%M} UTC)"
    except (OverflowError, OSError, ValueError):
        return label
