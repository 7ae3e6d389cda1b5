"""Tracing tests in the process that runs them, and collecting the traces in the one that records.

A trace travels on its test's teardown report, so it also arrives from an xdist worker.
"""

from __future__ import annotations

from collections.abc import Collection, Generator, Sequence
from typing import Any, NamedTuple

import pytest

from ...impact.footprints import Traces
from ...store.footprints.fingerprints import FIXTURE
from ...store.notes.dependence import FileUses
from ...store.notes.impact import SESSION, SHARED_FIXTURES, Loader
from ...store.run import TRACED_FROM, Run
from ...tracing.events import Visit
from ...tracing.shared_state import own_attributes, summarize_state
from ...tracing.tracer import ImportTrace, Span, Tracer
from ...unpatched import Unpatched
from .. import private
from ..notices import Notices
from .collection_watch import WATCH_PLUGIN, project_files
from .verdicts import ReportTotals

TRACE = "dynamic_tcp_trace"
"""The attribute of a teardown report that holds a `Trace`, as a plain tuple."""
IMPORTS = "dynamic_tcp_imports"
"""The attribute of a teardown report with each `ImportTrace` that has ended since the last one."""
_FREE_TRACING_SECONDS = 5.0
"""Tracing may add this much time to any run, however short."""
_MAX_TRACING_SHARE = 1 / 3
"""Beyond the free seconds, no test is traced while tracing has taken this share of the run."""
NOT_TRACED = "the remaining tests are not traced"


class Trace(NamedTuple):
    """What one test has executed, read and written, as plain data that xdist can send."""

    visits: list[Visit]
    alters_shared: bool
    """Whether the test has changed state that it shares with its module or class."""
    added_seconds: float
    """What tracing has added to the test's duration."""
    read: list[str]
    written: list[str]
    """Like `read`, the digests of files, as `FileLog.take` gives them."""


class Tracing:
    """The plugin that traces tests, and puts each `Trace` on the test's teardown report.

    A test's trace is what ran from its setup to its teardown, and in its higher-scoped fixtures.
    The setup and the teardown of such a fixture are traced whichever test they come in, and count
    for all users of the fixture. What runs between tests, as hooks do, counts for the session.

    The plugin is registered only if some tests are to be traced, and it switches the tracer off
    after the last of them.
    """

    def __init__(
        self,
        config: pytest.Config,
        notices: Notices,
        wanted: Collection[pytest.Item],
        *,
        untraceable: Collection[pytest.Item] = (),
        unlimited: bool = False,
    ) -> None:
        """Start the tracer, in order to trace the `wanted` items.

        The `untraceable` items notice even an idle tracer, so it is off while they run.
        With `unlimited`, wanted items are traced however much time that takes.
        """
        self._notices = notices
        self._waiting = set(wanted)
        self._untraceable = set(untraceable)
        self._unlimited = unlimited
        watch = config.pluginmanager.get_plugin(WATCH_PLUGIN)
        self._tracer: Tracer = watch.tracer if watch else Tracer(project_files(config))
        self._tracer.follows_imports = True  # Collection is over, and with it most imports.
        self._began = Unpatched.clock()
        self._item: pytest.Item | None = None
        """The test that is being traced, if any."""
        self._span = Span(in_test=True)
        self._is_on = False
        """Whether the tracer is listening."""
        self._is_untraceable = False
        """Whether the running test is one that must not meet a tracer."""
        self._read: list[str] = []
        self._written: list[str] = []
        self._fixture_visits: dict[Any, list[Visit]] = {}
        """What the setup of each higher-scoped fixture has visited, by the fixture's definition."""
        self._shared_state: dict[Any, list[object]] = {}
        """The state that the traced test shares with others, as it was after the test's setup."""
        self._alters_shared = False
        self._switch_tracer(True)
        self._trace_until_next_test()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, object, object]:
        """Begin the test's trace, if it is wanted and tracing has not taken too much time."""
        __tracebackhide__ = True
        self._item = None
        self._is_untraceable = item in self._untraceable
        self._read, self._written = [], []
        with self._notices.catching_faults(NOT_TRACED):
            self._switch_tracer(bool(self._waiting) and not self._is_untraceable)
            self._tracer.end_all()
            if self._is_on and item in self._waiting and self._is_within_time_limit():
                self._item, self._alters_shared = item, False
                self._span = self._tracer.begin(Span(in_test=True))
        result = yield
        if self._item is item:
            with self._notices.catching_faults(NOT_TRACED):
                self._shared_state = self._summarize_shared(item)
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, object, object]:
        """Trace a higher-scoped fixture's setup apart from the test that happens to cause it."""
        __tracebackhide__ = True
        if fixturedef.scope == "function" or not self._is_on:
            return (yield)
        span = Span(in_test=True, owner=(SHARED_FIXTURES, Loader.PYTEST))
        with self._notices.catching_faults(NOT_TRACED):
            self._note_files(are_own=True)
            self._tracer.begin(span)
        try:
            return (yield)
        finally:
            with self._notices.catching_faults(NOT_TRACED):
                self._tracer.end(span)
                self._fixture_visits[fixturedef] = span.visits
                self._note_files(are_own=False)
                self._trace_teardown(fixturedef)

    def _trace_teardown(self, fixturedef: Any) -> None:
        """Have a fixture's teardown traced, also if it comes during a test that is not traced.

        The footprints of the fixture's users would otherwise lack what the teardown runs.
        """
        span = Span(in_test=True, owner=(FIXTURE + fixturedef.argname, Loader.PYTEST))
        was_on = False

        def begin() -> None:
            nonlocal was_on
            was_on = self._is_on
            if not self._is_untraceable:
                with self._notices.catching_faults(NOT_TRACED):
                    self._switch_tracer(True)
                    self._tracer.begin(span)

        def end() -> None:
            with self._notices.catching_faults(NOT_TRACED):
                self._tracer.end(span)
                self._switch_tracer(was_on)
                if self._item is None:
                    self._note_files(are_own=False)

        private.enclose_teardown(fixturedef, begin, end)

    def _trace_until_next_test(self) -> None:
        self._tracer.begin(Span(in_test=False, owner=(SESSION, Loader.PYTEST)))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Look for changes to shared state after the call, and attach the trace after teardown."""
        trace = None
        if item is self._item and call.when != "setup":
            with self._notices.catching_faults(NOT_TRACED):
                if call.when == "call":
                    self._alters_shared |= self._shared_state != self._summarize_shared(item)
                else:
                    trace = self._finish(item)
        report = yield
        if trace is not None:
            setattr(report, TRACE, tuple(trace))
        if call.when == "teardown" and (imports := self._tracer.take_imports()):
            setattr(report, IMPORTS, [each.to_send() for each in imports])
        return report

    def pytest_runtest_logfinish(self) -> None:
        if not self._waiting:
            self._switch_tracer(False)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        self._switch_tracer(False)

    def _switch_tracer(self, on: bool) -> None:
        """Switch the tracer on or off. Even between traced tests, it notes what libraries read."""
        if on and not self._is_on:
            self._tracer.listen()
        elif self._is_on and not on:
            self._tracer.close()
        self._is_on = on

    def _is_within_time_limit(self) -> bool:
        """Return whether the time that tracing has added so far allows another traced test."""
        elapsed = Unpatched.clock() - self._began
        return (
            self._unlimited
            or self._tracer.seconds < _FREE_TRACING_SECONDS + _MAX_TRACING_SHARE * elapsed
        )

    def _note_files(self, *, are_own: bool) -> None:
        """Add the files that were used since the last call to those of the running test.

        Written files count only if they `are_own`. What a higher-scoped fixture writes is there for
        all of its users, and so is not one test's doing.
        """
        read, written = self._tracer.file_log.take()
        self._read += (file for file in read if file not in self._written)
        self._written += written if are_own else ()

    def _finish(self, item: pytest.Item) -> Trace | None:
        """End a test's trace and return it, or None if another tool has hidden part of it."""
        self._item = None
        self._waiting.discard(item)
        self._tracer.end(self._span)
        self._note_files(are_own=True)
        visits = self._span.visits
        for name, definition in private.fixtures_used(item).items():
            visits.append((FIXTURE + name, ()))
            visits += self._fixture_visits.get(definition, ())
        self._trace_until_next_test()
        if not self._span.is_whole:
            return None
        added_seconds = self._span.added_seconds
        return Trace(visits, self._alters_shared, added_seconds, self._read, self._written)

    def _summarize_shared(self, item: pytest.Item) -> dict[Any, list[object]]:
        """Summarize the state of an item's class and module, and of its fixtures of those scopes.

        The result is empty if the item uses no class-scoped or module-scoped fixture.
        """
        used = private.fixtures_used(item).values()
        shared = [definition for definition in used if definition.scope in ("class", "module")]
        if not shared:
            return {}
        summaries = {each: summarize_state([private.fixture_value(each)]) for each in shared}
        for name in "module", "cls":
            if (holder := getattr(item, name, None)) is not None:
                summaries[holder] = summarize_state(own_attributes(holder))
        return summaries


