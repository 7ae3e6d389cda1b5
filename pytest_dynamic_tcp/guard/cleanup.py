"""Cleaning up after a verification run, and protecting the user's files from it.

Inside the verification run, a `FileKeeper` keeps each older file that is about to be deleted. This
module is also a script, the reaper, which runs beside each verification run. The reaper reads a
process id from a pipe that only the guard holds open. When the pipe closes, even because the guard
was killed, it ends that process, puts the kept files back, and removes the scratch folder.

The script imports nothing from the package, so that it starts quickly and in isolated mode.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

_LISTING = "kept"
"""A file in the scratch folder. Each line has the path of a kept file, and that of its copy."""
_MOST_COPIED_BYTES = 1 << 30
"""The limit for files that cannot be kept by a hard link."""
_GRACE_SECONDS = 5
"""How long the reaper waits for a process to tear its fixtures down, and for `taskkill`."""
_POLL_SECONDS = 0.05


class FileKeeper:
    """Watches, as an audit hook, what this process does to files that are older than it is.

    Nothing is ever undone. A file that is deleted or moved is only kept in the scratch folder, so
    that it can be put back if nothing is at its path in the end.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        listing = scratch / _LISTING
        listing.touch()
        self._began = listing.stat().st_ctime_ns
        self._room = _MOST_COPIED_BYTES
        self._moves: list[tuple[Path, Path]] = []
        self.refuses_writes = False
        """Whether an attempt to overwrite an older file raises PermissionError."""

    def on_audit_event(self, event: str, arguments: Any) -> None:
        """Keep or protect the files that an audit event is about to touch."""
        if event in ("os.remove", "shutil.rmtree", "os.rename"):
            with suppress(Exception):  # It would be raised in the user's code.
                self._before_removal(event, arguments)
        if not self.refuses_writes:
            return
        if event == "os.truncate" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            self._refuse_if_older(arguments[0])
        elif event == "os.rename":
            self._refuse_if_older(arguments[1])

    def _refuse_if_older(self, file: Any) -> None:
        if not isinstance(file, int) and self._is_older(Path(os.fsdecode(file)).resolve()):
            raise PermissionError(errno.EACCES, "a verification run may not change it", file)

    def _before_removal(self, event: str, arguments: Any) -> None:
        is_move = event == "os.rename"
        # A path that is relative to an open folder comes from `rmtree`, which has its own event.
        if any(folder not in (None, -1) for folder in arguments[1 + is_move :]):
            return
        path = Path(os.path.abspath(os.fsdecode(arguments[0])))
        if event == "shutil.rmtree" and not path.is_symlink():
            for folder, _, names in os.walk(path):
                for name in names:
                    self._keep(Path(folder, name))
        self._keep(path)
        if is_move:
            self._moves.append((path, Path(os.path.abspath(os.fsdecode(arguments[1])))))

    def _is_older(self, path: Path) -> bool:
        try:
            status = path.lstat()
        except OSError:
            return False
        return stat.S_ISREG(status.st_mode) and status.st_ctime_ns < self._began

    def _keep(self, path: Path) -> None:
        if not self._is_older(path):
            return
        home = path
        for source, target in reversed(self._moves):
            if home.is_relative_to(target):
                home = source / home.relative_to(target)
        copy = self._scratch / f"kept-{os.urandom(8).hex()}"
        try:
            os.link(path, copy)
        except OSError:
            if path.stat().st_size > self._room:
                return
            self._room -= path.stat().st_size
            shutil.copy2(path, copy)
        with (self._scratch / _LISTING).open("a", encoding="utf-8") as listing:
            print(json.dumps([os.fspath(home), os.fspath(copy)]), file=listing)


def put_files_back(scratch: Path) -> None:
    """Put each kept file back, but only where nothing is at its path."""
    with suppress(FileNotFoundError):
        *lines, _torn = (scratch / _LISTING).read_bytes().split(b"\n")
        for path, copy in map(json.loads, lines):
            with suppress(OSError):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                _link_or_copy(copy, path)


def _link_or_copy(source: str, target: str) -> None:
    """Make a file at `target`. Both ways fail if anything is there already."""
    try:
        os.link(source, target)
    except OSError:
        with open(source, "rb") as reading, open(target, "xb") as writing:
            shutil.copyfileobj(reading, writing)
        shutil.copystat(source, target)


def kill(process: int) -> None:
    """Kill a process or, given a negative id, its whole group."""
    with suppress(OSError):
        if sys.platform == "win32":
            try:
                line = ["taskkill", "/F", "/T", "/PID", str(abs(process))]
                subprocess.run(line, capture_output=True, timeout=_GRACE_SECONDS, check=True)
            except (OSError, subprocess.SubprocessError):
                os.kill(abs(process), signal.SIGTERM)
        else:
            os.kill(process, signal.SIGKILL)


def descendants(process: int) -> set[int]:
    """Return a process's children, theirs and so on. Only Linux tells; elsewhere there are none."""
    found: set[int] = set()
    with suppress(OSError):
        for thread in Path(f"/proc/{process}/task").iterdir():
            with suppress(OSError):
                for child in map(int, (thread / "children").read_bytes().split()):
                    found |= {child} | descendants(child)
    return found


def _reap(scratch: Path) -> None:
    """Wait for the guard to close the pipe, and then clean up. The last line names the process."""
    process = int(["0", *sys.stdin][-1])
    if process and sys.platform != "win32":
        # A test that has moved files aside gets the chance to move them back.
        with suppress(OSError):
            os.kill(process, signal.SIGINT)
            for _ in range(round(_GRACE_SECONDS / _POLL_SECONDS)):
                time.sleep(_POLL_SECONDS)
                os.kill(process, 0)
    if process:
        kill(process)
    put_files_back(scratch)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _reap(Path(sys.argv[1]))
