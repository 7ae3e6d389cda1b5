"""The guard's steps in turn: verify, tell the user, remember, and rerun.

A snapshot comes from a run that has just ended, from one that hangs for good, from one that died,
or from `dynamic-tcp diagnose`. After a run, the guard takes the place of the run's process, so that
its verification runs meet no connection, port or lock that the tests have left open.
"""

from __future__ import annotations

import math
import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from ..nodeids import file_of
from ..store.database import Note
from ..store.folder import FIRST_ATTEMPT, HistoryError, StoreFolder
from ..store.notes.dependence import OrderDependency
from ..store.run import Run, Verdict
from ..wording import counted, our_line
from . import (
    DEFAULT_HANG_LIMIT,
    FAILED_AT_THE_END,
    FIRST_RESULT_STANDS,
    GUARD_JOB,
    RERUN_JOB,
    GuardMode,
    memory,
    messages,
    rules,
)
from .diagnosis import Investigation, Say
from .process import Command, replace_process, take_job
from .rules import Outcome, Result, Situation
from .snapshot import Advice, Diagnosis, RunSnapshot, estimate_costs
from .verification import Answer, GaveUpError, ProcessVerifier, Request, Verifier


@dataclass(frozen=True)
class Screen:
    """Where the guard prints, and what pytest has held back until the guard is done."""

    descriptor: int
    encoding: str
    is_quiet: bool
    result_lines: Sequence[str] = ()
    """Our lines about the time to the first failure, which hold only if that failure is real."""
    miss_lines: Sequence[str] = ()
    """Our line about a failure that `--tcp-affected` would have missed, unless that is flaky."""
    last_line: str = ""
    """pytest's totals, as they would have been printed."""

    def say(self, line: str) -> None:
        """Print one of our lines at once."""
        self.write(our_line(line) + "\n")

    def write(self, text: str) -> None:
        """Print text, with escapes for what the stream cannot encode."""
        with suppress(OSError), open(self.descriptor, "wb", closefd=False) as stream:
            stream.write(text.replace("\n", os.linesep).encode(self.encoding, "backslashreplace"))


@dataclass(frozen=True)
class Explanation:
    """What a rerun tells and stores about one test, if that test then ends differently."""

    key: str
    outcome: Outcome
    lines: Sequence[str]
    dependencies: Sequence[OrderDependency]


@dataclass(frozen=True)
class RerunJob:
    """What a rerun in collected order needs to know of the first attempt."""

    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    changed: Sequence[str]
    only_files: list[str] | None
    explanations: Sequence[Explanation]
    advice: Advice
    staying_red: Sequence[str]
    """What made the first attempt red and was not caused by the order, in the user's words."""


class GuardSession:
    """Takes the guard's steps for one snapshot."""

    def __init__(self, snapshot: RunSnapshot, say: Say, *, tests_will_run: bool = False) -> None:
        """`tests_will_run` is True if this process goes on to run the user's tests."""
        self._snapshot = snapshot
        self._say = say
        self._tests_will_run = tests_will_run

    def investigate(self, verifier: Verifier) -> Diagnosis:
        """Carry out the verification runs that are due."""
        investigation = Investigation(self._snapshot, verifier, self._say)
        try:
            return investigation.run()
        except KeyboardInterrupt:
            self._remember(Diagnosis(retried=investigation.diagnosis.retried), ())
            raise

    def conclude(self, diagnosis: Diagnosis, *, abandoned: bool = False) -> None:
        """Tell the user a diagnosis, and store it. An `abandoned` run loses its failures."""
        snapshot = self._snapshot
        explanations = self._explain(diagnosis)
        dependencies = [each for explanation in explanations for each in explanation.dependencies]
        are_stored = snapshot.stores_dependencies
        lines = [
            *(line for explanation in explanations for line in explanation.lines),
            *messages.about_remedies(dependencies, snapshot.advice, are_stored=are_stored),
            *messages.about_unsteady(snapshot, diagnosis),
            *messages.about_hidden(snapshot, diagnosis),
        ]
        for line in lines:
            self._say(line)
        self._remember(diagnosis, dependencies, abandoned=abandoned)

    def _explain(self, diagnosis: Diagnosis) -> list[Explanation]:
        snapshot = self._snapshot
        return [
            Explanation(
                snapshot.keys[cause.result.test],
                cause.result.outcome,
                list(messages.about_cause(snapshot, cause)),
                dependencies,
            )
            for cause, dependencies in memory.dependencies_for(snapshot, diagnosis.causes).items()
        ]

    def _remember(
        self, diagnosis: Diagnosis, found: Sequence[OrderDependency], *, abandoned: bool = False
    ) -> None:
        snapshot = self._snapshot
        if snapshot.history is None or (diagnosis == Diagnosis() and not abandoned):
            return
        try:
            folder = StoreFolder(snapshot.history)
            folder.tests_will_run = self._tests_will_run
            with folder.writing() as store:
                known = memory.after_diagnosis(store.known_outcomes(), snapshot.run, diagnosis)
                store.set_note(Note.OUTCOMES, known._asdict())
                if snapshot.stores_dependencies:
                    store.add_dependencies([*found, *memory.positions_for(snapshot, diagnosis)])
                if abandoned:
                    store.discard_failures(snapshot.run.id)
                    store.set_note(Note.CRASH, {})
        except HistoryError as error:
            self._say(f"warning: {error}; {memory.NOT_KEPT}")

    def prepare_rerun(self, diagnosis: Diagnosis) -> RerunJob:
        """Set the first attempt's results aside, tell the user why, and return the rerun's job."""
        snapshot = self._snapshot
        for line in messages.about_unsteady(snapshot, diagnosis):
            self._say(line)
        # The rerun stores the order dependencies itself, since it may yet prove them wrong.
        self._remember(diagnosis, (), abandoned=True)
        self._move_reports_aside()
        self._say(messages.reason_for_rerun(snapshot, diagnosis))
        return RerunJob(
            snapshot.options,
            snapshot.cache,
            snapshot.run.changed,
            files_to_rerun(snapshot, diagnosis),
            self._explain(diagnosis),
            snapshot.advice,
            list(reasons_to_stay_red(snapshot, diagnosis)),
        )

    def _move_reports_aside(self) -> None:
        """Move the first attempt's Allure results away, or each test would be listed twice."""
        files, history = self._snapshot.report_files, self._snapshot.history
        if not files:
            return
        with suppress(OSError):
            if history is None:
                folder = Path(tempfile.mkdtemp(prefix="first-attempt"))
            else:
                folder = history / FIRST_ATTEMPT
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
            for file in filter(os.path.isfile, files):
                shutil.move(file, folder)
            self._say(f"the first attempt's Allure results are moved to {folder}")


