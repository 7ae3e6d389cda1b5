"""Recording one verdict per test, in the journal as each test ends, and in the store at the end."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from ...nodeids import function_of
from ...store.journal import LogFile
from ...store.measurement import MEASUREMENT, Measurement
from ...store.notes.dependence import FixtureFacts
from ...store.orders import worker_file, worker_files
from ...store.run import NO_WORKER, Run, Verdict
from ...unpatched import Unpatched
from ...wording import printable
from ..notices import Notices
from .history_access import HistoryAccess
from .tracing import TraceCollector
from .verdicts import FINDINGS, FIXTURE_SECONDS, REQUESTED, ReportTotals


class OrderFile:
    """Writes the file of `--tcp-order-file`: one test a line, as `--tcp-replay` reads it.

    Under xdist each worker also gets a file of its own, such as `order.gw0.txt` beside `order.txt`.
    After an error there is a warning, and nothing more is written.
    """

    def __init__(self, path: Path, notices: Notices) -> None:
        self._path, self._notices = path, notices
        self._files: dict[int, LogFile] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            for file in worker_files(path):  # An earlier run may have had more workers.
                file.unlink()
            self._files[NO_WORKER] = LogFile(path)
        except OSError as error:
            self._give_up(error)

    def add(self, key: str, worker: int) -> None:
        """Append a test that is starting to the main file, and to its worker's file."""
        if not self._files:
            return
        try:
            for number in {NO_WORKER, worker}:
                if number not in self._files:
                    self._files[number] = LogFile(worker_file(self._path, number))
                self._files[number].append(printable(key).encode() + b"\n")
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        """Close all files. Later calls of `add` do nothing."""
        while self._files:
            self._files.popitem()[1].close()

    def _give_up(self, error: OSError) -> None:
        self._notices.warn(
            "order file", f"cannot write the order to {self._path}: {error.strerror}"
        )
        self.close()


INCOMPLETE = "this run's record may be incomplete"
"""The consequence that is named in the warning about a fault while recording."""


class FirstFailure(NamedTuple):
    """When and where the first failure of a run came."""

    position: int
    """How many tests had finished, including the failed one."""
    seconds: float
    """The time since the first test started."""
    worker: int


class RecordedRun(NamedTuple):
    """A run, with the details that the summary and the guard need but the history does not keep.

    Tests are given as positions in collected order.
    """

    run: Run
    stored: bool
    """Whether the run has been written to the store."""
    seconds: float
    """The time since the first test started."""
    first_failure: FirstFailure | None
    error_digests: Mapping[int, str]
    """For each test with a failed report, its `ReportTotals.error_digest`."""
    skipped: Mapping[int, bool]
    """For each test that was skipped or xfailed, whether it was an xfail."""
    fixture_seconds: float
    """The time spent on higher-scoped fixtures, which the tests' durations leave out."""

    def unexpected_skips(self, expected_skips: tuple[Sequence[int], Sequence[int]]) -> set[int]:
        """Return the skipped and xfailed tests that no marker accounts for.

        `expected_skips` has the tests that a marker skips, and those that a marker allows to xfail.
        """
        skipping, xfailing = expected_skips
        xfailed = {test for test in xfailing if self.skipped.get(test)}
        return set(self.skipped).difference(skipping, xfailed)


