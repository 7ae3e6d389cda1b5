"""One run's dealings with the stored footprints."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from ...history.changes import Change, Hint, Kind
from ...history.footprint_tables import Footprint, FootprintTables
from ...history.store import Note, Store
from ...source.code_map import CodeMap
from ...source.comparison import find_changes, hints_behind_caches, package_changes
from ...source.packages import Packages
from ...source.traces import Traces
from ...wording import the_first_few
from ..notices import Notices
from .history_access import HistoryAccess

T = TypeVar("T")


class FootprintAccess:
    """Reads before the run, and writes after it only if something has changed or was traced."""

    def __init__(self, history: HistoryAccess, root: Path, notices: Notices) -> None:
        self._history = history
        self._root = root
        self._notices = notices
        self._code: CodeMap | None = None
        self.changes: Sequence[Change] = ()
        """Since the last run that was recorded."""

    def look_for_changes(self, is_declared: Callable[[str], bool]) -> None:
        """In every run, whatever its order, or the next would take old changes for its own.

        `is_declared` tells the files that `depends` names.
        """
        before = self._history.consult(lambda store: store.json_note(Note.PACKAGES)) or {}
        packages = Packages()
        if packages.versions != before:
            self._history.keep_note(Note.PACKAGES, packages.versions)

        def compare(tables: FootprintTables) -> None:
            code = CodeMap(tables)
            if code.files:
                changed = self._history.changed
                declared = list(filter(is_declared, changed))
                found = find_changes(code, self._root, code.stale_files(self._root), changed)
                self.changes = [
                    *(change for change in found if change.entries or change.name not in declared),
                    *(Change(Kind.DECLARED, path, 1.0, []) for path in declared),
                    *package_changes(code, packages.changed_since(before)),
                ]
            self._code = code

        if self._code is None:
            self._consult(compare)

    def behind_caches(self, functions: Sequence[Sequence[int]]) -> list[list[Hint]]:
        """`hints_behind_caches` for each of these lists."""

        def look_up(tables: FootprintTables) -> list[list[Hint]]:
            if self._code is None or not self._code.resume(tables):
                return []
            return [hints_behind_caches(self._code, numbers) for numbers in functions]

        return self._consult(look_up) or [[] for _ in functions]

    def of(self, keys: Sequence[str]) -> list[Footprint | None]:
        found = self._consult(lambda tables: tables.footprints(min(keys), max(keys)))
        return list(map((found or {}).get, keys))

    def earlier_changes(self, runs: int) -> list[tuple[int, list[Change]]]:
        """Those of so many of the last runs, each with how many runs ago that was."""
        starts = [entry.started or 0.0 for entry in self._history.entries]
        if not runs or not starts:
            return []
        since = starts[-runs - 1] if runs < len(starts) else 0.0
        found = self._consult(lambda tables: list(tables.changes_since(since))) or []
        return [(sum(start >= time for start in starts), changes) for time, changes in found]

    def save(self, traces: Traces | None, began: float) -> None:
        is_altered = self._code is not None and self._code.is_altered
        if traces or is_altered or self.changes:
            self._history.amend(
                lambda store: self._write(store.footprints, traces, began),
                "this run's footprints are not kept",
            )

    def _write(self, tables: FootprintTables, traces: Traces | None, began: float) -> None:
        code = self._code or CodeMap(tables)
        if not code.resume(tables):
            return  # The other run has numbered functions, and has stored the same changes.
        if traces:
            tables.set_footprints(traces.footprints(code, self._root, began))
        if self.changes:
            tables.add_changes(began, self.changes)
        if code.lost:
            text = f"the history's outline of {the_first_few(sorted(code.lost))} cannot be read"
            self._notices.warn("history", f"{text}; the next run traces every test again")
        code.write()

    def _consult(self, question: Callable[[FootprintTables], T]) -> T | None:
        def ask(store: Store) -> T | None:
            try:
                return question(store.footprints)
            except sqlite3.Error:
                raise
            except Exception as error:  # It must not cost the rest of the history.
                self._notices.fault(error, "some changes may not move any test")
            return None

        return self._history.consult(ask)
