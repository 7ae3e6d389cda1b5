"""What a run has measured of the plugin's own worth. It is stored among the run's settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .run import Run

MEASUREMENT = "measurement"
"""The key in a run's settings."""


class FailureTime(NamedTuple):
    """When a run has, or would have, its first failure."""

    place: int
    """The failing test's place in the order, counted from 1."""
    seconds: float | None
    """The time from the start of the first test, or None if it cannot be estimated."""


class Selection(NamedTuple):
    """What `--tcp-affected` would have done in a run without that flag."""

    left_out: int
    """How many of the tests that ran it would have left out."""
    saved_seconds: float
    missed: Sequence[int]
    """The rows of those among them that failed."""


class Measurement(NamedTuple):
    """The times of one run, beside those that other ways to run it would have had."""

    seconds: float
    """The time from the start of the first test to the end of the last."""
    is_complete: bool
    """Whether every test ran that was to run, as is not so after `-x` or Ctrl-C."""
    first_failure: FailureTime | None
    in_collected_order: FailureTime | None
    """An estimate for the same failures. A test that did not run is taken to pass."""
    selection: Selection | None

    @classmethod
    def of(cls, run: Run) -> Measurement | None:
        """Return a run's measurement, or None if it has none that can be read."""
        try:
            seconds, is_complete, first, collected, selection = run.settings[MEASUREMENT]
            if selection is not None:
                missed = list(map(range(len(run.tests)).index, selection[2]))
                selection = Selection(int(selection[0]), _seconds(selection[1]), missed)
            times = map(_failure_time, (first, collected))
            return cls(_seconds(seconds), bool(is_complete), next(times), next(times), selection)
        except (LookupError, TypeError, ValueError, OverflowError):
            return None


def _failure_time(stored: Any) -> FailureTime | None:
    if stored is None:
        return None
    place, seconds = stored
    return FailureTime(int(place), None if seconds is None else _seconds(seconds))


def _seconds(stored: Any) -> float:
    if not 0 <= stored < math.inf:
        raise ValueError(stored)
    return float(stored)
