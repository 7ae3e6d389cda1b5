"""The times that show what the plugin has gained in a run. They are stored among its settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .run import Run
from .untrusted import read_as

MEASUREMENT = "measurement"
"""The key in `Run.settings` for a `Measurement`."""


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
    """The rows of the tests that failed, and that it would have left out."""


class Measurement(NamedTuple):
    """The times of one run, beside those that other ways to run it would have had."""

    seconds: float
    """The time from the start of the first test to the end of the last."""
    is_complete: bool
    """Whether every planned test ran. It is false after `-x` or Ctrl-C has stopped the run."""
    first_failure: FailureTime | None
    in_collected_order: FailureTime | None
    """An estimate for the same failures. A test that did not run is taken to pass."""
    selection: Selection | None

    @classmethod
    def of(cls, run: Run) -> Measurement | None:
        """Return a run's measurement, or None if it has none that can be read."""
        measurement = read_as(cls, run.settings.get(MEASUREMENT))
        missed = measurement.selection.missed if measurement and measurement.selection else ()
        return measurement if all(0 <= row < len(run.tests) for row in missed) else None
