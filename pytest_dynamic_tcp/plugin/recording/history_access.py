"""A test run's access to the history, which turns every error into a warning."""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ...impact.files import MOST_CHANGES, Snapshot, Survey, survey
from ...nodeids import function_of
from ...store.database import Note, Store, StoredRun
from ...store.folder import DamagedStoreError, HistoryError, NewerStoreError, StoreFolder
from ...store.journal import Journal, JournalHeader
from ...store.keys import is_numbered, numbered_keys
from ...store.notes.dependence import FileUses, FixtureFacts, KnownOutcomes, OrderDependency
from ...store.run import Run
from ..notices import Notices
from ..settings import Settings

T = TypeVar("T")

_MIN_SECONDS_BETWEEN_RUNS = 0.001
"""A new run is dated at least this long after the latest stored run."""
_MIN_TESTS_FOR_MATCH_WARNING = 10
"""With fewer tests than this, a poor match between collection and history gives no warning."""
_NOT_STORED = "this run is not in the history yet"


class HistoryAccess:
    """Reads from and writes to the store for one test run, and never lets that fail the run.

    `open` reads an overview of the history into the public attributes, which stay empty if there is
    none. `read_store` reads anything else on demand. At the end, `store` writes the run and its
    notes in one transaction, and `write_store` makes any further write.

    An error becomes a warning. A damaged store is set aside unless the run is read-only, and a
    store of a newer format is left alone.
    """

    def __init__(self, settings: Settings, notices: Notices, *, recording: bool) -> None:
        """Without `recording`, as under `--collect-only`, nothing about this run is written."""
        self._folder = StoreFolder(settings.dir, readonly=settings.readonly)
        self._folder.tests_will_run = True
        self._keep = settings.keep
        self._notices = notices
        self._readable = True
        self._may_repair = not settings.readonly
        self._recording = recording and not settings.readonly
        self._notes: dict[Note, bytes | dict[str, Any]] = {}
        self._last_snapshot: Snapshot | None = None
        """The project's files as the last recorded run saw them, until `look_for_changes`."""
        self.stored_runs: Sequence[StoredRun] = ()
        self.fixtures = FixtureFacts.empty()
        self.dependencies: Sequence[OrderDependency] = ()
        """All stored order dependencies, including those that are no longer in force."""
        self.known_outcomes = KnownOutcomes.empty()
        self.file_uses = FileUses.empty()
        self.crashed_run: str | None = None
        """The id of a run whose process died, if the guard has not looked into that yet."""
        self.in_flight: set[str] = set()
        """The tests that were running when a process died, and have not run since."""
        self.changed: tuple[str, ...] = ()
        """The source files that have changed since the last run, as `look_for_changes` found."""
        self.survey = Survey(None)
        """The project's files as they are now."""

    def open(self) -> None:
        """Read the overview, and store the runs that earlier processes have left in journals."""
        # Reading comes first, so that a damaged or newer store is found before it is written to.
        self.read_overview()
        if self._may_repair and self._readable and self._folder.journals():
            with self._surviving("earlier runs wait in their journals"):
                self._folder.recover_journals()
            self.read_overview()

    def end_tests(self) -> None:
        """Note that no more tests will run, so that this process may lock the store itself."""
        self._folder.tests_will_run = False

    def read_overview(self) -> None:
        """Read the list of runs, the order dependencies and other notes into the attributes."""
        self.read_store(self._read_overview)

    def _read_overview(self, store: Store) -> None:
        self.stored_runs = store.stored_runs()
        self.fixtures = store.fixture_facts()
        self.dependencies = store.dependencies()
        self.known_outcomes = store.known_outcomes()
        self.file_uses = store.file_uses()
        self.crashed_run = store.json_note(Note.CRASH).get("run")
        self.in_flight = store.in_flight()
        self._last_snapshot = Snapshot.from_note(store.json_note(Note.FILES))

    @property
    def writable_folder(self) -> Path | None:
        """The history folder, or None if this run may not write to it."""
        return self._folder.path if self._recording else None

    def write_store(self, change: Callable[[Store], None], loss: str) -> bool:
        """Apply `change` to the store in a transaction of its own, and return whether it was done.

        Nothing is written unless this run is being recorded. `loss` completes the warning if the
        write fails. Prefer `keep_note` for what every run writes.
        """
        if self._recording:
            with self._surviving(loss):
                with self._folder.writing() as store:
                    change(store)
                return True
        return False

    def add_file_uses(self, uses: FileUses) -> None:
        """Add the files that tests have read and written, and store them if anything is new."""
        before, self.file_uses = self.file_uses, self.file_uses.updated(uses)
        if self.file_uses != before:
            self.write_store(lambda store: store.add_file_uses(uses), "shared files are not noted")

    def read_store(self, question: Callable[[Store], T]) -> T | None:
        """Return `question(store)`, or None if the store cannot be read.

        After a failure, the store is not read again, unless it was set aside for a new one.
        """
        if self._readable:
            self._readable = False
            with (
                self._surviving("this run goes on without history"),
                self._folder.reading() as store,
            ):
                answer = question(store)
                self._readable = True
                return answer
        return None

    def read_run(self, stored: StoredRun) -> Run | None:
        """Return a stored run with its verdicts, or None if it cannot be read."""
        return self.read_store(lambda store: store.read(stored))

    def keep_note(self, note: Note, value: bytes | dict[str, Any]) -> None:
        """Hold a note until `store` writes it together with the run."""
        self._notes[note] = value

    def look_for_changes(self, root: Path, also: Sequence[str]) -> None:
        """Survey the project's files, and set `survey` and `changed`.

        `also` are files to watch even if git ignores them. More than `MOST_CHANGES` changed files
        point to no test in particular, and are not added to `changed`.
        """
        before, self._last_snapshot = self._last_snapshot, None
        self.survey = survey(root, before, also)
        if self.survey.snapshot is not None and before is not None:
            changed = self.survey.snapshot.sources_changed_since(before)
            if len(changed) <= MOST_CHANGES:
                self.changed = tuple(sorted({*self.changed, *changed}))

    def numbered_keys(self, keys: Sequence[str], *, is_complete: bool) -> dict[str, str]:
        """Return a stable, numbered key for each of the keys that differs at every collection.

        If the collection `is_complete`, also warn when the history knows almost none of the keys.
        """
        if not keys or not self.stored_runs:
            return {}
        stored = self._stored_keys(keys)
        total = self.read_store(Store.test_count) or 0
        replaced = numbered_keys(keys, stored)
        known = sum(key in stored or key in replaced for key in keys)
        is_whole_suite = (
            min(total, len(keys)) >= _MIN_TESTS_FOR_MATCH_WARNING and len(keys) >= total / 2
        )
        if is_complete and is_whole_suite and known < min(total, len(keys)) / 10:
            self._notices.warn(
                "match",
                f"the history in {self._folder.path} holds {total} tests, but matches only {known} "
                f"of the {len(keys)} collected; has rootdir changed, or have the tests moved?",
            )
        return replaced

    def new_tests(self, keys: Sequence[str]) -> Collection[int]:
        """Return the indexes of the keys that no stored run has collected.

        A numbered key counts as new only if there is no history at all.
        """
        if not keys or not self.stored_runs:
            return range(len(keys))
        stored = self._stored_keys(keys)
        return {test for test, key in enumerate(keys) if key not in stored and not is_numbered(key)}

    def _stored_keys(self, keys: Sequence[str]) -> Collection[str]:
        """Return the stored keys in a range that includes every case of these tests' functions."""
        first, last = function_of(min(keys)), function_of(max(keys)) + "\U0010ffff"
        return set(self.read_store(lambda store: store.keys_between(first, last)) or ())

    def open_journal(self, keys: Sequence[str], settings: Mapping[str, Any]) -> Journal:
        """Start the journal of a new run of these tests, which will be stored with `settings`.

        The journal has no file if the run is not recorded, or if the file cannot be created.
        """
        # The run must sort after all stored ones, even if this machine's clock is behind.
        latest = max([0.0, *(stored.started or 0.0 for stored in self.stored_runs)])
        started = latest + _MIN_SECONDS_BETWEEN_RUNS
        commit = self.survey.commit
        header = JournalHeader(uuid.uuid4().hex, keys, started, self.changed, commit, settings)
        if self._recording:
            with self._surviving("this run is not recorded as it goes"):
                return self._folder.open_journal(header)
        return Journal(header)

    def store(self, run: Run, fixtures: FixtureFacts) -> bool:
        """Write a run, its fixture facts and the held notes, and return whether that was done.

        A run in which no test started is not stored. If the write fails, the run's journal, if it
        has a file, is left for the next run to store.
        """

        def add(store: Store) -> None:
            store.add(run)
            if self.in_flight:
                store.set_in_flight(self.in_flight - {run.tests[row] for row in run.executed})
            store.add_fixture_facts(fixtures)
            for note, value in self._notes.items():
                store.set_note(note, value)
            store.trim(self._keep)

        stored = False
        if run.order:
            # If the first attempt sets a damaged store aside, the second starts a new one.
            stored = self.write_store(add, _NOT_STORED) or self.write_store(add, _NOT_STORED)
        self._folder.release_journal(stored=stored or not run.order)
        return stored

    @contextmanager
    def _surviving(self, consequence: str) -> Iterator[None]:
        """Turn an error in the block into a warning, which says what `consequence` it has."""
        try:
            yield
        except DamagedStoreError as error:
            self._notices.warn("history", f"{error}; {self._set_aside() or consequence}")
        except NewerStoreError as error:
            self._readable = self._recording = self._may_repair = False
            self._notices.warn(
                "history", f"{error}. It is left alone, and this run is not recorded"
            )
        except HistoryError as error:
            self._folder.lock_timeout = 0.0  # A run waits for a lock at most once.
            self._notices.warn("history", f"{error}; {consequence}")
        except Exception as error:
            self._notices.fault(error, consequence)

    def _set_aside(self) -> str | None:
        """Move a damaged store away, and return the words that say so, or None if it stays."""
        self.stored_runs = ()
        self._notes.pop(Note.LEARNED, None)
        if not self._may_repair:
            return None
        try:
            aside = self._folder.set_aside()
        except HistoryError:
            return None
        self._readable = True
        return f"it is set aside as {aside.name}, and a new history starts"
