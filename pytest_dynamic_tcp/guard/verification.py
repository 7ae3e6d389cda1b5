"""Verification runs: some of the tests, in a given order, in a fresh process.

`Selection` decides which tests a verification run holds. `ProcessVerifier` starts the process and
follows its log, which `plugin/guarding/verification_run.py` writes.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Protocol

from ..nodeids import file_of, own_file_up_to
from ..store.notes.dependence import FileUses
from ..unpatched import Unpatched
from ..wording import duration
from .process import POLL_SECONDS, Process, Reaper, verification_process
from .rules import Outcome, Result
from .snapshot import Advice, RunSnapshot

# All verification runs together get a minute, 1.5 runs of the suite, and 15 starts of pytest.
_BASE_SECONDS = 60.0
_SUITES = 1.5
_STARTUPS = 15
# Tests are cheap to verify if they add at most these seconds, or this share of the suite's time.
_CHEAP_SECONDS = 2.0
_CHEAP_SHARE = 0.1
# The limits for candidate state-setters. Their number counts too, since each may import modules.
_CANDIDATE_SECONDS = 0.3
_MOST_CANDIDATES = 30
_TEARDOWN_SECONDS = 5.0
"""The time for an interrupted process to end, beyond what its shared fixtures are known to take."""
_IDLE_SECONDS = 30.0
"""How long a process may run between two tests, or after its last."""
_LONGEST_QUOTE = 200

# The kinds of line in the log, each with the values that follow it.
COLLECTED = "collected"  # The fields `collected`, `positions` and `advice` of the `Answer`.
STARTED = "started"  # A test.
ENDED = "ended"  # A test, an `Outcome`, its line, a setup error, seconds, files read and written.
FINISHED = "finished"  # The source lines that set a red exit code.
LOG = "log"
"""The name of the log in the scratch folder."""


class GaveUpError(Exception):
    """A verification run has no answer. The message tells the user why."""


class OutOfTimeError(GaveUpError):
    """The verification runs would exceed their time limit."""


@dataclass(frozen=True)
class Request:
    """What one verification run is to do."""

    tests: Sequence[int]
    """The tests, in the order in which they are to run."""
    collects_all: bool = True
    """Whether all files are collected, or only those of `tests`."""
    candidates: Collection[int] = ()
    """The candidate state-setters, which are left out if they need a slow fixture."""
    stops_at: Collection[int] = ()
    """The tests whose failure ends the run."""
    timeouts: Mapping[int, float] = field(default_factory=dict)
    """Shorter timeouts than usual, for some tests."""
    traced: bool = False
    collects_only: bool = False


@dataclass
class Answer:
    """What one verification run has shown."""

    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """The outcomes in the order of execution. A test that was not reached has none."""
    lines: dict[int, str] = field(default_factory=dict)
    setup_errors: dict[int, str] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)
    file_uses: FileUses = field(default_factory=FileUses.empty)
    exit_code_setters: Sequence[str] = ()
    collected: Sequence[str] | None = None
    """All keys, or None if the requested tests could not be collected."""
    positions: Sequence[int | None] = ()
    """For each requested test, its position in `collected`."""
    advice: Advice = field(default_factory=Advice)
    """The advice for this project, which `diagnose` has no other way to learn."""

    def shows(self, result: Result) -> bool | None:
        """Return whether an outcome came again, or None if its test was not reached."""
        outcome = self.outcomes.get(result.test)
        if outcome is None:
            return None
        if result.outcome is Outcome.SKIPPED:
            return outcome is Outcome.SKIPPED
        if result.outcome is Outcome.SHARED_ERROR:
            return Outcome.SHARED_ERROR in self.outcomes.values()
        # Whichever test comes last meets the errors of shared teardowns, which say nothing of it.
        has_failed = outcome.is_red and outcome is not Outcome.SHARED_ERROR
        return has_failed == result.outcome.is_red

    def fails_differently(self, result: Result) -> bool:
        """Return whether the test failed, but not at the line of `result`."""
        has_failed = self.outcomes.get(result.test) is Outcome.FAILED
        return has_failed and self.lines.get(result.test) != result.line

    def before(self, test: int) -> list[int]:
        """Return the tests that ran before a test."""
        ran = list(self.outcomes)
        return ran[: ran.index(test)]


class Verifier(Protocol):
    """Whatever carries out verification runs."""

    def run(self, request: Request) -> Answer:
        """Run the tests of a request. Raises `GaveUpError`."""


class Selection:
    """Chooses the tests that run with the one that is verified."""

    def __init__(self, snapshot: RunSnapshot) -> None:
        self._snapshot = snapshot
        self._block_of = {test: block for block in snapshot.blocks for test in block}
        self.cheap_seconds = max(_CHEAP_SECONDS, _CHEAP_SHARE * sum(snapshot.costs.tests))
        # A read-only job cannot leave a fuller verification to the next run.
        is_last_chance = snapshot.history is None
        self.candidate_seconds = self.cheap_seconds if is_last_chance else _CANDIDATE_SECONDS
        self._most_candidates = len(snapshot.keys) if is_last_chance else _MOST_CANDIDATES

    def seconds_for(self, tests: Iterable[int]) -> float:
        """Return the time that these tests are expected to take."""
        return sum(self._snapshot.costs.tests[test] for test in tests)

    def own_file(self, test: int) -> list[int]:
        """Return a test, after the earlier tests of its file and of its ordered blocks."""
        tests = {*own_file_up_to(self._snapshot.keys, test), *self._snapshot.state_setters_of(test)}
        blocks = {block[0]: block for each in tests if (block := self._block_of.get(each))}
        tests.update(each for block in blocks.values() for each in block if each < test)
        return sorted(tests)

    def all_up_to(self, test: int) -> list[int]:
        """Return a test, after all tests that precede it in collected order."""
        return list(range(test + 1))

    def candidates_for(self, test: int, tests: Collection[int]) -> set[int]:
        """Return quick earlier tests that a test may need, beside the `tests` that run anyway.

        Those with a similar footprint are preferred, and then the nearest.
        """
        keys, file_seconds = self._snapshot.keys, self._snapshot.costs.files
        similarity = self._snapshot.similarity.get(test) or [0.0] * test
        candidates: set[int] = set()
        files = {file_of(keys[each]) for each in tests}
        allowance = self.candidate_seconds
        considered = set(tests)
        for other in sorted(range(test), key=lambda other: (-similarity[other], -other)):
            if other in considered:
                continue
            block = self._block_of.get(other, [other])
            considered.update(block)
            new_files = {file_of(keys[each]) for each in block} - files
            cost = self.seconds_for(block) + sum(file_seconds.get(file, 0.0) for file in new_files)
            if cost <= allowance and len(candidates) + len(block) <= self._most_candidates:
                allowance -= cost
                candidates.update(each for each in block if each < test and each not in tests)
                files |= new_files
        return candidates

    def with_rest_of_blocks(self, tests: Sequence[int]) -> list[int]:
        """Return the tests, followed by the rest of each ordered block that they begin.

        The last test of a block may clean up. A block that is only a soft constraint is finished
        only if that is quick.
        """
        blocks = self._block_of
        last_tests = {blocks[test][0]: test for test in sorted(tests) if test in blocks}
        whole = list(tests)
        for last in last_tests.values():
            rest = [each for each in blocks[last] if each > last]
            if last in self._snapshot.pinned or self.seconds_for(rest) <= _CANDIDATE_SECONDS:
                whole += rest
        return whole


@dataclass(frozen=True)
class VerificationJob:
    """A `Request`, with all that the process of a verification run needs to carry it out."""

    request: Request
    names: Sequence[str]
    """The keys of the requested tests."""
    slow_fixtures: Collection[str]
    """The fixtures that are too slow to be set up only for a candidate state-setter."""
    recreates_database: bool
    root: Path
    scratch: Path
    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    exit_code: int
    """The exit code of the user's run, which is all that hooks are told at the end."""


