"""A test run's access to the test impact analysis, and to the footprints in the store."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pytest

from ...impact.analysis import Analysis, Impact, Inputs, RunTraces
from ...impact.changes import Change
from ...impact.footprints import Traces
from ...store.database import Note, Store
from ...store.footprints.tables import Footprint
from ...store.notes.impact import Inventory
from ...store.run import Run
from ...tracing.tracer import ImportTrace
from ...unpatched import Stopwatch
from ...wording import abbreviated_list
from ..globs import Depends
from ..notices import Notices, signals_blocked
from ..settings import Settings
from .collection_watch import project_files
from .history_access import HistoryAccess
from .setup import outputs_of, setup_of

T = TypeVar("T")


class ImpactAccess:
    """Runs the test impact analysis before the tests, and stores what it needs for the next run.

    `look_for_changes` makes the analysis, `note_collection` adds what collection has found, and
    `save` writes the result if anything is new. Without an analysis, as when the store cannot be
    read, there are no changes and nothing is saved.
    """

    def __init__(
        self, config: pytest.Config, history: HistoryAccess, notices: Notices, started: Stopwatch
    ) -> None:
        """`started` must have been running before the process imported any project file."""
        self._config = config
        self._history = history
        self._notices = notices
        self._started = started
        self._analysis: Analysis | None = None
        self._collected = Inventory()
        self.imports: list[ImportTrace] = []
        """The traces of the imports so far, from whichever process has made them."""

    def look_for_changes(self, settings: Settings) -> None:
        """Compare the project with the state in the store, and find the tests that are affected.

        Every run must do so, whatever its order. Otherwise the next run would take old changes for
        new ones.
        """
        config = self._config
        inputs = Inputs(
            project_files(config),
            self._history.survey.snapshot,
            setup_of(config, settings),
            Depends(settings.depends).tests_of,
            [*config.getini("python_functions"), "test"],  # unittest has its own prefix.
            outputs_of(config, settings),
        )
        with signals_blocked():  # numpy's BLAS library starts threads as it loads.
            self._analysis = self._consult(lambda store: Analysis(store, inputs))

    @property
    def changes(self) -> Sequence[Change]:
        """The changes since the last recorded run that have a weight in the order."""
        changes = self._analysis.impact.changes if self._analysis else ()
        return [change for change in changes if change.weight]

    @property
    def inventory(self) -> Inventory:
        """The stored inventory of test files, updated with what this run has collected."""
        stored = self._analysis.inventory if self._analysis else Inventory()
        return stored.updated(self._collected)

    def note_collection(self, inventory: Inventory, imports: Sequence[ImportTrace]) -> None:
        """Keep this run's inventory and the traces of collection's imports, for `save`."""
        self._collected = inventory
        self.imports += imports

    def impact(self) -> Impact | None:
        """Return what the changes mean for each test, or None if the history cannot tell."""
        return self._analysis.impact if self._analysis else None

    def footprints_of(self, keys: Sequence[str]) -> list[Footprint | None]:
        """Return the stored footprint, or None, for each of one or more keys."""
        found = self._consult(lambda store: store.footprints.footprints(min(keys), max(keys)))
        return list(map((found or {}).get, keys))

    def save(self, traces: Traces | None, run: Run | None, reasons: dict[str, Any]) -> None:
        """Store the traces, the project's state and the pending tests, if any of that is new.

        `run` is None if no test was affected. `reasons` is the note that says why `--tcp-affected`
        ran each test.
        """
        analysis = self._analysis
        if analysis is None:
            return
        outcome = RunTraces(run, traces, self.imports, self._started.began_at, self._started.now())
        inventory = self.inventory

        def write(store: Store) -> None:
            if lost := sorted(analysis.code.lost):
                text = f"what the history knows of {abbreviated_list(lost)} cannot be read"
                self._notices.warn("history", f"{text}; the next run traces every test again")
            analysis.record(store, outcome, inventory)
            store.set_note(Note.AFFECTED, reasons)

        has_other_reasons = reasons != self._consult(lambda store: store.json_note(Note.AFFECTED))
        if has_other_reasons or analysis.has_news(outcome, inventory):
            self._history.write_store(write, "what this run's tests executed is not stored")

    def _consult(self, question: Callable[[Store], T]) -> T | None:
        """Return `question(store)`, or None after an error.

        Unlike `HistoryAccess.read_store`, a fault in the analysis leaves the rest of the history
        usable.
        """

        def ask(store: Store) -> T | None:
            try:
                return question(store)
            except sqlite3.Error:
                raise
            except Exception as error:
                self._notices.fault(error, "changes are not used")
            return None

        return self._history.read_store(ask)
