"""Deriving a test's verdict and duration from its reports.

`ReportAnnotator` adds findings to the reports in the process that runs the test. Since they travel
on the reports, they also arrive from xdist workers and forks. `ReportTotals` adds the reports up.
"""

from __future__ import annotations

import hashlib
import math
import re
import traceback
from collections.abc import Callable, Generator, Sequence
from types import TracebackType
from typing import Any

import pytest

from ...store.run import Verdict
from ...unpatched import Unpatched
from .. import private
from ..notices import Notices

FINDINGS = "dynamic_tcp"
"""The report attribute that holds a dict with any of the keys below. Most reports lack it."""
SECONDS = "seconds"
"""The test's own time in this phase, if that differs from the report's duration."""
FIXTURE_SECONDS = "fixture_seconds"
"""The time that higher-scoped fixtures took in this phase, by the fixture's name."""
REQUESTED = "requested"
"""The names of the higher-scoped fixtures that the test requested while it ran."""
SHARED_TEARDOWN_ERROR = "not_its_fault"
"""Set if the error comes from the teardown of something that the test shares with others."""
LINE = "line"
"""Where the test failed. It is empty if no exception was raised."""
RETRIED = "retried"
"""Set if an earlier attempt has failed, which a rerun plugin may not have reported."""

_CLOCK_TOLERANCE_SECONDS = 0.001
"""A duration that exceeds our own measurement by more than this is replaced by ours."""

Listener = Callable[[pytest.Item, pytest.TestReport], None]


