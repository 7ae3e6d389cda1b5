"""Acting on a case: checking, telling the user, learning, and repeating the run."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...history.errors import HistoryError
from ...history.store import Note
from ...history.store_folder import StoreFolder
from ...nodeids import file_of
from .case import Case, Ending, Findings, Policy
from .investigation import Investigation
from .jobs import Explanation, RepeatJob
from .learning import explain, plain_command, plain_results_from
from .memory import NOT_KEPT
from .processes import Processes
from .trials import Trials

_TESTS_FAILED = 1
_RAN_NO_TEST = (4, 5)
"""pytest's exit codes for a usage error, and for finding no tests."""
_MOST_NAMED = 3

Say = Callable[[str], None]


@dataclass(frozen=True)
class Resolution:
    exit_code: int | None
    """That of the repeat. None if the first result stands."""
    is_ours: bool
    """The first result is not one that plain pytest would have given."""
    is_in_doubt: bool = False


def resolve(case: Case, policy: Policy, say: Say) -> Resolution:
    with Processes(case.command) as processes:
        findings = Investigation(case, Trials(case, processes, limited=True)).run()
        flaky_failures = [each.test for each in findings.flaky if each.ending is Ending.FAILED]
        flaky_failures += case.flaky_failures
        is_ours = findings.blames_order or case.is_cut_short
        # A green repeat would hide a flaky failure.
        repeats = policy.repeats and is_ours and (case.is_cut_short or not flaky_failures)
        learns = policy.repeats and policy.history is not None
        explanations = explain(case, findings, learns=learns)

        for line in report(case, findings, () if repeats else explanations):
            say(line)
        if learns and policy.history is not None:
            try:
                # A repeat stores the lessons itself, since it may yet prove them wrong.
                taught = () if repeats else explanations
                remember(policy.history, case, findings, taught, abandoned=repeats)
            except HistoryError as error:
                say(f"warning: {error}; {NOT_KEPT}")
        if not repeats:
            return Resolution(None, is_ours, is_in_doubt=findings.gave_up is not None)

        say(_why_it_is_repeated(case, findings))
        exit_code = processes.repeat(_repeat_job(case, explanations))
    if exit_code in _RAN_NO_TEST:
        say("warning: the repeat ran no test, so the first result stands")
        return Resolution(None, is_ours)
    if flaky_failures and not exit_code:
        say(f"the run stays red for the flaky failure of {case.keys[flaky_failures[0]]}")
        return Resolution(_TESTS_FAILED, is_ours)
    return Resolution(exit_code, is_ours)


def report(case: Case, findings: Findings, explanations: Sequence[Explanation]) -> Iterator[str]:
    for explanation in explanations:
        yield from explanation.lines
    for surprise in findings.flaky[:_MOST_NAMED]:
        yield (
            f"{case.keys[surprise.test]} is flaky: it {surprise.ending.value} in this run, "
            "but does not do so each time in the same order"
        )
    if findings.gave_up and not findings.blames_order and not case.is_cut_short:
        yield how_to_check(case, findings.gave_up)


def how_to_check(case: Case, because: str) -> str:
    key = case.keys[case.surprises[0].test]
    diagnose = ["dynamic-tcp", "diagnose"]
    if case.command.selection:
        diagnose += ["--", *case.command.selection]
    return (
        f"whether the order is to blame for {key} is not known, since {because}; "
        f"the result stands. To check, run `{shlex.join(diagnose)}`, "
        f"or `{plain_command(case, [file_of(key)])}`"
    )


def remember(
    history: Path,
    case: Case,
    findings: Findings,
    explanations: Sequence[Explanation],
    *,
    abandoned: bool,
) -> None:
    """Raises HistoryError."""
    with StoreFolder(history).writing() as store:
        known = store.plain_results().updated(plain_results_from(findings, case.run))
        for dependence in findings.dependences:
            known.failures.pop(case.keys[dependence.surprise.test], None)
        store.set_note(Note.PLAIN, known._asdict())
        store.add_lessons([lesson for each in explanations for lesson in each.lessons])
        if abandoned:
            store.abandon(case.run.id)
            store.set_note(Note.CRASH, {})


def _why_it_is_repeated(case: Case, findings: Findings) -> str:
    if findings.dependences:
        surprise = findings.dependences[0].surprise
        cause = findings.dependences[0].cause
    else:
        surprise = case.main_surprise
        cause = "out of collected order"
    return (
        f"{case.keys[surprise.test]} {surprise.ending.value} {cause}, so the results above do not "
        "count; repeating the run in collected order"
    )


def _repeat_job(case: Case, explanations: Sequence[Explanation]) -> RepeatJob:
    job = RepeatJob(case.command.options, case.cache, case.run.changed, None, explanations)
    if not case.run.settings.get("budgeted"):
        return job
    return replace(job, only_files=sorted({file_of(case.keys[t]) for t in case.run.executed}))
