"""The report's lists of tests: flaky ones, those that fail together, and slow ones."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...store.run import Run
from .results import Results

# Flaky tests. A *flip* is a change from pass to fail or back, between two verdicts of a test.

MIN_FLIPS = 5
"""In a history that does not say when the code changed, this many flips make a test a suspect. A
test that is broken and fixed twice has four."""
MIN_FLIPS_WITH_CHANGES = 11
"""In a history that does say so, this many flips make a test a suspect even though each came with a
change that may explain it."""


@dataclass(frozen=True)
class Suspect:
    """A test that is flaky or, if it has no `evidence`, only flips suspiciously often."""

    row: int
    reruns: int
    """The runs in which it passed only on a rerun, plus one if the guard has found it flaky."""
    flips: int
    """How often its verdict flipped."""
    unexplained: int
    """How many of the flips came with no change of commit or files."""

    @property
    def evidence(self) -> int:
        """The number of reruns and flips that no change to the code can account for."""
        return self.reruns + self.unexplained


def find_suspects(results: Results, known_flaky: Collection[str]) -> list[Suspect]:
    """Return the tests that are or may be flaky, those with the most evidence first.

    `known_flaky` are the tests that the guard has found to be flaky. A failure in a test's first
    run counts as a flip when the test is compared with `min_flips`.
    """
    versions = np.array(_versions(results.runs))
    reruns = results.passed_on_rerun.sum(axis=1)
    reruns += np.array([test in known_flaky for test in results.tests], dtype=int)
    fewest = min_flips(results.runs)
    suspects = []
    for row in np.flatnonzero(results.failed.any(axis=1) | (reruns > 0)).tolist():
        ran = results.ran[row]
        flipped = np.diff(results.failed[row, ran])
        unexplained = flipped & (np.diff(versions[ran]) == 0)
        suspect = Suspect(row, int(reruns[row]), int(flipped.sum()), int(unexplained.sum()))
        failed_at_first = int(results.failed[row, ran][0]) if ran.any() else 0
        if suspect.evidence or failed_at_first + suspect.flips >= fewest:
            suspects.append(suspect)
    return sorted(suspects, key=lambda suspect: (-suspect.evidence, -suspect.flips))


def min_flips(runs: Sequence[Run]) -> int:
    """Return how many flips make a test a suspect in these runs, without other evidence."""
    return MIN_FLIPS_WITH_CHANGES if knows_versions(runs) else MIN_FLIPS


def knows_versions(runs: Sequence[Run]) -> bool:
    """Return whether any of the runs records a commit or changed files."""
    return any(run.commit or run.changed for run in runs)


def _versions(runs: Sequence[Run]) -> list[int]:
    """Return a number for the version of the code in each run.

    Two runs share a number only if the code is known to have stayed the same between them. Runs
    with no commit and no changed files may just not have recorded either, so they count as
    unchanged only once an earlier run with no commit has listed changes.
    """
    versions: list[int] = []
    lists_changes = False
    for number, run in enumerate(runs):
        is_unchanged = (
            number > 0
            and run.commit == runs[number - 1].commit
            and not run.changed
            and (run.commit or lists_changes)
        )
        versions.append(versions[-1] if is_unchanged else number)
        lists_changes = not run.commit and (lists_changes or bool(run.changed))
    return versions


# Groups of tests that fail together. Each member is compared with one test, the group's *centre*.

MIN_FAILURES = 2
"""A test must have failed in this many runs to be in a group. Once may be a coincidence."""
MIN_SIMILARITY = 0.75
"""A test joins a group if it and the centre both failed in at least this share of the runs in which
either did. That share is their Jaccard similarity."""
MAX_CENTRES = 1000
"""At most this many tests are tried as centres, since each is compared with all candidates."""


@dataclass(frozen=True)
class Member:
    """A test in a `FailureGroup`, other than the centre."""

    row: int
    both: int
    """The number of runs in which both this test and the centre failed."""
    either: int
    """The number of runs in which at least one of the two failed."""


@dataclass(frozen=True)
class FailureGroup:
    """Tests that fail in nearly the same runs."""

    centre: int
    """The row of the test that the others were compared with."""
    failures: int
    """The number of runs in which the centre failed."""
    others: Sequence[Member]
    """The other members, the most similar to the centre first."""


def find_groups(results: Results) -> list[FailureGroup]:
    """Return the groups of tests that fail together. A test is in at most one group.

    The groups that account for the most failures come first.
    """
    failures = results.failed.sum(axis=1)
    rows = np.flatnonzero(failures >= MIN_FAILURES)
    if not len(rows):
        return []
    failed, failures = results.failed[rows], failures[rows]
    # One test stands for all that failed in exactly the same runs. The patterns that account for
    # the most failures are tried as centres first.
    _, examples, pattern_counts = np.unique(
        np.packbits(failed, axis=1), axis=0, return_index=True, return_counts=True
    )
    centres = examples[np.lexsort((examples, -pattern_counts * failures[examples]))][:MAX_CENTRES]
    overlaps = failed[centres].astype(np.float32) @ failed.T.astype(np.float32)
    is_ungrouped = np.ones(len(rows), dtype=bool)
    groups = []
    for centre, both in zip(centres, overlaps, strict=True):
        either = failures + failures[centre] - both
        is_similar = is_ungrouped & (both >= MIN_SIMILARITY * either)
        is_similar[centre] = False
        if is_ungrouped[centre] and is_similar.any():
            others = [
                Member(int(rows[test]), int(both[test]), int(either[test]))
                for test in np.flatnonzero(is_similar)
            ]
            others.sort(key=lambda member: -member.both / member.either)
            groups.append(FailureGroup(int(rows[centre]), int(failures[centre]), others))
            is_ungrouped[is_similar] = is_ungrouped[centre] = False
    return sorted(
        groups, key=lambda group: -group.failures - sum(member.both for member in group.others)
    )


# The slowest tests.


@dataclass(frozen=True)
class Timing:
    """One test's median and longest duration over the report's runs, in seconds."""

    row: int
    median: float
    longest: float
    share: float
    """The test's median as a share of the sum of all tests' medians."""


def rank_by_time(results: Results) -> list[Timing]:
    """Return the tests' timings, slowest first, without those whose median is 0 or unknown."""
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
