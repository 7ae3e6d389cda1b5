"""What a stretch of a test run executes and opens, of the project's files."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path, PurePath
from types import FrameType
from typing import Any

from ..history.footprints.outlines import SUBPROCESS
from ..unpatched import Unpatched
from .events import SEES_LINES, CallEvents, LineEvents
from .footprints import Visit
from .project_files import ProjectFiles

# What a process does to files, as Python's audit events tell it.

FILE_EVENTS = frozenset(
    {
        "open",
        "os.mkdir",
        "os.remove",
        "os.rename",
        "os.rmdir",
        "os.symlink",
        "os.truncate",
        "shutil.rmtree",
        "sqlite3.connect",
        "tempfile.mkdtemp",
        "tempfile.mkstemp",
    }
)
LISTING_EVENTS = frozenset({"os.listdir", "os.scandir"})
_CHANGING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_MOST_FILES = 50
"""Of those that one test reads, and of those that it writes."""
_DIGEST_LENGTH = 12
_NO_DATA = (".py", ".pyc", ".so", ".pyd", ".lock", ".log")
_SYSTEM = ("/dev/", "/proc/", "/sys/", sys.base_prefix + os.sep + "lib")


class Access(Enum):
    READ = auto()
    APPEND = auto()
    WRITE = auto()
    CREATE = auto()  # It is made if it is missing, and otherwise left to exist.
    REMOVE = auto()
    TEMPORARY = auto()  # It is about to be made, under a name that will never come again.


def accesses(event: str, arguments: Any) -> Iterator[tuple[str, Access]]:
    """With absolute paths. One that is relative to an open folder cannot be told."""
    for file, access, folder in _named_in(event, arguments):
        if folder in (None, -1) and (path := _absolute(file)):
            yield path, access


def listed_folder(arguments: Any, caller: FrameType) -> str | None:
    """For one of the `LISTING_EVENTS`. A search for a module, or for packages, does not count."""
    if "importlib" in caller.f_globals.get("__name__", ""):
        return None
    return _absolute(arguments[0])


def _absolute(file: object) -> str | None:
    path = _text_of(file)
    if not path or path.startswith(("/", os.sep)) or path[1:3] in (":\\", ":/"):
        return path
    return Unpatched.getcwd() + os.sep + path


def _named_in(event: str, arguments: Any) -> Iterator[tuple[object, Access, int | None]]:
    file = arguments[0]
    if event == "open":
        flags = arguments[2]
        if not flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
            yield file, Access.READ, None
        if flags & _CHANGING:
            yield file, Access.APPEND if flags & os.O_APPEND else Access.WRITE, None
    elif event == "os.rename":
        yield file, Access.REMOVE, arguments[2]
        yield arguments[1], Access.REMOVE, arguments[3]
        yield arguments[1], Access.WRITE, arguments[3]
    elif event == "os.mkdir":
        yield file, Access.CREATE, arguments[2]
    elif event == "os.symlink":
        yield arguments[1], Access.CREATE, arguments[2]
    elif event == "os.truncate":
        yield file, Access.WRITE, None
    elif event == "sqlite3.connect":
        yield file, Access.CREATE, None
    elif event.startswith("tempfile."):
        yield file, Access.TEMPORARY, None
    else:
        yield file, Access.REMOVE, arguments[1] if len(arguments) > 1 else None


def _text_of(file: object) -> str | None:
    """Not by `os.fspath`, which the test may have replaced with a mock."""
    if isinstance(file, bytes):
        return file.decode(sys.getfilesystemencoding(), sys.getfilesystemencodeerrors())
    if isinstance(file, str | PurePath):
        return str(file)
    return None


class FileLog:
    """The files that a test reads and writes, as far as another test could share them."""

    def __init__(self, root: Path, apart_from: Path | None = None) -> None:
        self._root = os.fspath(root).rstrip(os.sep) + os.sep
        self._temporary = {os.fspath(apart_from)} if apart_from else set()
        self._read: dict[str, None] = {}
        self._written: dict[str, None] = {}

    def add(self, path: str, access: Access) -> None:
        if access is Access.TEMPORARY:
            self._temporary.add(path)
        elif path.endswith(_NO_DATA) or path.startswith(_SYSTEM):
            return
        elif access is Access.READ and path not in self._written:
            self._read[path] = None
        elif access in (Access.WRITE, Access.APPEND):
            self._written[path] = None

    def take(self) -> tuple[list[str], list[str]]:
        """Digests of what was read before it was written, and of what was written. Starts anew."""
        read, self._read = self._read, {}
        written, self._written = self._written, {}
        return self._digests(list(read)), self._digests(list(written))

    def _digests(self, paths: list[str]) -> list[str]:
        names = filter(None, map(self._lasting_name, paths))
        encoded = [name.encode(errors="backslashreplace") for name in names][:_MOST_FILES]
        return [hashlib.sha256(name).hexdigest()[:_DIGEST_LENGTH] for name in encoded]

    def _lasting_name(self, path: str) -> str | None:
        """The same in any checkout. None for a temporary file, and for one in a tool's cache."""
        parts = Unpatched.normpath(path).split(os.sep)
        folders = {os.sep.join(parts[:end]) for end in range(1, len(parts) + 1)}
        if not folders.isdisjoint(self._temporary):
            return None
        parts = os.sep.join(parts).removeprefix(self._root).split(os.sep)
        is_private = (".", "__pycache__", "site-packages", "pytest-of-")
        if any(folder.startswith(is_private) for folder in parts[:-1]):
            return None
        return "/".join(parts)


