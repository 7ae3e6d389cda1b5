"""Which tests owe a run, and why."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from ..history.footprints.outlines import CACHED, KEEPS, ROUTE_BITS, TOP_LEVEL, Function, digest_of
from ..history.footprints.tables import Footprint
from ..history.notes.affected import Debt, Effect, Ledger
from ..history.run import OrderedBy, Verdict
from ..history.store import Note, Store
from ..nodeids import file_of
from ..schedule.arrays import Ints
from ..schedule.guided import FootprintIndex
from ..schedule.strategy import Strategy
from ..source.code_map import CodeMap, Mentions
from ..source.events import SEES_LINES
from .reach import MOST_FILLERS, MOST_LOOKED_BEHIND
from .training import planner_for

NO_FOOTPRINT = Debt(0.0, "it is new, or has no footprint")
FAILED = Debt(0.0, "it failed the last time that it ran")
_MOST_RUNS_READ = 20


class Owing:
    """A test owes a run from the time of a change until it has passed with a tracer on.

    A pass without one shows that the test works, but not what it runs now. That serves only until
    the next change.
    """

    def __init__(self, store: Store, code: CodeMap, ledger: Ledger, strategy: Strategy) -> None:
        charge_pending(ledger, store, code)
        traced = store.footprints.times_of_tracing()
        ledger.debts = {
            key: debt for key, debt in ledger.debts.items() if debt.since > traced.get(key, 0.0)
        }
        self._traced = traced
        self._debts = {
            key: debt
            for key, time in traced.items()
            if (debt := ledger.debt_of(key, time) if time else NO_FOOTPRINT)
        }
        for key in _passed_since(store, ledger.changed_at, self._debts.keys()):
            del self._debts[key]
        self._debts |= dict.fromkeys(_failing(store, strategy), FAILED)

    def debt_of(self, key: str) -> Debt | None:
        return self._debts.get(key) if key in self._traced else NO_FOOTPRINT


def charge_pending(ledger: Ledger, store: Store, code: CodeMap) -> None:
    """Find the tests of the effects that are waiting."""
    if not ledger.pending:
        return
    finder = _DebtorFinder(store.footprints.footprints(), code)
    for time, effect in ledger.pending:
        ledger.charge(finder.tests_of(effect), Debt(time, effect.reason, effect.is_doubt))
    ledger.pending = []


def merge_ledgers(ours: Store, theirs: Store) -> None:
    """Before their footprints are merged, since each store numbers its functions in its own way."""
    ledgers = []
    for store in ours, theirs:
        code = CodeMap(store.footprints)
        ledger = Ledger.from_note(store.json_note(Note.LEDGER))
        if ledger is None and code.files:
            ours.set_note(Note.LEDGER, {})  # Nobody knows what its tests owe.
            return
        ledgers.append(ledger := ledger or Ledger())
        charge_pending(ledger, store, code)
    merged, other = ledgers
    first = min(merged.changed_at, other.changed_at)
    if first and _state_of(ours) == _state_of(theirs):  # Shards have each found the same changes.
        merged.redate(merged.changed_at, first)
        other.redate(other.changed_at, first)
    for key, debt in other.debts.items():
        merged.charge([key], debt)
    merged.changed_at = max(merged.changed_at, other.changed_at)
    merged.cut_short |= other.cut_short
    ours.set_note(Note.LEDGER, merged.to_note())


def _state_of(store: Store) -> list[object]:
    files = store.json_note(Note.FILES).get("ids")
    return [files, store.json_note(Note.PACKAGES), store.json_note(Note.SETUP)]


@dataclass(frozen=True)
class _Cache:
    """A function that gives many tests what it has worked out for a few."""

    function: Function
    fillers: Ints


class _DebtorFinder:
    def __init__(self, footprints: Mapping[str, Footprint], code: CodeMap) -> None:
        self._keys = list(footprints)
        self._index = FootprintIndex([footprint.entries for footprint in footprints.values()])
        self._code = code
        self._mentions = Mentions(code)
        self._caches = list(self._find_caches())

    def tests_of(self, effect: Effect) -> list[str]:
        tests = self._index.tests_with(effect.entries)
        if behind := self._behind_caches(effect, tests):
            tests = np.union1d(tests, self._index.tests_with(behind))
        keys = [self._keys[test] for test in tests.tolist()]
        if files := set(effect.files):
            keys += (key for key in self._keys if file_of(key) in files)
        return keys

    def _find_caches(self) -> Iterator[_Cache]:
        paths = {
            path for word in (CACHED, KEEPS) for path in self._code.mentioning(digest_of(word))
        }
        for path in sorted(paths):
            for function in self._code.outline(path).functions.values():
                mask = function.mentioning(CACHED) | function.mentioning(KEEPS)
                if not mask:
                    continue
                fillers = self._index.tests_with(function.entries(mask))
                has_served = len(fillers) < len(self._index.tests_with(function.entries()))
                if len(fillers) and (has_served or function.mentioning(CACHED) or not SEES_LINES):
                    yield _Cache(function, fillers)

    def _behind_caches(self, effect: Effect, tests: Ints) -> list[int]:
        """Entries of those who may get from a cache what these tests were seen to work out."""
        entries: list[int] = []
        changed = sorted({entry >> ROUTE_BITS for entry in effect.entries})
        own_names = [function.short_name for _, function in self._functions(changed)]
        for path, function in self._functions(self._only_run_by(tests)):
            if function.name == TOP_LEVEL:  # A library may cache a file, such as a template.
                name = digest_of(PurePosixPath(path).name)
                entries += self._mentions.naming(name, anywhere_in_function=True)
            else:
                own_names.append(function.short_name)
        for cache in self._caches:
            function, have_filled = cache.function, np.isin(cache.fillers, tests)
            if not have_filled.any():
                continue
            if have_filled.all() or any(map(function.mentioning, own_names)):
                entries += function.entries()
                if function.mentioning(CACHED):
                    entries += self._mentions.naming(digest_of(function.short_name))
        return entries

    def _only_run_by(self, tests: Ints) -> list[int]:
        """The functions and files that a few tests have to themselves."""
        if len(tests) > MOST_FILLERS:
            return []
        numbers: set[int] = set()
        for first in range(len(tests)):
            numbers.update(self._index.only_run_by(np.roll(tests, -first)))
        return sorted(numbers)

    def _functions(self, numbers: Sequence[int]) -> list[tuple[str, Function]]:
        found = map(self._code.function_numbered, numbers[: 2 * MOST_LOOKED_BEHIND])
        return list(filter(None, found))


def _passed_since(store: Store, time: float, keys: Collection[str]) -> set[str]:
    """A run that saw changes and did not store them was killed, perhaps on other code."""
    passed: set[str] = set()
    stored_runs = [stored for stored in store.stored_runs() if (stored.started or 0.0) >= time]
    for stored in reversed(stored_runs[-_MOST_RUNS_READ:]):
        if len(passed) == len(keys):
            break
        run = store.read(stored)
        if run.ordered_by is not OrderedBy.OTHERS and (not run.changed or run.started == time):
            results = run.results()
            passed |= {key for key, how, _ in results if how != Verdict.FAIL and key in keys}
    return passed


def _failing(store: Store, strategy: Strategy) -> Sequence[str]:
    """With those that fail in collected order, whatever they did in ours."""
    failing = [key for key, failure in store.known_outcomes().failures.items() if failure.line]
    failing += store.in_flight()
    stored_runs = store.stored_runs()
    if any(stored.red for stored in stored_runs):
        keys = store.keys_between()
        summary = planner_for(store, strategy, stored_runs)[0].summary
        rows = summary.rows(keys)
        failing += (keys[at] for at in summary.records["streak"][rows].nonzero()[0])
    return failing