class Recorder:
    """Turns the reports of one run into a stored `Run`, with one verdict and duration per test.

    A test is known by its position in collected order. The caller calls `start`, then `add` for
    each report, then `finish`, and after the last test `close`.

    A test is *running* from its start to its teardown report, which writes its verdict to the
    journal at once, so that a kill loses nothing. It stays *open* until `finish`, because a rerun
    or a late teardown error may still bring more reports.
    """

    def __init__(
        self,
        keys: Sequence[str],
        settings: Mapping[str, Any],
        history: HistoryAccess,
        order_file: OrderFile | None,
        notices: Notices,
    ) -> None:
        """`keys` are the tests in collected order, and `settings` are stored with the run."""
        self._journal = history.open_journal(keys, settings)
        self.run_id = self._journal.header.id
        self._keys = keys
        self._history = history
        self._order_file = order_file
        self._notices = notices
        self._pid = Unpatched.getpid()
        self._open: dict[int, ReportTotals] = {}
        self._running: set[int] = set()
        self._in_collected_order = True
        self._finished_count = 0
        self._began = 0.0
        self._fixtures = FixtureFacts.empty()
        self._first_failure: FirstFailure | None = None
        self._error_digests: dict[int, str] = {}
        self._skipped: dict[int, bool] = {}
        self.trace_collector: TraceCollector | None = None
        """Takes the traces off the reports. The owner sets it if any test is to be traced."""
        self.start_listener: Callable[[int], None] | None = None
        """If set, it is called with each test when that first starts."""

    def has_started(self, test: int) -> bool:
        """Return whether a test has started, even if it has ended since."""
        return test in self._journal.workers

    def running(self) -> Collection[int]:
        """Return the tests that are running. It is safe to call this from another thread."""
        return self._running.copy()

    def is_in_collected_order(self) -> bool:
        """Return whether the tests so far have run in collected order, and in one process."""
        return self._in_collected_order

    def has_skips(self) -> bool:
        """Return whether any finished test was skipped or xfailed."""
        return bool(self._skipped)

    def results_so_far(self) -> RecordedRun:
        """Return the run as far as it has come. It is safe to call this from another thread."""
        seconds = Unpatched.clock() - self._began
        errors, skipped = self._error_digests.copy(), self._skipped.copy()
        run = self._journal.run()
        if self.trace_collector is not None:
            run = self.trace_collector.marked(run)
        fixtures = sum(self._fixtures.seconds.copy().values())
        return RecordedRun(run, False, seconds, self._first_failure, errors, skipped, fixtures)

    def not_started(self) -> Sequence[int]:
        """Return the tests that have not started, in collected order."""
        return [test for test in range(len(self._keys)) if not self.has_started(test)]

    def start(self, test: int, worker: int = NO_WORKER) -> None:
        """Note that a test has started, or has started again. Nothing happens if it is running."""
        if test in self._running:
            return
        self._running.add(test)
        self._began = self._began or Unpatched.clock()
        if not self.has_started(test):
            if worker != NO_WORKER or test != len(self._journal.workers):
                self._in_collected_order = False
            self._open[test] = ReportTotals()
            if self.start_listener is not None:
                self.start_listener(test)
            if self._order_file is not None:
                self._order_file.add(self._keys[test], worker)
        elif test not in self._open:  # A late teardown error or `--dist each` reopens it.
            self._open[test] = ReportTotals.resuming(*self._journal.result(test))
        self._journal.start(test, worker)

    def add(self, test: int, report: pytest.TestReport, worker: int = NO_WORKER) -> None:
        """Add a report to its test, and start the test if it is not running."""
        self.start(test, worker)
        self._open[test].add(report)
        self._note_fixtures(test, getattr(report, FINDINGS, {}))
        if report.when == "teardown":
            if self.trace_collector is not None:
                self.trace_collector.take(test, report, self._open[test])
            self._write(test)

    def finish(self, test: int) -> Verdict:
        """Close a test whose reports have all arrived, and return its verdict.

        The result is NONE for a test that is not open.
        """
        if test not in self._open:
            return Verdict.NONE
        if test in self._running:
            self._write(test)
        totals = self._open.pop(test)
        verdict = totals.verdict()
        if totals.error_digest is not None:
            self._error_digests[test] = totals.error_digest
        elif totals.skipped and verdict is Verdict.NONE:
            self._skipped[test] = totals.xfailed
        self._finished_count += 1
        if verdict is Verdict.FAIL and self._first_failure is None:
            seconds = Unpatched.clock() - self._began
            self._first_failure = FirstFailure(
                self._finished_count, seconds, self._journal.workers[test]
            )
        return verdict

    def close(self, measure: Callable[[RecordedRun], Measurement]) -> RecordedRun:
        """End the run, and store it with the measurement that `measure` makes of it.

        A test that is still running was interrupted, and does not count as passed.
        """
        for test in self._running:
            self._open[test].interrupt()
        for test in list(self._open):
            self.finish(test)
        recorded = self.results_so_far()
        run = recorded.run
        if run.order:
            run = run._replace(settings={**run.settings, MEASUREMENT: measure(recorded)})
        return recorded._replace(run=run, stored=self._store(run))

    def _store(self, run: Run) -> bool:
        if Unpatched.getpid() != self._pid:  # A test has forked, and this is the child.
            return False
        if self._order_file is not None:
            self._order_file.close()
        self._journal.end()
        if error := self._journal.error:
            text = f"the journal cannot be written: {error}; a crash would lose this run"
            self._notices.warn("history", text)
        return self._history.store(run, self._fixtures)

    def _note_fixtures(self, test: int, findings: Mapping[str, Any]) -> None:
        """Keep what a report's findings say of fixture times and of late fixture requests."""
        for name, seconds in findings.get(FIXTURE_SECONDS, {}).items():
            self._fixtures.seconds[name] = max(seconds, self._fixtures.seconds.get(name, 0.0))
        if names := findings.get(REQUESTED):
            function = function_of(self._keys[test])
            known = self._fixtures.requested.get(function, ())
            self._fixtures.requested[function] = sorted({*names, *known})

    def _write(self, test: int) -> None:
        """Mark a test as no longer running, and write its present verdict to the journal."""
        self._running.remove(test)
        totals = self._open[test]
        self._journal.finish(test, totals.verdict(), totals.seconds())
