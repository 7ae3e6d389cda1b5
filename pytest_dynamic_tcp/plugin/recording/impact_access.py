"""A test run's access to the test impact analysis, and to the footprints in the store."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from typing import Any

import pytest

from ...impact.analysis import Analysis, Impact, Inputs, RunRecord
from ...impact.changes import Change
from ...impact.footprints import Traces
from ...store.database import Store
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
from .configuration import configuration_digests, report_files
from .history_access import HistoryAccess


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
        inputs = Inputs(
            project_files(self._config),
            self._history.survey.snapshot,
            configuration_digests(self._config, settings),
            Depends(settings.depends).tests_of,
            [*self._config.getini("python_functions"), "test"],  # unittest has its own prefix.
            report_files(self._config, settings),
            max((run.started or 0.0 for run in self._history.stored_runs), default=0.0),
        )

        def analyse(store: Store) -> None:
            # If the analysis has a fault, the rest of the history stays usable.
            try:
                self._analysis = Analysis(store, inputs)
            except sqlite3.Error:
                raise
            except Exception as error:
                self._notices.fault(error, "changes are not used")

        with signals_blocked():  # numpy's BLAS library starts threads as it loads.
            self._history.read_store(analyse)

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
        found = self._analysis.footprints if self._analysis else None
        if not found:
            first, last = min(keys), max(keys)
            found = self._history.read_store(lambda store: store.footprints.footprints(first, last))
        return list(map((found or {}).get, keys))

    def save(self, traces: Traces | None, run: Run | None, reasons: dict[str, Any]) -> None:
        """Store the traces, the project's state and the pending tests, if any of that is new.

        `run` is None if no test was affected. `reasons` is the note that says why `--tcp-affected`
        ran each test.
        """
        analysis = self._analysis
        if analysis is None:
            return
        times = self._started.began_at, self._started.now()
        record = RunRecord(run, traces, self.imports, self.inventory, reasons, *times)

        def write(store: Store) -> None:
            analysis.record(store, record)
            if lost := sorted(analysis.code.lost):
                text = f"what the history knows of {abbreviated_list(lost)} cannot be read"
                self._notices.warn("history", f"{text}; the next run traces every test again")

        self._history.write_store(write, "what this run's tests executed is not stored")
