"""The store: queries and updates on the SQLite file that holds the runs.

`StoreFolder` opens the file, and decides who may write.
"""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import Enum
from itertools import dropwhile, pairwise
from typing import Any, NamedTuple

from . import schema
from .footprints.tables import FootprintTables
from .notes.dependence import (
    FileUses,
    FixtureFacts,
    KnownOutcomes,
    OrderDependency,
    dependencies_from_note,
    dependencies_to_note,
)
from .run import Run, Verdict
from .untrusted import BAD_DATA_ERRORS, read_as


class Note(Enum):
    """The names of the documents that are stored beside the runs.

    A note that cannot be read counts as missing. docs/reference/store.md says what the loss of each
    costs. The values are part of the store's format.
    """

    LEARNED = "learned"  # The planner's state: a cache of what the runs teach.
    FILES = "files"  # A content id per path, as of the last run.
    PACKAGES = "packages"  # Each installed distribution, as of the last run.
    SETUP = "setup"  # Digests of the last run's Python, configuration and options.
    INVENTORY = "inventory"  # The tests of each file.
    IMPORTS = "imports"  # What the import of each module runs.
    PENDING = "pending"  # Which tests a change has invalidated.
    CHANGED = "changed"  # The files that changed most recently.
    AFFECTED = "affected"  # Why each test ran in the last run with `--tcp-affected`.
    FIXTURES = "fixtures"  # What higher-scoped fixtures cost, and who requests them at run time.
    BLOCKS = "blocks"  # The blocks of the last run.
    LAST_IMPACT = "reach"  # Which changes the tests of the last run covered.
    DEPENDENCIES = "lessons"  # The order dependencies that the guard has found.
    OUTCOMES = "plain"  # Which tests are known to fail, skip or be flaky in collected order.
    FILE_USES = "file uses"  # Which tests write files, and which others read those.
    CRASH = "crash"  # The run whose process died, until the guard has examined it.
    IN_FLIGHT = "in flight"  # The tests that were running at a crash, until they have run again.


class StoredRun(NamedTuple):
    """A run's row in the table `runs`. `Store.read` loads the run's results."""

    number: int
    """The run's place in the order of arrival. A number is never used twice."""
    id: str
    started: float | None
    executed: int
    """How many tests were started."""
    red: bool