def files_to_rerun(snapshot: RunSnapshot, diagnosis: Diagnosis) -> list[str] | None:
    """Return the files that a rerun covers, or None for all.

    A run that has left tests out is rerun only with the files that it reached and those they need.
    """
    reached = snapshot.run.executed if snapshot.run.settings.get("budgeted") else snapshot.affected
    if reached is None:
        return None
    needed = [test for cause in diagnosis.causes for test in cause.passes_after]
    return sorted({file_of(snapshot.keys[x]) for x in (*reached, *needed, *diagnosis.hidden_by)})


def reasons_to_stay_red(snapshot: RunSnapshot, diagnosis: Diagnosis) -> Iterator[str]:
    """Yield what has made the first attempt red, and is not cleared by a rerun.

    A hook that sets a red exit code in verification runs too only passes on what the tests gave.
    """
    results = snapshot.results
    failures = rules.staying_red(results, caused=diagnosis.caused, confirmed=diagnosis.confirmed)
    for result in failures[: messages.MOST_NAMED]:
        yield f"{snapshot.describe(result)}, and that was not shown to be the order's doing"
    if snapshot.other_failure:
        yield snapshot.other_failure
    elif not diagnosis.exit_code_setters.issuperset(snapshot.exit_code_setters):
        yield FAILED_AT_THE_END


# The guard as a process of its own.


def hand_over(snapshot: RunSnapshot, screen: Screen) -> NoReturn:
    """Put the guard's process in the place of this one. It goes on in `main`."""
    command = snapshot.command
    command.inheritance.restore()
    if sys.platform != "win32":  # Ctrl-C waits until the new process can handle it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    search_path = [os.fspath(Path(__file__).parents[2]), *command.search_path]
    program = (
        f"import sys; sys.path[:] = filter(None, sys.path + {search_path!a}); "
        f"from {__name__} import main; main()"
    )
    replace_process(command, [sys.executable, "-S", "-c", program], GUARD_JOB, (snapshot, screen))


def main() -> NoReturn:
    """Resolve the snapshot that was handed over, and exit as the run would have."""
    snapshot, screen = take_job(GUARD_JOB)
    try:
        snapshot.command.inheritance.restore()
        if snapshot.history is not None and snapshot.cut_short_by is not None:
            with suppress(HistoryError):
                StoreFolder(snapshot.history).recover_journals()
        if job := resolve(snapshot, ProcessVerifier(snapshot, limited=True), screen):
            replace_process(snapshot.command, snapshot.command.line, RERUN_JOB, job)
    except KeyboardInterrupt:
        screen.say("interrupted, so the result above is not verified")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        screen.say(f"warning: {cause}; {FIRST_RESULT_STANDS}")
    screen.write(screen.last_line)
    os._exit(snapshot.exit_code)


