"""What points to each collected test: the changes that it reaches, and its past. Needs numpy."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...history.footprints.tables import Change, Footprint, Kind
from ...history.notes.last_run import LastReach
from ...model.reach import MOST_FILLERS, MOST_LOOKED_BEHIND, Reach
from ...model.summary import HistorySummary
from ...nodeids import file_of
from ...schedule.guided import FootprintIndex, Leads
from ..globs import Depends
from ..recording.footprint_access import FootprintAccess
from .collected import CollectedTests


class ChangesSeen(NamedTuple):
    """What a run knows of the changes before it."""

    changed: Mapping[Kind, int]
    """How many functions, names and files."""
    reaching: Sequence[int]
    edited: Sequence[int]
    """New tests, and others that are a change of their own."""
    unreached: Sequence[str]
    reach: LastReach
    """Each test's share of the changes, and the reasons for it."""
    footprints: FootprintIndex


def find_leads(
    collected: CollectedTests,
    footprints: Sequence[Footprint | None],
    access: FootprintAccess,
    summary: HistorySummary,
    changed_files: Collection[str],
    depends: Depends,
) -> tuple[Leads, ChangesSeen]:
    keys = collected.keys
    rows = summary.rows(keys)
    records = summary.records[rows]
    index = FootprintIndex([footprint.entries if footprint else b"" for footprint in footprints])
    reach = Reach(index, runs_missed=summary.runs - summary.seen_up_to(rows))
    dated = [(0, access.changes), *access.earlier_changes(int(reach.runs_missed.max()))]
    for runs_ago, changes in dated:
        for change in _with_users_of_caches(changes, reach, access):
            declared = depends.tests_of(change.name, keys) if change.kind is Kind.DECLARED else ()
            reach.add(change, runs_ago, declared)
    if any(not change.is_exact for change in _leading_nowhere(reach)):
        reach.add_sample((reach.shares == 0).nonzero()[0])

    is_new = records["last_seen"] == 0
    edited = is_new.nonzero()[0].tolist()
    if changed_files:
        edited += (test for test in collected.opaque if file_of(keys[test]) in changed_files)
    reach.add_edited_tests(edited, keys)

    by_history = is_new | (records["failures"] > 0)
    if changed_files:
        by_history |= np.array([footprint is None for footprint in footprints])
    reaches_change = reach.reaches_any()
    reaching = reaches_change.nonzero()[0].tolist()
    reaches_change[edited] = True
    leads = Leads(index, reach.chances(), by_history, reaches_change, reach.grounds())
    return leads, _seen(reach, leads, reaching, edited)


def _with_users_of_caches(
    changes: Sequence[Change], reach: Reach, access: FootprintAccess
) -> list[Change]:
    """Behind a cache, only the few tests that filled it were seen to run a change."""
    reaching = [reach.tests_with(change.entries) for change in changes]
    narrow = [at for at, tests in enumerate(reaching) if 0 < len(tests) <= MOST_FILLERS]
    narrow = narrow[:MOST_LOOKED_BEHIND]
    hidden = [reach.index.only_run_by(reaching[at])[:MOST_LOOKED_BEHIND] for at in narrow]
    hints = dict(zip(narrow, access.behind_caches(hidden) if hidden else (), strict=True))
    return [
        change._replace(hints=[*change.hints, *hints.get(at, ())])
        for at, change in enumerate(changes)
    ]


def _leading_nowhere(reach: Reach) -> list[Change]:
    """A change that has entries is reached by some test, if only by one that is not collected."""
    return [each for each in reach.others if not each.entries and each.kind is not Kind.DECLARED]


def _seen(
    reach: Reach, leads: Leads, reaching: Sequence[int], edited: Sequence[int]
) -> ChangesSeen:
    narrowest_first = sorted(reach.reaching, key=lambda pair: len(pair[1]))
    reached = {change.name: change.kind for change, _ in narrowest_first}
    others = {change.name: change.kind for change in reach.others}
    unreached = dict.fromkeys(change.name for change in _leading_nowhere(reach))
    changed = dict.fromkeys(Kind, 0)
    for kind in (reached | others).values():
        changed[kind] += 1
    suspects = leads.reach.nonzero()[0]
    return ChangesSeen(
        changed=changed,
        reaching=reaching,
        edited=edited,
        unreached=[name for name in unreached if name not in reached],
        reach=LastReach(
            dict(zip(suspects.tolist(), leads.reach[suspects].tolist(), strict=True)),
            leads.by_history.nonzero()[0].tolist(),
            [(change.describe(), tests.tolist()) for change, tests in narrowest_first],
        ),
        footprints=leads.footprints,
    )
