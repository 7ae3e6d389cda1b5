"""The recent runs that had a failure: which tests failed together, and after which changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..schedule.arrays import Flags, Floats, Ints

# Half as many did a little worse in simulations. Below 256, since `link` counts in bytes.
MOST_RED_RUNS = 60


class RedRuns:
    """Oldest first. `ran` and `failed` have a row per run, and a column per known test."""

    def __init__(self) -> None:
        self.ran: Flags = np.zeros((0, 0), dtype=bool)
        self.failed: Flags = np.zeros((0, 0), dtype=bool)
        self.ages: Floats = np.zeros(0)
        """A later red run counts as the share of this one's tests that it ran again."""
        self.suspects: list[Sequence[str]] = []
        """The changed files that may have caused the run's fresh failures."""

    def widen(self, new_tests: int) -> None:
        blank = np.zeros((len(self.ages), new_tests), dtype=bool)
        self.ran, self.failed = np.hstack([self.ran, blank]), np.hstack([self.failed, blank])

    def add(self, rows: Ints, verdicts: Flags, suspects: Sequence[str]) -> None:
        ran, failed = np.zeros((2, self.ran.shape[1]), dtype=bool)
        ran[rows], failed[rows] = True, verdicts
        ages = self.ages + [np.count_nonzero(old & ran) / np.count_nonzero(old) for old in self.ran]
        kept = list(range(len(ages)))
        if len(kept) >= MOST_RED_RUNS:
            del kept[ages.argmax()]
        self.ran, self.failed = (
            np.vstack([self.ran[kept], ran]),
            np.vstack([self.failed[kept], failed]),
        )
        self.ages = np.append(ages[kept], 0.0)
        self.suspects = [*(self.suspects[run] for run in kept), suspects]

    def failure_counts(self, rows: Ints) -> list[int]:
        """How many of these tests failed, in each run in which any did."""
        among = np.zeros(self.failed.shape[1], dtype=bool)
        among[rows] = True
        return [count for failed in self.failed if (count := int(np.count_nonzero(failed & among)))]

    def link(self, path: str) -> Floats | None:
        """By row: the share of the runs with this suspect in which the test failed.

        None if there is no such run.
        """
        runs = [run for run, suspects in enumerate(self.suspects) if path in suspects]
        if not runs:
            return None
        failures, chances = (
            table[runs].view(np.uint8).sum(axis=0, dtype=np.uint8)
            for table in (self.failed, self.ran)
        )
        return np.asarray(failures / (chances.astype(float) + 1))
