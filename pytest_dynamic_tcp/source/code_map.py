"""The outlines of all files that tests have touched, and the look-up of names in them."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..history.footprints.outlines import (
    ALL_STATEMENTS,
    LAST_ROUTE,
    MOST_FUNCTIONS,
    ROUTE_BITS,
    SUBPROCESS,
    Function,
    Outline,
    bits_of,
    digest_of,
)
from ..history.footprints.tables import DamagedFootprintsError, FileState, FootprintTables, Version
from .changed_files import is_skipped, read_source, stamp_from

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
        self._indexes: dict[str, set[bytes]] = {}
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
        self._indexes.pop(path, None)
        self._altered.add(path)

    def mentioning(self, digest: str) -> list[str]:
        return self._indexed_under(digest)

    def mentions(self, path: str, word: str) -> bool:
        return digest_of(word).encode() in self._index(path)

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
        if len(self._indexes) != len(self.files):
            self._indexes = {path: self._index(path) for path in self.files}
        word = term.encode()
        return [path for path, words in self._indexes.items() if word in words]

    def _index(self, path: str) -> set[bytes]:
        if path not in self._indexes and path not in self._altered:
            with suppress(DamagedFootprintsError):
                self._indexes[path] = set(self._tables.index(path).split())
        if path not in self._indexes:
            self._indexes[path] = set(self.outline(path).index().split())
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


# Which tests use a name: those that execute a statement that mentions it.
#
# This is how a change is followed where no trace can see it, because it takes effect at import: a
# constant, a class attribute, a decorator, or a table that a function builds.

_MOST_STEPS = 3
"""From a name to another that is made of it, as in `PATTERN = re.compile(WORD)`."""
_MOST_NAMES = 50
_MOST_FILES = 20
"""A word that more files mention, such as `get`, tells no test from another."""
_MOST_NAMESAKES = 3
"""A name that more files define says nothing of which is meant."""


class Name(NamedTuple):
    text: str
    path: str
    """Of the file that defines it. Empty for the name of a data file or a package."""
    class_name: str = ""

    def as_users_spell_it(self) -> Name:
        """Nobody spells out `__eq__` or `__slots__`, but their users mention the class."""
        if self.class_name and self.text.startswith("__") and self.text.endswith("__"):
            return Name(self.class_name, self.path)
        return self


class Users(NamedTuple):
    """As entries."""

    likely: list[int]
    """In files that know where the name comes from."""
    possible: list[int]
    """In other files, where it may be a namesake."""


class Mentions:
    def __init__(self, code: CodeMap) -> None:
        self._code = code
        self._found: dict[Name, tuple[Users, list[Name]]] = {}

    def users_of(self, names: list[Name]) -> Users:
        """Of these names, and of those that are made of them."""
        users = Users([], [])
        seen = set(names)
        for _ in range(_MOST_STEPS + 1):
            following: list[Name] = []
            for name in names[:_MOST_NAMES]:
                found, derived = self._look_up(name)
                users.likely.extend(found.likely)
                users.possible.extend(found.possible)
                following += (other for other in derived if other not in seen)
                seen.update(derived)
            names = following
        return Users(sorted(set(users.likely)), sorted(set(users.possible)))

    def naming(self, digest: str, *, anywhere_in_function: bool = False) -> list[int]:
        """The entries that mention it themselves, in any file."""
        entries = []
        for path in self._code.mentioning(digest):
            for function in self._code.outline(path).functions.values():
                if mask := function.mentions.get(digest):
                    entries += function.entries(ALL_STATEMENTS if anywhere_in_function else mask)
        return entries

    def is_rare(self, digest: str) -> bool:
        return len(self._code.mentioning(digest)) <= _MOST_FILES

    def tests_naming(self, digest: str) -> list[int]:
        """The entries of the test functions that mention a rare word."""
        if not self.is_rare(digest):
            return []
        entries = []
        for path in self._code.mentioning(digest):
            for function in self._code.outline(path).functions.values():
                if function.is_test and digest in function.mentions:
                    entries += function.entries()
        return entries

    def running(self, digests: Collection[str]) -> Iterator[list[int]]:
        """For each that names a function or class of the project: the entries that use it."""
        defined = ((digest, self._code.defining(digest)) for digest in sorted(digests))
        distinct = (each for each in defined if 0 < len(each[1]) <= _MOST_NAMESAKES)
        for digest, paths in islice(distinct, _MOST_NAMES):
            entries = self.naming(digest)
            for path in paths:
                for function in self._code.outline(path).functions.values():
                    if digest_of(function.class_name or function.short_name) == digest:
                        entries += function.entries()
            yield entries

    def _look_up(self, name: Name) -> tuple[Users, list[Name]]:
        if name not in self._found:
            users = Users([], [])
            derived: list[Name] = []
            for path in self._code.mentioning(digest_of(name.text)):
                outline = self._code.outline(path)
                is_likely = self._knows_of(path, name)
                entries = users.likely if is_likely else users.possible
                for function in outline.functions.values():
                    if mask := function.mentioning(name.text):
                        entries += function.entries(mask)
                if is_likely:
                    derived += self._derived(path, name)
            self._found[name] = users, derived
        return self._found[name]

    def _knows_of(self, path: str, name: Name) -> bool:
        if name.path in ("", path):
            return True
        if name.class_name:
            return self._code.mentions(path, name.class_name)
        is_imported = bool(self._code.outline(path).top_level.mentioning(name.text))
        return is_imported or self._code.mentions(path, module_name(name.path))

    def _derived(self, path: str, name: Name) -> list[Name]:
        top_level = self._code.outline(path).top_level
        statements = bits_of(top_level.mentioning(name.text), len(top_level.defines))
        return [
            Name(defined, path, top_level.classes[statement])
            for statement in statements
            for defined in top_level.defines[statement]
            if defined != name.text
        ]


def module_name(path: str) -> str:
    file = PurePosixPath(path)
    return file.parent.name if file.stem == "__init__" else file.stem
