"""Groups of tests that fail together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .results import Results

FEWEST_TOGETHER = 2  # Runs. Once is a coincidence.
# Of the runs in which a member or its lead failed, both did in at least this share.
LIKENESS = 0.75
MOST_LEADS = 1000  # Each is compared with every test that has failed.


@dataclass(frozen=True)
class Member:
    row: int
    both: int
    """Runs in which it and the lead failed."""
    either: int


@dataclass(frozen=True)
class FailureGroup:
    lead: int
    failures: int
    """The lead's."""
    others: Sequence[Member]


def find_groups(results: Results) -> list[FailureGroup]:
    """Those that account for the most failures come first. A test is in at most one group."""
    failures = results.failed.sum(axis=1)
    rows = np.flatnonzero(failures >= FEWEST_TOGETHER)
    if not len(rows):
        return []
    failed, failures = results.failed[rows], failures[rows]
    _, examples, twins = np.unique(
        np.packbits(failed, axis=1), axis=0, return_index=True, return_counts=True
    )
    leads = examples[np.lexsort((examples, -twins * failures[examples]))][:MOST_LEADS]
    overlaps = failed[leads].astype(np.float32) @ failed.T.astype(np.float32)
    free = np.ones(len(rows), dtype=bool)
    groups = []
    for lead, both in zip(leads, overlaps, strict=True):
        either = failures + failures[lead] - both
        close = free & (both >= LIKENESS * either)
        close[lead] = False
        if free[lead] and close.any():
            others = [
                Member(int(rows[test]), int(both[test]), int(either[test]))
                for test in np.flatnonzero(close)
            ]
            others.sort(key=lambda member: -member.both / member.either)
            groups.append(FailureGroup(int(rows[lead]), int(failures[lead]), others))
            free[close] = free[lead] = False
    return sorted(
        groups, key=lambda group: -group.failures - sum(member.both for member in group.others)
    )
