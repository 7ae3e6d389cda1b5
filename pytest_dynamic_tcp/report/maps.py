"""The rows of the map of tests by runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..nodeids import file_of
from .results import Results

MOST_ROWS = 40  # A map fits on a screen.


@dataclass(frozen=True)
class Band:
    """Tests that share a row of the map."""

    name: str
    rows: Sequence[int]
    whole_file: bool
    """If not, the name is that of the first test."""


def tests_to_map(results: Results) -> list[int]:
    """A small suite whole.

    Of a larger one, the tests that most often failed or needed a rerun. In order of name.
    """
    if len(results.tests) <= MOST_ROWS:
        return list(range(len(results.tests)))
    failures, reruns = results.failed.sum(axis=1), results.passed_on_rerun.sum(axis=1)
    worst = np.lexsort((-reruns, -failures))[:MOST_ROWS]
    return sorted(int(row) for row in worst if failures[row] or reruns[row])


def bands_to_map(results: Results) -> list[Band]:
    """For a suite too large for a row per test: its files if they are few, or equal parts."""
    tests = results.tests
    if len(tests) <= MOST_ROWS:
        return []
    files = defaultdict(list)
    for row, test in enumerate(tests):
        files[file_of(test)].append(row)
    if 1 < len(files) <= MOST_ROWS:
        return [Band(name, rows, whole_file=True) for name, rows in files.items()]
    size = -(-len(tests) // MOST_ROWS)
    rows_of_all = range(len(tests))
    return [
        Band(tests[start], rows_of_all[start : start + size], whole_file=False)
        for start in rows_of_all[::size]
    ]
