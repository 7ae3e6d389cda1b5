"""Where the time goes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .results import Results


@dataclass(frozen=True)
class Timing:
    row: int
    median: float
    longest: float
    share: float
    """Of the sum of all tests' medians."""


def rank_by_time(results: Results) -> list[Timing]:
    """Slowest first, without the tests that take no time or an unknown one."""
    rows = np.flatnonzero((results.seconds > 0).any(axis=1))
    if not len(rows):
        return []
    seconds = results.seconds[rows].astype(float)
    medians, longest = np.nanmedian(seconds, axis=1), np.nanmax(seconds, axis=1)
    total = medians.sum()
    return [
        Timing(
            int(rows[test]),
            float(medians[test]),
            float(longest[test]),
            float(medians[test] / total),
        )
        for test in np.argsort(-medians, kind="stable")
        if medians[test] > 0
    ]
