"""One run's dealings with the stored footprints, and with all that is kept in step with them."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ...history.footprints.tables import Change, Footprint, Hint, Kind
from ...history.notes.affected import EVERY_FILE, Debt, Effect, Inventory, Ledger
from ...history.run import Run, Verdict
from ...history.store import Note, Store
from ...source.changed_files import Packages
from ...source.changes import find_changes, hints_behind_caches, package_changes
from ...source.code_map import CodeMap
from ...source.differences import compare
from ...source.effects import EffectFinder
from ...source.footprints import Traces
from ...source.project_files import ProjectFiles
from ...wording import the_first_few
from ..globs import Depends
from ..notices import Notices
from .history_access import HistoryAccess

T = TypeVar("T")


class FootprintAccess:
    """Reads before the run, and writes after it only if something has changed or was traced.

    That write is one transaction. It holds both the changes that were found and the state that they
    were found in, so if it fails, the next run finds them again.
    """

    def __init__(self, history: HistoryAccess, root: Path, notices: Notices) -> None:
        self._history = history
        self._root = root
        self._notices = notices
        self._code: CodeMap | None = None
        self._looked_at = 0.0
        self._found_at = 0.0
        """Stands for this run's start in the ledger, until that is known."""
        self._stored: dict[Note, Any] = {}
        self._notes: dict[Note, dict[str, Any]] = {}
        self.changes: Sequence[Change] = ()
        """Since the last run that was recorded."""
        self.inventory = Inventory()
        self.ledger = Ledger()

    def look_for_changes(self, depends: Depends, setup: Mapping[str, str]) -> None:
        """In every run, whatever its order, or the next would take old changes for its own."""
        self._looked_at = time.time()
        self._consult(lambda store: self._look(store, depends, setup))

    def _look(self, store: Store, depends: Depends, setup: Mapping[str, str]) -> None:
        notes = Note.PACKAGES, Note.SETUP, Note.INVENTORY, Note.LEDGER, Note.AFFECTED
        self._stored = {note: store.json_note(note) for note in notes}
        code, packages = CodeMap(store.footprints), Packages()
        self.inventory = Inventory.from_note(self._stored[Note.INVENTORY])
        ledger = Ledger.from_note(self._stored[Note.LEDGER])
        self.ledger = ledger or Ledger()
        self._found_at = self._history.just_after_last_run(or_after=self.ledger.changed_at)
        if code.files:
            upgraded = packages.changed_since(self._stored[Note.PACKAGES])
            effects = self._compare(store, code, depends, upgraded)
            if ledger is None or not any(self.inventory):
                effects.append(Effect.on_all("the history does not say which tests owe a run"))
            effects += map(Effect.on_all, self._doubts(code, setup))
            self.ledger.add(self._found_at, effects)
            if any(EVERY_FILE in effect.files for effect in effects):
                self.inventory = self.inventory.with_outdated([EVERY_FILE])
        self._notes = {Note.PACKAGES: packages.versions, Note.SETUP: dict(setup)}
        if self._history.new_files is not None:
            self._notes[Note.FILES] = self._history.new_files._asdict()
        self._code = code

    def _compare(
        self, store: Store, code: CodeMap, depends: Depends, upgraded: Mapping[str, Sequence[str]]
    ) -> list[Effect]:
        differences = compare(code, self._root, self._history.changed)
        declared = list(filter(depends.names, self._history.changed))
        found = find_changes(code, self._root, differences)
        packages = package_changes(code, upgraded)
        self.changes = [
            *(change for change in found if change.entries or change.name not in declared),
            *(Change(Kind.DECLARED, path, 1.0, []) for path in declared),
            *packages,
        ]
        finder = EffectFinder(code, self._root, differences, self.inventory)
        effects = [Effect.on_all("what the last change can break is not known")]
        with self._notices.surviving("every test counts as affected"):
            effects = finder.effects(depends.names)
        effects += (Effect.on_all(f"the installed `{each.name}` changed") for each in packages)

        self.inventory = self.inventory.with_outdated(finder.outdated | differences.paths)
        cut_short = self.ledger.cut_short_in(finder.outdated)
        self._charge(cut_short, "it did not run to its end, and its file may have changed")
        keys = store.keys_between() if declared else []
        for path in declared:
            tests = depends.tests_of(path, keys)
            self._charge([keys[test] for test in tests], f"`{path}` changed, and it depends on it")
        return effects

    def _charge(self, keys: Sequence[str], reason: str) -> None:
        self.ledger.charge(keys, Debt(self._found_at, reason))

    def _doubts(self, code: CodeMap, setup: Mapping[str, str]) -> Iterator[str]:
        if self._history.is_blind:
            yield "the changed files are too many, or could not be listed"
        if code.lost:
            yield "a part of the history cannot be read"
        for part, digest in setup.items():
            if self._stored[Note.SETUP].get(part) != digest:
                yield f"{part} changed"

    def ask(self, question: Callable[[Store, CodeMap], T]) -> T | None:
        """With the outlines as they are now. None if another run has written since the look."""

        def resume(store: Store) -> T | None:
            if self._code is None or not self._code.resume(store.footprints):
                return None
            return question(store, self._code)

        return self._consult(resume)

    def behind_caches(self, functions: Sequence[Sequence[int]]) -> list[list[Hint]]:
        """`hints_behind_caches` for each of these lists."""
        found = self.ask(lambda _, code: [hints_behind_caches(code, each) for each in functions])
        return found or [[] for _ in functions]

    def of(self, keys: Sequence[str]) -> list[Footprint | None]:
        found = self._consult(lambda store: store.footprints.footprints(min(keys), max(keys)))
        return list(map((found or {}).get, keys))

    def earlier_changes(self, runs: int) -> list[tuple[int, list[Change]]]:
        """Those of so many of the last runs, each with how many runs ago that was."""
        starts = [stored.started or 0.0 for stored in self._history.stored_runs]
        if not runs or not starts:
            return []
        since = starts[-runs - 1] if runs < len(starts) else 0.0
        found = self._consult(lambda store: list(store.footprints.changes_since(since))) or []
        return [(sum(start >= time for start in starts), changes) for time, changes in found]

    def keep_note(self, note: Note, value: dict[str, Any]) -> None:
        self._notes[note] = value

    def save(self, traces: Traces | None, run: Run | None) -> None:
        """`run` is None if no test was affected."""
        started = self._found_at
        if run is not None:
            started = max(started, run.started or 0.0)
        to_trace_again = self._note_endings(traces, run)
        self.ledger.redate(self._found_at, started)
        notes = self._notes | {
            Note.INVENTORY: self.inventory.to_note(),
            # If the look has failed, nobody knows what is owed.
            Note.LEDGER: self.ledger.to_note() if self._code is not None else {},
        }
        notes = {note: value for note, value in notes.items() if value != self._stored.get(note)}

        def write(store: Store) -> None:
            tables = store.footprints
            code = self._code or CodeMap(tables)
            if not code.resume(tables):
                return  # The other run has numbered functions, and has stored the same changes.
            if traces:
                read_early = [name for name in self.inventory.used if "::" not in name]
                traces.imported.update(filter(ProjectFiles(self._root).holds, read_early))
                tables.set_footprints(traces.footprints(code, self._root, self._looked_at, started))
            tables.have_traced_again(to_trace_again)
            if self.changes:
                tables.add_changes(started, self.changes)
            if code.lost:
                text = f"the history's outline of {the_first_few(sorted(code.lost))} cannot be read"
                self._notices.warn("history", f"{text}; the next run traces every test again")
            code.write()
            for note, value in notes.items():
                store.set_note(note, value)

        is_altered = self._code is not None and self._code.is_altered
        if traces or is_altered or self.changes or notes:
            self._history.amend(write, "this run's footprints are not kept")

    def _note_endings(self, traces: Traces | None, run: Run | None) -> list[str]:
        """Returns the tests that have got further than their footprints show."""
        cut_short = self.ledger.cut_short
        passed = set()
        if run is not None and cut_short:
            passed = {key for key, how, _ in run.results() if how != Verdict.FAIL} & cut_short
        cut_short -= passed
        if traces:
            cut_short |= traces.cut_short
            passed.difference_update(traces.keys())
        return sorted(passed)

    def _consult(self, question: Callable[[Store], T]) -> T | None:
        def ask(store: Store) -> T | None:
            try:
                return question(store)
            except sqlite3.Error:
                raise
            except Exception as error:  # It must not cost the rest of the history.
                self._notices.fault(error, "some changes may not move any test")
            return None

        return self._history.consult(ask)
