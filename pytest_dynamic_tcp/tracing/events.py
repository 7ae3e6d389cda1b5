"""Which code runs, as each version of Python can tell it."""

from __future__ import annotations

import cProfile
import inspect
import sys
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, NamedTuple, Protocol

from ..unpatched import Unpatched

SEES_LINES = sys.version_info >= (3, 12)
MODULE = "<module>"
"""The name of a module's own code."""
_TOOLS = (5, 4, 3)
"""The `sys.monitoring` ids to try. A conftest may yet claim one of the free ids, 3 and 4."""
_SECONDS_PER_CALL = 0.5e-6
"""What cProfile adds to each call."""
_PROFILED_SHARE = 0.57
"""At most this share of a quick test's time under cProfile is the profiler's."""

monitoring: Any = getattr(sys, "monitoring", None)
address_of = object.__hash__
"""It identifies a code object, whose own hash goes by content. `id` would call every audit hook."""

Visit = tuple[str, tuple[int, ...]]
"""The path of a file, and the lines that ran in one of its code objects."""
PathOf = Callable[[str], "str | None"]


class Executed(NamedTuple):
    """What has run in a span of time."""

    visits: list[Visit]
    watched: list[int]
    """The addresses of the library functions that were entered, of those that are watched."""
    added_seconds: float = 0.0


class Events(Protocol):
    """A way to learn which of the project's functions run."""

    def start(self, *, is_import: bool) -> bool:
        """Begin a span, and return False if another tool is in the way.

        If the span `is_import`, the end of the module's code is reported.
        """

    def stop(self) -> Executed:
        """Return what has run since `start`."""

    def watch(self, code: CodeType) -> None:
        """Report from now on whether a library function is entered."""

    def close(self) -> None:
        """Remove the hooks from Python. `start` may be called again afterwards."""


def is_function(code: CodeType) -> bool:
    """Return whether code belongs to a function, and does not just run at import."""
    is_local = "<locals>" in getattr(code, "co_qualname", "")
    return is_local or bool(code.co_flags & inspect.CO_OPTIMIZED)


def lines_of(code: CodeType) -> tuple[int, ...]:
    """Return all lines of a code object."""
    return tuple({line for _, _, line in code.co_lines() if line})


class _Followed(NamedTuple):
    """A code object whose events are on."""

    reference: weakref.ref[CodeType]
    path: str | None
    """None for a library function."""
    events: int


class LineEvents:
    """Sees lines through `sys.monitoring`, on Python 3.12 and later.

    Each line reports once and is then disabled, so a loop costs nothing after its first turn. A
    global event reports each code object once, and turns line events on if it is the project's.
    `start` turns them off and on again, in just the code where they have fired. `restart_events`
    would be simpler, but would also restart those of every other tool.
    """

    def __init__(self, path_of: PathOf, on_module_end: Callable[[CodeType], None]) -> None:
        self._path_of = path_of
        self._on_module_end = on_module_end
        self._tool: int | None = None
        self._followed: dict[int, _Followed] = {}
        self._fired: dict[int, list[int]] = defaultdict(list)
        self._disabled: list[_Followed] = []

    def start(self, *, is_import: bool) -> bool:
        """Begin a span, and return False if no tool id is free."""
        if self._tool is None and not self._open():
            return False
        self.stop()
        for reference, _, events in self._disabled:
            if (code := reference()) is not None:
                monitoring.set_local_events(self._tool, code, 0)
                monitoring.set_local_events(self._tool, code, events)
        self._disabled = []
        return True

    def stop(self) -> Executed:
        """Return what has run since `start`."""
        executed = Executed([], [])
        while self._fired:  # Other threads may be adding to it.
            address, lines = self._fired.popitem()
            if followed := self._followed.get(address):
                self._disabled.append(followed)
                if followed.path is None:
                    executed.watched.append(address)
                else:
                    executed.visits.append((followed.path, tuple(lines)))
        return executed

    def watch(self, code: CodeType) -> None:
        """Report from now on whether a library function is entered."""
        self._follow(code, None, _events_for(code))

    def close(self) -> None:
        """Release the tool id. `start` may be called again afterwards."""
        tool, self._tool = self._tool, None
        if tool is None:
            return
        monitoring.set_events(tool, 0)
        for reference, _, _ in list(self._followed.values()):
            if (code := reference()) is not None:
                monitoring.set_local_events(tool, code, 0)
        events = monitoring.events
        for event in events.PY_START, events.PY_RESUME, events.LINE, events.PY_RETURN:
            monitoring.register_callback(tool, event, None)
        monitoring.free_tool_id(tool)
        self._disabled = []
        self._fired.clear()

    def _open(self) -> bool:
        """Take a tool id and turn the events on, or return False if no id is free."""
        tool = next((each for each in _TOOLS if monitoring.get_tool(each) is None), None)
        if tool is None:
            return False
        monitoring.use_tool_id(tool, "pytest-dynamic-tcp")
        fired, disable, events = self._fired, monitoring.DISABLE, monitoring.events

        def on_line(code: CodeType, line: int) -> object:
            fired[address_of(code)].append(line)
            return disable

        def on_return(code: CodeType, _offset: int, _value: object) -> object:
            if code.co_name == MODULE:
                self._on_module_end(code)
                return None
            return on_line(code, code.co_firstlineno)

        self._tool = tool
        monitoring.register_callback(tool, events.LINE, on_line)
        monitoring.register_callback(tool, events.PY_RETURN, on_return)
        # A generator or a coroutine may have been started before we were.
        for event in events.PY_START, events.PY_RESUME:
            monitoring.register_callback(tool, event, self._on_first_start)
        monitoring.set_events(tool, events.PY_START | events.PY_RESUME)
        for reference, path, wanted in list(self._followed.values()):
            if (code := reference()) is not None:
                self._follow(code, path, wanted)
        return True

    def _on_first_start(self, code: CodeType, _offset: int) -> object:
        try:
            path = self._path_of(code.co_filename)
            if path is not None and code.co_name == MODULE:
                self._follow(code, path, monitoring.events.PY_RETURN)
            elif path is not None and is_function(code):
                self._follow(code, path, _events_for(code))
        except Exception:  # It would be raised in the user's code.
            pass
        return monitoring.DISABLE

    def _follow(self, code: CodeType, path: str | None, events: int) -> None:
        self._followed[address_of(code)] = _Followed(weakref.ref(code), path, events)
        if self._tool is not None:
            monitoring.set_local_events(self._tool, code, events)


