"""Showing the first failures at once. pytest itself shows only an `F` until the run ends."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import pytest

from ..wording import our_line, printable, shortened
from . import private
from .collection.planning import Plan
from .recording.recorder import Recorder
from .recording.verdicts import first_line_of_error
from .session import RunObserver

_LONGEST_ERROR = 200
_ANNOTATING_PLUGIN = "pytest_github_actions_annotate_failures"


class Announcer(RunObserver):
    def __init__(self, config: pytest.Config, most: int) -> None:
        self._config = config
        self._most = most
        self._announced: set[str] = set()
        # Read now, since tests may change the environment.
        self._on_github = os.environ.get("GITHUB_ACTIONS") == "true"
        self._workspace = os.environ.get("GITHUB_WORKSPACE") or os.fspath(config.rootpath)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        reporter = private.standard_reporter(self._config)
        if self._most and reporter is not None and reporter.verbosity >= 0:
            self._reporter = reporter
            self._config.pluginmanager.register(self, "dynamic_tcp_announcer")

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """After pytest has printed its own letter."""
        if report.outcome == "failed" and len(self._announced) < self._most:
            with suppress(OSError, ValueError):  # A closed stream is for pytest to report.
                self._announce(report)

    def _announce(self, report: pytest.TestReport) -> None:
        if report.nodeid in self._announced:
            return
        self._announced.add(report.nodeid)
        error = shortened(first_line_of_error(report), _LONGEST_ERROR)
        private.end_line(self._reporter)
        self._reporter.write_line(our_line(f"failed: {report.nodeid} - {error}"), red=True)
        if self._on_github and not self._config.pluginmanager.has_plugin(_ANNOTATING_PLUGIN):
            self._reporter.write_line(self._annotation(report, error))
        self._reporter.flush()

    def _annotation(self, report: pytest.TestReport, error: str) -> str:
        """At the failing line if that is in the test's own file, and otherwise at the test."""
        relative, first_line, _ = report.location
        file = self._config.rootpath / relative
        line = (first_line or 0) + 1
        crash = getattr(report.longrepr, "reprcrash", None)
        if crash is not None and Path(crash.path) == file:
            line = crash.lineno
        path = Path(os.path.relpath(file, self._workspace)).as_posix()
        title = _escaped_property(printable(report.nodeid))
        return (
            f"::error file={_escaped_property(path)},line={line},title={title}::{_escaped(error)}"
        )


def _escaped(text: str) -> str:
    """As GitHub's workflow commands need it."""
    return text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A")


def _escaped_property(text: str) -> str:
    return _escaped(text).replace(":", "%3A").replace(",", "%2C")
