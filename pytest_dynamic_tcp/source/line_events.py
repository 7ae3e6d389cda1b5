"""Which lines run, by `sys.monitoring`. For Python 3.12 and later."""

from __future__ import annotations

import inspect
import sys
import weakref
from collections import defaultdict
from collections.abc import Callable
from types import CodeType
from typing import Any, NamedTuple

from .traces import Visit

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
        tool = claim_tool()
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


def claim_tool() -> int | None:
    """None if no id is free."""
    for tool in _FREE_TOOLS:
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
