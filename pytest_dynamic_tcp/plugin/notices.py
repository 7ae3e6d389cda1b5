"""Our warnings. They are not Python warnings, which `-W error` would turn into failures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pytest


class Notices:
    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}

    def warn(self, topic: str, text: str) -> None:
        """Only the first warning on a topic is shown: later ones are its consequences."""
        self.warnings.setdefault(topic, text)

    def fault(self, error: Exception, consequence: str) -> None:
        self.warn("fault", f"{type(error).__name__}: {error}; {consequence}")

    @contextmanager
    def surviving(self, consequence: str) -> Iterator[None]:
        """No fault of ours may fail the user's run."""
        try:
            yield
        except pytest.UsageError:
            raise
        except Exception as error:
            self.fault(error, consequence)
