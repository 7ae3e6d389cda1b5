"""The steps in turn: check, tell the user, learn, and repeat.

A case comes from a run that has just ended, from one that hangs for good, from one that died, or
from `dynamic-tcp diagnose`.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import pytest

from ...history.folder import HistoryError, StoreFolder
from ...history.run import PYTEST_OVERHEAD, Run, Verdict, known_seconds
from ...history.store import Note
from ...nodeids import file_of
from ...wording import command_line, counted, the_first_few
from ..options import DEFAULT_HANG_LIMIT, GuardMode
from ..terminal import print_line
from . import memory, rules
from .blame import Investigation, Say
from .case import Case, Costs, Findings
from .check import Checks, GaveUpError
from .command import REPEAT_JOB, Command
from .hangs import Patience
from .learn import Explanation, explain, plain_command
from .processes import Processes, become, take_job
from .repeat import repeat
from .rules import Check, Ending, Result, Situation

_MOST_NAMED = 3
_SLOWDOWN = 3.0
"""A check allows a test this many times what it took in the run itself."""


def resolve(case: Case, say: Say) -> Findings:
    """Returns only if the first result stands."""
    findings = _investigate(case, say)
    known_flaky = any(each.is_usual and each.ending.is_red for each in case.results)
    is_repeated = rules.is_repeated(
        case.situation.mode,
        cut_short=case.cut_short_by is not None,
        blames_order=findings.blames_order,
        has_flaky=known_flaky or bool(findings.flaky_failures),
    )
    learns = case.situation.mode.repeats and case.history is not None
    explanations = explain(case, findings, learns=learns)
    if is_repeated:
        for line in _about_flaky(case, findings):
            say(line)
        # The repeat stores the lessons itself, since it may yet prove them wrong.
        _remember(case, findings, (), say, abandoned=True)
        say(_why_it_is_repeated(case, findings))
        repeat(case, findings, explanations, _staying_red(case, findings))

    for line in *_about_findings(case, findings, explanations), *unchecked(case, findings):
        say(line)
    _remember(case, findings, explanations, say)
    return findings


def _investigate(case: Case, say: Say) -> Findings:
    if not due(case):
        return Findings()
    with Processes(case.command) as processes:
        investigation = Investigation(case, Checks(case, processes, limited=True), say)
        try:
            return investigation.run()
        except KeyboardInterrupt:
            _remember(case, Findings(retried=investigation.findings.retried), (), say)
            raise


def due(case: Case) -> list[Result]:
    return [each for each in case.surprises if rules.check_for(each, case.situation).is_due]


def _remember(
    case: Case,
    findings: Findings,
    explanations: Sequence[Explanation],
    say: Say,
    *,
    abandoned: bool = False,
) -> None:
    """`abandoned`: the run's failures may all be the doing of its order, and teach nothing."""
    if case.history is None or (findings == Findings() and not abandoned):
        return
    try:
        with StoreFolder(case.history).writing() as store:
            known = memory.after_checks(store.plain_results(), case.run, findings)
            store.set_note(Note.PLAIN, known._asdict())
            if case.situation.mode.repeats:
                store.add_lessons([lesson for each in explanations for lesson in each.lessons])
            if abandoned:
                store.abandon(case.run.id)
                store.set_note(Note.CRASH, {})
    except HistoryError as error:
        say(f"warning: {error}; {memory.NOT_KEPT}")


def costs_of(run: Run, patience: Patience, expected: Sequence[float] | None = None) -> Costs:
    """Those of the tests, from the run and from what the history expected."""
    taken = known_seconds(run.durations)
    pairs = zip(taken, expected or taken, strict=True)
    return Costs(
        tests=[(now or then) + PYTEST_OVERHEAD for now, then in pairs],
        hang_limits=[
            max(patience.limits_of(test).interrupt, _SLOWDOWN * now)
            for test, now in enumerate(taken)
        ],
    )


# What the user is told.


