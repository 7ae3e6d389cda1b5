"""The one place where a test's reports become a verdict."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Mapping
from typing import Any

import pytest

from ...history.run import Verdict
from .annotator import FINDINGS, LINE, NOT_ITS_FAULT, RETRIED, SECONDS

_CRASHED = "???"  # The phase that xdist and pytest-forked report for a test whose process died.

_VARYING = r"0x[0-9a-fA-F]+|pytest-\d+|popen-gw\d+|\d+\.\d+|\d{5,}"
"""Addresses, temporary folders, times and the like, which differ from run to run."""
_DIGEST_LENGTH = 12
_NO_FINDINGS: Mapping[str, Any] = {}


class Tally:
    """What the reports of one test add up to so far.

    One failed phase or subtest fails the test, whatever follows. A passed call passes it. A report
    with any other outcome than pytest's own three is a plugin's rerun, and wipes that attempt:

        setup passed, call rerun, setup passed, call passed, teardown passed  ->  FLAKY
        setup passed, call passed, teardown failed                            ->  FAIL
        setup skipped, teardown passed                                        ->  NONE
    """

    __slots__ = ("_failed", "_passed", "_rerun", "_seconds", "line", "skipped", "xfailed")

    def __init__(self) -> None:
        self._failed = False
        self._passed = False
        self._rerun = False
        self._seconds: dict[str | None, float] = {}
        self.line: str | None = None
        """A digest of where the first error came, also if that error is not the test's fault."""
        self.skipped = False
        """Or xfailed."""
        self.xfailed = False

    @classmethod
    def resuming(cls, verdict: Verdict, seconds: float) -> Tally:
        """For reports that come after a test seemed over. What was known of it still holds."""
        tally = cls()
        tally._failed = verdict is Verdict.FAIL
        tally._passed = verdict is not Verdict.NONE
        tally._seconds["call"] = seconds
        return tally

    def add(self, report: pytest.TestReport) -> None:
        findings = getattr(report, FINDINGS, _NO_FINDINGS)
        outcome = report.outcome
        if outcome == "passed" and not findings:  # Nearly all reports are like this.
            self._seconds[report.when] = report.duration
            self._passed = self._passed or report.when == "call"
            return
        self._seconds[report.when] = findings.get(SECONDS, report.duration)
        if RETRIED in findings:
            self._rerun = True
        if outcome == "failed":
            self._failed = self._failed or NOT_ITS_FAULT not in findings
            self.line = self.line or _digest_of(findings.get(LINE) or _steady_error(report))
        elif outcome not in ("passed", "skipped"):
            self._failed = self._passed = False
            self._rerun = True
            self._seconds = {}
            self.line = None
        elif report.when == "call":
            self._passed = outcome == "passed"
        if outcome == "skipped":
            self.skipped = True
            self.xfailed = hasattr(report, "wasxfail")

    def discount(self, seconds: float) -> None:
        """That much of the duration was ours. It is an estimate, so a third always stays."""
        self._seconds[None] = -min(seconds, 2 / 3 * sum(self._seconds.values()))

    def interrupt(self) -> None:
        """The test never ended. A failure stands, but a pass does not: its teardown might fail."""
        self._passed = False

    def verdict(self) -> Verdict:
        if self._failed:
            return Verdict.FAIL
        if not self._passed:
            return Verdict.NONE
        return Verdict.FLAKY if self._rerun else Verdict.PASS

    def seconds(self) -> float:
        """NaN for a test that crashed its process, since pytest makes that duration up."""
        if _CRASHED in self._seconds:
            return math.nan
        return sum(self._seconds.values())


def first_line_of_error(report: pytest.TestReport) -> str:
    crash = getattr(report.longrepr, "reprcrash", None)
    # A missing fixture has an `errorstring`. A crashed worker or a strict xpass has only a text.
    text = getattr(crash, "message", None) or getattr(report.longrepr, "errorstring", None)
    return str(text or report.longrepr or "").strip().partition("\n")[0]


def _steady_error(report: pytest.TestReport) -> str:
    """It stands in for the line of a failure that has no traceback."""
    return re.sub(_VARYING, "", first_line_of_error(report))


def _digest_of(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGEST_LENGTH]