class ProcessVerifier:
    """Carries out verification runs in fresh processes, within one time limit for them all."""

    def __init__(self, snapshot: RunSnapshot, *, limited: bool) -> None:
        self._snapshot = snapshot
        self._selection = Selection(snapshot)
        self._limit = time_limit(snapshot) if limited else math.inf
        self._deadline = Unpatched.clock() + self._limit
        self._is_flushed = not set(snapshot.flushing).isdisjoint(snapshot.run.executed)
        """Whether the last process that ran tests has emptied pytest-django's tables."""

    def run(self, request: Request) -> Answer:
        """Run the tests of a request. Raises `GaveUpError`."""
        request = replace(request, tests=self._selection.with_rest_of_blocks(request.tests))
        command, costs = self._snapshot.command, self._snapshot.costs
        self._check_time(costs.startup + self._selection.seconds_for(request.tests))
        teardown = _TEARDOWN_SECONDS + sum(costs.fixtures.values())
        with (
            Reaper(command) as reaper,
            (reaper.scratch / LOG).open("w+b") as log,
            (reaper.scratch / "output").open("w+b") as output,
        ):
            job = self._job_for(request, reaper.scratch)
            with verification_process(command, reaper, job, output, teardown) as process:
                answer = self._follow(process, log, request)
            if answer.collected is None and request.collects_all:
                raise GaveUpError(f"a fresh process ran no test ({_last_error(output)})")
        if answer.outcomes:
            self._is_flushed = not answer.outcomes.keys().isdisjoint(self._snapshot.flushing)
        return answer

    def _job_for(self, request: Request, scratch: Path) -> VerificationJob:
        snapshot = self._snapshot
        fixtures, allowance = snapshot.costs.fixtures, self._selection.candidate_seconds
        return VerificationJob(
            request=request,
            names=[snapshot.keys[test] for test in request.tests],
            slow_fixtures={name for name in fixtures if fixtures[name] > allowance},
            recreates_database=self._is_flushed,
            root=snapshot.root,
            scratch=scratch,
            options={**snapshot.options, "collectonly": request.collects_only},
            cache=snapshot.cache,
            exit_code=snapshot.exit_code,
        )

    def _follow(self, process: Process, log: IO[bytes], request: Request) -> Answer:
        """Read the log until the process has ended or hangs."""
        costs = self._snapshot.costs
        answer = Answer()
        running: int | None = None
        hangs_at = math.inf
        unread = b""
        while True:
            has_exited = process.poll() is not None
            *lines, unread = (unread + log.read()).split(b"\n")
            for line in lines:
                running = self._apply(json.loads(line), answer)
                seconds = _IDLE_SECONDS + costs.startup
                if running is not None:
                    seconds = request.timeouts.get(running, costs.timeouts[running])
                hangs_at = Unpatched.clock() + seconds
            if has_exited or Unpatched.clock() > hangs_at:
                break
            self._check_time(0.0)
            Unpatched.sleep(POLL_SECONDS)
        if running is not None:
            answer.outcomes[running] = Outcome.CRASHED if has_exited else Outcome.HUNG
        return answer

    def _apply(self, event: list[Any], answer: Answer) -> int | None:
        """Add a line of the log to the answer, and return the test that is then running."""
        kind, *values = event
        if kind == STARTED:
            return int(values[0])
        if kind == COLLECTED:
            answer.collected, answer.positions, advice = values
            answer.advice = Advice(**advice)
        elif kind == FINISHED:
            answer.exit_code_setters = values
        else:
            test, outcome, line, error, seconds, read, written = values
            answer.lines[test], answer.seconds[test] = line, seconds
            answer.outcomes[test] = Outcome[outcome]
            answer.setup_errors[test] = error[:_LONGEST_QUOTE]
            answer.file_uses.add(self._snapshot.keys[test], read, written)
        return None

    def _check_time(self, seconds_needed: float) -> None:
        if Unpatched.clock() + seconds_needed > self._deadline:
            raise OutOfTimeError(f"verifying would take over {duration(self._limit)}")


def time_limit(snapshot: RunSnapshot) -> float:
    """Return the seconds that all verification runs of one run may take together."""
    costs = snapshot.costs
    workers = len(set(snapshot.run.workers or [0]))
    limit = _BASE_SECONDS + _SUITES * sum(costs.tests) / workers + _STARTUPS * costs.startup
    hung = [each.test for each in snapshot.results if each.outcome is Outcome.HUNG]
    return limit + sum(costs.timeouts[test] for test in hung)


def _last_error(output: IO[bytes]) -> str:
    """Return the line of a process's output that best says why it ran no test."""
    output.seek(0)
    lines = [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or ["no output"])[-1].strip(" =!")[:_LONGEST_QUOTE]