def _about_findings(
    case: Case, findings: Findings, explanations: Sequence[Explanation]
) -> Iterator[str]:
    for explanation in explanations:
        yield from explanation.lines
    yield from _about_flaky(case, findings)
    for result in findings.hidden[:_MOST_NAMED]:
        yield f"{_describe(case, result)}, but {_in_collected_order(findings)}"


def _in_collected_order(findings: Findings) -> str:
    return f"{'has failed' if findings.gave_up else 'fails'} in collected order"


def _about_flaky(case: Case, findings: Findings) -> Iterator[str]:
    for result in findings.flaky[:_MOST_NAMED]:
        yield (
            f"{case.keys[result.test]} is flaky: it {result.ending.value} in this run, "
            "but does not do so each time in the same order"
        )


def unchecked(case: Case, findings: Findings) -> Iterator[str]:
    """A line for each reason that a surprise was left as it is."""
    names: dict[Check, list[str]] = {check: [] for check in Check}
    left: list[Result] = []
    for result in case.surprises:
        check = rules.check_for(result, case.situation)
        if not findings.answers(result):
            names[check].append(case.keys[result.test])
            if check.is_due:
                left.append(result)
    if waiting := names[Check.NOT_YET]:
        yield (
            f"not checked yet, since your change explains it: {the_first_few(waiting)}; "
            "a failure that comes again is checked in collected order"
        )
    if known := names[Check.NOT_AFTER_AN_EDIT]:
        yield (
            f"not checked again, since it fails at the same line: {the_first_few(known)}; "
            "a run with no edit checks it"
        )
    if findings.gave_up:
        yield _how_to_check(case, (left or due(case))[0], findings.gave_up)
    elif failures := [case.keys[each.test] for each in left if each.ending.is_red]:
        yield (
            f"the run is red anyway, so {counted(len(failures), 'failure')} went unchecked, and "
            f"the order may be to blame: {the_first_few(failures)}. To check, run {_diagnose(case)}"
        )


def _how_to_check(case: Case, result: Result, because: str) -> str:
    key = case.keys[result.test]
    return (
        f"whether the order is to blame for {key} is not known, since {because}; "
        f"the result stands. To check, run {_diagnose(case)}, "
        f"or `{plain_command(case, [file_of(key)])}`"
    )


def _diagnose(case: Case) -> str:
    words = ["dynamic-tcp", "diagnose"]
    if case.command.selection:
        words += ["--", *case.command.selection]
    return f"`{command_line(words)}`"


def _describe(case: Case, result: Result) -> str:
    return f"{case.keys[result.test]} {result.ending.value}"


def _why_it_is_repeated(case: Case, findings: Findings) -> str:
    if findings.dependences:
        first = findings.dependences[0]
        reason = f"{_describe(case, first.victim)} {first.cause}"
    elif case.cut_short_by is not None:
        reason = f"{_describe(case, case.cut_short_by)} out of collected order"
    else:
        reason = f"{_describe(case, findings.hidden[0])}, but {_in_collected_order(findings)}"
    return f"{reason}, so the results above do not count; repeating the run in collected order"


def _staying_red(case: Case, findings: Findings) -> list[str]:
    results = rules.staying_red(case.results, ours=findings.ours, confirmed=findings.confirmed)
    reasons = [
        f"{_describe(case, each)}, and that was not shown to be the order's doing"
        for each in results[:_MOST_NAMED]
    ]
    if case.other_failure:
        reasons.append(case.other_failure)
    return reasons


# When pytest cannot be got out of a hang.


def take_over(case: Case, streams: dict[int, int]) -> NoReturn:
    """A fresh interpreter takes pytest's place, and goes on from here.

    `streams` has, by descriptor, a copy of what it was before pytest captured it.
    """
    for number, original in streams.items():
        os.dup2(original, number)
    program = f"from {__name__} import go_on; go_on()"
    become(case.command, [sys.executable, "-c", program], case)