def resolve(snapshot: RunSnapshot, verifier: Verifier, screen: Screen) -> RerunJob | None:
    """Verify a run, and return the job for its rerun, or None if the first result stands."""
    if snapshot.due and not screen.is_quiet:
        screen.say(messages.announcement(snapshot))
    session = GuardSession(snapshot, screen.say)
    diagnosis = session.investigate(verifier)
    is_rerun = rules.is_rerun(
        snapshot.situation.mode,
        cut_short=snapshot.cut_short_by is not None,
        blames_order=diagnosis.blames_order,
        has_unsteady=bool(diagnosis.unsteady_failures),
    )
    if is_rerun:
        return session.prepare_rerun(diagnosis)
    session.conclude(diagnosis)
    lines = list(messages.about_unverified(snapshot, diagnosis))
    if not (diagnosis.blames_order or diagnosis.gave_up or snapshot.cut_short_by):
        lines += screen.result_lines
        if not diagnosis.unsteady:
            lines += screen.miss_lines
    for line in lines:
        screen.say(line)
    return None


def diagnose_crash(snapshot: RunSnapshot, say: Say) -> Diagnosis:
    """Find out whether the order killed the last run, before the next one can die alike."""
    died_in = snapshot.keys[snapshot.results[0].test]
    say(f"the last run died in {died_in}; verifying whether the order was to blame")
    session = GuardSession(snapshot, say, tests_will_run=True)
    diagnosis = session.investigate(ProcessVerifier(snapshot, limited=True))
    # A process that does not die again was killed from outside, and no test is unsteady.
    diagnosis = replace(diagnosis, unsteady=[], flaky=[])
    if diagnosis.blames_order:
        session.conclude(diagnosis, abandoned=snapshot.situation.mode.reruns)
    return diagnosis


# `dynamic-tcp diagnose`: the verification of an earlier order, with no time limit.


def diagnose(
    order: Run | Sequence[str], command: Command, root: Path, history: Path, say: Say
) -> None:
    """Diagnose a stored run, or the names in an order file. Raises `GaveUpError`."""

    def snapshot_of(run: Run) -> RunSnapshot:
        costs = estimate_costs(run, DEFAULT_HANG_LIMIT)
        situation = Situation(GuardMode.REPEAT)
        return RunSnapshot(command, root, history, situation, run, (), costs, Advice())

    if not isinstance(order, Run):
        order = _as_collected(snapshot_of(_run_of(order, range(len(order)))))
    snapshot = snapshot_of(order)
    verifier = ProcessVerifier(snapshot, limited=False)
    last_tests = dict(zip(order.workers or [0] * len(order.executed), order.executed, strict=True))
    answers = [verifier.run(Request(snapshot.our_order_up_to(x))) for x in last_tests.values()]
    results = list(_results_of_replay(order, answers))
    snapshot = replace(snapshot, results=results, advice=answers[0].advice)
    diagnosis = Investigation(snapshot, verifier, say, thorough=True).run()
    if diagnosis.gave_up:
        raise GaveUpError(diagnosis.gave_up)
    GuardSession(snapshot, say).conclude(diagnosis)
    for result in diagnosis.confirmed:
        if result.outcome.is_red:
            say(f"{snapshot.describe(result)} in collected order too")
    if not diagnosis.causes:
        say("no test was found to depend on this order")


def _run_of(keys: Sequence[str], order: Sequence[int]) -> Run:
    verdicts = bytes([Verdict.NONE]) * len(keys)
    return Run("", "", keys, verdicts, [math.nan] * len(keys), time.time(), order=order)


def _as_collected(listed: RunSnapshot) -> Run:
    """Return the run that a list of names stands for, with the tests in collected order."""
    request = Request(listed.run.executed, collects_only=True)
    answer = ProcessVerifier(listed, limited=False).run(request)
    order = [test for test in answer.positions if test is not None]
    if not order or answer.collected is None:
        raise GaveUpError(f"none of its {counted(len(listed.keys), 'test')} is collected")
    return _run_of(answer.collected, order)


def _results_of_replay(run: Run, answers: Sequence[Answer]) -> Iterator[Result]:
    """Yield what fails or skips out of collected order, in a run or in its replays."""
    outcomes = {test: outcome for answer in answers for test, outcome in answer.outcomes.items()}
    lines = {test: line for answer in answers for test, line in answer.lines.items()}
    for test in run.executed[memory.count_in_order(run._replace(settings={})) :]:
        outcome = outcomes.get(test, Outcome.PASSED)
        if outcome is Outcome.PASSED and run.verdicts[test] == Verdict.FAIL:
            outcome = Outcome.FAILED
        if outcome is not Outcome.PASSED:
            yield Result(test, outcome, lines.get(test, ""))
