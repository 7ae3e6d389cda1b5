"""The report's lists of tests: flaky ones, those that fail together, and slow ones."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..history.run import Run
from .results import Results

# Tests whose verdict cannot be trusted.

FEWEST_FLIPS = 5
"""To suspect a test, where nothing says when the code changed. Broken and mended twice is four."""
FEWEST_FLIPS_WITH_CHANGES = 11
"""The same, where each flip came with a change that may explain it."""


@dataclass(frozen=True)
class Suspect:
    row: int
    reruns: int
    """Runs in which it passed only on a rerun, be it a plugin's or the guard's."""
    flips: int
    """From pass to fail or back, between one of its verdicts and the next."""
    unexplained: int
    """Flips with no change of commit or files."""

    @property
    def evidence(self) -> int:
        """What no change to the code can account for."""
        return self.reruns + self.unexplained


def find_suspects(results: Results, known_flaky: Collection[str] = ()) -> list[Suspect]:
    """Strongest evidence first. `known_flaky` are the tests that the guard has found to be so."""
    versions = np.array(_versions(results.runs))
    reruns = results.passed_on_rerun.sum(axis=1)
    reruns += np.array([test in known_flaky for test in results.tests], dtype=int)
    fewest = fewest_flips(results.runs)
    suspects = []
    for row in np.flatnonzero(results.failed.any(axis=1) | (reruns > 0)).tolist():
        ran = results.ran[row]
        flipped = np.diff(results.failed[row, ran])
        unexplained = flipped & (np.diff(versions[ran]) == 0)
        suspect = Suspect(row, int(reruns[row]), int(flipped.sum()), int(unexplained.sum()))
        began_broken = int(results.failed[row, ran][0]) if ran.any() else 0
        if suspect.evidence or began_broken + suspect.flips >= fewest:
            suspects.append(suspect)
    return sorted(suspects, key=lambda suspect: (-suspect.evidence, -suspect.flips))


def fewest_flips(runs: Sequence[Run]) -> int:
    return FEWEST_FLIPS_WITH_CHANGES if knows_versions(runs) else FEWEST_FLIPS


def knows_versions(runs: Sequence[Run]) -> bool:
    return any(run.commit or run.changed for run in runs)


def _versions(runs: Sequence[Run]) -> list[int]:
    """A number per run.

    Two runs share one only if the code is known to have stayed the same between them.

    Runs with no commit and no changed files may just not have recorded either, so they count as
    unchanged only once an earlier run with no commit has listed changes.
    """
    versions: list[int] = []
    tracked = False
    for number, run in enumerate(runs):
        same = (
            number > 0
            and run.commit == runs[number - 1].commit
            and not run.changed
            and (run.commit or tracked)
        )
        versions.append(versions[-1] if same else number)
        tracked = not run.commit and (tracked or bool(run.changed))
    return versions


# Groups of tests that fail together.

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


# Where the time goes.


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
