"""Watches tests in the process that runs them.

What it finds travels on the reports, and so arrives from xdist workers and forks too.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Generator
from types import TracebackType
from typing import Any

import pytest

from ...history.unpatched import Unpatched
from .. import private
from ..notices import Notices

FINDINGS = "dynamic_tcp"
"""The attribute of a report, set only when there is something to say.

A dict, with any of these keys:
"""
SECONDS = "seconds"  # The test's own time in this phase, where the report's duration is not that.
FIXTURE_SECONDS = "fixture_seconds"  # Time spent on wide fixtures, by name.
REQUESTED = "requested"  # Names of wide fixtures that the test asked for while it ran.
NOT_ITS_FAULT = "not_its_fault"  # The error is from the teardown of something shared.
LINE = "line"  # Where the test failed. Empty if no exception was raised.
RETRIED = "retried"  # An attempt before this one has failed, which a plugin may not have reported.

_CLOCK_SLACK = 0.001

Listener = Callable[[pytest.Item, pytest.TestReport], None]


class ReportAnnotator:
    """Adds to each report what pytest does not say: see `FINDINGS`."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._listeners: list[Listener] = []
        self._setup_end = self._latest_report = Unpatched.clock()
        self._failed_item: pytest.Item | None = None
        self._fixture_seconds: dict[str, float] = {}
        self._timers: list[float] = []

    def add_listener(self, listener: Listener) -> None:
        """It hears each report before teardown as the report is made.

        With some plugins that is long before the report is logged.
        """
        self._listeners.append(listener)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        now = Unpatched.clock()
        report = yield
        try:
            self._examine(item, call, report, now)
            if call.when != "teardown":
                for listener in self._listeners:
                    listener(item, report)
        except Exception as error:
            self._notices.fault(error, "the order may react late")
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(
        self, fixturedef: Any, request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True  # A fixture's error must read as it does without us.
        if fixturedef.scope == "function" or isinstance(request.node, pytest.Item):
            return (yield)
        name = private.fixture_name(fixturedef)
        self._start_timer()
        try:
            return (yield)
        finally:
            self._stop_timer(name)
            # These enclose the fixture's own. Added any sooner, Allure would list them as steps.
            private.finalize_last(fixturedef, lambda: self._stop_timer(name))
            request.addfinalizer(self._start_timer)

    def _start_timer(self) -> None:
        self._timers.append(Unpatched.clock())

    def _stop_timer(self, name: str) -> None:
        if self._timers:
            seconds = Unpatched.clock() - self._timers.pop()
            self._fixture_seconds[name] = self._fixture_seconds.get(name, 0.0) + seconds
            # An outer fixture does not pay for an inner.
            self._timers = [start + seconds for start in self._timers]

    def _examine(
        self, item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport, now: float
    ) -> None:
        findings: dict[str, Any] = {}
        # Subtests have reports of their own, which at this point look like that of the call.
        elapsed = now - (self._setup_end if call.when == "call" else self._latest_report)
        self._latest_report = now
        if call.when == "setup":
            self._setup_end = now
            if item is self._failed_item:
                findings[RETRIED] = True
        if report.outcome == "failed":
            self._failed_item = item
            findings[LINE] = _line_of_failure(item, call.excinfo.tb if call.excinfo else None)
        # The test has frozen or moved pytest's clock.
        if not 0 < report.duration <= elapsed + _CLOCK_SLACK:
            findings[SECONDS] = elapsed
        if self._fixture_seconds:
            findings[SECONDS] = max(
                findings.get(SECONDS, report.duration) - sum(self._fixture_seconds.values()), 0.0
            )
            findings[FIXTURE_SECONDS], self._fixture_seconds = self._fixture_seconds, {}
        if call.when == "teardown" and (names := private.wide_fixtures_requested_late(item)):
            findings[REQUESTED] = names
        if (
            call.excinfo
            and call.when != "call"
            and private.is_shared_teardown_error(call.excinfo.value, item)
        ):
            findings[NOT_ITS_FAULT] = True
            if hasattr(report, "wasxfail") and not isinstance(
                call.excinfo.value, pytest.xfail.Exception
            ):
                # Our order put an xfail test here. Its mark must not swallow an error that is not
                # its own.
                del report.wasxfail
                report.outcome = "failed"
        if findings:
            setattr(report, FINDINGS, findings)


def _line_of_failure(item: pytest.Item, error: TracebackType | None) -> str:
    """The lines of the test's own file that led to it, or else the last line of all.

    Each is counted from the start of its function, so that an edit further up moves none.
    """
    frames = [(frame.f_code, line or 0) for frame, line in traceback.walk_tb(error)]
    own = [(code, line) for code, line in frames if code.co_filename == str(item.path)]
    return " ".join(
        f"{code.co_name}+{line - code.co_firstlineno}" for code, line in own or frames[-1:]
    )
