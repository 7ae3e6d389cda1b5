"""What the guard tells the user. Every command and configuration line can be pasted as it is."""

from __future__ import annotations

import json
import os
import shlex
from collections.abc import Iterable, Iterator, Sequence

from ..nodeids import file_of, function_of, with_file
from ..store.keys import is_numbered
from ..store.notes.dependence import DependencyKind, OrderDependency
from ..wording import abbreviated_list, command_line, counted
from .rules import Result, Verify
from .snapshot import Advice, Cause, Diagnosis, RunSnapshot

MOST_NAMED = 3


def announcement(snapshot: RunSnapshot) -> str:
    """Return the line that precedes the first verification run."""
    first = snapshot.due[0]
    suspect = _suspect(first)
    return f"verifying in a fresh process whether {snapshot.describe(first)} because of {suspect}"


def about_cause(snapshot: RunSnapshot, cause: Cause) -> Iterator[str]:
    """Name the cause of an outcome, and give a command that reproduces it."""
    key = snapshot.keys[cause.result.test]
    start = _blame(snapshot, cause)
    if cause.kind is DependencyKind.UNTRACED:
        yield start
    elif cause.other is None:
        yield f"{start}; no single test was found to be the cause"
    elif cause.kind is DependencyKind.BRITTLE:
        yield f"{start}: it needs {snapshot.keys[cause.other]} to run first"
        yield f"  to see it without this plugin: {_plain_command(snapshot, [key])}"
    else:
        polluter = snapshot.keys[cause.other]
        yield f"{start}: {polluter} pollutes it"
        if snapshot.advice.sorts_tests:
            yield f"  to see it: {_ordered_command(snapshot, polluter, key)}"
        else:
            yield f"  to see it without this plugin: {_plain_command(snapshot, [polluter, key])}"


def about_remedies(
    dependencies: Sequence[OrderDependency], advice: Advice, *, are_stored: bool
) -> Iterator[str]:
    """Say what later runs do about order dependencies, and which options would do the same."""
    if are_stored:
        descriptions = (f"{each.test}: {each.describe()}" for each in dependencies)
        yield from (f"  stored for later runs: {text}" for text in dict.fromkeys(descriptions))
    options: dict[str, list[str]] = {}
    for name, value in filter(None, map(_option_for, dependencies)):
        options.setdefault(name, list(advice.config_values.get(name, ()))).append(value)
    for name, values in options.items():
        unique = list(dict.fromkeys(values))
        text = json.dumps(unique, ensure_ascii=False) if advice.is_toml else shlex.join(unique)
        yield f"  to prevent it for good, set in {advice.config_place}: dynamic_tcp_{name} = {text}"


def _option_for(dependency: OrderDependency) -> tuple[str, str] | None:
    """Return the option that does what a dependency does, and the value to add to it."""
    kind, file = dependency.kind, file_of(dependency.test)
    if kind is DependencyKind.POLLUTED:
        return "run_last", dependency.cause
    if kind is DependencyKind.BRITTLE and file_of(dependency.cause) != file:
        return "run_first", dependency.cause
    if kind in (DependencyKind.BRITTLE, DependencyKind.FILE):
        return "keep_order", file
    return None


def about_unsteady(snapshot: RunSnapshot, diagnosis: Diagnosis) -> Iterator[str]:
    """Say what is known of the outcomes that did not come again."""
    for result in diagnosis.unsteady[:MOST_NAMED]:
        key, outcome = snapshot.keys[result.test], result.outcome.value
        if result in diagnosis.flaky:
            yield f"{key} is flaky: its outcome varies even in its collected position"
        elif result.in_order:
            yield f"{key} is either flaky or disturbed by tracing: it {outcome} only this once"
        else:
            line = (
                f"{key} is either flaky or order-dependent: it {outcome} in this run, "
                "but not in collected order, and not in this order again"
            )
            is_fixed = snapshot.stores_dependencies and result in diagnosis.unsteady_failures
            yield f"{line}; from now on it keeps its collected position" if is_fixed else line


