"""A suite whose tests are functions of the tests that ran before them, and need no process."""

from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from pytest_dynamic_tcp.guard import GuardMode, memory, session
from pytest_dynamic_tcp.guard.diagnosis import Investigation
from pytest_dynamic_tcp.guard.process import Command
from pytest_dynamic_tcp.guard.rules import Outcome, Result, Situation
from pytest_dynamic_tcp.guard.snapshot import Advice, RunSnapshot, estimate_costs
from pytest_dynamic_tcp.guard.verification import Answer
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.notes.dependence import KnownOutcomes
from pytest_dynamic_tcp.store.run import Run, Verdict

COMMAND = Command(["pytest"], folder=Path("project").absolute())
IN_CI = Situation(GuardMode.AUTO)
EDITED = Situation(GuardMode.AUTO, edited=True)


# A behaviour gives a test's outcome, from the list of the tests that ran before it in its process.


def broken(before):
    return Outcome.FAILED


def polluted_by(polluter, outcome=Outcome.FAILED):
    return lambda before: outcome if polluter in before else Outcome.PASSED


def needing(setter, outcome=Outcome.FAILED, then=Outcome.PASSED):
    return lambda before: then if setter in before else outcome


def only_once(outcome=Outcome.FAILED):
    calls = count()
    return lambda before: Outcome.PASSED if next(calls) else outcome


@dataclass(frozen=True)
class CapturedScreen(session.Screen):
    lines: list = field(default_factory=list)

    def say(self, line):
        self.lines.append(line)


@dataclass
class Ending:
    """What the guard has made of one run."""

    is_red: bool
    rerun: session.RerunJob | None
    verified: list
    """The tests of each verification run."""
    out: str


class Suite:
    """The tests, and the `Verifier` that runs them. Ten stand in each file, and take a second each.

    A test passes unless it has one of the `behaviours`. `guard` needs a `history` folder.
    """

    def __init__(self, size, behaviours, history=Path("history")):
        self.keys = [f"test_{test // 10}.py::test_{test}" for test in range(size)]
        self.behaviours = behaviours
        self.history = history
        self.requests = []

    def outcomes(self, order, stops_at=()):
        """Return the outcomes of one process that runs these tests."""
        outcomes = {}
        for test in order:
            behaviour = self.behaviours.get(test, lambda before: Outcome.PASSED)
            outcome = outcomes[test] = behaviour(list(outcomes))
            if outcome.ends_the_run or (outcome is Outcome.FAILED and test in stops_at):
                break
        return outcomes

    def is_red_in_plain_pytest(self):
        return any(each.is_red for each in self.outcomes(range(len(self.keys))).values())

    def run(self, request):
        self.requests.append(request)
        outcomes = self.outcomes(request.tests, request.stops_at)
        lines = {test: "line" * (outcome is Outcome.FAILED) for test, outcome in outcomes.items()}
        return Answer(outcomes, lines, collected=self.keys)

    def snapshot(self, order, covering=(), situation=IN_CI, known=None, **more):
        """Run the tests in this order, as the user's run, and return its snapshot."""
        outcomes = self.outcomes(order)
        verdicts = bytearray([Verdict.NONE] * len(self.keys))
        for test, outcome in outcomes.items():
            if outcome is not Outcome.SKIPPED:
                verdicts[test] = Verdict.of(outcome.is_red)
        run = Run("", "", self.keys, bytes(verdicts), [1.0] * len(self.keys), order=list(outcomes))
        errors = {test: "line" for test in outcomes if outcomes[test] is Outcome.FAILED}
        skipped = [test for test in outcomes if outcomes[test] is Outcome.SKIPPED]
        results = memory.results_of(run, errors, skipped, known or KnownOutcomes.empty(), covering)
        results += [Result(test, each) for test, each in outcomes.items() if each.ends_the_run]
        return RunSnapshot(
            COMMAND,
            COMMAND.folder,
            self.history,
            situation,
            run,
            results,
            estimate_costs(run, 300),
            Advice(),
            exit_code=int(any(each.is_red for each in outcomes.values())),
            covering=covering,
            **more,
        )

    def diagnose(self, order, **more):
        return Investigation(self.snapshot(order, **more), self, lambda line: None).run()

    def guard(self, order, **more):
        """Run the tests in this order, and take the guard's steps up to the rerun."""
        with StoreFolder(self.history).writing() as store:
            known = store.known_outcomes()
            snapshot = self.snapshot(order, known=known, dependencies=store.dependencies(), **more)
            edited = snapshot.situation.edited
            known = memory.after_run(known, snapshot.run, snapshot.results, edited=edited)
            store.set_note(Note.OUTCOMES, known._asdict())
        self.requests = []
        screen = CapturedScreen(1, "ascii", False, ["the result line"], ["the miss line"])
        rerun = session.resolve(snapshot, self, screen)
        is_red = snapshot.exit_code
        if rerun:
            is_red = rerun.staying_red or self.is_red_in_plain_pytest()
        verified = [list(request.tests) for request in self.requests]
        return Ending(bool(is_red), rerun, verified, "\n".join(screen.lines))

    def stored_dependencies(self):
        with StoreFolder(self.history).reading() as store:
            return [each.subject for each in store.dependencies()]
