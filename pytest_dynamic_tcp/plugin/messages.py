"""What our lines say."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

from ..history.changes import Kind
from ..history.lessons import Rule
from ..history.run import NO_WORKER, Verdict
from ..schedule.blocks import Block
from ..schedule.strategy import Scheduler, Static, Strategy
from ..wording import counted, duration
from .collection.changes_seen import ChangesSeen
from .collection.planning import Plan
from .options import Granularity
from .recording.order_file import worker_file
from .recording.recorder import RecordedRun
from .settings import Settings
from .summary import RunSummary

_MOST_NAMED = 3
_LONGEST_NAME = 200
_BASELINE = "collected order until the first failure, as a baseline"


def header(
    summary: RunSummary, settings: Settings, strategy: Strategy, shuffler: str | None
) -> str:
    parts = [f"replay of {settings.replay}" if settings.replay else _describe(strategy)]
    if settings.granularity is not Granularity.AUTO:
        parts.append(f"granularity {settings.granularity.value}")
    if settings.budget:
        parts.append(f"budget {settings.budget.text}")
    if runs := summary.earlier_runs:
        red = sum(run.red for run in runs)
        parts.append(f"{counted(len(runs), 'run')} of history ({red} red)")
    else:
        parts.append("no history yet")
        if strategy.is_default:
            parts.append(_BASELINE)
    rules = {lesson.rule for lesson in summary.lessons}
    if Rule.COLLECTED in rules:
        parts.append("collected order, since too many tests depend on it")
    elif Rule.WHOLE_FILES in rules:
        parts.append("whole files only, since many tests depend on order")
    elif rules:
        parts.append(f"{counted(len(summary.lessons), 'lesson')} about order")
    if settings.readonly:
        parts.append("read-only")
    if shuffler:
        parts.append(f"{shuffler}'s shuffle is the collected order")
    return "; ".join(parts)


def about_plan(
    summary: RunSummary, plan: Plan, settings: Settings, announced: Strategy | None
) -> Iterator[str]:
    """What the header could not know before collection."""
    if plan.kept_because:
        yield f"not reordering, because {plan.kept_because}"
    elif plan.is_baseline and summary.earlier_runs:
        yield f"all these tests are new: {_BASELINE}"
    elif announced and plan.strategy != announced:
        yield f"in force after collection: {_describe(plan.strategy)}"
    if plan.changes is not None:
        yield from _about_changes(plan.changes)
    if settings.budget and settings.budget.is_share and plan.seconds is None:
        yield "no durations are known yet, so the budget leaves nothing out"


def _about_changes(changes: ChangesSeen) -> Iterator[str]:
    nouns = {Kind.FUNCTION: "function", Kind.NAME: "module or class name", Kind.FILE: "data file"}
    parts = [counted(count, nouns[kind]) for kind, count in changes.changed.items() if count]
    if parts:
        tests = len(changes.reaching)
        verb = "reaches" if tests == 1 else "reach"
        yield f"{' and '.join(parts)} changed; {counted(tests, 'test')} {verb} the change"
    if changes.unreached:
        yield f"changed, but reached by no test: {_the_first_few(changes.unreached)}"


def _the_first_few(names: Sequence[str]) -> str:
    listed = ", ".join(name[:_LONGEST_NAME] for name in names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{listed} and {len(names) - _MOST_NAMED:,} more"
    return listed


def about_blocks(tree: Block) -> str:
    line = f"{counted(len(tree.tests), 'test')}; {counted(tree.movable_pieces(), 'piece')} can move"
    held = Counter[str]()
    for group in tree.all_groups():
        held[group.reason] += len(group.tests)
    if not held:
        return line
    largest = (f"{reason} ({count} tests)" for reason, count in held.most_common(_MOST_NAMED))
    return f"{line}; held together by {', '.join(largest)}"


def warnings(summary: RunSummary, settings: Settings) -> Iterator[str]:
    for text in summary.warnings:
        yield f"warning: {text}"
    plan = summary.plan
    if plan is None:
        return
    if plan.gone:
        yield (
            f"warning: the replayed order lists {counted(len(plan.gone), 'test')} "
            f"not collected now: {_the_first_few(plan.gone)}"
        )
    if summary.loop_end.left_out and settings.budget:
        yield (
            f"the budget of {settings.budget.text} is spent: {summary.loop_end.left_out} of "
            f"{counted(len(plan.order), 'test')} did not run, "
            "so this is no verdict on the whole suite"
        )


def about_result(summary: RunSummary, settings: Settings) -> Iterator[str]:
    plan, recorded = summary.plan, summary.recorded
    if plan is not None and recorded is not None and (first := recorded.first_failure):
        line = (
            f"first failure at test {first.position} of {len(plan.order)}, "
            f"after {duration(first.seconds)}"
        )
        if plan.kept_because is None:
            place = recorded.run.verdicts.index(Verdict.FAIL)
            estimate = duration(_time_until(place, recorded, plan))
            line += f"; in collected order: test {place + 1}, after an estimated {estimate}"
        yield line
        yield _how_to_replay(recorded, first.worker, settings)
    if summary.loop_end.foreign:
        yield "another plugin ran the loop, so the static order was kept"


def _how_to_replay(recorded: RecordedRun, worker: int, settings: Settings) -> str:
    if recorded.stored:
        order = recorded.run.id
        if worker != NO_WORKER:
            order += f":gw{worker}"
    elif settings.order_file:
        order = shlex.quote(str(worker_file(settings.order_file, worker)))
    else:
        return (
            "this order is not stored; "
            "--tcp-order-file=FILE writes one that --tcp-replay can repeat"
        )
    return f"repeat this order with --tcp-replay={order}"


def _describe(strategy: Strategy) -> str:
    names = {Static.GIVEN: "hook", Static.RANDOM: f"random (seed {strategy.seed})"}
    parts = [f"{names.get(strategy.static, strategy.static.value)} + {strategy.scheduler.value}"]
    if strategy.static is Static.LEARNED:
        parts.append(f"objective {strategy.objective.value}")
    if strategy.scheduler is not Scheduler.NONE:
        chosen = {"k": strategy.k, "history length": strategy.history_length}
        parts += (f"{name} {value}" for name, value in chosen.items() if value is not None)
    return ", ".join(parts)


def _time_until(place: int, recorded: RecordedRun, plan: Plan) -> float:
    """When the test at this place would have ended in collected order.

    A test takes what it took in this run, or else what the history expects of it.
    """
    run = recorded.run
    known = [seconds for seconds in run.durations if not math.isnan(seconds)]
    expected = plan.seconds or [sum(known) / max(len(known), 1)] * len(run.durations)
    workers = len(set(run.workers or [0]))
    between_tests = max(recorded.seconds * workers - sum(known), 0.0) / len(run.executed)
    costs = []
    for test, seconds in enumerate(run.durations[: place + 1]):
        costs.append(between_tests + (expected[test] if math.isnan(seconds) else seconds))
    return sum(costs[:-1]) / workers + costs[-1]