def about_hidden(snapshot: RunSnapshot, diagnosis: Diagnosis) -> Iterator[str]:
    """Name the tests that fail in collected order, but did not fail in the user's run."""
    for result in diagnosis.hidden[:MOST_NAMED]:
        verb = "has failed" if diagnosis.gave_up else "fails"
        yield f"{snapshot.keys[result.test]} {verb} in collected order, but did not in this run"
    if failure := diagnosis.new_failure:
        key = snapshot.keys[failure.test]
        yield f"{key} fails in a verification run, so plain pytest would be red too"


def about_unverified(snapshot: RunSnapshot, diagnosis: Diagnosis) -> Iterator[str]:
    """Give a line for each reason why an unexpected outcome was left as it is."""
    left = [result for result in snapshot.unexpected if not diagnosis.answers(result)]

    def names(results: Iterable[Result]) -> str:
        return abbreviated_list([snapshot.keys[each.test] for each in results])

    if deferred := [each for each in left if snapshot.unexpected[each] is Verify.DEFERRED]:
        yield (
            f"not checked yet whether the order is to blame for {names(deferred)}, "
            "since your edit may explain it; to check that, run again with no edit"
        )
    if known := [each for each in left if snapshot.unexpected[each] is Verify.REMEMBERED]:
        yield (
            f"not checked again: {names(known)}; "
            "an earlier run saw the same failure in collected order, after the same tests"
        )
    due = [each for each in snapshot.due if each in left]
    if diagnosis.gave_up:
        yield _about_giving_up(snapshot, (due or snapshot.due)[0], diagnosis.gave_up)
    elif failures := [each for each in due if each.outcome.is_red]:
        yield (
            f"the run is red anyway, so {counted(len(failures), 'failure')} went unchecked, and "
            f"{_suspect(failures[0])} may be to blame: {names(failures)}. "
            f"To verify, run {_how_to_verify(snapshot, failures[0])}"
        )


def reason_for_rerun(snapshot: RunSnapshot, diagnosis: Diagnosis) -> str:
    """Return the line that precedes a rerun in collected order."""
    if diagnosis.causes:
        reason = _blame(snapshot, diagnosis.causes[0])
    elif snapshot.cut_short_by is not None:
        reason = f"{snapshot.describe(snapshot.cut_short_by)} out of collected order"
    else:
        reason = next(about_hidden(snapshot, diagnosis))
    return f"{reason}, so the results above do not count; repeating the run in collected order"


def _suspect(result: Result) -> str:
    return "tracing" if result.in_order else "the order"


def _blame(snapshot: RunSnapshot, cause: Cause) -> str:
    is_tracer = cause.kind is DependencyKind.UNTRACED
    reason = "it was traced" if is_tracer else "of the order"
    return f"{snapshot.describe(cause.result)} only because {reason}"


def _about_giving_up(snapshot: RunSnapshot, result: Result, because: str) -> str:
    return (
        f"whether {_suspect(result)} is to blame for {snapshot.keys[result.test]} is not known, "
        f"since {because}; the result stands. To verify, run {_how_to_verify(snapshot, result)}"
    )


def _how_to_verify(snapshot: RunSnapshot, result: Result) -> str:
    plain = f"`{_plain_command(snapshot, [file_of(snapshot.keys[result.test])])}`"
    if snapshot.advice.diagnose and not result.in_order:
        return f"`{command_line(snapshot.advice.diagnose)}`, or {plain}"
    return plain


def _plain_command(snapshot: RunSnapshot, keys: Sequence[str]) -> str:
    tests = [_argument_for(snapshot, key) for key in keys]
    return command_line([*snapshot.advice.reproduce, "-p", "no:dynamic_tcp", *tests])


def _ordered_command(snapshot: RunSnapshot, first: str, second: str) -> str:
    """Return a command that runs two tests in this order, however a hook sorts them."""
    order = f"dynamic_tcp_run_first={shlex.quote(function_of(first))}"
    flags = ["-p", "dynamic_tcp", "--tcp-guard=off", "--tcp-readonly", "-o", order]
    tests = [_argument_for(snapshot, key) for key in (first, second)]
    return command_line([*snapshot.advice.reproduce, *flags, *tests])


def _argument_for(snapshot: RunSnapshot, key: str) -> str:
    """Return a test as a command line names it, from the folder that the user is in."""
    if is_numbered(key) or not key.isprintable():
        key = function_of(key)
    return with_file(key, os.path.relpath(snapshot.root / file_of(key), snapshot.command.folder))
