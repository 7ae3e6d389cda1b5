"""Turning parsed JUnit reports into runs: one for each report, or one for all of them."""

import json
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from ...store.keys import storable
from ...store.run import Run, Verdict
from ...wording import counted
from ..errors import Notify, examples
from ..sources import stem
from ..values import duration_bytes, oldest_first, parse_timestamp, run_id
from .matching import NodeIds
from .parsing import (
    Report,
    XmlCase,
    XmlSuite,
    case_verdict,
    final_result,
    is_collection_error,
    merge_subtests,
    qualified_name,
)

_Result = tuple[str, Verdict, float]
"""A test's key, verdict and seconds, as `Run.results` yields them."""

_SEVERITY = (Verdict.NONE, Verdict.PASS, Verdict.FLAKY, Verdict.FAIL)


@dataclass
class _Notices:
    """Records what was left out or guessed, so that many reports give one notice of each kind.

    The dictionaries serve as ordered sets.
    """

    guessed_ids: dict[str, None] = field(default_factory=dict)
    collection_errors: dict[str, None] = field(default_factory=dict)
    nameless_cases: list[str] = field(default_factory=list)
    empty_reports: list[str] = field(default_factory=list)
    repeated_reports: list[str] = field(default_factory=list)
    undated_reports: list[str] = field(default_factory=list)
    skipped_tests: int = 0

    def send(self, notify: Notify) -> None:
        """Send one notice for each kind that occurred."""
        guessed = "found no file below the rootdir for {}, and guessed the node id"
        oldest = "found no ISO time stamp in {}; those count as oldest, in the order given"
        kinds = [
            (self.guessed_ids, "test", guessed),
            (self.collection_errors, "collection or build error", "left out {}"),
            (self.nameless_cases, "case", "left out {} with no name, as an interrupted run leaves"),
            (self.empty_reports, "report", "left out {} with no verdict"),
            (self.repeated_reports, "report", "left out {} read before"),
            (self.undated_reports, "report", oldest),
        ]
        for values, noun, sentence in kinds:
            if values:
                notify(f"{sentence.format(counted(len(values), noun))}: {examples(values)}")
        if self.skipped_tests:
            notify(f"left out {counted(self.skipped_tests, 'skipped test')}")


