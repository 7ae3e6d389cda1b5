"""After a run whose process died: was it our order? Asked before the next run can die alike."""

from __future__ import annotations

from dataclasses import replace

from ...history.journal import DIED_IN
from ...history.store import Note
from ..session import RunSession
from .briefing import Briefing
from .case import Ending, Surprise
from .command import Command
from .investigation import Investigation
from .learning import explain
from .memory import NOT_KEPT, count_in_order
from .processes import Processes
from .resolution import Say, remember
from .trials import Trials


def look_into_crash(session: RunSession, command: Command, say: Say) -> None:
    briefing = Briefing(session, command)
    history = session.history
    policy = briefing.policy()
    entries = [entry for entry in history.entries if entry.id == history.crashed_run]
    run = history.read_run(entries[0]) if entries else None
    history.amend(lambda store: store.set_note(Note.CRASH, {}), NOT_KEPT)
    if run is None or policy.history is None:
        return
    died_in = run.settings.get(DIED_IN, ())
    displaced = [test for test in run.executed[count_in_order(run) :] if test in died_in]
    if not displaced:
        return
    case = briefing.case_of(run, [Surprise(test, Ending.CRASHED) for test in displaced])
    say(f"the last run died in {case.keys[displaced[0]]}; checking whether the order was to blame")
    with Processes(case.command) as processes:
        findings = Investigation(case, Trials(case, processes, limited=True)).run()
    # If it does not die again, it was killed from outside, and no test is flaky.
    findings = replace(findings, flaky=[])
    explanations = explain(case, findings, learns=policy.repeats)
    for explanation in explanations:
        for line in explanation.lines:
            say(line)
    if not policy.repeats:
        return
    if findings.blames_order:
        remember(policy.history, case, findings, explanations, abandoned=True)
        session.read_history_again()
    elif findings.gave_up:
        session.keep_collected_order("the last run died, and the cause is not known")
