"""SVG path data. The templates scale and colour it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..schedule.arrays import Flags, Floats
from .results import Results

# A strip is one unit wide per run, and 100 high. Shape tells the verdicts apart where colour does
# not.
PASS_HEIGHT = 15
RERUN_HEIGHT = 45
RERUN_LIFT = 35  # It floats, and so is not mistaken for a band with few failures.
LOWEST_FAILURE = 35  # One failure among hundreds of tests must still show.


@dataclass(frozen=True)
class Strip:
    """The verdicts of one or more tests, as an upright stroke per run."""

    passed: str
    passed_on_rerun: str
    failed: str

    @classmethod
    def of(cls, results: Results, rows: Sequence[int]) -> Strip:
        """The worst verdict shows.

        A failure's stroke grows with the share of the tests that failed.
        """
        ran, failures = results.ran[rows].sum(axis=0), results.failed[rows].sum(axis=0)
        red = failures > 0
        rerun = results.passed_on_rerun[rows].any(axis=0) & ~red
        return cls(
            passed=_strokes((ran > 0) & ~red & ~rerun, PASS_HEIGHT),
            passed_on_rerun=_strokes(rerun, RERUN_HEIGHT, RERUN_LIFT),
            failed=_strokes(
                red, LOWEST_FAILURE + (100 - LOWEST_FAILURE) * failures / np.maximum(ran, 1)
            ),
        )


def staircase(shares: Floats, width: int, height: int) -> str:
    """A line in even steps from left to right, through shares from 0 to 1."""
    rises = np.flatnonzero(np.diff(shares, prepend=0))
    steps = (
        f"H{width * step / (len(shares) - 1):.1f}V{height * (1 - shares[step]):.1f}"
        for step in rises
    )
    return f"M0 {height}{''.join(steps)}H{width}"


def _strokes(shown: Flags, heights: Floats | int, lift: int = 0) -> str:
    lengths = np.broadcast_to(heights, shown.shape)
    return "".join(f"M{run}.5 {100 - lift}v-{lengths[run]:.0f}" for run in np.flatnonzero(shown))
