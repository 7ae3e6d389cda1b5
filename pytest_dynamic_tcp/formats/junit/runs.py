"""From JUnit reports to runs."""

from __future__ import annotations

import json
import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...history.keys import storable
from ...history.run import Run, Verdict
from ...wording import counted
from ..errors import Notify, examples
from ..sources import stem
from ..values import coarse, parse_stamp, run_id
from .matching import NodeIds
from .parsing import (
    CaseResult,
    Report,
    XmlCase,
    XmlSuite,
    case_verdict,
    final_result,
    is_collection_error,
    plain_name,
    without_subtests,
    worse,
)


@dataclass
class _Remarks:
    """Gathered over all reports, so that a thousand files do not give a thousand notices."""

    unplaced: dict[str, None] = field(default_factory=dict)
    collection_errors: dict[str, None] = field(default_factory=dict)
    nameless: list[str] = field(default_factory=list)
    empty: list[str] = field(default_factory=list)
    repeated: list[str] = field(default_factory=list)
    undated: list[str] = field(default_factory=list)
    skipped: int = 0

    def notices(self) -> Iterator[str]:
        guessed = "found no file below the rootdir for {}, and guessed the node id"
        oldest = "found no ISO time stamp in {}; those count as oldest, in the order given"
        kinds = [
            (self.unplaced, "test", guessed),
            (self.collection_errors, "collection or build error", "left out {}"),
            (self.nameless, "case", "left out {} with no name, as an interrupted run leaves"),
            (self.empty, "report", "left out {} with no verdict"),
            (self.repeated, "report", "left out {} read before"),
            (self.undated, "report", oldest),
        ]
        for values, noun, sentence in kinds:
            if values:
                yield f"{sentence.format(counted(len(values), noun))}: {examples(values)}"
        if self.skipped:
            yield f"left out {counted(self.skipped, 'skipped test')}"


class JUnitRuns:
    """Takes reports one at a time, and keeps only their runs."""

    def __init__(self, node_ids: NodeIds) -> None:
        self.reports = 0
        self._node_ids = node_ids
        self._runs: dict[str, Run] = {}
        self._keys: dict[str, str] = {}  # So that all runs share one string for a test.
        self._remarks = _Remarks()

    def add(self, report: Report) -> None:
        self.reports += 1
        identity = _identity(report)
        if identity in self._runs:
            self._remarks.repeated.append(report.shown)
            return
        results: dict[str, CaseResult] = {}
        for suite in report.suites:
            for key, result in self._results(report, suite):
                results[self._keys.setdefault(key, key)] = worse(results.get(key), result)
        judged = {key: result for key, result in results.items() if result.verdict != Verdict.NONE}
        self._remarks.skipped += len(results) - len(judged)
        if not judged:
            self._remarks.empty.append(report.shown)
            return
        stamps = [suite.attributes.get("timestamp", "") for suite in report.suites]
        dates = [
            (started, stamp) for stamp in stamps if (started := parse_stamp(stamp)) is not None
        ]
        if not dates:
            self._remarks.undated.append(report.shown)
        started, label = min(dates) if dates else (None, stem(report.shown))
        self._runs[identity] = _run(identity, storable(label), started, judged)

    def finish(self, one_run: bool, notify: Notify) -> list[Run]:
        """The runs, oldest first."""
        runs = sorted(
            self._runs.values(), key=lambda run: -math.inf if run.started is None else run.started
        )
        if one_run or len(runs) == 1:
            self._remarks.undated.clear()
        for notice in self._remarks.notices():
            notify(notice)
        if len(runs) > 1 and one_run:
            return [_joined(runs)]
        if len(runs) > 1 and sum(len(run.tests) for run in runs) <= len(self._keys):
            notify(
                f"no two of the {len(runs):,} reports share a test; "
                f"if they are parts of one run, use --one-run"
            )
        return runs

    def _results(self, report: Report, suite: XmlSuite) -> Iterator[tuple[str, CaseResult]]:
        cases = self._tests(report, suite)
        writer = report.suites[0].attributes.get("name")
        suite_name = suite.attributes.get("name", "")
        if writer == "jest tests":  # It writes no retries: a title that stands twice is two tests.
            for case in cases:
                yield (
                    storable(plain_name(case, suite_name)),
                    final_result([case], report, pytest=False),
                )
            return
        names_pytest = writer == "pytest tests" or suite_name == "pytest"
        pytest = names_pytest or any(map(self._node_ids.resembles_pytest, cases))
        if pytest and not names_pytest:
            cases = without_subtests(cases)
        keys = self._placed(cases) if pytest else [storable(plain_name(case)) for case in cases]
        attempts: dict[str, list[XmlCase]] = {}
        for key, case in zip(keys, cases, strict=True):
            attempts.setdefault(key, []).append(case)
        for key, own in attempts.items():
            yield key, final_result(own, report, pytest=pytest)

    def _tests(self, report: Report, suite: XmlSuite) -> list[XmlCase]:
        tests = []
        for case in suite.cases:
            if is_collection_error(case):
                self._remarks.collection_errors[plain_name(case)] = None
            elif case.outcomes.get("skipped") == "collection skipped":
                self._remarks.skipped += 1
            elif case.name:
                tests.append(case)
            else:
                self._remarks.nameless.append(f"{report.shown}, line {case.line}")
        return tests

    def _placed(self, cases: Sequence[XmlCase]) -> list[str]:
        placed = self._node_ids.place(cases)
        for case, place in zip(cases, placed, strict=True):
            if not place.sure and case_verdict(case) != Verdict.NONE:
                self._remarks.unplaced[place.key] = None
        return [place.key for place in placed]


def _identity(report: Report) -> str:
    """Made from the names in the file, since node ids depend on the checkout and the store."""
    cases = [case for suite in report.suites for case in suite.cases]
    suites = [sorted(suite.attributes.items()) for suite in report.suites]
    names = json.dumps([suites, [(case.classname, case.name) for case in cases]]).encode()
    return run_id(
        names,
        bytes(map(case_verdict, cases)),
        coarse([report.seconds[case.time] for case in cases]),
    )


def _run(identity: str, label: str, started: float | None, results: dict[str, CaseResult]) -> Run:
    verdicts = bytes(result.verdict for result in results.values())
    durations = array("d", (result.seconds for result in results.values()))
    return Run(identity, label, list(results), verdicts, durations, started)


def _joined(shards: Sequence[Run]) -> Run:
    results: dict[str, CaseResult] = {}
    for shard in shards:
        for key, verdict, seconds in shard.results():
            results[key] = worse(results.get(key), CaseResult(verdict, seconds))
    first = next((shard for shard in shards if shard.started is not None), shards[0])
    return _run(
        run_id(*sorted(shard.id.encode() for shard in shards)), first.label, first.started, results
    )
