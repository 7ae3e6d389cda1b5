"""Making the guard's `RunSnapshot` of a run, while pytest's session is still at hand."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...guard import memory
from ...guard.process import Command
from ...guard.rules import Outcome, Result, Situation, is_unexpected
from ...guard.snapshot import RunSnapshot, estimate_costs
from ...nodeids import file_of
from ...store.database import Note
from ...store.journal import DIED_IN
from ...store.notes.dependence import DependencyKind
from ...store.run import NOT_COLLECTED, Run, Verdict
from ...unpatched import Stopwatch
from .. import third_party
from ..advice import advice_for
from ..collection.plan import Plan
from ..recording.recorder import RecordedRun
from ..session import RunSession
from .watchdog import Watchdog

_RECENT_RUNS = 20
"""How many runs back an order dependency counts as recent. A rerun is a run."""
_MOST_COMPARED = 20
"""For so many unexpected outcomes, candidate state-setters are chosen by their footprints."""


@dataclass
class Observations:
    """What the guard may need to know of a run, beyond the run's record.

    The `Watcher` fills it in during the run. `RunSnapshot` explains the fields that it shares.
    """

    command: Command
    started: Stopwatch
    at_terminal: bool
    report_files: Sequence[str]
    children_before: set[int] = field(default_factory=set)
    """The processes that this one had started before collection."""
    collection_seconds: dict[str, float] = field(default_factory=dict)
    startup_seconds: float = 0.0
    plan: Plan | None = None
    watchdog: Watchdog | None = None
    was_interrupted: bool = False
    reporter_has_crashed: bool = False
    """Whether an internal error came from a reporting hook."""
    other_failure: str | None = None
    exit_code_setters: Sequence[str] = ()
    cache: Mapping[str, Any] = field(default_factory=dict)

    @property
    def hung(self) -> int | None:
        """The test that the watchdog has interrupted."""
        return self.watchdog.hung if self.watchdog else None


class FinishedRun:
    """A run as the guard sees it, as if the files that `--tcp-affected` skipped had been collected.

    A test may fail for want of a test in such a file. Making this object stores nothing.
    """

    def __init__(self, session: RunSession, plan: Plan, recorded: RecordedRun) -> None:
        self._session = session
        self._plan = plan
        self._is_stored = recorded.stored
        self.run, self._places = _with_uncollected(recorded.run, list(plan.forecast.not_collected))
        errors = {self._places[test]: line for test, line in recorded.error_digests.items()}
        skipped = set(self._placed(recorded.unexpected_skips(plan.expected_skips)))
        self._covering, near = None, set()
        if changes := plan.forecast.changes:
            self._covering = set(self._placed([*changes.covering, *changes.edited]))
            near = set(self._placed(changes.last_impact.chances))
        known = session.history.known_outcomes
        self.results = memory.results_of(self.run, errors, skipped, known, self._covering, near)

    def _placed(self, tests: Iterable[int]) -> list[int]:
        """Convert positions among the collected tests to positions in `self.run`."""
        return [self._places[test] for test in tests]

    def remember(self) -> None:
        """Store what the run shows without verification. This is done even if the guard is off."""
        history, edited = self._session.history, self._session.is_edited
        known = memory.after_run(history.known_outcomes, self.run, self.results, edited=edited)
        if known != history.known_outcomes and self._is_stored:
            note = known._asdict()
            history.write_store(lambda store: store.set_note(Note.OUTCOMES, note), memory.NOT_KEPT)

    def snapshot(self, seen: Observations, *, has_crashed: bool) -> RunSnapshot | None:
        """Return the run's snapshot, or None if nothing in it is unexpected."""
        plan, run, results = self._plan, self.run, self.results
        is_in_order = memory.count_in_order(run) == len(run.executed)
        last = None
        if seen.hung is not None:
            last = Result(self._places[seen.hung], Outcome.HUNG)
        elif seen.was_interrupted or (has_crashed and is_in_order):
            return None
        elif has_crashed:
            last = Result(run.executed[-1], Outcome.CRASHED, in_reporter=seen.reporter_has_crashed)
        if last is not None:
            results = [each for each in results if each.test != last.test] + [last]
        if not any(map(is_unexpected, results)):
            return None

        snapshot = _snapshot_of(self._session, seen, run, results, is_stored=self._is_stored)
        blocks = plan.tree.walk() if plan.tree else ()
        ordered = [block for block in blocks if block.is_fixed_sequence]
        pinned = [block for block in ordered if any(group.pinned for group in block.groups)]
        has_left_out = plan.forecast.not_collected or len(plan.order) < len(plan.keys)
        return replace(
            snapshot,
            blocks=[self._placed(block.tests) for block in ordered],
            pinned={test for block in pinned for test in self._placed(block.tests)},
            flushing=self._placed(plan.flushing),
            covering=self._covering or (),
            similarity={
                each.test: self._similarity(each.test) for each in snapshot.due[:_MOST_COMPARED]
            },
            affected=self._placed(plan.order) if has_left_out else None,
        )

    def _similarity(self, test: int) -> list[float]:
        """Return, for each test of `self.run`, how much its footprint resembles that of `test`."""
        similarity = [0.0] * len(self.run.tests)
        if changes := self._plan.forecast.changes:
            known = changes.footprints.similarity(self._places.index(test)).tolist()
            for place, value in zip(self._places, known, strict=True):
                similarity[place] = value
        return similarity


