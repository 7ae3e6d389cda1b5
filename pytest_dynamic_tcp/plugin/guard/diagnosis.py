"""`dynamic-tcp diagnose`: the guard's checks for an earlier order, with no time limit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...history.run import Run, Verdict
from .case import Case, Ending, Surprise, timings
from .command import Command
from .investigation import Investigation
from .learning import explain
from .memory import count_in_order
from .processes import Processes
from .resolution import remember, report
from .trials import GaveUpError, Trials


def run_of_names(names: Sequence[str], command: Command, root: Path) -> Run:
    """The run that an order file stands for. Only a collection can tell what collected order is."""
    unknown = _unrun(names, range(len(names)), command.began_at)
    case = _case(unknown, command, root)
    with Processes(command) as processes:
        trial = Trials(case, processes, limited=False).run(unknown.executed, collect_only=True)
    order = [test for test in trial.positions if test is not None]
    if not order or trial.collected is None:
        raise GaveUpError(f"none of its {len(names)} tests is collected")
    return _unrun(trial.collected, order, command.began_at)


def diagnose(run: Run, command: Command, root: Path, history: Path) -> Iterator[str]:
    """The lines of the answer. Raises `GaveUpError`."""
    case = _case(run, command, root)
    with Processes(command) as processes:
        trials = Trials(case, processes, limited=False)
        case = case._replace(surprises=_surprises(case, trials))
        findings = Investigation(case, trials, thorough=True).run()
    if findings.gave_up:
        raise GaveUpError(findings.gave_up)
    explanations = explain(case, findings, learns=True)
    yield from report(case, findings, explanations)
    for surprise in findings.confirmed:
        if surprise.ending.is_red:
            yield f"{case.keys[surprise.test]} {surprise.ending.value} in collected order too"
    if not explanations:
        yield "no test was found to depend on this order"
    remember(history, case, findings, explanations, abandoned=False)


def _unrun(keys: Sequence[str], order: Sequence[int], now: float) -> Run:
    verdicts = bytes([Verdict.NONE]) * len(keys)
    return Run("", "", keys, verdicts, [math.nan] * len(keys), now, order=order)


def _case(run: Run, command: Command, root: Path) -> Case:
    seconds, hang_limits = timings(run)
    command = command._replace(plain_run=["python", "-m", "pytest"])
    return Case(command, root, run, (), seconds, hang_limits, startup_seconds=0.0)


def _surprises(case: Case, trials: Trials) -> list[Surprise]:
    """Replay the order, and take all that does not pass, or that failed at the time."""
    run = case.run
    endings: dict[int, Ending] = {}
    last_tests = dict(zip(run.workers or [0] * len(run.executed), run.executed, strict=True))
    for last in last_tests.values():
        endings |= trials.run(case.our_order_up_to(last)).endings
    surprises = []
    for test in run.executed[count_in_order(run._replace(settings={})) :]:
        ending = endings.get(test, Ending.PASSED)
        if ending is Ending.PASSED and run.verdicts[test] == Verdict.FAIL:
            ending = Ending.FAILED
        if ending is not Ending.PASSED:
            surprises.append(Surprise(test, ending))
    return surprises
