"""From pytest's reports to one verdict per test, written down as each test ends."""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import pytest

from ...history.fixtures import FixtureFacts
from ...history.journal import Draft, Heading
from ...history.run import Run, Verdict
from ...history.unpatched import Unpatched
from ...nodeids import function_of
from ..collection.planning import Plan
from ..notices import Notices
from . import annotator as probe
from .history_access import HistoryAccess
from .order_file import OrderFile

NO_WORKER = -1
INCOMPLETE = "this run's record may be incomplete"


class FirstFailure(NamedTuple):
    position: int
    seconds: float
    worker: int


class _Tally:
    """The reports of one test. A rerun wipes the attempt before it."""

    __slots__ = ("failed", "passed", "rerun", "running", "seconds", "worker")

    def __init__(self, worker: int) -> None:
        self.failed = self.passed = self.rerun = self.running = False
        self.seconds: dict[str | None, float] = {}
        self.worker = worker

    def verdict(self) -> Verdict:
        if self.failed:
            return Verdict.FAIL
        return (Verdict.FLAKY if self.rerun else Verdict.PASS) if self.passed else Verdict.NONE


class Recorder:
    def __init__(
        self, plan: Plan, history: HistoryAccess, order_file: OrderFile | None, notices: Notices
    ) -> None:
        settings = vars(plan.strategy) | {"kept_because": plan.kept_because}
        # Later than every stored run, whatever this machine's clock says.
        not_before = max((entry.started or 0.0 for entry in history.entries), default=0.0) + 0.001
        heading = Heading(
            uuid.uuid4().hex, plan.keys, not_before, history.changed, history.commit, settings
        )
        self._journal = history.open_journal(heading)
        self._draft = Draft(self._journal.heading if self._journal else heading)
        self._history, self._order_file, self._notices = history, order_file, notices
        self._tallies: dict[int, _Tally] = {}
        self._fixtures = FixtureFacts()
        self.run_id = heading.id
        self._process = Unpatched.getpid()
        self._began = 0.0
        self.started = bytearray(len(plan.keys))
        self.first_failure: FirstFailure | None = None
        self.seconds = 0.0
        self._finished = 0

    def start(self, test: int, worker: int = NO_WORKER) -> _Tally:
        tally = self._tallies.get(test)
        if tally is None:
            tally = self._tallies[test] = _Tally(worker)
            if self.started[
                test
            ]:  # A late teardown error, or `--dist each`: what is known of it still holds.
                verdict, tally.seconds["call"] = self._draft.result(test)
                tally.failed, tally.passed = verdict == Verdict.FAIL, verdict != Verdict.NONE
        if not tally.running:
            tally.running, tally.worker = True, worker
            self._began = self._began or Unpatched.clock()
            self._draft.start(test, worker)
            if self._journal is not None:
                try:
                    self._journal.start(test, worker)
                except OSError as error:
                    self._lose_journal(error)
            if self._order_file is not None and not self.started[test]:
                self._order_file.add(self._draft.heading.tests[test], worker)
            self.started[test] = 1
        return tally

    def add(self, test: int, report: pytest.TestReport, worker: int = NO_WORKER) -> None:
        tally = self._tallies.get(test)
        if tally is None or not tally.running:
            tally = self.start(test, worker)
        outcome, when = report.outcome, report.when
        seconds = report.duration
        if findings := getattr(report, probe.FINDINGS, None):
            seconds = findings.get(probe.SECONDS, seconds)
            self._note_fixtures(test, findings)
            outcome = (
                "skipped" if findings.get(probe.NOT_ITS_FAULT) and outcome == "failed" else outcome
            )
        tally.seconds[when] = seconds
        if outcome == "failed":
            tally.failed = True
        elif outcome not in ("passed", "skipped"):
            tally.failed, tally.passed, tally.rerun, tally.seconds = False, False, True, {}
        elif when == "call":
            tally.passed = outcome == "passed"
        if when == "teardown":
            self._write(test, tally)

    def finish(self, test: int) -> bool | None:
        """All reports are in. Returns whether the test failed, or None if it has no verdict."""
        tally = self._tallies.pop(test, None)
        if tally is None:
            return None
        if tally.running:
            self._write(test, tally)
        self._finished += 1
        if tally.failed and self.first_failure is None:
            self.first_failure = FirstFailure(
                self._finished, Unpatched.clock() - self._began, tally.worker
            )
        return tally.failed or (False if tally.passed else None)

    def close(self) -> tuple[Run, bool]:
        """The run, and whether it was stored. An interrupted test has no verdict, unless it had already failed."""
        for test, tally in list(self._tallies.items()):
            tally.passed = tally.passed and not tally.running
            self.finish(test)
        self.seconds = Unpatched.clock() - self._began
        run = self._draft.run()
        if Unpatched.getpid() != self._process:  # A test has forked, and this is the child.
            return run, False
        if self._order_file is not None:
            self._order_file.close()
        if self._journal is not None:
            try:
                self._journal.end()
            except OSError as error:
                self._lose_journal(error)
        return run, self._history.store(run, self._fixtures)

    def not_started(self) -> Sequence[int]:
        return [test for test, started in enumerate(self.started) if not started]

    def _note_fixtures(self, test: int, findings: dict[str, Any]) -> None:
        for name, seconds in findings.get(probe.FIXTURE_SECONDS, {}).items():
            self._fixtures.seconds[name] = max(seconds, self._fixtures.seconds.get(name, 0.0))
        if names := findings.get(probe.REQUESTED):
            function = function_of(self._draft.heading.tests[test])
            self._fixtures.requested[function] = sorted(
                {*names, *self._fixtures.requested.get(function, ())}
            )

    def _write(self, test: int, tally: _Tally) -> None:
        tally.running = False
        verdict = tally.verdict()
        # A test that crashed its worker or its fork has no teardown, and pytest makes up its duration.
        seconds = sum(tally.seconds.values()) if "???" not in tally.seconds else math.nan
        self._draft.finish(test, verdict, seconds)
        if self._journal is not None:
            try:
                self._journal.finish(test, verdict, seconds)
            except OSError as error:
                self._lose_journal(error)

    def _lose_journal(self, error: OSError) -> None:
        self._notices.warn(
            "history", f"the journal cannot be written: {error}; a crash would lose this run"
        )
        if self._journal is not None:
            self._journal.abandon()
        self._journal = None