def snapshot_of_crash(session: RunSession, seen: Observations) -> RunSnapshot | None:
    """Forget the last run's crash, and return its snapshot if it came out of collected order."""
    history = session.history
    stored_runs = [stored for stored in history.stored_runs if stored.id == history.crashed_run]
    run = history.read_run(stored_runs[0]) if stored_runs else None
    history.write_store(lambda store: store.set_note(Note.CRASH, {}), memory.NOT_KEPT)
    if run is None or history.writable_folder is None:
        return None
    died_in = run.settings.get(DIED_IN, ())
    displaced = run.executed[memory.count_in_order(run) :]
    results = [Result(test, Outcome.CRASHED) for test in displaced if test in died_in]
    return _snapshot_of(session, seen, run, results, is_stored=True) if results else None


def _snapshot_of(
    session: RunSession, seen: Observations, run: Run, results: Sequence[Result], *, is_stored: bool
) -> RunSnapshot:
    """Return a snapshot with all that does not depend on how this run numbers its tests."""
    config, history, plan = session.config, session.history, seen.plan
    can_wait = seen.at_terminal and session.can_start_again and history.writable_folder is not None
    files = set(map(file_of, run.tests))
    # xdist's controller sees no file being collected.
    typical = (sum(seen.collection_seconds.values()) or seen.startup_seconds) / len(files)
    expected, longest = {}, {}
    if plan is not None:
        seconds = dict(zip(plan.keys, plan.forecast.seconds or (), strict=False))
        expected = {**plan.forecast.not_collected, **seconds}
        longest = dict(zip(plan.keys, plan.forecast.longest or (), strict=False))
    costs = estimate_costs(
        run,
        session.settings.hang_limit,
        expected=expected,
        longest=longest,
        startup=seen.startup_seconds,
        files=dict.fromkeys(files, typical) | seen.collection_seconds,
        fixtures=history.fixtures.seconds,
    )
    return RunSnapshot(
        command=seen.command,
        root=config.rootpath,
        history=history.writable_folder,
        situation=Situation(session.settings.guard, session.is_edited, can_wait),
        run=run,
        results=results,
        costs=costs,
        advice=advice_for(config, session.settings, run.id if is_stored else None),
        file_uses=history.file_uses,
        dependencies=session.dependencies,
        recent_incidents=_recent_incidents(session),
        options=third_party.seeds(config),
        cache=seen.cache,
    )


def _recent_incidents(session: RunSession) -> int:
    """Return how many of the recent runs have found an order dependency."""
    history = session.history
    older = history.stored_runs[:-_RECENT_RUNS]
    since = (older[-1].started or 0.0) if older else 0.0
    proven = [each for each in history.dependencies if each.kind is not DependencyKind.POSITION]
    return len({each.learned_at for each in proven if each.learned_at > since})


def _with_uncollected(run: Run, uncollected: Sequence[str]) -> tuple[Run, Sequence[int]]:
    """Return a run with more tests, where pytest would collect them, and its old tests' places."""
    if not uncollected:
        return run, range(len(run.tests))
    keys = [*run.tests, *uncollected]
    old, new = range(len(run.tests)), range(len(run.tests), len(keys))
    order = list(heapq.merge(old, new, key=lambda test: file_of(keys[test]).split("/")))
    places = [place for place, test in enumerate(order) if test in old]
    whole = run._replace(
        tests=[keys[test] for test in order],
        verdicts=bytes(run.verdicts[test] if test in old else Verdict.NONE for test in order),
        durations=[run.durations[test] if test in old else math.nan for test in order],
        order=[places[test] for test in run.executed],
        settings={**run.settings, NOT_COLLECTED: 0},
    )
    return whole, places
