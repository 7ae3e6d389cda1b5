"""Locks on files, which the system lets go of when their process dies."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

Release = Callable[[], None]


def try_lock(path: Path) -> Release | None:
    """None if another process holds it."""
    lock = filelock.FileLock(path, thread_local=False)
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
