"""Keeping the progress display readable while files are interleaved."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from ..nodeids import file_of
from . import private
from .collection.planning import Plan
from .recording.recorder import Recorder
from .session import RunObserver

_STEADY_TESTS = 30
"""After so many tests in collected order, file names come back whatever the plan said."""


class Progress(RunObserver):
    """pytest starts a line for each change of file, so names are shown only in collected order."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._keys: Sequence[str] = ()
        self._previous = -1
        self._started = 0
        self._tail = 0
        """Where the plan returns to collected order."""
        self._order: Sequence[int] = ()
        self._steady = 0
        """How many tests in a row have followed collected order."""
        self._shows_names = True

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._reporter = self._config.pluginmanager.get_plugin("terminalreporter")
        self._keys = plan.keys
        if private.is_sugar(self._reporter):
            recorder.start_listener = self._help_sugar
        elif getattr(self._reporter, "showfspath", False):  # Not under `-q` or xdist.
            self._order, self._tail = plan.order, _start_of_tail(plan.order)
            recorder.start_listener = self._show_or_hide_names

    def _show_or_hide_names(self, test: int) -> None:
        place = self._started
        self._started += 1
        self._steady = self._steady + 1 if test > self._previous else 0
        self._previous = test
        if place >= self._tail and self._order[place] != test:
            self._tail = len(self._order)  # A result has changed the order.
        shows_names = place >= self._tail or self._steady >= _STEADY_TESTS
        if shows_names != self._shows_names:
            self._shows_names = shows_names
            private.show_file_names(self._reporter, shows_names)

    def _help_sugar(self, test: int) -> None:
        private.forget_scrolled_line(self._reporter, file_of(self._keys[test]))


def _start_of_tail(order: Sequence[int]) -> int:
    """The place from which the tests stand in collected order."""
    start = len(order) - 1
    while start > 0 and order[start - 1] < order[start]:
        start -= 1
    return start if start == 0 or len(order) - start > 2 else len(order)
