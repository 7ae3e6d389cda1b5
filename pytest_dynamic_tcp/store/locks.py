"""The two locks of a history folder: one for writing the store, and one for each journal.

filelock guards the store. Importing it installs an audit hook that makes concurrent forks fail, so
a process that has tests still to run must not import it. Such a process rarely writes. When it
does, a helper process holds the lock for it; this module is that helper's script, and therefore
imports nothing from the package.

A journal's lock is held while tests run, so it uses the operating system's call directly.
"""

import errno
import logging
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import sleep

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_POLL_SECONDS = 0.02
_LOCKED = "locked"
_BUSY = "busy"
_LOCK_HELD_ERRNOS = (errno.EACCES, errno.EAGAIN)
_MAX_OWNER_BYTES = 512


@contextmanager
def write_lock(path: Path, timeout: float) -> Iterator[bool]:
    """Hold the store's lock, and yield whether it was acquired within `timeout` seconds."""
    with _silenced_filelock(), ExitStack() as stack:
        # Attempts are counted, because a deadline never comes under a clock that a test froze.
        for _ in range(round(timeout / _POLL_SECONDS) + 1):
            if _try_filelock(path, stack):
                yield True
                return
            sleep(_POLL_SECONDS)
        yield False


@contextmanager
def write_lock_in_helper(path: Path, timeout: float) -> Iterator[bool]:
    """Act as `write_lock`, but hold the lock in a helper process, so as not to import filelock.

    The helper releases the lock when its stdin closes, which also happens if this process dies.
    Raises OSError if the helper ends without a reply.
    """
    command = [sys.executable, "-c", _helper_program(), os.fspath(path), str(timeout)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as helper:
        assert helper.stdout is not None
        replies = (each.decode(errors="replace").strip() for each in helper.stdout)
        # A `sitecustomize` module may have printed lines of its own.
        reply = next((each for each in replies if each in (_LOCKED, _BUSY)), None)
        if reply is None:
            raise OSError(errno.ENOLCK, "it cannot be locked", os.fspath(path))
        yield reply == _LOCKED


def _helper_program() -> str:
    """Return a program that runs this file with the module search path of this process."""
    search_path = [each for each in sys.path if isinstance(each, str)]
    return (
        f"import sys; sys.path[:] = {search_path!a}; import runpy; "
        f"runpy.run_path({__file__!a}, run_name='__main__')"
    )


def _try_filelock(path: Path, stack: ExitStack) -> bool:
    """Try once to acquire the lock, and return whether that worked. `stack` will release it."""
    import filelock

    try:
        try:
            lock = filelock.FileLock(path).acquire(blocking=False)
        except NotImplementedError:  # There is no `flock`. A newer filelock falls back by itself.
            path.unlink(missing_ok=True)
            lock = filelock.SoftFileLock(f"{path}.soft").acquire(blocking=False)
    except filelock.Timeout:
        return False
    stack.enter_context(lock)
    return True


@contextmanager
def _silenced_filelock() -> Iterator[None]:
    """Keep filelock's log records and warnings from the handlers and filters of the user."""
    logger = logging.getLogger("filelock")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.disabled = was_disabled


class JournalLock:
    """A lock that tells other runs that a journal's process is alive.

    The system releases it when the process dies. On a file system that has no locks, the file
    names its host and process instead.
    """

    def __init__(self, journal: Path) -> None:
        """Open the lock's file, which lies beside the journal, and create it if it is missing."""
        self._journal = journal
        self._path = journal.with_suffix(".lock")
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        self._descriptor = os.open(self._path, flags, 0o666)
        self._status = os.fstat(self._descriptor)

    def try_acquire(self) -> bool:
        """Take the lock without waiting. If another holds it, close the file and return False."""
        try:
            if sys.platform == "win32":
                msvcrt.locking(self._descriptor, msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _LOCK_HELD_ERRNOS or self._names_living_owner():
                os.close(self._descriptor)
                return False
            # This file system has no locks, so the file must say who owns it.
            os.ftruncate(self._descriptor, 0)
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            os.write(self._descriptor, f"{os.getpid()} {platform.node()}".encode())
        return True

    def release(self, *, delete_journal: bool) -> None:
        """Release the lock, after deleting the journal if that is asked for.

        The lock's file is deleted once the journal is gone. Errors of the file system are ignored:
        a journal that stays behind is harmless, since storing a run twice adds nothing.
        """
        with suppress(OSError):
            if delete_journal:
                self._journal.unlink()
        with suppress(OSError):
            # A test may have closed the descriptor, and reused its number for a file of its own.
            if os.path.samestat(os.fstat(self._descriptor), self._status):
                os.close(self._descriptor)
        with suppress(OSError):
            if not self._journal.exists():
                self._path.unlink()

    def _names_living_owner(self) -> bool:
        """Return whether the file names a process that is alive, or that is on another host."""
        text = os.read(self._descriptor, _MAX_OWNER_BYTES).decode(errors="replace")
        pid, _, host = text.partition(" ")
        if not pid.isdecimal():
            return False
        # Signal 0 cannot probe a process on another host or on Windows, so assume that it lives.
        if host != platform.node() or sys.platform == "win32":
            return True
        try:
            os.kill(int(pid), 0)
        except (ProcessLookupError, OverflowError):
            return False
        except PermissionError:
            pass
        return True


if __name__ == "__main__":
    with write_lock(Path(sys.argv[1]), float(sys.argv[2])) as acquired:
        print(_LOCKED if acquired else _BUSY, flush=True)
        sys.stdin.read()
