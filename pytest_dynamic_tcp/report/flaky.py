"""Tests whose verdict cannot be trusted."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..history.run import Run
from .results import Results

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
