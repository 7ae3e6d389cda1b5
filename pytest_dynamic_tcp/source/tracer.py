"""What a stretch of a test run executes and opens, of the project's files."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..history.outlines import SUBPROCESS
from ..history.unpatched import Unpatched
from .call_events import CallEvents
from .file_access import FILE_EVENTS, LISTING_EVENTS, Access, FileLog, accesses, listed_folder
from .line_events import LineEvents
from .project_files import ProjectFiles
from .traces import Visit

Events = LineEvents if sys.version_info >= (3, 12) else CallEvents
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
