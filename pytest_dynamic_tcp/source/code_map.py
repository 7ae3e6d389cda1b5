"""The outlines of all files that tests have touched, as one run reads and alters them."""

from __future__ import annotations

import hashlib
import os
import stat
from contextlib import suppress
from pathlib import Path

from ..history.footprint_tables import DamagedFootprintsError, FileState, FootprintTables, Version
from ..history.outlines import (
    ALL_STATEMENTS,
    LAST_ROUTE,
    MOST_FUNCTIONS,
    ROUTE_BITS,
    SUBPROCESS,
    Function,
    Outline,
    digest_of,
)
from .changed_files import is_skipped
from .parsing import read_source, stamp_from

_DIGEST_LENGTH = 16


class CodeMap:
    """Loads an outline when it is first asked for, and writes back only those that were altered.

    A row that cannot be read costs only its own file, which is then known to no footprint.
    """

    def __init__(self, tables: FootprintTables) -> None:
        self._tables = tables
        self.files = tables.files()
        self.lost: set[str] = set()
        """The files whose outlines were found damaged."""
        self._outlines: dict[str, Outline] = {}
        self._altered: set[str] = set()
        self._restamped: set[str] = set()
        self._indexes: dict[str, bytes] = {}
        self._route_numbers: dict[Function, dict[int, int]] = {}
        self._version = self._stored_version()
        self._functions = self._version.functions

    def _stored_version(self) -> Version:
        try:
            return self._tables.version()
        except DamagedFootprintsError:
            outlines = map(self.outline, list(self.files))
            functions = [each for outline in outlines for each in outline.functions.values()]
            return Version(0, max((each.number for each in functions), default=0))

    @property
    def is_altered(self) -> bool:
        return bool(self._altered or self._restamped or self.lost)

    def stale_files(self, root: Path) -> dict[str, str | None]:
        """Those that may have changed, each with its new stamp, or with None if it is gone."""
        stale: dict[str, str | None] = {}
        for path, state in self.files.items():
            found = stamp_of(root / path)
            stamp = None if found is None else found[0]
            if stamp != state.stamp and path != SUBPROCESS:
                stale[path] = stamp
        return stale

    def resume(self, tables: FootprintTables) -> bool:
        """Go on in another transaction. False if another run has written in between."""
        self._tables = tables
        return self._stored_version() == self._version

    def outline(self, path: str) -> Outline:
        if path not in self._outlines:
            try:
                self._outlines[path] = self._tables.outline(path)
            except DamagedFootprintsError:
                self._outlines[path] = Outline()
                self.lost.add(path)
        return self._outlines[path]

    def put(self, path: str, state: FileState, outline: Outline) -> None:
        self.files[path] = state
        self._outlines[path] = outline
        self._indexes.pop(path, None)
        self._altered.add(path)

    def restamp(self, path: str, state: FileState) -> None:
        self.files[path] = state
        self._restamped.add(path)

    def drop(self, path: str) -> None:
        del self.files[path]
        self._altered.add(path)

    def mentioning(self, digest: str) -> list[str]:
        return self._indexed_under(digest)

    def mentions(self, path: str, word: str) -> bool:
        return f"\n{digest_of(word)}\n".encode() in self._index(path)

    def defining(self, digest: str) -> list[str]:
        """The files that have a function or a class of that name."""
        return self._indexed_under(f"={digest}")

    def function_numbered(self, number: int) -> tuple[str, Function] | None:
        for path in self._indexed_under(f"#{number}"):
            for function in self.outline(path).functions.values():
                if function.number == number:
                    return path, function
        return None

    def _indexed_under(self, term: str) -> list[str]:
        line = f"\n{term}\n".encode()
        return [path for path in self.files if line in self._index(path)]

    def _index(self, path: str) -> bytes:
        if path not in self._indexes and path not in self._altered:
            with suppress(DamagedFootprintsError):
                self._indexes[path] = self._tables.index(path)
        if path not in self._indexes:
            self._indexes[path] = self.outline(path).index()
        return self._indexes[path]

    def entry(self, path: str, function: Function, route: int) -> int | None:
        """Numbers the function and the route, if they are new. None if no number is left."""
        if not function.number:
            if not 0 <= self._functions < MOST_FUNCTIONS:
                return None
            self._functions = function.number = self._functions + 1
        indexes = self._route_numbers.get(function)
        if indexes is None:
            indexes = {known: index for index, known in enumerate(function.routes, 1)}
            self._route_numbers[function] = indexes
        if route not in indexes and len(function.routes) >= LAST_ROUTE - 1:
            route = ALL_STATEMENTS
        if route not in indexes and len(function.routes) < LAST_ROUTE:
            function.routes.append(route)
            indexes[route] = len(function.routes)
            self._altered.add(path)
        return function.number << ROUTE_BITS | indexes.get(route, LAST_ROUTE)

    def write(self) -> None:
        if self.lost:
            self._tables.have_all_traced_again()
        for path in self.lost & self.files.keys():
            self.drop(path)
        for path in self._altered:
            if path in self.files:
                self._tables.set_outline(path, self.files[path], self._outlines[path])
            else:
                self._tables.drop_outline(path)
        for path in (self._restamped - self._altered) & self.files.keys():
            self._tables.set_stamp(path, self.files[path].stamp)
        self._altered, self._restamped, self.lost = set(), set(), set()
        self._version = Version(self._version.writes + 1, self._functions)
        self._tables.set_version(self._version)


def stamp_of(file: Path) -> tuple[str, float] | None:
    """`FileState.stamp`, and when the file was last written. None if it is no ordinary file.

    A folder that a test has listed counts as a file that holds its names, and has no such time.
    """
    try:
        status = file.stat()
    except (OSError, ValueError):
        return None
    if stat.S_ISDIR(status.st_mode):
        return stamp_from(status), 0.0
    if not stat.S_ISREG(status.st_mode):
        return None
    return stamp_from(status), status.st_mtime


def read_file(file: Path, stamp: str) -> tuple[FileState, bytes | None]:
    """A file that is too large to read is known by its size, which is the same in any checkout."""
    content = _listing_of(file) if file.is_dir() else read_source(file)
    if content is None:
        return FileState(stamp, stamp.partition(":")[0]), None
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
    return FileState(stamp, digest[:_DIGEST_LENGTH]), content


def _listing_of(folder: Path) -> bytes | None:
    try:
        names = [name for name in os.listdir(folder) if not is_skipped(name)]
    except OSError:
        return None
    return b"/".join(sorted(map(os.fsencode, names)))
