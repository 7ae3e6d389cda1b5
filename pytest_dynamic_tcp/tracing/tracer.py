"""What each span of a process's time executes and opens, of the project's files.

Spans nest. A test is one, and so are the setup of a shared fixture and the import of a module,
whose visits count for the fixture or the module and not for whichever test came first.

A `Visit` with lines is code that ran. The others have made-up lines:

    (path, ())      the file was read, or the folder was listed
    (path, (0,))    the module was imported
    (path, (-n,))   a library function was entered, from which the file was once read n calls down
"""

from __future__ import annotations

import _thread
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any, NamedTuple

from ..store.footprints.fingerprints import SUBPROCESS
from ..store.notes.impact import SESSION, Loader
from ..unpatched import Unpatched
from .events import (
    MODULE,
    SEES_LINES,
    CallEvents,
    Events,
    LineEvents,
    Visit,
    address_of,
    is_function,
    lines_of,
)
from .file_access import FILE_EVENTS, Access, FileLog, accesses
from .project import ProjectFiles

IMPORTED = (0,)
_STARTING_A_PROCESS = frozenset(
    {"subprocess.Popen", "_winapi.CreateProcess", "os.fork", "os.forkpty"}
    | {"os.posix_spawn", "os.spawn", "os.startfile", "os.system"}
)
_TEST_TOOLS = ("_pytest", "coverage", "pluggy", "pytest_dynamic_tcp")
"""The packages that read the project's files on their own behalf, and for no test."""
_WITHOUT_CACHES = frozenset(
    {"asyncio", "codecs", "concurrent", "configparser", "contextlib", "functools", "glob", "gzip"}
    | {"importlib", "io", "os", "pathlib", "shutil", "threading", "tokenize", "unittest", "zipfile"}
)
"""The standard modules that may stand between a reader and its file, and keep nothing of it."""
_IMPORT_SYSTEM = ("importlib._bootstrap", "_frozen_importlib", "_pytest.assertion.rewrite")


class ImportTrace(NamedTuple):
    """What the import of a module, or pytest's work on a file or on the session, has visited."""

    path: str
    loader: Loader
    visits: list[Visit] | None
    """None if no tracer was on."""

    def to_send(self) -> tuple[Any, ...]:
        """Return the trace as plain data, for another process."""
        return self.path, self.loader.value, self.visits

    @classmethod
    def received(cls, sent: Any) -> ImportTrace:
        """Return the trace that `to_send` was called on."""
        return cls(sent[0], Loader(sent[1]), sent[2])


@dataclass(eq=False)
class Span:
    """A period of the process's time that is traced, with its visits so far."""

    in_test: bool
    code: CodeType | None = None
    """The code of the module that is being imported, if that is what the span is."""
    owner: tuple[str, Loader] | None = None
    """The path and the loader of the `ImportTrace` that the span becomes, if it becomes one."""
    is_whole: bool = True
    """Whether all code that ran has been seen."""
    visits: list[Visit] = field(default_factory=list)
    added_seconds: float = 0.0
    """An estimate of what tracing has added to the span."""