class ReportAnnotator:
    """The plugin that adds to each report what pytest does not record. `FINDINGS` lists that.

    It times higher-scoped fixtures apart from the tests that happen to set them up or tear them
    down. It also passes reports to listeners, in time for them to change the next item.
    """

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._listeners: list[Listener] = []
        self._setup_end = self._latest_report = Unpatched.clock()
        self._failed_item: pytest.Item | None = None
        self._fixture_seconds: dict[str, float] = {}
        self._timers: list[float] = []
        """The start times of the fixture setups or teardowns in progress, outermost first."""
        self._previous_item: pytest.Item | None = None
        self.collected: Sequence[pytest.Item] = ()
        """The items in collected order. The owner must set this if it reorders `session.items`."""

    def add_listener(self, listener: Listener) -> None:
        """Have `listener` called with each setup and call report, as soon as the report is made.

        With some plugins, that is long before the report is logged.
        """
        self._listeners.append(listener)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Add the findings to a finished report, and pass it to the listeners."""
        now = Unpatched.clock()
        report = yield
        try:
            self._annotate(item, call, report, now)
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
        """Time the setup of a higher-scoped fixture, and arrange to time its teardown."""
        __tracebackhide__ = True  # A fixture's error must read as it does without us.
        if fixturedef.scope == "function" or isinstance(request.node, pytest.Item):
            return (yield)
        name = private.fixture_name(fixturedef)
        self._start_timer()
        try:
            return (yield)
        finally:
            self._stop_timer(name)
            private.enclose_teardown(fixturedef, self._start_timer, lambda: self._stop_timer(name))

    def _start_timer(self) -> None:
        self._timers.append(Unpatched.clock())

    def _stop_timer(self, name: str) -> None:
        if self._timers:
            seconds = Unpatched.clock() - self._timers.pop()
            self._fixture_seconds[name] = self._fixture_seconds.get(name, 0.0) + seconds
            # An inner fixture's time must not also count for the fixtures that requested it.
            self._timers = [start + seconds for start in self._timers]

    def _annotate(
        self, item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport, now: float
    ) -> None:
        """Attach the findings to a report, if there are any. `now` is when the phase ended."""
        findings: dict[str, Any] = {}
        # A call is timed from the end of the setup, and not from the latest report, because
        # subtests have reports of their own, which at this point look like that of the call.
        began = self._setup_end if call.when == "call" else self._latest_report
        elapsed = now - began
        self._latest_report = now
        if call.when == "setup":
            self._setup_end = now
            if item is self._failed_item:
                findings[RETRIED] = True
        if report.outcome == "failed":
            self._failed_item = item
            findings[LINE] = _line_of_failure(item, call.excinfo.tb if call.excinfo else None)
        # An impossible duration means that the test has frozen or moved pytest's clock.
        if not 0 < report.duration <= elapsed + _CLOCK_TOLERANCE_SECONDS:
            findings[SECONDS] = elapsed
        if self._fixture_seconds:
            seconds = findings.get(SECONDS, report.duration)
            findings[SECONDS] = max(seconds - sum(self._fixture_seconds.values()), 0.0)
            findings[FIXTURE_SECONDS], self._fixture_seconds = self._fixture_seconds, {}
        is_teardown = call.when == "teardown"
        if is_teardown and (names := private.higher_scoped_fixtures_requested_late(item)):
            findings[REQUESTED] = names
        if call.excinfo and call.when != "call":
            self._annotate_error(item, call.excinfo.value, report, findings)
        if is_teardown:
            self._previous_item = item
        if findings:
            setattr(report, FINDINGS, findings)

    def _annotate_error(
        self,
        item: pytest.Item,
        error: BaseException,
        report: pytest.TestReport,
        findings: dict[str, Any],
    ) -> None:
        """Note if an error in setup or teardown comes from the teardown of something shared.

        An xfail marker swallows even such an error. If only our order has brought the error to an
        xfail test, the report is turned back into a failure, so that reordering hides nothing.
        """
        owners = private.shared_teardowns_in(error, item)
        if not owners:
            return
        findings[SHARED_TEARDOWN_ERROR] = True
        is_swallowed = hasattr(report, "wasxfail") and not isinstance(error, pytest.xfail.Exception)
        if is_swallowed and not self._is_same_in_collected_order(item, report, owners):
            del report.wasxfail
            report.outcome = "failed"

    def _is_same_in_collected_order(
        self, item: pytest.Item, report: pytest.TestReport, owners: Sequence[object]
    ) -> bool:
        """Return whether collected order would also tear `owners` down in this phase of `item`."""
        collected = self.collected or item.session.items
        if item not in collected:
            return False
        place = collected.index(item)
        if report.when == "setup":  # A fixture was torn down to set up its next parameter.
            return place > 0 and collected[place - 1] is self._previous_item
        next_in_order = collected[place + 1].listchain() if place + 1 < len(collected) else []
        return not any(owner in next_in_order for owner in owners)


def _line_of_failure(item: pytest.Item, error: TracebackType | None) -> str:
    """Describe where a test failed, in the form `test_a+3 helper+1`.

    The result lists the traceback's frames in the test's own file, or else its last frame. Each
    line is counted from the start of its function, so that an edit further up the file changes
    nothing.
    """
    frames = [(frame.f_code, line or 0) for frame, line in traceback.walk_tb(error)]
    own = [(code, line) for code, line in frames if code.co_filename == str(item.path)]
    return " ".join(
        f"{code.co_name}+{line - code.co_firstlineno}" for code, line in own or frames[-1:]
    )


_CRASHED_PHASE = "???"
"""The phase that xdist and pytest-forked report for a test whose process has died."""

_VARYING = r"0x[0-9a-fA-F]+|pytest-\d+|popen-gw\d+|\d+\.\d+|\d{5,}"
"""Addresses, temporary folders, times and the like, which differ from run to run."""
_DIGEST_LENGTH = 12


class ReportTotals:
    """Adds up the reports of one test so far. Only here do reports become a verdict.

    One failed phase or subtest fails the test, whatever follows. A passed call passes it. A report
    with an outcome other than pytest's own three is a plugin's rerun, and discards that attempt:

        setup passed, call rerun, setup passed, call passed, teardown passed  ->  FLAKY
        setup passed, call passed, teardown failed                            ->  FAIL
        setup skipped, teardown passed                                        ->  NONE
    """

    def __init__(self) -> None:
        self._failed = False
        self._passed = False
        self._rerun = False
        self._seconds: dict[str | None, float] = {}
        """The duration of each phase. The key None holds the deduction for tracing."""
        self.error_digest: str | None = None
        """A digest of where the first error came, also if that error is not the test's fault."""
        self.skipped = False
        """Whether the test was skipped or xfailed."""
        self.xfailed = False

    @classmethod
    def resuming(cls, verdict: Verdict, seconds: float) -> ReportTotals:
        """Return totals that continue from an earlier result, for reports that arrive late."""
        totals = cls()
        totals._failed = verdict is Verdict.FAIL
        totals._passed = verdict is not Verdict.NONE
        totals._seconds["call"] = seconds
        return totals

    def add(self, report: pytest.TestReport) -> None:
        """Add one report of the test."""
        findings = getattr(report, FINDINGS, {})
        outcome = report.outcome
        self._seconds[report.when] = findings.get(SECONDS, report.duration)
        if RETRIED in findings:
            self._rerun = True
        if outcome == "failed":
            self._failed = self._failed or SHARED_TEARDOWN_ERROR not in findings
            self.error_digest = self.error_digest or _digest_of_failure(report, findings.get(LINE))
        elif outcome not in ("passed", "skipped"):
            self._failed = self._passed = False
            self._rerun = True
            self._seconds = {}
            self.error_digest = None
        elif report.when == "call":
            self._passed = outcome == "passed"
        if outcome == "skipped":
            self.skipped = True
            self.xfailed = hasattr(report, "wasxfail")

    def discount(self, seconds: float) -> None:
        """Deduct the seconds that tracing has added to the duration.

        They are an estimate, so at least a third of the duration always remains.
        """
        self._seconds[None] = -min(seconds, 2 / 3 * sum(self._seconds.values()))

    def interrupt(self) -> None:
        """Note that the test never ended.

        A failure stands, but a pass does not, since the teardown might still have failed.
        """
        self._passed = False

    def verdict(self) -> Verdict:
        """Return the verdict of the reports so far, which is NONE for a skip or an xfail."""
        if self._failed:
            return Verdict.FAIL
        if not self._passed:
            return Verdict.NONE
        return Verdict.FLAKY if self._rerun else Verdict.PASS

    def seconds(self) -> float:
        """Return the test's duration, or NaN after a crash, for which pytest makes a time up."""
        if _CRASHED_PHASE in self._seconds:
            return math.nan
        return sum(self._seconds.values())


def first_line_of_error(report: pytest.TestReport) -> str:
    """Return the first line of a report's error message, or "" if it has none."""
    return private.error_message(report).strip().partition("\n")[0]


def _digest_of_failure(report: pytest.TestReport, line: str | None) -> str:
    """Return a digest that identifies a failure by its `line`, as `_line_of_failure` gives it.

    A failure with no traceback is identified by the first line of its error instead, without the
    parts that differ from run to run.
    """
    text = line or re.sub(_VARYING, "", first_line_of_error(report))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGEST_LENGTH]