class Store:
    """Reads and writes the runs, notes and footprints of one history, within one transaction.

    `StoreFolder.reading` and `StoreFolder.writing` yield a store, which is valid only inside their
    `with` block. The store never commits. It holds the connection, and caches the mapping between
    test keys and their ids in the table `tests`.

        with folder.reading() as store:
            newest = store.read(store.stored_runs()[-1])
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self._keys: dict[int, str] = {}
        self._ids: dict[str, int] = {}

    @property
    def footprints(self) -> FootprintTables:
        """The tables of footprints and fingerprints, within the same transaction."""
        return FootprintTables(self._db, self._ids_of)

    def stored_runs(self) -> list[StoredRun]:
        """Return all runs without their results, oldest first. Undated runs precede dated ones."""
        rows = self._db.execute(
            "SELECT number, id, started, executed, red FROM runs ORDER BY started, number"
        )
        return [StoredRun(*row) for row in rows]

    def read(self, stored: StoredRun) -> Run:
        """Load a run with its results. Raises sqlite3.DatabaseError if its data is damaged."""
        row = self._db.execute("SELECT * FROM results WHERE run = ?", (stored.number,)).fetchone()
        try:
            return schema.decode(stored.id, stored.started, stored.executed, row[1:], self._keys_of)
        except BAD_DATA_ERRORS as error:
            cause = f"run number {stored.number} cannot be read: {error}"
            raise sqlite3.DatabaseError(cause) from error

    def runs(self) -> Iterator[Run]:
        """Iterate over all runs, oldest first, loading each only when it is reached."""
        return map(self.read, self.stored_runs())

    def knows(self, run_id: str) -> bool:
        """Return whether the run is stored, either by itself or as a shard of a joined run."""
        query = "SELECT 1 FROM runs WHERE id = ? UNION SELECT 1 FROM shards WHERE id = ?"
        return self._db.execute(query, (run_id, run_id)).fetchone() is not None

    def add(self, run: Run) -> bool:
        """Store a run, unless its id is known already. Return whether the run was added."""
        if self.knows(run.id):
            return False
        number = self._db.execute(
            "INSERT INTO runs (id, started, executed, red) VALUES (?, ?, ?, ?)",
            (run.id, run.started, len(run.executed), run.red),
        ).lastrowid
        columns = schema.encode(run, self._ids_of(run.tests))
        self._db.execute(
            "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (number, *columns)
        )
        return True

    def discard_failures(self, run_id: str) -> None:
        """Replace a run's failures with `Verdict.NONE`, since its order may have caused them all.

        The run's other verdicts stay. An unknown id is ignored.
        """
        for stored in self.stored_runs():
            if stored.id == run_id:
                verdicts = self.read(stored).verdicts
                cleared = verdicts.replace(bytes([Verdict.FAIL]), bytes([Verdict.NONE]))
                self._db.execute("UPDATE runs SET red = 0 WHERE number = ?", (stored.number,))
                self._db.execute(
                    "UPDATE results SET verdicts = ? WHERE run = ?",
                    (schema.pack_bytes(cleared), stored.number),
                )

    def dependencies(self) -> list[OrderDependency]:
        """Return all stored order dependencies.

        That includes those that have lapsed after an edit, since on another branch they may hold.
        """
        return dependencies_from_note(self.json_note(Note.DEPENDENCIES))

    def add_dependencies(self, dependencies: Sequence[OrderDependency]) -> None:
        """Add order dependencies. Of two with the same `subject`, the newer is kept."""
        if dependencies:
            self.set_note(
                Note.DEPENDENCIES, dependencies_to_note([*self.dependencies(), *dependencies])
            )

    def known_outcomes(self) -> KnownOutcomes:
        """Return which tests are known to fail, skip or be flaky in collected order."""
        return KnownOutcomes.from_note(self.json_note(Note.OUTCOMES))

    def in_flight(self) -> set[str]:
        """Return the keys of the tests that were running at a crash, and have not run since."""
        return set(self.json_note(Note.IN_FLIGHT))

    def set_in_flight(self, keys: Collection[str]) -> None:
        """Replace the keys that `in_flight` returns."""
        self.set_note(Note.IN_FLIGHT, dict.fromkeys(sorted(keys)))

    def file_uses(self) -> FileUses:
        """Return which tests write files, and which tests read those files."""
        return read_as(FileUses, self.json_note(Note.FILE_USES)) or FileUses.empty()

    def add_file_uses(self, uses: FileUses) -> None:
        """Store the file uses of some tests, in place of what was known of the same tests."""
        self.set_note(Note.FILE_USES, self.file_uses().updated(uses)._asdict())

    def fixture_facts(self) -> FixtureFacts:
        """Return what higher-scoped fixtures cost, and which tests request them at run time."""
        return FixtureFacts.from_note(self.json_note(Note.FIXTURES))

    def add_fixture_facts(self, facts: FixtureFacts) -> None:
        """Add to the stored facts about fixtures, as `FixtureFacts.updated` does."""
        self.set_note(Note.FIXTURES, self.fixture_facts().updated(facts)._asdict())

    def shards(self) -> list[str]:
        """Return the ids of the runs that were joined into another run as shards."""
        return [run_id for (run_id,) in self._db.execute("SELECT id FROM shards")]

    def remember_shards(self, run_ids: Iterable[str]) -> None:
        """Record runs as shards of a joined run, so that they are never added by themselves."""
        self._db.executemany(
            "INSERT OR IGNORE INTO shards VALUES (?)", ((run_id,) for run_id in run_ids)
        )

    def trim(self, keep: int) -> None:
        """Drop all but `keep` runs: first the small green ones, then the oldest.

        A run is small if it started under half as many tests as the largest. The newest run always
        stays, and a `keep` of 0 drops nothing. What the model has learned from a run stays too.
        """
        stored_runs = self.stored_runs()
        if not 0 < keep < len(stored_runs):
            return
        half_of_largest = max(stored.executed for stored in stored_runs) / 2
        # The sort is stable, so the oldest run stays first within each of the two groups.
        drop_order = sorted(
            stored_runs[:-1], key=lambda stored: stored.red or stored.executed >= half_of_largest
        )
        excess = len(stored_runs) - keep
        self._drop({stored.number for stored in drop_order[:excess]}, stored_runs)

    def forget(self, runs: Iterable[StoredRun]) -> None:
        """Drop runs. Unlike `trim`, also clear the learned state, so it is rebuilt without them."""
        self._drop({stored.number for stored in runs}, self.stored_runs())
        self.set_note(Note.LEARNED, b"")

    def _drop(self, dropped: Collection[int], stored_runs: Sequence[StoredRun]) -> None:
        """Delete the runs whose numbers are in `dropped`, given all runs, oldest first."""
        # No run needs the changes from before the oldest run that stays.
        from_oldest_kept = dropwhile(lambda stored: stored.number in dropped, stored_runs)
        for stored, successor in pairwise(from_oldest_kept):
            if stored.number in dropped:
                self._move_changed_files(stored, successor)
        for number in dropped:
            self._db.execute("DELETE FROM runs WHERE number = ?", (number,))
            self._db.execute("DELETE FROM results WHERE run = ?", (number,))

    def test_count(self) -> int:
        """Return how many keys have ever been stored, including those of dropped runs."""
        return int(self._db.execute("SELECT ifnull(max(id), 0) FROM tests").fetchone()[0])

    def keys_between(self, first: str = "", last: str = "\U0010ffff") -> list[str]:
        """Return the stored keys that sort from `first` to `last`, inclusive. By default, all."""
        rows = self._db.execute("SELECT key FROM tests WHERE key BETWEEN ? AND ?", (first, last))
        return [key for (key,) in rows]

    def note(self, note: Note) -> bytes | None:
        """Return the bytes of a note, or None if it is missing or cannot be decompressed."""
        row = self._db.execute("SELECT value FROM notes WHERE name = ?", (note.value,)).fetchone()
        try:
            return None if row is None else schema.unpack_bytes(row[0], schema.MAX_DOCUMENT_BYTES)
        except BAD_DATA_ERRORS:
            return None

    def json_note(self, note: Note) -> dict[str, Any]:
        """Return a note that holds a JSON object, or an empty dict if it is missing or damaged."""
        try:
            value = json.loads(self.note(note) or b"{}")
        except BAD_DATA_ERRORS:
            return {}
        return value if isinstance(value, dict) else {}

    def set_note(self, note: Note, value: bytes | dict[str, Any]) -> None:
        """Replace a note. Bytes are stored as they are, and a dict as JSON. Both are compressed."""
        packed = schema.pack_bytes(value) if isinstance(value, bytes) else schema.pack_json(value)
        self._db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (note.value, packed))

    def _move_changed_files(self, dropped: StoredRun, successor: StoredRun) -> None:
        """Add the changed files of a run that is about to be dropped to those of its successor.

        A run lists the changes since the run before it, so the dropped run's would be lost.
        """
        if changed := self.read(dropped).changed:
            both = schema.pack_json(sorted({*changed, *self.read(successor).changed}))
            self._db.execute(
                "UPDATE results SET changed = ? WHERE run = ?", (both, successor.number)
            )

    def _keys_of(self, ids: list[int]) -> list[str]:
        """Return the key of each test id. Raises KeyError for an id that is not stored."""
        if missing := set(ids).difference(self._keys):
            query = "SELECT id, CAST(key AS TEXT) FROM tests WHERE id BETWEEN ? AND ?"
            self._keys.update(self._db.execute(query, (min(missing), max(missing))))
        return list(map(self._keys.__getitem__, ids))

    def _ids_of(self, keys: Collection[str]) -> list[int]:
        """Return the id of each key, adding new keys to the table `tests`."""
        if missing := set(keys).difference(self._ids):
            query = "SELECT key, id FROM tests WHERE key BETWEEN ? AND ?"
            self._ids.update(self._db.execute(query, (min(missing), max(missing))))
            new = dict.fromkeys(key for key in keys if key not in self._ids)
            numbered = {key: number for number, key in enumerate(new, self.test_count() + 1)}
            self._db.executemany("INSERT INTO tests (key, id) VALUES (?, ?)", numbered.items())
            self._ids.update(numbered)
        return list(map(self._ids.__getitem__, keys))
