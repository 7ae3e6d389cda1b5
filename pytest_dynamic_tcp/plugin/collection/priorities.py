"""The priority signals of the collected tests: the changes that each covers, and its past.

This module needs numpy.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...impact.analysis import Impact
from ...impact.changes import Change, Kind
from ...impact.results import Weights
from ...impact.search import FootprintSearch
from ...impact.words import WordIndex
from ...nodeids import file_of
from ...ranking.summary import HistorySummary
from ...schedule.guided import FootprintIndex, PrioritySignals
from ...store.footprints.tables import Footprint
from ...store.notes.last_run import LastImpact
from ..collected import CollectedTests


class ChangesSeen(NamedTuple):
    """What a run knows of the changes before it. Tests are positions in collected order."""

    changed: Mapping[Kind, int]
    """How many functions, names and files have changed since the last run."""
    covering: Sequence[int]
    """The tests that cover a change, of this run or of an earlier one."""
    edited: Sequence[int]
    """The new tests, and the doctests and the like of changed files."""
    uncovered: Sequence[str]
    """The names of the changes that no test is known to cover."""
    last_impact: LastImpact
    """Each test's share of the changes, and the reasons for it."""
    footprints: FootprintIndex


def find_priorities(
    root: Path,
    collected: CollectedTests,
    footprints: Sequence[Footprint | None],
    impact: Impact,
    summary: HistorySummary,
    changed_files: Collection[str],
) -> tuple[PrioritySignals, ChangesSeen]:
    """Return the signals that the scores start from, and what the user is told of the changes."""
    keys = collected.keys
    rows = summary.rows(keys)
    records = summary.records[rows]
    search = FootprintSearch(keys, footprints)
    weights = Weights(search)
    changes = [change for change in impact.changes if change.weight]
    tests_by_change = [search.find(change.covering) for change in changes]
    candidates = {test for tests in tests_by_change for test in tests.tolist()}
    words = WordIndex(root, keys, sorted(candidates))
    for change, tests in zip(changes, tests_by_change, strict=True):
        weights.add(change, tests, words)
    weights.add_earlier(impact.earlier)
    uncovered = [change for change in weights.uncovered if not change.covering]
    if not all(change.is_exact for change in uncovered):
        weights.add_sample()

    is_new = records["last_seen"] == 0
    edited = is_new.nonzero()[0].tolist()
    edited += (test for test in collected.opaque if file_of(keys[test]) in changed_files)
    weights.add_new_tests(edited)

    by_history = is_new | (records["failures"] > 0)
    if changed_files:
        by_history |= np.array([footprint is None for footprint in footprints])
    covers = weights.covers_any()
    covering = covers.nonzero()[0].tolist()
    covers[edited] = True
    signals = PrioritySignals(
        search.index, weights.chances(), by_history, covers, weights.impact_shares()
    )
    seen = ChangesSeen(
        changed=Counter({change.name: change.kind for change in changes}.values()),
        covering=covering,
        edited=edited,
        uncovered=_only_uncovered(uncovered, changes),
        last_impact=_to_remember(weights, signals),
        footprints=search.index,
    )
    return signals, seen


def _only_uncovered(uncovered: Sequence[Change], changes: Sequence[Change]) -> list[str]:
    """Return the names of the `uncovered` changes, but none that also leads to some test."""
    others = {change.name for change in changes if change.extent.leads_to_tests}
    return list(dict.fromkeys(change.name for change in uncovered if change.name not in others))


def _to_remember(weights: Weights, signals: PrioritySignals) -> LastImpact:
    """Return what `dynamic-tcp why` needs to explain this order later."""
    suspects = signals.chances.nonzero()[0]
    narrowest_first = sorted(weights.covered, key=lambda pair: len(pair[1]))
    return LastImpact(
        dict(zip(suspects.tolist(), signals.chances[suspects].tolist(), strict=True)),
        signals.by_history.nonzero()[0].tolist(),
        [(reason, tests.tolist()) for reason, tests in narrowest_first],
    )
