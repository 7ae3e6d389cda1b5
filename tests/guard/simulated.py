"""A suite whose tests are functions of the tests that ran before them, and needs no process."""

from pathlib import Path

from pytest_dynamic_tcp.guard import GuardMode, memory
from pytest_dynamic_tcp.guard.diagnosis import Investigation
from pytest_dynamic_tcp.guard.process import Command
from pytest_dynamic_tcp.guard.rules import Outcome, Situation
from pytest_dynamic_tcp.guard.snapshot import Advice, RunSnapshot, estimate_costs
from pytest_dynamic_tcp.guard.verification import Answer
from pytest_dynamic_tcp.store.notes.dependence import KnownOutcomes
from pytest_dynamic_tcp.store.run import Run, Verdict

COMMAND = Command(["pytest"])
IN_CI = Situation(GuardMode.AUTO)


class Suite:
    """Ten tests stand in each file, and each takes a second.

    `failing` has, for some tests, a function that says from the earlier tests whether they fail.
    """

    def __init__(self, size, failing):
        self.keys = [f"test_{test // 10}.py::test_{test}" for test in range(size)]
        self._failing = failing
        self.requests = []

    def run(self, request):
        self.requests.append(request)
        answer = Answer(collected=self.keys)
        for test in request.tests:
            has_failed = self._fails(test, list(answer.outcomes))
            answer.outcomes[test] = Outcome.FAILED if has_failed else Outcome.PASSED
            answer.lines[test] = "line" * has_failed
            if has_failed and test in request.stops_at:
                break
        return answer

    def _fails(self, test, before):
        return bool(test in self._failing and self._failing[test](before))

    def snapshot(self, order, covering=(), situation=IN_CI, **more):
        errors = {test: "line" for at, test in enumerate(order) if self._fails(test, order[:at])}
        verdicts = bytes(Verdict.of(test in errors) for test in range(len(self.keys)))
        run = Run("", "", self.keys, verdicts, [1.0] * len(self.keys), order=order)
        results = memory.results_of(run, errors, (), KnownOutcomes.empty(), covering)
        place = COMMAND, Path("nowhere"), Path("history")
        costs = estimate_costs(run, 300)
        return RunSnapshot(
            *place, situation, run, results, costs, Advice(), covering=covering, **more
        )

    def diagnose(self, order, **more):
        return Investigation(self.snapshot(order, **more), self, lambda line: None).run()
