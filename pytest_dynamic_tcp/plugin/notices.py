"""Our warnings. They are not Python warnings, which `-W error` would turn into failures."""

from __future__ import annotations

import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import pytest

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
