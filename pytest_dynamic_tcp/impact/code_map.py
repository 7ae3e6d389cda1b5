"""The fingerprints of all files that tests have touched, and the look-up of references in them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from ..store.footprints.fingerprints import (
    ALL_STATEMENTS,
    LAST_ROUTE,
    MOST_FUNCTIONS,
    ROUTE_BITS,
    Definition,
    Fingerprint,
    Function,
)
from ..store.footprints.tables import DamagedFootprintsError, FileState, FootprintTables, Version


class CodeMap:
    """Holds the stored fingerprints by path, and finds the functions that have a reference.

    A fingerprint is loaded when it is first asked for, and `write` stores those that were altered.
    A row that cannot be read counts as an empty fingerprint, and its path is added to `lost`.
    """

    def __init__(self, tables: FootprintTables) -> None:
        self._tables = tables
        self.files = tables.files()
        self.is_comparable = all(
            state.digest for path, state in self.files.items() if not path.startswith("<")
        )
        """False if the fingerprints are those of an older format, which say too little."""
        self.lost: set[str] = set()
        """The files whose fingerprints were found damaged."""
        self._fingerprints: dict[str, Fingerprint] = {}
        self._altered: set[str] = set()
        self._restamped: set[str] = set()
        self._indexes: dict[str, set[bytes]] = {}
        self._found: dict[str, list[str]] = {}
        self._route_numbers: dict[Function, dict[int, int]] = {}
        self._version = self._stored_version()
        self._functions = self._version.functions

    def _stored_version(self) -> Version:
        try:
            return self._tables.version()
        except DamagedFootprintsError:
            fingerprints = map(self.fingerprint, list(self.files))
            numbers = [x.number for each in fingerprints for x in each.functions.values()]
            return Version(0, max(numbers, default=0))

    @property
    def is_altered(self) -> bool:
        """Whether `write` has a fingerprint or a file's state to store."""
        return bool(self._altered or self._restamped or self.lost)

    def resume(self, tables: FootprintTables) -> bool:
        """Go on in another transaction, and return False if another run has written in between."""
        self._tables = tables
        return self._stored_version() == self._version

    def fingerprint(self, path: str) -> Fingerprint:
        """Return a file's fingerprint, which is empty for a file that no test has touched."""
        if path not in self.files:
            return Fingerprint()
        if path not in self._fingerprints:
            try:
                self._fingerprints[path] = self._tables.fingerprint(path)
            except DamagedFootprintsError:
                self._fingerprints[path] = Fingerprint()
                self.lost.add(path)
        return self._fingerprints[path]

    def put(self, path: str, state: FileState, fingerprint: Fingerprint) -> None:
        """Add a file, or replace its fingerprint."""
        self.files[path] = state
        self._fingerprints[path] = fingerprint
        self._note_altered(path)

    def restamp(self, path: str, state: FileState) -> None:
        """Give a file another state, and keep its fingerprint."""
        if state != self.files[path]:
            self.files[path] = state
            self._restamped.add(path)

    def drop(self, path: str) -> None:
        """Remove a file and its fingerprint."""
        del self.files[path]
        self._note_altered(path)

    def _note_altered(self, path: str) -> None:
        self._altered.add(path)
        self._indexes.clear()
        self._found.clear()

    def files_with(self, term: str) -> list[str]:
        """Return the files that have a term in their `Fingerprint.index`."""
        if term not in self._found:
            if not self._indexes:
                self._indexes = {path: set(self._index(path).split()) for path in self.files}
            word = term.encode(errors="backslashreplace")
            self._found[term] = [path for path, terms in self._indexes.items() if word in terms]
        return self._found[term]

    def references(self, *keys: str) -> Iterator[tuple[str, Function, int]]:
        """Yield each function that has any of some references, with its file and their mask."""
        for path in dict.fromkeys(path for key in keys for path in self.files_with(key)):
            yield from self.references_in(path, *keys)

    def references_in(self, path: str, *keys: str) -> Iterator[tuple[str, Function, int]]:
        """Yield the functions of one file that have any of some references, as `references`."""
        for function in self.fingerprint(path).functions.values():
            if mask := function.mask_of(*keys):
                yield path, function, mask

    def entries_with(self, *keys: str) -> list[int]:
        """Return the entries that execute a statement with any of some references."""
        return [x for _, function, mask in self.references(*keys) for x in function.entries(mask)]

    def definitions_of(self, word: str) -> Iterator[tuple[str, int, Definition]]:
        """Yield each statement at a top level that binds a word, with its file and position."""
        for path in self.files_with(f"={word}"):
            yield from self.definitions_in(path, word)

    def definitions_in(self, path: str, word: str) -> Iterator[tuple[str, int, Definition]]:
        """Yield the statements of one file that bind a word, as `definitions_of` does."""
        fingerprint = self.fingerprint(path)
        for statement in fingerprint.statements_by_word.get(word, ()):
            yield path, statement, fingerprint.definitions[statement]

    def _index(self, path: str) -> bytes:
        if path not in self._altered:
            with suppress(DamagedFootprintsError):
                return self._tables.index(path)
        return self.fingerprint(path).index()

    def entry(self, path: str, function: Function, route: int) -> int | None:
        """Return the entry of a route, numbering what is new, or None if no number is left."""
        if not function.number:
            if not 0 <= self._functions < MOST_FUNCTIONS:
                return None
            self._functions = function.number = self._functions + 1
        if function not in self._route_numbers:
            self._route_numbers[function] = {x: index for index, x in enumerate(function.routes, 1)}
        indexes = self._route_numbers[function]
        if route not in indexes and len(function.routes) >= LAST_ROUTE - 1:
            route = ALL_STATEMENTS
        if route not in indexes and len(function.routes) < LAST_ROUTE:
            function.routes.append(route)
            indexes[route] = len(function.routes)
            self._note_altered(path)
        return function.number << ROUTE_BITS | indexes.get(route, LAST_ROUTE)

    def write(self) -> None:
        """Store what was altered. Call this once, as the last use of the map."""
        if self.lost:
            self._tables.invalidate_footprints()
        for path in self._altered | self._restamped | self.lost:
            if path in self.lost or path not in self.files:
                self._tables.drop_fingerprint(path)
            elif path in self._altered:
                self._tables.set_fingerprint(path, self.files[path], self._fingerprints[path])
            else:
                self._tables.set_state(path, self.files[path])
        self._tables.set_version(Version(self._version.writes + 1, self._functions))
