"""What the project runs and reads while its modules are imported, when no test is being traced."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from ..history.notes.affected import EVERY_FILE
from .events import SEES_LINES, claim_tool, is_function, monitoring
from .project_files import ProjectFiles
from .tracer import LISTING_EVENTS, Access, accesses, listed_folder

IS_CHEAP = SEES_LINES
"""Without `sys.monitoring`, following calls takes a profiler, and collection twice the time."""
_MOST_FILES = 500
"""For one module. Each of them enters the footprint of each of its tests."""
_TOOL = 5
"""The id that is set aside for optimizers. A conftest may be about to claim one of the free ids."""
_MODULE = "<module>"


class ImportWatch:
    """Says which module's import has used a function or a data file.

    That is the innermost of the project's modules on the stack. With none there, pytest has called
    a hook or a collector, and the use counts for the file that is being collected, or for all.
    """

    def __init__(self, root: Path, *, follows_calls: bool) -> None:
        self.files = ProjectFiles(root)
        self.used: dict[str, set[str]] = defaultdict(set)
        """As in `Inventory`."""
        self.modules: set[str] = set()
        self.read: dict[str, set[str]] = defaultdict(set)
        """By module: the data files that were read while it was imported or collected."""
        self._collecting: str | None = None
        self._met: set[CodeType] = set()
        """Since another module was last begun."""
        self._outer_frames = set(_stack_of(sys._getframe()))
        """Those of a script that has called pytest."""
        self._tool: int | None = None
        self._listening = {"open", *LISTING_EVENTS}
        sys.addaudithook(_audit_hook(self._listening, self._on_audit_event))
        if follows_calls:
            self._follow_calls()

    def set_collecting(self, file: Path | None) -> None:
        self._collecting = self.files.path_of(str(file)) if file else None
        self._met.clear()

    def stop(self) -> None:
        self._listening.clear()
        self._outer_frames.clear()
        self._met.clear()
        tool, self._tool = self._tool, None
        if tool is not None:
            monitoring.set_events(tool, 0)
            monitoring.register_callback(tool, monitoring.events.PY_START, None)
            monitoring.free_tool_id(tool)
        elif sys.getprofile() == self._on_profile_event:
            sys.setprofile(None)

    def _follow_calls(self) -> None:
        if IS_CHEAP:
            self._tool = claim_tool([_TOOL])
            if self._tool is not None:
                monitoring.register_callback(self._tool, monitoring.events.PY_START, self._on_start)
                monitoring.set_events(self._tool, monitoring.events.PY_START)
        elif sys.getprofile() is None:
            sys.setprofile(self._on_profile_event)

    def _on_start(self, code: CodeType, _offset: int) -> object:
        """The project's own code is never disabled, so a tracer that comes later still meets it."""
        try:
            if self.files.path_of(code.co_filename) is None:
                return monitoring.DISABLE
            if code not in self._met:
                self._meet(sys._getframe(1))
        except Exception:  # It would be raised in the user's code.
            pass
        return None

    def _on_profile_event(self, frame: FrameType, event: str, _: object) -> None:
        if event == "call":
            try:
                code = frame.f_code
                if self.files.path_of(code.co_filename) and code not in self._met:
                    self._meet(frame)
            except Exception:
                pass

    def _meet(self, frame: FrameType) -> None:
        code = frame.f_code
        path = self.files.path_of(code.co_filename)
        name = getattr(code, "co_qualname", code.co_name)
        if name == _MODULE:
            self.modules.add(str(path))
            self._met.clear()
            return
        self._met.add(code)
        if is_function(code) and "<" not in name:  # A closure comes after the function around it.
            self.used[f"{path}::{name}"].add(self._user_of(frame) or EVERY_FILE)

    def _on_audit_event(self, event: str, arguments: Any) -> None:
        caller = sys._getframe(2)
        if event in LISTING_EVENTS:
            files = [listed_folder(arguments, caller)]
        else:
            files = [file for file, access in accesses(event, arguments) if access is Access.READ]
        for file in filter(None, files):
            path = None if file.endswith((".py", ".pyc")) else self.files.path_of(file)
            if path and (user := self._user_of(caller)):
                self.used[path].add(user)
                for module in user, self._collecting:
                    if module and len(self.read[module]) < _MOST_FILES:
                        self.read[module].add(path)

    def _user_of(self, innermost: FrameType) -> str | None:
        """None for what pytest does on its own behalf."""
        user = self._collecting
        for frame in _stack_of(innermost):
            if frame in self._outer_frames:
                break
            if path := self.files.path_of(frame.f_code.co_filename):
                if frame.f_code.co_name == _MODULE:
                    return path
                user = user or EVERY_FILE
        return user


def _stack_of(frame: FrameType | None) -> list[FrameType]:
    frames = []
    while frame is not None:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _audit_hook(listening: set[str], listener: Callable[[str, Any], None]) -> Any:
    """It can never be removed, so it must be quick."""

    def hook(event: str, arguments: Any) -> None:
        if event in listening:
            with suppress(Exception):
                listener(event, arguments)

    return hook
