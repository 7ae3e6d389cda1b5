"""What a process does to files, as Python's audit events tell it."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from pathlib import Path, PurePath
from typing import Any

from ..unpatched import Unpatched

_LISTING_EVENTS = ("os.listdir", "os.scandir")
_TEMPORARY_EVENTS = ("tempfile.mkdtemp", "tempfile.mkstemp")
FILE_EVENTS = frozenset(
    {"open", "os.rename", "os.truncate", "sqlite3.connect", *_LISTING_EVENTS, *_TEMPORARY_EVENTS}
)
_CHANGING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_MOST_FILES = 50
"""The limit for the files that one test reads, and for those that it writes."""
_DIGEST_LENGTH = 12
_NO_DATA = (".py", ".pyc", ".so", ".pyd", ".lock", ".log")
_SYSTEM = ("/dev/", "/proc/", "/sys/", sys.base_prefix + os.sep + "lib")


class Access(Enum):
    """What is done to a file."""

    READ = auto()
    CONSULT = auto()  # A folder is listed, or a database is opened.
    CHANGE = auto()
    REPLACE = auto()  # Nothing is left of what it held.
    TEMPORARY = auto()  # It is about to be made, under a name that will never come again.


def accesses(event: str, arguments: Any) -> Iterator[tuple[str, Access]]:
    """Yield the absolute paths in one of the `FILE_EVENTS`, each with what is done to it."""
    for file, access in _named_in(event, arguments):
        if path := _absolute(file):
            yield path, access


def _named_in(event: str, arguments: Any) -> Iterator[tuple[object, Access]]:
    file = arguments[0]
    if event == "open":
        flags = arguments[2]
        if not flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
            yield file, Access.READ
        if flags & _CHANGING:
            yield file, Access.REPLACE if flags & (os.O_TRUNC | os.O_EXCL) else Access.CHANGE
    elif event == "os.rename":
        if arguments[3] in (None, -1):  # A path that is relative to an open folder cannot be told.
            yield arguments[1], Access.REPLACE
    elif event == "os.truncate":
        yield file, Access.CHANGE
    elif event in _TEMPORARY_EVENTS:
        yield file, Access.TEMPORARY
    elif file != ":memory:":
        yield "." if file is None else file, Access.CONSULT


def _absolute(file: object) -> str | None:
    """Return a path as absolute text, without `os.fspath`, which a test may have replaced."""
    if isinstance(file, bytes):
        file = file.decode(sys.getfilesystemencoding(), sys.getfilesystemencodeerrors())
    path = str(file) if isinstance(file, str | PurePath) else None
    if not path or path.startswith(("/", os.sep)) or path[1:3] in (":\\", ":/"):
        return path
    return Unpatched.getcwd() + os.sep + path


class FileLog:
    """Collects the data files that a test reads and writes, as far as others could share them."""

    def __init__(self, root: Path, apart_from: Path | None = None) -> None:
        """Files in the folder `apart_from` are ignored, as temporary files are."""
        self._root = os.fspath(root).rstrip(os.sep) + os.sep
        self._temporary = {os.fspath(apart_from)} if apart_from else set()
        self._read: dict[str, None] = {}
        self._written: dict[str, None] = {}

    def add(self, path: str, access: Access) -> None:
        """Note one access to a file."""
        if access is Access.TEMPORARY:
            self._temporary.add(path)
        elif path.endswith(_NO_DATA) or path.startswith(_SYSTEM):
            return
        elif access is Access.READ and path not in self._written:
            self._read[path] = None
        elif access in (Access.CHANGE, Access.REPLACE):
            self._written[path] = None

    def take(self) -> tuple[list[str], list[str]]:
        """Return and forget the digests of the files read before any write, and those written."""
        read, self._read = self._read, {}
        written, self._written = self._written, {}
        return self._digests(read), self._digests(written)

    def _digests(self, paths: Iterable[str]) -> list[str]:
        names = filter(None, map(self._portable_name, paths))
        encoded = [name.encode(errors="backslashreplace") for name in names][:_MOST_FILES]
        return [hashlib.sha256(name).hexdigest()[:_DIGEST_LENGTH] for name in encoded]

    def _portable_name(self, path: str) -> str | None:
        """Return a name that is the same in any checkout, or None for a temporary or cache file."""
        parts = Unpatched.normpath(path).split(os.sep)
        folders = {os.sep.join(parts[:end]) for end in range(1, len(parts) + 1)}
        if not folders.isdisjoint(self._temporary):
            return None
        parts = os.sep.join(parts).removeprefix(self._root).split(os.sep)
        private_prefixes = (".", "__pycache__", "site-packages", "pytest-of-")
        if any(folder.startswith(private_prefixes) for folder in parts[:-1]):
            return None
        return "/".join(parts)
