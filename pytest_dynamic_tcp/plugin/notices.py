"""Keeping our faults, and our own work, out of the user's run."""

from __future__ import annotations

import gc
import json
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pytest

# Our warnings. They are not Python warnings, which `-W error` would turn into failures.

_MOST_TRACEBACKS = 5  # A fault in a hook may come back with every test.


class Notices:
    """What went wrong on our side of one process, kept until the terminal shows it."""

    def __init__(self, *, debug: bool = False) -> None:
        self._debug = debug
        self.warnings: dict[str, str] = {}
        """By topic."""
        self.tracebacks: list[str] = []
        """Only under `--tcp-debug`."""

    def warn(self, topic: str, text: str) -> None:
        """Only the first warning on a topic is shown: later ones are its consequences."""
        self.warnings.setdefault(topic, text)

    def fault(self, error: Exception, consequence: str) -> None:
        """Note an error in our own code, and what it means for the run."""
        text = f"{type(error).__name__}: {error}; {consequence}"
        if self._debug:
            self._keep_traceback("".join(traceback.format_exception(error)))
        else:
            text += " (--tcp-debug shows the traceback)"
        self.warn("fault", text)

    @contextmanager
    def surviving(self, consequence: str) -> Iterator[None]:
        """No fault of ours may fail the user's run."""
        try:
            yield
        except pytest.UsageError:
            raise
        except Exception as error:
            self.fault(error, consequence)

    def to_json(self) -> str:
        return json.dumps([self.warnings, self.tracebacks])

    def add_json(self, text: str, worker: str) -> None:
        """Take over what `to_json` gave on an xdist worker."""
        warnings, tracebacks = json.loads(text)
        for topic, warning in warnings.items():
            self.warn(topic, f"on worker {worker}: {warning}")
        for trace in tracebacks:
            self._keep_traceback(trace)

    def _keep_traceback(self, text: str) -> None:
        if text not in self.tracebacks and len(self.tracebacks) < _MOST_TRACEBACKS:
            self.tracebacks.append(text)


def print_late(line: str) -> None:
    """To stderr, when pytest has no summary left to put it in.

    In a log that holds both streams, it must not land in a line that stdout has yet to finish.
    """
    with suppress(OSError, ValueError, AttributeError):  # A test has closed or replaced it.
        sys.stdout.flush()
    print(line, file=sys.stderr, flush=True)


# Our work.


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
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def import_numpy() -> None:
    """Its BLAS library starts threads as it loads."""
    with unnoticed(), signals_blocked():
        import numpy  # noqa: F401
