"""The outlines of all files that tests have touched, as one run reads and alters them."""

from __future__ import annotations

import hashlib
import stat
from collections.abc import Iterator
from pathlib import Path

from ..history.footprint_tables import FileState, FootprintTables, Version
from ..history.outlines import (
    ALL_STATEMENTS,
    LAST_ROUTE,
    MOST_FUNCTIONS,
    ROUTE_BITS,
    SUBPROCESS,
    Function,
    Outline,
)
from .parsing import read_source, stamp_from

_DIGEST_LENGTH = 16


class CodeMap:
    """Loads an outline when it is first asked for, and writes back only those that were altered."""

    def __init__(self, tables: FootprintTables) -> None:
        self._tables = tables
        self._version = tables.version()
        self._functions = self._version.functions
        self.files = tables.files()
        self._outlines: dict[str, Outline] = {}
        self._altered: set[str] = set()
        self._restamped: set[str] = set()
        self._names: dict[str, bytes] | None = None
        self._indexes: dict[Function, dict[int, int]] = {}
        """For `entry`: the number of each route."""

    @property
    def is_altered(self) -> bool:
        return bool(self._altered or self._restamped)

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
        return tables.version() == self._version

    def outline(self, path: str) -> Outline:
        if path not in self._outlines:
            self._outlines[path] = self._tables.outline(path)
        return self._outlines[path]

    def put(self, path: str, state: FileState, outline: Outline) -> None:
        self.files[path] = state
        self._outlines[path] = outline
        self._altered.add(path)

    def restamp(self, path: str, state: FileState) -> None:
        self.files[path] = state
        self._restamped.add(path)

    def drop(self, path: str) -> None:
        del self.files[path]
        self._altered.add(path)

    def mentioning(self, name: str) -> Iterator[str]:
        """The files that mention it."""
        return (path for path in self.files if self.mentions(path, name))

    def mentions(self, path: str, name: str) -> bool:
        if self._names is None:
            self._names = self._tables.names()
        if path in self._altered:
            functions = self._outlines[path].functions.values()
            return any(name in function.mentions for function in functions)
        return b"\n%b\n" % name.encode(errors="backslashreplace") in self._names.get(path, b"")

    def entry(self, path: str, function: Function, route: int) -> int | None:
        """Numbers the function and the route, if they are new. None if no number is left."""
        if not function.number:
            if not 0 <= self._functions < MOST_FUNCTIONS:
                return None
            self._functions = function.number = self._functions + 1
        indexes = self._indexes.get(function)
        if indexes is None:
            indexes = {known: index for index, known in enumerate(function.routes, 1)}
            self._indexes[function] = indexes
        if route not in indexes and len(function.routes) >= LAST_ROUTE - 1:
            route = ALL_STATEMENTS
        if route not in indexes and len(function.routes) < LAST_ROUTE:
            function.routes.append(route)
            indexes[route] = len(function.routes)
            self._altered.add(path)
        return function.number << ROUTE_BITS | indexes.get(route, LAST_ROUTE)

    def write(self) -> None:
        for path in self._altered:
            if path in self.files:
                self._tables.set_outline(path, self.files[path], self._outlines[path])
            else:
                self._tables.drop_outline(path)
        for path in (self._restamped - self._altered) & self.files.keys():
            self._tables.set_stamp(path, self.files[path].stamp)
        self._altered, self._restamped = set(), set()
        self._version = Version(self._version.writes + 1, self._functions)
        self._tables.set_version(self._version)


def stamp_of(file: Path) -> tuple[str, float] | None:
    """`FileState.stamp`, and when the file was last written. None if it is no ordinary file."""
    try:
        status = file.stat()
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return stamp_from(status), status.st_mtime


def read_file(file: Path, stamp: str) -> tuple[FileState, bytes | None]:
    """A file that is too large to read is known by its size, which is the same in any checkout."""
    content = read_source(file)
    if content is None:
        return FileState(stamp, stamp.partition(":")[0]), None
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
    return FileState(stamp, digest[:_DIGEST_LENGTH]), content
