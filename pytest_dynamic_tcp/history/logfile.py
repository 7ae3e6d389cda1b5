"""A file that is written while tests run, and must be whole whenever the process dies."""

from __future__ import annotations

import os
from pathlib import Path

from .unpatched import Unpatched

_APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)


class LogFile:
    """Starts empty. It has no buffer: `append` hands its data to the operating system at once."""

    def __init__(self, path: Path) -> None:
        self._path = os.fspath(path)
        self._process = Unpatched.getpid()
        self._descriptor, self._end = -1, 0
        self._open(_APPEND | os.O_TRUNC)

    @property
    def modified(self) -> float:
        """The file system's idea of the time, which no test can freeze."""
        return Unpatched.fstat(self._descriptor).st_mtime

    def append(self, data: bytes) -> None:
        if Unpatched.getpid() != self._process:  # A test has forked, and the child is running on.
            return
        if not self._is_ours():
            self._open(_APPEND)
        while data:
            written = Unpatched.write(self._descriptor, data)
            self._end += written
            data = data[written:]

    def close(self) -> None:
        if self._is_ours():
            Unpatched.close(self._descriptor)
        self._descriptor = -1

    def _open(self, flags: int) -> None:
        self._descriptor = Unpatched.open(self._path, flags, 0o666)
        self._identity = self._identify()
        self._end = Unpatched.fstat(self._descriptor).st_size

    def _identify(self) -> tuple[int, int]:
        status = Unpatched.fstat(self._descriptor)
        return status.st_dev, status.st_ino

    def _is_ours(self) -> bool:
        """A test may have closed our descriptor, and opened a file of its own under that number."""
        try:
            # That another file stands at the very byte where ours ends is unlikely enough, and
            # quick to ask.
            at_end = (
                self._end > 0 and Unpatched.lseek(self._descriptor, 0, os.SEEK_CUR) == self._end
            )
            return at_end or self._identify() == self._identity
        except OSError:
            return False
