"""What is on the screen while the tests run: early failures, and pytest's progress display."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pytest

from ..nodeids import file_of
from ..wording import our_line, printable, shortened
from . import private
from .collection.plan import Plan
from .recording.recorder import Recorder
from .recording.verdicts import first_line_of_error
from .session import RunObserver

# Showing the first failures at once.

_MAX_ERROR_CHARS = 200
"""An announced error message is shortened to this length."""
_ANNOTATING_PLUGIN = "pytest_github_actions_annotate_failures"
"""A plugin that writes GitHub annotations itself, so that ours would be duplicates."""


class Announcer(RunObserver):
    """Prints the first failures as they happen, and annotates them on GitHub Actions.

    pytest itself shows only an `F` until the run ends.
    """

    def __init__(self, config: pytest.Config, max_failures: int) -> None:
        self._config = config
        self._max_failures = max_failures
        self._announced: set[str] = set()
        # The variables are read now, since tests may change the environment.
        self._on_github = os.environ.get("GITHUB_ACTIONS") == "true"
        self._workspace = os.environ.get("GITHUB_WORKSPACE") or os.fspath(config.rootpath)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        """Start to listen for reports, unless `-q` is given or the display is not pytest's own."""
        reporter = private.standard_reporter(self._config)
        if self._max_failures and reporter is not None and reporter.verbosity >= 0:
            self._reporter = reporter
            self._config.pluginmanager.register(self, "dynamic_tcp_announcer")

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Announce a failure. `trylast` lets pytest print its own letter first."""
        if report.outcome == "failed" and len(self._announced) < self._max_failures:
            with suppress(OSError, ValueError):  # A closed stream is for pytest to report.
                self._announce(report)

    def _announce(self, report: pytest.TestReport) -> None:
        if report.nodeid in self._announced:
            return
        self._announced.add(report.nodeid)
        error = shortened(first_line_of_error(report), _MAX_ERROR_CHARS)
        private.end_line(self._reporter)
        self._reporter.write_line(our_line(f"failed: {report.nodeid} - {error}"), red=True)
        if self._on_github and not self._config.pluginmanager.has_plugin(_ANNOTATING_PLUGIN):
            self._reporter.write_line(self._annotation(report, error))
        self._reporter.flush()

    def _annotation(self, report: pytest.TestReport, error: str) -> str:
        """Return the GitHub workflow command that annotates a failure.

        It points to the failing line if that is in the test's own file, and otherwise to the test.
        """
        relative, first_line, _ = report.location
        file = self._config.rootpath / relative
        line = (first_line or 0) + 1
        crash = private.crash_location(report)
        if crash is not None and Path(crash.path) == file:
            line = crash.lineno
        path = Path(os.path.relpath(file, self._workspace)).as_posix()
        title = _escaped_property(printable(report.nodeid))
        return (
            f"::error file={_escaped_property(path)},line={line},title={title}::{_escaped(error)}"
        )


def _escaped(text: str) -> str:
    """Escape text for the message of a GitHub workflow command."""
    return text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A")


def _escaped_property(text: str) -> str:
    return _escaped(text).replace(":", "%3A").replace(",", "%2C")


# Keeping the progress display readable while files are interleaved.

_TESTS_UNTIL_NAMES_RETURN = 30
"""File names are shown again after this many tests in a row have followed collected order."""


class Progress(RunObserver):
    """Keeps pytest's progress display readable while the tests of several files are interleaved.

    pytest starts a new line at each change of file. So file names are shown only while tests run in
    collected order, and otherwise there are only dots. pytest-sugar's display is instead kept from
    moving the cursor off the screen.
    """

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._keys: Sequence[str] = ()
        self._previous_test = -1
        self._started_count = 0
        self._tail_start = 0
        """The position in the planned order from which the rest is in collected order."""
        self._order: Sequence[int] = ()
        self._in_order_streak = 0
        """How many tests in a row have followed collected order."""
        self._shows_names = True

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        """Have the recorder report each test's start, if the display in use needs adjusting."""
        self._reporter = self._config.pluginmanager.get_plugin("terminalreporter")
        self._keys = plan.keys
        if private.is_sugar(self._reporter):
            recorder.start_listener = self._adjust_sugar
        elif private.shows_file_names(self._reporter):
            self._order, self._tail_start = plan.order, _start_of_tail(plan.order)
            recorder.start_listener = self._show_or_hide_names

    def _show_or_hide_names(self, test: int) -> None:
        """Switch file names on or off for the test that is about to start."""
        place = self._started_count
        self._started_count += 1
        self._in_order_streak = self._in_order_streak + 1 if test > self._previous_test else 0
        self._previous_test = test
        if place >= self._tail_start and self._order[place] != test:
            self._tail_start = len(self._order)  # A result has changed the order.
        shows_names = (
            place >= self._tail_start or self._in_order_streak >= _TESTS_UNTIL_NAMES_RETURN
        )
        if shows_names != self._shows_names:
            self._shows_names = shows_names
            private.show_file_names(self._reporter, shows_names)

    def _adjust_sugar(self, test: int) -> None:
        private.forget_scrolled_line(self._reporter, file_of(self._keys[test]))


def _start_of_tail(order: Sequence[int]) -> int:
    """Return the position from which `order` is ascending, and so in collected order.

    A tail of one or two tests does not count unless it is the whole order. The result is then the
    length of `order`.
    """
    start = len(order) - 1
    while start > 0 and order[start - 1] < order[start]:
        start -= 1
    return start if start == 0 or len(order) - start > 2 else len(order)