class Tracer:
    """Collects the visits of each span, from events of running code and from audit events.

    `begin` and `end` enclose a span. While the tracer `listen`s, each import of one of the
    project's modules becomes a span by itself, and `take_imports` gives their traces.
    """

    def __init__(self, files: ProjectFiles, *, follows_imports: bool = True) -> None:
        """Without `follows_imports`, the code that imports run is not seen, which is quicker."""
        self.files = files
        self.file_log = FileLog(files.root)
        self.seconds = 0.0
        """An estimate of the time that tracing has added to tests so far."""
        self.follows_imports = follows_imports
        events = LineEvents if SEES_LINES else CallEvents
        self._events: Events = events(self.files.path_of, self._on_module_end)
        self._thread = Unpatched.thread_id()
        self._stack: list[Span] = []
        self._touched: set[Visit] = set()
        self._replaced: set[str] = set()
        self._served: dict[int, tuple[CodeType, dict[str, int]]] = {}
        """By address, each library function that led to a read, with the files and their depths."""
        self._children = _sign_of_children()
        self._imports = [ImportTrace(path, Loader.PYTEST, None) for path in self.files.imported()]
        self._listeners: dict[str, Callable[[str, Any], None]] = {}
        sys.addaudithook(_audit_hook(self._listeners))

    def listen(self) -> None:
        """Notice imports and opened files until `close`, even between spans."""
        self._listeners |= dict.fromkeys(FILE_EVENTS, self._on_file_event)
        self._listeners |= dict.fromkeys(_STARTING_A_PROCESS, self._on_process)
        self._listeners |= {"exec": self._on_exec, "import": self._on_import}

    def begin(self, span: Span) -> Span:
        """Begin a span inside the present one, and return it."""
        self._collect()
        self._stack.append(span)
        self._resume()
        return span

    def end(self, span: Span) -> None:
        """End a span. One inside it whose end was not seen, as in a failed import, ends too."""
        self._collect()
        while span in self._stack:
            ended = self._stack.pop()
            if ended is not span:
                self._stack[-1].visits += ended.visits
            if ended.owner is not None:
                visits = list(dict.fromkeys(ended.visits)) if ended.is_whole else None
                self._imports.append(ImportTrace(*ended.owner, visits))
        self._resume()

    def take_imports(self) -> list[ImportTrace]:
        """Return the traces of the imports that have ended since the last call."""
        imports, self._imports = self._imports, []
        return imports

    def end_all(self) -> None:
        """End the spans that are still open."""
        if self._stack:
            self.end(self._stack[0])

    def close(self) -> None:
        """End all spans and stop listening. `listen` and `begin` may be called again."""
        self._listeners.clear()
        self.end_all()
        self._events.close()

    def _follows_code(self) -> bool:
        """Return whether the code that runs now is to be traced, as it always is inside a test."""
        return self.follows_imports or any(each.in_test for each in self._stack)

    def _resume(self) -> None:
        """Start the events of running code for the innermost span."""
        if not self._stack:
            return
        began = Unpatched.clock()
        span = self._stack[-1]
        is_import = span.code is not None
        span.is_whole &= self._follows_code() and self._events.start(is_import=is_import)
        self._children = _sign_of_children()
        if span.in_test:
            self.seconds += Unpatched.clock() - began

    def _collect(self) -> None:
        """Add to the present span what has happened since it began or resumed."""
        touched, self._touched = self._touched, set()
        if not self._stack:
            return
        began = Unpatched.clock()
        span = self._stack[-1]
        visits, watched, added = self._events.stop()
        span.visits += visits
        span.visits += touched.copy()
        span.visits += self._perhaps_served(watched)
        if span.in_test:
            if self._children != _sign_of_children():
                span.visits.append((SUBPROCESS, ()))
            span.visits += self._in_other_threads() if _thread._count() else ()
            span.added_seconds += added
            self.seconds += Unpatched.clock() - began + added

    def _perhaps_served(self, watched: list[int]) -> Iterator[Visit]:
        """Yield a visit to each file that a library may have served from a cache."""
        nearest: dict[str, int] = {}
        for address in watched:
            for path, depth in self._served[address][1].copy().items():
                nearest[path] = min(depth, nearest.get(path, depth))
        return ((path, (-depth,)) for path, depth in nearest.items())

    def _in_other_threads(self) -> Iterator[Visit]:
        """Yield the functions that other threads are in, which may have served the span."""
        for thread, innermost in sys._current_frames().items():
            for frame in _stack_of(innermost) if thread != self._thread else ():
                path = self.files.path_of(frame.f_code.co_filename)
                if path is not None and is_function(frame.f_code):
                    yield path, lines_of(frame.f_code)

    # Audit events. Each listener is called by the hook, which the event's own frame has called.

    def _on_process(self, _event: str, _arguments: Any) -> None:
        if self._stack and self._stack[-1].in_test:
            self._touched.add((SUBPROCESS, ()))

    def _on_import(self, _event: str, arguments: Any) -> None:
        """Note a compiled module, which is the only kind whose event names a file."""
        if arguments[1] and (path := self.files.path_of(arguments[1])):
            self._imports.append(ImportTrace(path, Loader.STATEMENT, []))

    def _on_exec(self, _event: str, arguments: Any) -> None:
        """Begin a span if the code that is about to run is one of the project's modules."""
        code = arguments[0]
        path = self.files.path_of(code.co_filename)
        if path is None or code.co_name != MODULE:
            return
        self._touched.add((path, IMPORTED))
        loader = self._loader_of(sys._getframe(2))
        if self._follows_code() and Unpatched.thread_id() == self._thread:
            self.begin(Span(False, code, (path, loader)))
        else:
            self._imports.append(ImportTrace(path, loader, None))

    def _on_module_end(self, code: CodeType) -> None:
        with suppress(Exception):  # It would be raised in the user's code.
            for span in [each for each in self._stack if each.code is code][-1:]:
                self.end(span)

    def _loader_of(self, innermost: FrameType) -> Loader:
        """Return what has caused an import, given the frame that executes the module."""
        frames = (x for x in _stack_of(innermost) if not _module_of(x).startswith(_IMPORT_SYSTEM))
        caller = next(frames)
        if caller is not innermost and self.files.path_of(caller.f_code.co_filename):
            return Loader.STATEMENT
        caller = next(frames) if _module_of(caller) == "importlib" else caller
        return Loader.PYTEST if _module_of(caller).startswith("_pytest.") else Loader.DYNAMIC

    def _on_file_event(self, event: str, arguments: Any) -> None:
        for file, access in accesses(event, arguments):
            if self._stack and self._stack[-1].in_test:
                self.file_log.add(file, access)
            path = self.files.path_of(file)
            if path is None or path in self._replaced:
                continue
            if access in (Access.READ, Access.CONSULT):
                self._on_read(path, access, sys._getframe(2))
            elif access is not Access.CHANGE and not path.endswith(".py"):
                self._replaced.add(path)  # What it holds from now on is a test's own output.

    def _on_read(self, path: str, access: Access, innermost: FrameType) -> None:
        """Note a read, and watch the library functions that may keep what they have read."""
        is_search = access is Access.CONSULT or path.endswith((".py", ".pyc"))
        reader = _module_of(innermost)
        if is_search and reader.startswith((*_IMPORT_SYSTEM, "importlib.metadata")):
            return
        callers: list[tuple[str, CodeType]] = []
        for frame in _stack_of(innermost):
            package = _module_of(frame).partition(".")[0]
            if self.files.path_of(frame.f_code.co_filename):
                break
            if package in _TEST_TOOLS:
                if all(each in sys.stdlib_module_names for each, _ in callers):
                    return  # It is collecting tests, or showing or measuring their source.
                break
            if frame.f_code.co_name == MODULE:  # A library keeps for good what its import reads.
                self._imports.append(ImportTrace(SESSION, Loader.PYTEST, [(path, ())]))
                break
            if package not in _WITHOUT_CACHES:
                callers.append((package, frame.f_code))
        self._touched.add((path, ()))
        for depth, (_, code) in enumerate(callers, 1):
            if address_of(code) not in self._served:
                self._served[address_of(code)] = code, {}
                self._events.watch(code)
            self._served[address_of(code)][1].setdefault(path, depth)


def _stack_of(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _sign_of_children() -> object:
    """Return a value that differs once a child process has ended, or multiprocessing has made one.

    Python has no audit event for the processes of multiprocessing, nor for those that C starts.
    """
    counter = getattr(sys.modules.get("multiprocessing.process"), "_process_counter", None)
    made = repr(counter).removesuffix("count(1)") if counter else ""
    return made, Unpatched.children_page_faults()


def _audit_hook(listeners: dict[str, Callable[[str, Any], None]]) -> Callable[[str, Any], None]:
    """Return an audit hook. It can never be removed, so it is quick and holds only `listeners`."""

    def hook(event: str, arguments: Any) -> None:
        if event in listeners:
            with suppress(Exception):  # It would be raised in the user's code.
                listeners[event](event, arguments)

    return hook