class JUnitRuns:
    """Builds runs from JUnit reports. Call `add` for each report, and then `finish`.

    Only the runs are kept, so the reports need not all be in memory at once.
    """

    def __init__(self, node_ids: NodeIds) -> None:
        self.has_reports = False
        self._node_ids = node_ids
        self._runs: dict[str, Run] = {}
        self._notices = _Notices()

    def add(self, report: Report) -> None:
        """Add a report as one run, unless it repeats an earlier report or has no verdicts.

        The run's label is the report's earliest time stamp, or else the name of its file.
        """
        self.has_reports = True
        identity = _report_id(report)
        if identity in self._runs:
            self._notices.repeated_reports.append(report.path)
            return
        suites = (self._suite_results(report, suite) for suite in report.suites)
        results = _worst_results(chain.from_iterable(suites))
        kept = [(key, verdict, time) for key, verdict, time in results if verdict != Verdict.NONE]
        self._notices.skipped_tests += len(results) - len(kept)
        if not kept:
            self._notices.empty_reports.append(report.path)
            return
        stamps = [suite.attributes.get("timestamp", "") for suite in report.suites]
        dates = [
            (started, stamp) for stamp in stamps if (started := parse_timestamp(stamp)) is not None
        ]
        if not dates:
            self._notices.undated_reports.append(report.path)
        started, label = min(dates, default=(None, stem(report.path)))
        self._runs[identity] = _build_run(identity, storable(label), started, kept)

    def finish(self, one_run: bool, notify: Notify) -> list[Run]:
        """Send the notices and return the runs, oldest first. `one_run` merges them into one."""
        runs = oldest_first(self._runs.values())
        if one_run or len(runs) == 1:
            self._notices.undated_reports.clear()  # A single run needs no order.
        self._notices.send(notify)
        if len(runs) > 1 and one_run:
            return [_merge_shards(runs)]
        distinct_tests = {test for run in runs for test in run.tests}
        if len(runs) > 1 and sum(len(run.tests) for run in runs) == len(distinct_tests):
            notify(
                f"no two of the {len(runs):,} reports share a test; "
                f"if they are parts of one run, use --one-run"
            )
        return runs

    def _suite_results(self, report: Report, suite: XmlSuite) -> Iterator[_Result]:
        """Yield the result of each test in a suite, by the rules of the suite's runner."""
        cases = self._test_cases(report, suite)
        root_name = report.suites[0].attributes.get("name")
        suite_name = suite.attributes.get("name", "")
        if root_name == "jest tests":
            # Jest writes no retries, so a title that appears twice belongs to two tests.
            for case in cases:
                key = storable(qualified_name(case, suite_name))
                yield key, case_verdict(case), report.seconds[case.time]
            return
        is_named_pytest = root_name == "pytest tests" or suite_name == "pytest"
        is_pytest = is_named_pytest or any(map(self._node_ids.resembles_pytest, cases))
        if is_pytest and not is_named_pytest:  # The report may be from unittest-xml-reporting.
            cases = merge_subtests(cases)
        keys = self._resolve(cases) if is_pytest else [storable(qualified_name(c)) for c in cases]
        attempts_of: dict[str, list[XmlCase]] = {}
        for key, case in zip(keys, cases, strict=True):
            attempts_of.setdefault(key, []).append(case)
        for key, attempts in attempts_of.items():
            yield key, *final_result(attempts, report, is_pytest=is_pytest)

    def _test_cases(self, report: Report, suite: XmlSuite) -> list[XmlCase]:
        """Return the suite's cases that are tests, and record the others for the notices."""
        tests = []
        for case in suite.cases:
            if is_collection_error(case):
                self._notices.collection_errors[qualified_name(case)] = None
            elif case.outcomes.get("skipped") == "collection skipped":
                self._notices.skipped_tests += 1
            elif case.name:
                tests.append(case)
            else:
                self._notices.nameless_cases.append(f"{report.path}, line {case.line}")
        return tests

    def _resolve(self, cases: Sequence[XmlCase]) -> Iterator[str]:
        """Yield the node id of each case, and record the guessed ones for the notices."""
        for case, (key, is_guess) in zip(cases, self._node_ids.resolve(cases), strict=True):
            if is_guess and case_verdict(case) != Verdict.NONE:
                self._notices.guessed_ids[key] = None
            yield key


def _report_id(report: Report) -> str:
    """Return the id of a report's run.

    It is made from the names in the file, since node ids depend on the checkout and the store.
    """
    cases = [case for suite in report.suites for case in suite.cases]
    suites = [sorted(suite.attributes.items()) for suite in report.suites]
    names = json.dumps([suites, [(case.classname, case.name) for case in cases]]).encode()
    return run_id(
        names,
        bytes(map(case_verdict, cases)),
        duration_bytes([report.seconds[case.time] for case in cases]),
    )


def _worst_results(results: Iterable[_Result]) -> list[_Result]:
    """Keep one result for each test: the one with the worst verdict, and of those the last.

    A test that appears in two suites or shards was not retried, so a failure in either counts.
    """
    worst: dict[str, _Result] = {}
    for key, verdict, seconds in results:
        if key not in worst or _SEVERITY.index(verdict) >= _SEVERITY.index(worst[key][1]):
            worst[key] = sys.intern(key), verdict, seconds  # All runs then share the string.
    return list(worst.values())


def _build_run(identity: str, label: str, started: float | None, results: Sequence[_Result]) -> Run:
    tests, verdicts, seconds = zip(*results, strict=True)
    return Run(identity, label, list(tests), bytes(verdicts), array("d", seconds), started)


def _merge_shards(shards: Sequence[Run]) -> Run:
    """Merge runs into one, which takes the label and start of the first that is dated, if any."""
    results = _worst_results(chain.from_iterable(shard.results() for shard in shards))
    first = next((shard for shard in shards if shard.started is not None), shards[0])
    identity = run_id(*sorted(shard.id.encode() for shard in shards))
    return _build_run(identity, first.label, first.started, results)