# The tracer, which joins those events with the ones of `events.py`.

Events = LineEvents if SEES_LINES else CallEvents
_STARTING_A_PROCESS = (
    "subprocess.Popen",
    "os.system",
    "os.posix_spawn",
    "os.fork",
    "os.forkpty",
    "os.spawn",
    "os.startfile",
    "_winapi.CreateProcess",
)


class Tracer:
    """`start` and `stop` enclose a stretch. `close` lets go of all that Python lets us."""

    def __init__(self, root: Path) -> None:
        self.files = ProjectFiles(root)
        self._events = Events(self.files.path_of)
        self._events.imported += self.files.imported()
        self._opened: set[str] = set()
        self._listening: set[str] = set()
        """The audit events that are of interest just now."""
        self.file_log = FileLog(root)
        sys.addaudithook(_audit_hook(self._listening, self._opened, self.file_log))
        self._children: object = None
        self.seconds = 0.0
        """An estimate of the time that tracing has added so far."""

    def start(self) -> bool:
        """False if another tool is in the way."""
        began = Unpatched.clock()
        self._opened.clear()
        self._children = _sign_of_children()
        started = self._events.start()
        if started:
            self._listening.update(FILE_EVENTS, LISTING_EVENTS, _STARTING_A_PROCESS)
        self.seconds += Unpatched.clock() - began
        return started

    def stop(self) -> tuple[list[Visit], float]:
        """Also returns the seconds that tracing has added to the stretch itself."""
        began = Unpatched.clock()
        self._listening.clear()
        visits, added = self._events.stop()
        if self._children != _sign_of_children():
            self._opened.add(SUBPROCESS)
        for file in self._opened.copy():
            if path := (file if file == SUBPROCESS else self.files.path_of(file)):
                visits.append((path, ()))
        self.seconds += Unpatched.clock() - began + added
        return visits, added

    def newly_imported(self) -> list[str]:
        paths, self._events.imported = self._events.imported, []
        return paths

    def close(self) -> None:
        self._listening.clear()
        self._events.close()


def _sign_of_children() -> object:
    """It differs once a child process has ended, or multiprocessing has made one.

    Python has no audit event for those of multiprocessing, nor for any that C code starts.
    """
    counter = getattr(sys.modules.get("multiprocessing.process"), "_process_counter", None)
    made = repr(counter).removesuffix("count(1)") if counter else ""
    return made, Unpatched.children_page_faults()


def _audit_hook(listening: set[str], opened: set[str], log: FileLog) -> Callable[[str, Any], None]:
    """It can never be removed, so it must be quick, and hold on to nothing large."""

    def hook(event: str, arguments: Any) -> None:
        if event not in listening:
            return
        if event in _STARTING_A_PROCESS:
            opened.add(SUBPROCESS)
            return
        with suppress(Exception):
            if event in LISTING_EVENTS:
                opened.add(listed_folder(arguments, sys._getframe(1)) or "")
                return
            for path, access in accesses(event, arguments):
                log.add(path, access)
                if access is Access.READ:
                    opened.add(path)

    return hook