def start_tracing(
    config: pytest.Config,
    notices: Notices,
    items: Sequence[pytest.Item],
    *,
    wanted: Sequence[int],
    untraceable: Sequence[int] = (),
    unlimited: bool,
) -> None:
    """Register the `Tracing` plugin, unless no test is `wanted`.

    `wanted` and `untraceable` are positions in `items`. `Tracing` explains them, and `unlimited`.
    """
    if not wanted:
        return
    with notices.catching_faults("no test is traced"):
        tracing = Tracing(
            config,
            notices,
            [items[test] for test in wanted],
            untraceable=[items[test] for test in untraceable],
            unlimited=unlimited,
        )
        config.pluginmanager.register(tracing, "dynamic_tcp_tracing")


class TraceCollector:
    """Gathers the traces of a run from its reports, in the process that records the run."""

    def __init__(self, keys: Sequence[str], wanted: Collection[int]) -> None:
        self._keys = keys
        self._wanted = set(wanted)
        self.traces = Traces(len(keys))
        self.imports: list[ImportTrace] = []
        self.file_uses = FileUses.empty()

    def take(self, test: int, report: pytest.TestReport, totals: ReportTotals) -> None:
        """Move the trace from a teardown report, if it has one, into this collector.

        The time that tracing has added is deducted from `totals`. The trace is removed from the
        report because pytest keeps every report until the run ends.
        """
        self.imports += map(ImportTrace.received, vars(report).pop(IMPORTS, ()))
        if found := vars(report).pop(TRACE, None):
            trace, key = Trace(*found), self._keys[test]
            totals.discount(trace.added_seconds)
            self.traces.add(key, trace.visits)
            if trace.alters_shared:
                self.traces.altering.add(key)
            if totals.error_digest is None:  # A test that fails may not get as far as its files.
                self.file_uses.add(key, trace.read, trace.written)

    def marked(self, run: Run) -> Run:
        """Return `run` with the position of the first test that was to be traced in its settings.

        From that test on, the tracer may have changed results, which the guard needs to know.
        """
        places = (place for place, test in enumerate(run.executed) if test in self._wanted)
        first = next(places, None)
        return run if first is None else run._replace(settings={**run.settings, TRACED_FROM: first})
