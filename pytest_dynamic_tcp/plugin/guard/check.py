"""Checks: some of the tests, in a given order, in a fresh process. And which tests those are."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from ...history.notes.dependence import FileUses
from ...nodeids import file_of, own_file_up_to
from ...unpatched import Unpatched
from ...wording import duration
from .case import Case
from .hangs import HANG_FACTOR
from .in_check import COLLECTED, STARTED, CheckJob
from .processes import POLL, Process, Processes
from .rules import Ending, Result

_BASE_SECONDS = 60.0
_SUITES = 1.5
_STARTUPS = 15
"""All checks together get a minute, one and a half runs of the suite, and a search's starts."""
_CHEAP_SECONDS = 2.0
_CHEAP_SHARE = 0.1
"""A check that adds no more than that many seconds, or this share of the suite, is cheap."""
_RIDING_SECONDS = 0.3
_MOST_RIDERS = 30
"""For tests that only ride along, where a second run can still look further.

Their number has a limit too, since a test pays for what it is the first to import.
"""
_QUICKEST_HANG = 5.0
_TEARDOWN_SECONDS = 5.0
"""For a check that we interrupt, beyond what shared fixtures are known to take."""
_EXIT_SECONDS = 30.0
"""How long a process may linger after its last test."""
_LONGEST_QUOTE = 200


class GaveUpError(Exception):
    """A check has no answer. The message says why, to the user."""


class OutOfTimeError(GaveUpError):
    pass


@dataclass
class Answer:
    """What one check has shown."""

    tests: Sequence[int]
    endings: dict[int, Ending] = field(default_factory=dict)
    """In the order of execution. A test that was not reached has none."""
    lines: dict[int, str] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)
    file_uses: FileUses = field(default_factory=FileUses.empty)
    collected: Sequence[str] | None = None
    positions: Sequence[int | None] = ()

    def shows(self, surprise: Result) -> bool | None:
        """Whether the surprise came again. None if its test was not reached."""
        ending = self.endings.get(surprise.test)
        if ending is None:
            return None
        if surprise.ending is Ending.SKIPPED:
            return ending is Ending.SKIPPED
        if surprise.ending is Ending.SHARED_ERROR:
            return Ending.SHARED_ERROR in self.endings.values()
        # Whichever test comes last meets the errors of shared teardowns, which say nothing of it.
        has_failed = ending.is_red and ending is not Ending.SHARED_ERROR
        return has_failed == surprise.ending.is_red

    def before(self, test: int) -> list[int]:
        ran = list(self.endings)
        return ran[: ran.index(test)]


