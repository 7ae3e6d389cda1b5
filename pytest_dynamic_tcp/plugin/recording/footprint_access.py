"""One run's dealings with the stored footprints."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ...history.footprint_tables import DamagedFootprintsError, Footprint, FootprintTables
from ...history.store import Store
from ...source.code_map import CodeMap
from ..notices import Notices
from .history_access import HistoryAccess

if TYPE_CHECKING:
    from ...history.changes import Change
    from ...source.traces import Traces

T = TypeVar("T")


class FootprintAccess:
    """Reads before the run, and writes after it only if something has changed or was traced."""

    def __init__(self, history: HistoryAccess, root: Path, notices: Notices) -> None:
        self._history = history
        self._root = root
        self._notices = notices
        self._code: CodeMap | None = None
        self._is_damaged = False
        self.changes: Sequence[Change] = ()
        """Since the last run that was recorded."""

    def look_for_changes(self) -> None:
        """In every run, whatever its order, or the next would take old changes for its own."""
        if self._code is None:
            self._consult(self._compare)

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
        if traces or is_altered or self.changes or self._is_damaged:
            self._history.amend(
                lambda store: self._write(store.footprints, traces, began),
                "this run's footprints are not kept",
            )

    def _compare(self, tables: FootprintTables) -> None:
        code = CodeMap(tables)
        stale = code.stale_files(self._root)
        if code.files and (stale or self._history.changed):
            from ...source.comparison import find_changes

            self.changes = find_changes(code, self._root, stale, self._history.changed)
        self._code = code

    def _write(self, tables: FootprintTables, traces: Traces | None, began: float) -> None:
        try:
            if self._is_damaged:
                tables.clear()
            code = self._code
            if code is None or self._is_damaged:
                code = CodeMap(tables)
            elif not code.resume(tables):
                return  # The other run has numbered functions, and has stored the same changes.
            if traces:
                tables.set_footprints(traces.footprints(code, self._root, began))
            if self.changes:
                tables.add_changes(began, self.changes)
            code.write()
        except DamagedFootprintsError as error:
            self._give_up(error)
            tables.clear()

    def _consult(self, question: Callable[[FootprintTables], T]) -> T | None:
        def ask(store: Store) -> T | None:
            try:
                return question(store.footprints)
            except sqlite3.Error:
                raise
            except Exception as error:  # It must not cost the rest of the history, or come again.
                self._give_up(error)
            return None

        return None if self._is_damaged else self._history.consult(ask)

    def _give_up(self, error: Exception) -> None:
        self._is_damaged = True
        self.changes = ()
        if isinstance(error, DamagedFootprintsError):
            self._notices.warn("history", f"in the history, {error}; they are made anew")
        else:
            self._notices.fault(error, "the footprints are made anew")
