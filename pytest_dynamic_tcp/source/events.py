"""Which of the project's code runs, as each version of Python can tell it."""

from __future__ import annotations

import cProfile
import inspect
import sys
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from types import CodeType, FrameType
from typing import Any, NamedTuple

from ..unpatched import Unpatched
from .footprints import Visit

# Which lines run, by `sys.monitoring`. For Python 3.12 and later.

SEES_LINES = sys.version_info >= (3, 12)
_FREE_TOOLS = (4, 3)
"""The others are set aside for debuggers, coverage, profilers and optimizers."""
monitoring: Any = getattr(sys, "monitoring", None)
_address_of = object.__hash__
"""A code object's own hash goes by its content, and `id` calls every audit hook."""


class _Known(NamedTuple):
    reference: weakref.ref[CodeType]
    path: str
    events: int


class LineEvents:
    """Each line reports once and is then disabled, so a loop costs nothing after its first turn.

    A global event meets each code object once, and turns line events on if it is the project's.
    `start` turns them off and on again, in just the code where they have fired. `restart_events`
    would be simpler, but would also restart those of every other tool.
    """

    SLOWDOWN = 0.5
    """What tracing adds to a typical quick test, as a share of its time."""

    def __init__(self, path_of: Callable[[str], str | None]) -> None:
        self._path_of = path_of
        self._tool: int | None = None
        self._known: dict[int, _Known] = {}
        self._fired: dict[int, list[int]] = defaultdict(list)
        self._spent: list[_Known] = []
        self.imported: list[str] = []

    def start(self) -> bool:
        """False if no tool id is free."""
        if self._tool is None and not self._open():
            return False
        self.stop()
        for reference, _, events in self._spent:
            if (code := reference()) is not None:
                monitoring.set_local_events(self._tool, code, 0)
                monitoring.set_local_events(self._tool, code, events)
        self._spent = []
        return True

    def stop(self) -> tuple[list[Visit], float]:
        """What has run since `start`, and the seconds that tracing added while it ran."""
        visits = []
        while self._fired:  # Other threads may be adding to it.
            address, lines = self._fired.popitem()
            if known := self._known.get(address):
                self._spent.append(known)
                visits.append((known.path, tuple(lines)))
        return visits, 0.0

    def close(self) -> None:
        """`start` may be called again afterwards."""
        tool, self._tool = self._tool, None
        if tool is None:
            return
        # In this order, the project's code forgets that it has been met.
        monitoring.set_events(tool, 0)
        for reference, _, _ in list(self._known.values()):
            if (code := reference()) is not None:
                monitoring.set_local_events(tool, code, 0)
        events = monitoring.events
        for event in events.PY_START, events.PY_RESUME, events.LINE, events.PY_RETURN:
            monitoring.register_callback(tool, event, None)
        monitoring.free_tool_id(tool)
        self._known, self._spent = {}, []
        self._fired.clear()

    def _open(self) -> bool:
        tool = claim_tool(_FREE_TOOLS)
        if tool is None:
            return False
        fired, disable, events = self._fired, monitoring.DISABLE, monitoring.events

        def on_line(code: CodeType, line: int) -> object:
            fired[_address_of(code)].append(line)
            return disable

        def on_return(code: CodeType, _offset: int, _value: object) -> object:
            fired[_address_of(code)].append(code.co_firstlineno)
            return disable

        self._tool = tool
        monitoring.register_callback(tool, events.LINE, on_line)
        monitoring.register_callback(tool, events.PY_RETURN, on_return)
        # A generator or a coroutine may have been started before we were.
        for event in events.PY_START, events.PY_RESUME:
            monitoring.register_callback(tool, event, self._meet)
        monitoring.set_events(tool, events.PY_START | events.PY_RESUME)
        return True

    def _meet(self, code: CodeType, _offset: int) -> object:
        try:
            if (path := self._path_of(code.co_filename)) is not None:
                if is_function(code):
                    known = _Known(weakref.ref(code), path, _events_for(code))
                    self._known[_address_of(code)] = known
                    monitoring.set_local_events(self._tool, code, known.events)
                else:
                    self.imported.append(path)
        except Exception:  # It would be raised in the user's code.
            pass
        return monitoring.DISABLE