class Checks:
    """Runs the checks of one case, and keeps them within its time limit."""

    def __init__(self, case: Case, processes: Processes, *, limited: bool) -> None:
        self._case = case
        self._processes = processes
        self._hang_limits = list(case.costs.hang_limits)
        self._limit = _time_limit(case) if limited else math.inf
        self._deadline = Unpatched.clock() + self._limit
        self._block_of = {test: block for block in case.blocks for test in block}
        self._files = list(map(file_of, case.keys))
        suite_seconds = sum(case.costs.tests)
        self.cheap_seconds = max(_CHEAP_SECONDS, _CHEAP_SHARE * suite_seconds)
        self._riding_seconds, self._most_riders = _RIDING_SECONDS, _MOST_RIDERS
        if case.history is None:  # A read-only job has no second chance.
            self._riding_seconds, self._most_riders = self.cheap_seconds, len(case.keys)
        self.collects_all = len(set(self._files)) < 2
        """Otherwise a check collects only the files that it runs."""

    def small_for(self, test: int) -> list[int]:
        """The test, after what precedes it in its file and in its blocks."""
        tests = {*own_file_up_to(self._case.keys, test), *self._case.needed_by(test)}
        blocks = {id(block): block for each in tests if (block := self._block_of.get(each))}
        tests.update(each for block in blocks.values() for each in block if each < test)
        return sorted(tests)

    def wide_for(self, test: int) -> list[int]:
        return list(range(test + 1))

    def riders_for(self, test: int, tests: Collection[int]) -> set[int]:
        """Cheap earlier tests, which it may need: those with a like footprint, then the nearest."""
        likeness = self._case.likeness.get(test) or [0.0] * test
        others = [other for other in reversed(range(test)) if other not in tests]
        others.sort(key=lambda other: -likeness[other])
        riders: set[int] = set()
        files = {self._files[each] for each in tests}
        allowance = self._riding_seconds
        considered = set(tests)
        for other in others:
            if other in considered:
                continue
            piece = self._block_of.get(other, [other])
            considered.update(piece)
            new_files = {self._files[each] for each in piece} - files
            cost = self.seconds_for(piece)
            cost += sum(self._case.costs.files.get(file, 0.0) for file in new_files)
            if cost <= allowance and len(riders) + len(piece) <= self._most_riders:
                allowance -= cost
                riders.update(each for each in piece if each < test and each not in tests)
                files |= new_files
        return riders

    def seconds_for(self, tests: Iterable[int]) -> float:
        return sum(self._case.costs.tests[test] for test in tests)

    def expect_quick(self, test: int, seconds: float) -> None:
        """It takes this long when all is well, so a search need not sit through each long hang."""
        quick = max(_QUICKEST_HANG, HANG_FACTOR * seconds)
        self._hang_limits[test] = min(self._hang_limits[test], quick)

    def run(
        self,
        tests: Sequence[int],
        *,
        riders: Collection[int] = (),
        collect_all: bool = False,
        collect_only: bool = False,
        traced: bool = False,
    ) -> Answer:
        """`riders` are those of the tests that may be left out. Raises `GaveUpError`."""
        tests = [*tests, *self._rest_of_blocks(tests)]
        case, scratch = self._case, self._processes.scratch
        if Unpatched.clock() + case.costs.startup + self.seconds_for(tests) > self._deadline:
            raise self._out_of_time()
        files = None
        if not collect_all and not self.collects_all:
            files = [case.root / file for file in {self._files[test] for test in tests}]
        fixtures = case.costs.fixtures
        job = CheckJob(
            names=[case.keys[test] for test in tests],
            files=files,
            riders={place for place, test in enumerate(tests) if test in riders},
            dear_fixtures={name for name in fixtures if fixtures[name] > self._riding_seconds},
            root=case.root,
            scratch=scratch,
            options={**case.command.options, "collectonly": collect_only},
            cache=case.cache,
            run_began_at=case.command.began_at,
            traces=traced,
        )
        answer = Answer(tests)
        job.log.write_bytes(b"")
        with job.log.open("rb") as log, (scratch / "output").open("w+b") as output:
            teardown = _TEARDOWN_SECONDS + sum(fixtures.values())
            with self._processes.check(job, output, teardown) as process:
                self._follow(process, log, answer)
            if answer.collected is None and files is None:
                raise GaveUpError(f"a fresh process ran no test ({_last_words(output)})")
        if answer.collected is None:
            self.collects_all = True
            return self.run(tests, riders=riders, collect_only=collect_only, traced=traced)
        return answer

    def _rest_of_blocks(self, tests: Sequence[int]) -> list[int]:
        """An ordered block that is begun is finished, since its last test may clean up."""
        reached = {block[0]: test for test in sorted(tests) if (block := self._block_of.get(test))}
        return [each for test in reached.values() for each in self._block_of[test] if each > test]

    def _follow(self, process: Process, log: IO[bytes], answer: Answer) -> None:
        """Fill in the answer from the log, until the process has ended or hangs."""
        running: int | None = None
        patience_ends = math.inf
        unread = b""
        while True:
            has_exited = process.poll() is not None
            *lines, unread = (unread + log.read()).split(b"\n")
            for line in lines:
                running = self._apply(json.loads(line), answer)
                patience_ends = Unpatched.clock() + self._patience(running)
            if has_exited or Unpatched.clock() > patience_ends:
                break
            if Unpatched.clock() > self._deadline:
                raise self._out_of_time()
            Unpatched.sleep(POLL)
        if running is not None:
            answer.endings[running] = Ending.CRASHED if has_exited else Ending.HUNG

    def _apply(self, event: list[Any], answer: Answer) -> int | None:
        """Returns the test that is running after this event."""
        kind, *values = event
        if kind == COLLECTED:
            answer.collected, answer.positions = values
            return None
        test: int = answer.tests[values[0]]
        if kind == STARTED:
            return test
        ending, answer.lines[test], answer.seconds[test], read, written = values[1:]
        answer.endings[test] = Ending[ending]
        answer.file_uses.add(self._case.keys[test], read, written)
        return None

    def _patience(self, running: int | None) -> float:
        if running is None:
            return _EXIT_SECONDS + self._case.costs.startup
        return self._hang_limits[running]

    def _out_of_time(self) -> OutOfTimeError:
        return OutOfTimeError(f"checking would take over {duration(self._limit)}")


def _time_limit(case: Case) -> float:
    costs = case.costs
    workers = len(set(case.run.workers or [0]))
    limit = _BASE_SECONDS + _SUITES * sum(costs.tests) / workers + _STARTUPS * costs.startup
    hung = [each.test for each in case.results if each.ending is Ending.HUNG]
    return limit + sum(costs.hang_limits[test] for test in hung)


def _last_words(output: IO[bytes]) -> str:
    output.seek(0)
    lines = [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or ["no output"])[-1].strip(" =!")[:_LONGEST_QUOTE]
