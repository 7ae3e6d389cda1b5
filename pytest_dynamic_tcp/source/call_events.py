"""Which functions run, by cProfile. For Python 3.10 and 3.11, which lack `sys.monitoring`."""

from __future__ import annotations

import cProfile
import sys
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from ..history.unpatched import Unpatched
from .line_events import is_function
from .traces import Visit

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
