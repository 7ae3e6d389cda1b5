"""The store's tables of footprints, outlines and changes."""

from __future__ import annotations

import sqlite3
import sys
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import Enum
from typing import Any, NamedTuple

from .. import schema
from .outlines import Outline

# A change to the project, in the terms of footprints. `outlines.py` says what an entry is.


class Kind(str, Enum):
    """The values are part of the store's format."""

    FUNCTION = "function"
    NAME = "name"  # At module or class level.
    FILE = "file"  # One that has no outline, mostly because it is not Python.
    PACKAGE = "package"  # An installed one.
    DECLARED = "declared"  # A file that `depends` names. Each run looks its tests up there.

    @property
    def noun(self) -> str:
        nouns = {"name": "module or class name", "package": "installed package", "declared": "file"}
        return nouns.get(self.value, self.value)


class Hint(NamedTuple):
    """Tests that may meet a change, although their footprints do not show it."""

    weight: float
    entries: Sequence[int]
    narrows: bool = False
    """It only singles some out from among the tests that reach the change."""


class Change(NamedTuple):
    kind: Kind
    name: str
    """As users read it: `money.round_half`, or a file's path."""
    weight: float
    entries: Sequence[int]
    """A test with one of these in its footprint *reaches* the change."""
    hints: Sequence[Hint] = ()
    is_exact: bool = False
    """If no test reaches it, that is probably so, and the hints do not stand in."""

    @classmethod
    def unknown(cls, name: str) -> Change:
        """Nothing tells whom it concerns."""
        return cls(Kind.FILE, name, 1.0, [])

    def describe(self) -> str:
        """Completes the sentence "the test ..."."""
        verbs = {Kind.FUNCTION: "runs", Kind.FILE: "reads", Kind.DECLARED: "depends on"}
        verb = verbs.get(self.kind, "uses")
        return f"{verb} `{self.name}`, which changed"

    @classmethod
    def from_row(cls, row: Any) -> Change:
        """The row is not trusted. Raises ValueError or TypeError."""
        kind, name, weight, entries, hints, is_exact = row
        hints = [Hint(_weight(each[0]), checked_entries(each[1]), any(each[2:])) for each in hints]
        entries = checked_entries(entries)
        return cls(Kind(kind), str(name), _weight(weight), entries, hints, bool(is_exact))


def _weight(value: Any) -> float:
    if not 1e-6 <= value <= 1:
        raise ValueError("a change has an impossible weight")
    return float(value)


def checked_entries(values: Any) -> list[int]:
    entries = list(map(int, values))
    if entries and not 0 <= min(entries) <= max(entries) < 1 << 32:
        raise ValueError("a change has impossible entries")
    return entries


# The tables.

ENTRY_BYTES = 4
KEPT_CHANGES = 20
"""The changes of this many runs are kept, for tests that have not run since."""
_LARGEST_OUTLINE = 1 << 27
_BAD_DATA = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


class DamagedFootprintsError(Exception):
    """One row cannot be read. It can be made anew, and costs no other."""


class Footprint(NamedTuple):
    entries: bytes
    """Sorted, and little-endian."""
    traced_at: float
    """0 if it is to be traced again, whatever that costs."""
    alters_shared: bool
    """The test has changed its module, its class, or a fixture that lasts as long as they do."""


class FileState(NamedTuple):
    stamp: str
    """Size and time, which tell when the file must be read again."""
    digest: str


class Version(NamedTuple):
    writes: int = 0
    """Tells a run that another has written since it read."""
    functions: int = 0
    """How many have been given a number."""