def claim_tool(candidates: Sequence[int]) -> int | None:
    """None if no id is free."""
    for tool in candidates:
        if monitoring.get_tool(tool) is None:
            monitoring.use_tool_id(tool, "pytest-dynamic-tcp")
            return tool
    return None


def _events_for(code: CodeType) -> int:
    """Since Python 3.13, a body on the line of its `def` or `lambda` has a line event only once."""
    events = monitoring.events
    is_one_line = all(line in (None, code.co_firstlineno) for _, _, line in code.co_lines())
    return int(events.LINE | events.PY_RETURN if is_one_line else events.LINE)


def is_function(code: CodeType) -> bool:
    """Or a class in one. The rest runs at import, for whichever test happens to come first."""
    is_local = "<locals>" in getattr(code, "co_qualname", "")
    return is_local or bool(code.co_flags & inspect.CO_OPTIMIZED)


# Which functions run, by cProfile. For Python 3.10 and 3.11, which lack `sys.monitoring`.

_SECONDS_PER_CALL = 0.5e-6


class CallEvents:
    """Like `LineEvents`, but a function that has run counts with all of its lines."""

    SLOWDOWN = 1.3

    def __init__(self, path_of: Callable[[str], str | None]) -> None:
        self._path_of = path_of
        self._profiler: Any = cProfile.Profile(subcalls=False, builtins=False)
        self._in_threads: dict[tuple[str, CodeType], None] = {}
        self._is_open = False
        self._began = 0.0
        self._visits: dict[tuple[str, int, str], Visit] = {}
        self.imported: list[str] = []

    def start(self) -> bool:
        """False if another profiler is set."""
        if sys.getprofile() not in (None, self._profiler):
            return False
        if threading.getprofile() is None:
            threading.setprofile(self._on_thread_event)
        self._is_open = True
        self._in_threads = {}
        self._began = Unpatched.cpu_clock()
        self._profiler.enable()
        return True

    def stop(self) -> tuple[list[Visit], float]:
        self._disable()
        busy = Unpatched.cpu_clock() - self._began
        calls = self._profiler.getstats()
        self._profiler.clear()
        codes = [call.code for call in calls] + [code for _, code in self._in_threads.copy()]
        self._in_threads = {}
        added = sum(call.callcount for call in calls) * _SECONDS_PER_CALL
        most = busy * self.SLOWDOWN / (1 + self.SLOWDOWN)
        return list(filter(None, map(self._visit_to, codes))), min(added, most)

    def close(self) -> None:
        self._is_open = False
        self._disable()
        self._profiler.clear()
        self._in_threads = {}
        if threading.getprofile() == self._on_thread_event:
            threading.setprofile(None)

    def _disable(self) -> None:
        """cProfile would also remove a profiler that the test has set."""
        current = sys.getprofile()
        if current is self._profiler or current is None:
            self._profiler.disable()

    def _on_thread_event(self, frame: FrameType, event: str, _: object) -> None:
        """cProfile sees only the thread that has enabled it."""
        if not self._is_open:
            sys.setprofile(None)
        elif event == "call":
            code = frame.f_code
            self._in_threads[code.co_filename, code] = None

    def _visit_to(self, code: CodeType) -> Visit | None:
        path = self._path_of(code.co_filename)
        if path is None:
            return None
        if not is_function(code):
            self.imported.append(path)
            return None
        name = path, code.co_firstlineno, code.co_name
        if name not in self._visits:
            self._visits[name] = path, tuple({line for _, _, line in code.co_lines() if line})
        return self._visits[name]
