"""Keeping our own work out of the user's run."""

from __future__ import annotations

import gc
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@contextmanager
def unnoticed() -> Iterator[None]:
    """For the steps before and after the tests.

    No warning reaches the user's filters. The garbage collector rests too: these steps make many
    objects and no cycles, and each collection would scan every test.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def signals_blocked() -> Iterator[None]:
    """A thread that starts in here never takes a signal, since it inherits the mask.

    Otherwise a signal that a test has blocked would go to that thread, and end the process.
    """
    if sys.platform == "win32":
        yield
        return
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, _all_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


@cache
def _all_signals() -> set[signal.Signals]:
    return signal.valid_signals()