def go_on() -> NoReturn:
    case: Case = take_job(REPEAT_JOB)
    case.command.inheritance.restore()
    print()
    if case.history is not None:
        with suppress(HistoryError):
            StoreFolder(case.history).fold_journals()
    with suppress(KeyboardInterrupt):
        resolve(case, print_line)
    sys.exit(pytest.ExitCode.INTERRUPTED)


# After a run whose process died.


def look_into_crash(case: Case, say: Say) -> Findings:
    """Asked before the next run can die alike."""
    died_in = case.keys[case.results[0].test]
    say(f"the last run died in {died_in}; checking whether the order was to blame")
    # If it does not die again, it was killed from outside, and no test is flaky.
    findings = replace(_investigate(case, say), flaky=[])
    repeats = case.situation.mode.repeats
    explanations = explain(case, findings, learns=repeats)
    for line in _about_findings(case, findings, explanations):
        say(line)
    if repeats and findings.blames_order:
        _remember(case, findings, explanations, say, abandoned=True)
    return findings


# `dynamic-tcp diagnose`: the checks for an earlier order, with no time limit.


def run_of_names(names: Sequence[str], command: Command, root: Path) -> Run:
    """The run that an order file stands for. Only a collection can tell what collected order is."""
    unknown = _unrun(names, range(len(names)), command.began_at)
    with Processes(command) as processes:
        checks = Checks(_case_of(unknown, command, root, None), processes, limited=False)
        answer = checks.run(unknown.executed, collect_all=True, collect_only=True)
    order = [test for test in answer.positions if test is not None]
    if not order or answer.collected is None:
        raise GaveUpError(f"none of its {len(names)} tests is collected")
    return _unrun(answer.collected, order, command.began_at)


def diagnose(run: Run, command: Command, root: Path, history: Path, say: Say) -> None:
    """Raises `GaveUpError`."""
    case = _case_of(run, command, root, history)
    with Processes(command) as processes:
        checks = Checks(case, processes, limited=False)
        case = replace(case, results=_results_of_replay(case, checks))
        findings = Investigation(case, checks, say, thorough=True).run()
    if findings.gave_up:
        raise GaveUpError(findings.gave_up)
    explanations = explain(case, findings, learns=True)
    for line in _about_findings(case, findings, explanations):
        say(line)
    for result in findings.confirmed:
        if result.ending.is_red:
            say(f"{_describe(case, result)} in collected order too")
    if not explanations:
        say("no test was found to depend on this order")
    _remember(case, findings, explanations, say)


def _unrun(keys: Sequence[str], order: Sequence[int], now: float) -> Run:
    verdicts = bytes([Verdict.NONE]) * len(keys)
    return Run("", "", keys, verdicts, [math.nan] * len(keys), now, order=order)


def _case_of(run: Run, command: Command, root: Path, history: Path | None) -> Case:
    costs = costs_of(run, Patience(known_seconds(run.durations), 0.0, DEFAULT_HANG_LIMIT))
    return Case(command, root, history, Situation(GuardMode.REPEAT), run, (), costs)


def _results_of_replay(case: Case, checks: Checks) -> list[Result]:
    """All that does not pass out of collected order, or that failed at the time."""
    run = case.run
    endings: dict[int, Ending] = {}
    lines: dict[int, str] = {}
    last_tests = dict(zip(run.workers or [0] * len(run.executed), run.executed, strict=True))
    for last in last_tests.values():
        answer = checks.run(case.our_order_up_to(last), collect_all=True)
        endings |= answer.endings
        lines |= answer.lines
    results = []
    for test in run.executed[memory.count_in_order(run._replace(settings={})) :]:
        ending = endings.get(test, Ending.PASSED)
        if ending is Ending.PASSED and run.verdicts[test] == Verdict.FAIL:
            ending = Ending.FAILED
        if ending is not Ending.PASSED:
            results.append(Result(test, ending, lines.get(test, "")))
    return results
