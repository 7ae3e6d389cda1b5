"""The store's tables of footprints and fingerprints."""

from __future__ import annotations

import sqlite3
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from .. import schema
from ..untrusted import BAD_DATA_ERRORS
from .fingerprints import Fingerprint

ENTRY_BYTES = 4
_MAX_ROW_BYTES = 1 << 27


class DamagedFootprintsError(Exception):
    """One row of these tables cannot be read. The other rows stay usable."""


class Footprint(NamedTuple):
    """What one test has executed and opened."""

    entries: bytes
    """The entries, as `pack_entries` gives them. `fingerprints.py` says what an entry is."""
    traced_at: float
    """The start of the run that traced the test, or 0 if the test must be traced again."""
    alters_shared: bool
    """Whether the test changed its module, its class, or a fixture that lasts as long as those."""


class FileState(NamedTuple):
    """What identifies one version of a file."""

    stamp: str
    """The file's size, times and inode, which tell when the file must be read again."""
    digest: str
    """A digest of the file's content."""


class Version(NamedTuple):
    """The counters that are stored with the footprints."""

    writes: int = 0
    """How often the tables were updated, which tells a run whether another wrote since it read."""
    functions: int = 0
    """How many functions have been given a number."""


class FootprintTables:
    """Reads and writes the footprints of tests, and the fingerprints of files.

    `Store.footprints` gives an instance, which works within the store's transaction. A row is not
    trusted, since it may come from a CI cache. The rows of an older format can be read, but count
    as out of date.
    """

    def __init__(
        self, db: sqlite3.Connection, ids_of: Callable[[Collection[str]], list[int]]
    ) -> None:
        self._db = db
        self._ids_of = ids_of
        self._is_old_format: bool = (
            db.execute("PRAGMA user_version").fetchone()[0] < schema.SCHEMA_VERSION
        )

    def version(self) -> Version:
        """Return the counters, which start at 0. Raises DamagedFootprintsError for a bad row."""
        row = self._db.execute("SELECT writes, functions FROM footprint_version").fetchone()
        with _untrusted():
            return Version() if row is None else Version(*map(int, row))

    def set_version(self, version: Version) -> None:
        """Replace the stored counters."""
        self._db.execute("DELETE FROM footprint_version")
        self._db.execute("INSERT INTO footprint_version VALUES (?, ?)", version)

    def footprints(self, first: str = "", last: str = "\U0010ffff") -> dict[str, Footprint]:
        """Return the footprints of the tests whose keys sort from `first` to `last`, inclusive.

        A row with malformed entries is left out. In an older format, every `traced_at` reads as 0.
        """
        rows = self._db.execute(
            "SELECT key, entries, CAST(traced_at AS REAL) * ?, alters_shared"
            " FROM tests JOIN footprints ON test = id WHERE key BETWEEN ? AND ?"
            " AND typeof(entries) = 'blob' AND length(entries) % ? = 0",
            (not self._is_old_format, first, last, ENTRY_BYTES),
        )
        return {row[0]: Footprint._make(row[1:]) for row in rows}

    def traced_tests(self) -> set[str]:
        """Return the keys of the tests whose stored footprint is complete.

        This is quicker than `footprints`, since it does not load the entries.
        """
        rows = self._db.execute(
            "SELECT key FROM tests JOIN footprints ON test = id WHERE CAST(traced_at AS REAL) > 0"
            " AND typeof(entries) = 'blob' AND length(entries) % ? = 0",
            (ENTRY_BYTES,),
        )
        return {key for (key,) in rows}

    def set_footprints(self, footprints: Mapping[str, Footprint]) -> None:
        """Store footprints by test key, in place of any that those tests had."""
        rows = zip(self._ids_of(footprints), footprints.values(), strict=True)
        self._db.executemany(
            "INSERT OR REPLACE INTO footprints VALUES (?, ?, ?, ?)",
            ((test, *footprint) for test, footprint in rows),
        )

    def files(self) -> dict[str, FileState]:
        """Return, by path, the state of the file that each fingerprint was made from.

        In an older format every state is empty, so that it matches no file.
        """
        rows = self._db.execute("SELECT CAST(path AS TEXT), stamp, digest FROM outlines")
        return {row[0]: FileState(*(("", "") if self._is_old_format else row[1:])) for row in rows}

    def index(self, path: str) -> bytes:
        """Return a file's `Fingerprint.index`. Raises DamagedFootprintsError for a bad row."""
        if self._is_old_format:
            return self.fingerprint(path).index()
        row = self._db.execute("SELECT names FROM outlines WHERE path = ?", (path,)).fetchone()
        with _untrusted():
            return schema.unpack_bytes(row[0], _MAX_ROW_BYTES)

    def fingerprint(self, path: str) -> Fingerprint:
        """Return a file's fingerprint. Raises DamagedFootprintsError if it is missing or bad."""
        row = self._db.execute("SELECT outline FROM outlines WHERE path = ?", (path,)).fetchone()
        with _untrusted():
            return Fingerprint.from_json(schema.unpack_json(row[0], _MAX_ROW_BYTES))

    def set_fingerprint(self, path: str, state: FileState, fingerprint: Fingerprint) -> None:
        """Store a file's fingerprint and its index, with the state that it was made from."""
        index = schema.pack_bytes(fingerprint.index())
        self._db.execute(
            "INSERT OR REPLACE INTO outlines VALUES (?, ?, ?, ?, ?)",
            (path, *state, index, schema.pack_json(fingerprint.to_json())),
        )

    def set_state(self, path: str, state: FileState) -> None:
        """Replace the stored state of a file, and keep its fingerprint."""
        self._db.execute("UPDATE outlines SET stamp = ?, digest = ? WHERE path = ?", (*state, path))

    def drop_fingerprint(self, path: str) -> None:
        """Delete a file's fingerprint and state, if there are any."""
        self._db.execute("DELETE FROM outlines WHERE path = ?", (path,))

    def invalidate_footprints(self) -> None:
        """Mark all footprints as incomplete. They serve for the order until they are replaced."""
        self._db.execute("UPDATE footprints SET traced_at = 0")

    def upgrade(self) -> None:
        """Rewrite the rows of an older format in the present one, and drop those that are damaged.

        Old rows say too little to be compared safely, so every test must be traced again.
        """
        for path, state in self.files().items():
            try:
                self.set_fingerprint(path, state, self.fingerprint(path))
            except DamagedFootprintsError:
                self.drop_fingerprint(path)
        self.invalidate_footprints()
        self._db.execute("DROP TABLE IF EXISTS changes")


def pack_entries(entries: Iterable[int]) -> bytes:
    """Return a footprint's entries as stored: sorted, 32 bits each, and little-endian."""
    return schema.little_endian(array("I", sorted(entries))).tobytes()


def unpack_entries(packed: bytes) -> array[int]:
    """Return the sorted entries that `pack_entries` has packed."""
    return schema.little_endian(array("I", packed))


@contextmanager
def _untrusted() -> Iterator[None]:
    """Turn any error that malformed data can cause into `DamagedFootprintsError`."""
    try:
        yield
    except BAD_DATA_ERRORS as error:
        raise DamagedFootprintsError(repr(error)) from error
