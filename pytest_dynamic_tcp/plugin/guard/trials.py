"""Trials: some of the tests, in a given order, in a fresh process."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from ...history.unpatched import Unpatched
from ...wording import duration
from .case import Case, Ending, Surprise
from .hangs import HANG_FACTOR
from .jobs import TrialJob
from .processes import POLL, Process, Processes

# The lines of a trial's log. A place is a position in `TrialJob.names`.
COLLECTED = "collected"  # All keys, and for each place the position of its test, or None.
STARTED = "started"  # A place.
ENDED = "ended"  # A place, the name of an `Ending`, and seconds.

_BASE_SECONDS = 60.0
_SUITES = 1.5
_STARTUPS = 15
"""All trials together get a minute, one and a half runs of the suite, and a search's starts."""
_QUICKEST_HANG = 5.0
_EXIT_SECONDS = 30.0
"""How long a process may linger after its last test."""
_LONGEST_QUOTE = 200


class GaveUpError(Exception):
    """A trial has no answer. The message says why, to the user."""


@dataclass
class Trial:
    tests: Sequence[int]
    endings: dict[int, Ending] = field(default_factory=dict)
    """A test that was not reached has none."""
    seconds: dict[int, float] = field(default_factory=dict)
    collected: Sequence[str] | None = None
    positions: Sequence[int | None] = ()

    def shows(self, surprise: Surprise) -> bool | None:
        """Whether the surprise came again. None if its test was not reached."""
        ending = self.endings.get(surprise.test)
        if ending is None:
            return None
        if surprise.ending is Ending.SKIPPED:
            return ending is Ending.SKIPPED
        if surprise.ending is Ending.SHARED_ERROR:
            return Ending.SHARED_ERROR in self.endings.values()
        # Whichever test comes last meets the errors of shared teardowns, which say nothing of it.
        return ending.is_red and ending is not Ending.SHARED_ERROR


class Trials:
    """Runs trials for one case, and keeps them within its time limit."""

    def __init__(self, case: Case, processes: Processes, *, limited: bool) -> None:
        self._case = case
        self._processes = processes
        self._hang_limits = list(case.hang_limits)
        self._limit = _time_limit(case) if limited else math.inf
        self._deadline = Unpatched.clock() + self._limit

    def seconds_for(self, tests: Sequence[int]) -> float:
        return sum(self._case.seconds[test] for test in tests)

    def expect_quick(self, test: int, seconds: float) -> None:
        """It takes this long when all is well, so a search need not sit through each long hang."""
        quick = max(_QUICKEST_HANG, HANG_FACTOR * seconds)
        self._hang_limits[test] = min(self._hang_limits[test], quick)

    def run(
        self, tests: Sequence[int], *, collect_only: bool = False, traced: bool = False
    ) -> Trial:
        """Raises `GaveUpError`."""
        expected = self._case.startup_seconds + self.seconds_for(tests)
        if Unpatched.clock() + expected > self._deadline:
            raise self._out_of_time()
        case, scratch = self._case, self._processes.scratch
        job = TrialJob(
            names=[case.keys[test] for test in tests],
            log=scratch / "log",
            scratch=scratch,
            options={**case.command.options, "collectonly": collect_only},
            cache=case.cache,
            written_since=case.reports_since,
            traces=traced,
        )
        trial = Trial(tests)
        job.log.write_bytes(b"")
        with job.log.open("rb") as log, (scratch / "output").open("w+b") as output:
            with self._processes.trial(job, output) as process:
                self._follow(process, log, trial)
            if trial.collected is None:
                raise GaveUpError(f"a fresh process ran no test ({_last_words(output)})")
        return trial

    def _follow(self, process: Process, log: IO[bytes], trial: Trial) -> None:
        """Fill in the trial from its log, until the process has ended or hangs."""
        running: int | None = None
        patience_ends = math.inf
        unread = b""
        while True:
            has_exited = process.poll() is not None
            *lines, unread = (unread + log.read()).split(b"\n")
            for line in lines:
                running = _apply(json.loads(line), trial)
                patience_ends = Unpatched.clock() + self._patience(running)
            if has_exited or Unpatched.clock() > patience_ends:
                break
            if Unpatched.clock() > self._deadline:
                raise self._out_of_time()
            Unpatched.sleep(POLL)
        if running is not None:
            trial.endings[running] = Ending.CRASHED if has_exited else Ending.HUNG

    def _patience(self, running: int | None) -> float:
        if running is None:
            return _EXIT_SECONDS + self._case.startup_seconds
        return self._hang_limits[running]

    def _out_of_time(self) -> GaveUpError:
        return GaveUpError(f"checking would take over {duration(self._limit)}")


def _time_limit(case: Case) -> float:
    workers = len(set(case.run.workers or [0]))
    limit = _BASE_SECONDS + _SUITES * sum(case.seconds) / workers + _STARTUPS * case.startup_seconds
    hung = [surprise.test for surprise in case.surprises if surprise.ending is Ending.HUNG]
    return limit + sum(case.hang_limits[test] for test in hung[:1])


def _apply(event: list[Any], trial: Trial) -> int | None:
    """Returns the test that is running after this event."""
    kind, *values = event
    if kind == COLLECTED:
        trial.collected, trial.positions = values
        return None
    test: int = trial.tests[values[0]]
    if kind == STARTED:
        return test
    trial.endings[test] = Ending[values[1]]
    trial.seconds[test] = values[2]
    return None


def _last_words(output: IO[bytes]) -> str:
    output.seek(0)
    lines = [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or ["no output"])[-1].strip(" =!")[:_LONGEST_QUOTE]