class FootprintTables:
    def __init__(
        self, db: sqlite3.Connection, ids_of: Callable[[Collection[str]], list[int]]
    ) -> None:
        self._db = db
        self._ids_of = ids_of
        self._holds_words = db.execute("PRAGMA user_version").fetchone() == (2,)

    def version(self) -> Version:
        row = self._db.execute("SELECT writes, functions FROM footprint_version").fetchone()
        with _untrusted():
            return Version() if row is None else Version(*map(int, row))

    def set_version(self, version: Version) -> None:
        self._db.execute("DELETE FROM footprint_version")
        self._db.execute("INSERT INTO footprint_version VALUES (?, ?)", version)

    def footprints(self, first: str = "", last: str = "\U0010ffff") -> dict[str, Footprint]:
        """Of the tests between these keys."""
        rows = self._db.execute(
            "SELECT key, entries, CAST(traced_at AS REAL), alters_shared"
            " FROM tests JOIN footprints ON test = id WHERE key BETWEEN ? AND ?"
            " AND typeof(entries) = 'blob' AND length(entries) % ? = 0",
            (first, last, ENTRY_BYTES),
        )
        return {row[0]: Footprint._make(row[1:]) for row in rows}

    def times_of_tracing(self) -> dict[str, float]:
        """By key. It is far less to read than the footprints."""
        return dict(
            self._db.execute(
                "SELECT key, CAST(traced_at AS REAL) FROM tests JOIN footprints ON test = id"
                " WHERE typeof(entries) = 'blob' AND length(entries) % ? = 0",
                (ENTRY_BYTES,),
            )
        )

    def set_footprints(self, footprints: Mapping[str, Footprint]) -> None:
        rows = zip(self._ids_of(footprints), footprints.values(), strict=True)
        self._db.executemany(
            "INSERT OR REPLACE INTO footprints VALUES (?, ?, ?, ?)",
            ((test, *footprint) for test, footprint in rows),
        )

    def files(self) -> dict[str, FileState]:
        rows = self._db.execute("SELECT CAST(path AS TEXT), stamp, digest FROM outlines")
        return {path: FileState(stamp, digest) for path, stamp, digest in rows}

    def index(self, path: str) -> bytes:
        """As `Outline.index` gives it."""
        if self._holds_words:
            return self.outline(path).index()
        row = self._db.execute("SELECT names FROM outlines WHERE path = ?", (path,)).fetchone()
        with _untrusted():
            return schema.unpack_bytes(row[0], _LARGEST_OUTLINE)

    def outline(self, path: str) -> Outline:
        row = self._db.execute("SELECT outline FROM outlines WHERE path = ?", (path,)).fetchone()
        with _untrusted():
            outline = Outline.from_rows(schema.unpack_json(row[0], _LARGEST_OUTLINE))
            if self._holds_words:
                outline.digest_words()
        return outline

    def set_outline(self, path: str, state: FileState, outline: Outline) -> None:
        index = schema.pack_bytes(outline.index())
        self._db.execute(
            "INSERT OR REPLACE INTO outlines VALUES (?, ?, ?, ?, ?)",
            (path, *state, index, schema.pack_json(outline.to_rows())),
        )

    def replace_words_with_digests(self) -> None:
        """From format 2 to format 3, whose outlines say more. So the next run reads the source."""
        for path, state in self.files().items():
            if path.endswith(".py"):
                state = FileState("", "")
            try:
                self.set_outline(path, state, self.outline(path))
            except DamagedFootprintsError:
                self.drop_outline(path)
                self.have_all_traced_again()

    def have_traced_again(self, keys: Collection[str]) -> None:
        tests = ((test,) for test in self._ids_of(keys))
        self._db.executemany("UPDATE footprints SET traced_at = 0 WHERE test = ?", tests)

    def have_all_traced_again(self) -> None:
        """Nothing tells which tests ran a file whose outline is lost. The rest serves meanwhile."""
        self._db.execute("UPDATE footprints SET traced_at = 0")

    def set_stamp(self, path: str, stamp: str) -> None:
        self._db.execute("UPDATE outlines SET stamp = ? WHERE path = ?", (stamp, path))

    def drop_outline(self, path: str) -> None:
        self._db.execute("DELETE FROM outlines WHERE path = ?", (path,))

    def changes_since(self, time: float) -> Iterator[tuple[float, list[Change]]]:
        """With the start of the run that found them."""
        rows = self._db.execute(
            "SELECT CAST(found_at AS REAL), changes FROM changes WHERE found_at > ?", (time,)
        )
        for found_at, packed in rows.fetchall():
            changes = [Change.unknown("an earlier change")]
            with suppress(DamagedFootprintsError), _untrusted():
                rows_of_run = schema.unpack_json(packed, _LARGEST_OUTLINE)
                changes = list(map(Change.from_row, rows_of_run))
            yield found_at, changes

    def newest_change(self) -> float:
        (time,) = self._db.execute("SELECT CAST(max(found_at) AS REAL) FROM changes").fetchone()
        return float(time or 0.0)

    def add_changes(self, found_at: float, changes: Sequence[Change]) -> None:
        row = found_at, schema.pack_json(changes)
        self._db.execute("INSERT OR REPLACE INTO changes VALUES (?, ?)", row)
        self._db.execute(
            "DELETE FROM changes WHERE found_at NOT IN"
            " (SELECT found_at FROM changes ORDER BY found_at DESC LIMIT ?)",
            (KEPT_CHANGES,),
        )


def pack_entries(entries: Iterable[int]) -> bytes:
    column = array("I", sorted(entries))
    if sys.byteorder == "big":
        column.byteswap()
    return column.tobytes()


def unpack_entries(packed: bytes) -> array[int]:
    column = array("I", packed)
    if sys.byteorder == "big":
        column.byteswap()
    return column


@contextmanager
def _untrusted() -> Iterator[None]:
    try:
        yield
    except _BAD_DATA as error:
        raise DamagedFootprintsError(repr(error)) from error
