"""Takes the traces off the reports, in the process that records the run."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pytest

from ...history.file_uses import FileUses
from ...history.run import TRACED_FROM, Run, Verdict
from ...source.traces import Traces
from .tracing import TRACE, Trace
from .verdicts import Tally


class TraceKeeper:
    def __init__(
        self, keys: Sequence[str], wanted: Collection[int], missing: Collection[int]
    ) -> None:
        """`missing` are the tests that have no footprint yet, or one that was cut short."""
        self._keys = keys
        self._wanted = set(wanted)
        self._missing = set(missing)
        self.traces = Traces(len(keys))
        self.file_uses = FileUses.empty()

    def take(self, test: int, report: pytest.TestReport, tally: Tally) -> None:
        """pytest keeps every report until the end, so the trace must not stay on it."""
        if found := vars(report).pop(TRACE, None):
            trace = Trace(*found)
            tally.discount(trace.added_seconds)
            self.traces.imported.update(trace.imported)
            has_passed = tally.verdict() in (Verdict.PASS, Verdict.FLAKY)
            # A test that fails or skips stops short, so its old footprint is the better one.
            if has_passed or tally.xfailed or test in self._missing:
                if not has_passed:
                    self.traces.cut_short.add(self._keys[test])
                self.traces.add(self._keys[test], trace.visits, alters_shared=trace.alters_shared)
                self.file_uses.add(self._keys[test], trace.read, trace.written)

    def marked(self, run: Run) -> Run:
        """From the first test that was to be traced, a tracer may have changed results."""
        places = (place for place, test in enumerate(run.executed) if test in self._wanted)
        first = next(places, None)
        return run if first is None else run._replace(settings={**run.settings, TRACED_FROM: first})
