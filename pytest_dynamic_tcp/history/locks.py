"""Locks on files, which the system lets go of when their process dies."""

from __future__ import annotations

import errno
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .unpatched import Unpatched

Release = Callable[[], None]


def try_lock(path: Path) -> Release | None:
    """None if another process holds it.

    filelock makes the same call of `flock`, but takes longer to import than a short run takes in
    all. So it serves only where there is no `flock`.
    """
    if sys.platform == "win32":
        return _try_with_filelock(path)
    import fcntl

    descriptor = Unpatched.open(os.fspath(path), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        Unpatched.close(descriptor)
        return None if error.errno in (errno.EAGAIN, errno.EACCES) else _try_with_filelock(path)
    status = Unpatched.fstat(descriptor)

    def release() -> None:
        # A test may have closed the descriptor, and opened a file of its own under that number.
        if os.path.samestat(status, Unpatched.fstat(descriptor)):
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # A forked child would otherwise keep it.
            Unpatched.close(descriptor)

    return release


def _try_with_filelock(path: Path) -> Release | None:
    import filelock

    lock = filelock.FileLock(path)
    try:
        with _without_log():
            lock.acquire(blocking=False)
    except filelock.Timeout:
        return None

    def release() -> None:
        with _without_log():
            lock.release()

    return release


@contextmanager
def _without_log() -> Iterator[None]:
    """Its records would go to whatever handlers the user's tests have left behind."""
    logger = logging.getLogger("filelock")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