def _events_for(code: CodeType) -> int:
    """Return the events that show a function's lines.

    Since Python 3.13, a body on the line of its `def` or `lambda` has a line event only once.
    """
    events = monitoring.events
    is_one_line = all(line in (None, code.co_firstlineno) for _, _, line in code.co_lines())
    return int(events.LINE | events.PY_RETURN if is_one_line else events.LINE)


class CallEvents:
    """Sees calls through a profiler, on Python 3.10 and 3.11. A function counts with all its lines.

    Most code runs under cProfile. Imports and other threads need a slower function of our own,
    since cProfile tells neither when a module ends nor what another thread does.
    """

    def __init__(self, path_of: PathOf, on_module_end: Callable[[CodeType], None]) -> None:
        self._path_of = path_of
        self._on_module_end = on_module_end
        self._profiler: Any = cProfile.Profile(subcalls=False, builtins=False)
        self._called: dict[int, CodeType] = {}
        self._watched: set[int] = set()
        self._is_open = False
        self._began = 0.0
        self._visits: dict[tuple[str, int, str], Visit] = {}

    def start(self, *, is_import: bool) -> bool:
        """Begin a span, and return False if another profiler is set."""
        if not self._disable():
            return False
        if threading.getprofile() is None:
            threading.setprofile(self._on_event)
        self._is_open = True
        self._called = {}
        self._profiler.clear()
        self._began = Unpatched.cpu_clock()
        if is_import:
            sys.setprofile(self._on_event)
        else:
            self._profiler.enable()
        return True

    def stop(self) -> Executed:
        """Return what has run since `start`."""
        self._disable()
        busy = Unpatched.cpu_clock() - self._began
        calls = self._profiler.getstats()
        self._profiler.clear()
        called, self._called = self._called, {}
        codes = [call.code for call in calls] + list(called.copy().values())
        added = sum(call.callcount for call in calls) * _SECONDS_PER_CALL
        return Executed(
            list(filter(None, map(self._visit_to, codes))),
            list(self._watched.intersection(map(address_of, codes))) if self._watched else [],
            min(added, busy * _PROFILED_SHARE),
        )

    def watch(self, code: CodeType) -> None:
        """Report from now on whether a library function is entered."""
        self._watched.add(address_of(code))

    def close(self) -> None:
        """Remove the profilers. `start` may be called again afterwards."""
        self._is_open = False
        self.stop()
        if threading.getprofile() == self._on_event:
            threading.setprofile(None)

    def _disable(self) -> bool:
        """Remove our profiler, and return False if another is set, which cProfile would remove."""
        is_ours = sys.getprofile() in (None, self._profiler, self._on_event)
        if is_ours:
            self._profiler.disable()
        return is_ours

    def _on_event(self, frame: FrameType, event: str, _: object) -> None:
        if event == "call":
            self._called[address_of(frame.f_code)] = frame.f_code
            if not self._is_open:
                sys.setprofile(None)
        elif event == "return" and frame.f_code.co_name == MODULE:
            self._on_module_end(frame.f_code)

    def _visit_to(self, code: CodeType) -> Visit | None:
        path = self._path_of(code.co_filename)
        if path is None or not is_function(code):
            return None
        name = path, code.co_firstlineno, code.co_name
        if name not in self._visits:
            self._visits[name] = path, lines_of(code)
        return self._visits[name]
