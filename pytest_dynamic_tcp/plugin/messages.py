"""What our lines say."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import pytest

from ..impact.changes import Kind
from ..nodeids import file_of
from ..schedule.strategy import Objective, Scheduler, Static, Strategy
from ..store.measurement import Measurement
from ..store.notes.dependence import DependencyKind, OrderDependency
from ..store.notes.impact import Invalidation
from ..store.run import NO_WORKER, OrderedBy
from ..wording import abbreviated_list, command_line, counted, duration, percent
from .advice import replay_command
from .collection.first_run import FirstRun
from .collection.plan import Plan
from .measuring import Miss
from .options import Granularity
from .recording.recorder import RecordedRun
from .session import LeftOut, RunSummary
from .settings import Settings

if TYPE_CHECKING:
    from ..impact.first_run import DiffOrder
    from .collection.priorities import ChangesSeen

_NOTABLE_SHARE = 0.5
"""If this much of a run cannot move, the user is told so without `-v`."""
_MOST_REASONS = 5
"""The limit for the lines about changes, and for those about fallbacks."""
_ORDERS = {
    Static.LEARNED: "likely failures first",
    Static.COLLECTED: "collected order",
    Static.RECENT_FAILURE: "recent failures first",
    Static.FASTEST: "fastest tests first",
    Static.RANDOM: "random order (seed {seed})",
    Static.GIVEN: "the order of your hook",
}
_BASELINE = "collected order until the first failure, as a baseline"


def header(
    summary: RunSummary, settings: Settings, strategy: Strategy, shuffler: str | None
) -> str:
    """Return the line for pytest's header: the order in force, and what the history holds."""
    parts = [f"replay of {settings.replay}" if settings.replay else _describe(strategy)]
    if settings.granularity is not Granularity.AUTO:
        parts.append(f"granularity {settings.granularity.value}")
    if settings.budget:
        parts.append(f"budget {settings.budget.text}")
    if settings.affected:
        parts.append("affected tests only")
    if runs := summary.earlier_runs:
        red = sum(run.red for run in runs)
        parts.append(f"{counted(len(runs), 'run')} of history ({red} red)")
    else:
        parts.append("no history yet")
        if strategy.is_default:
            parts.append(_about_base(summary.first_run))
    parts += _about_dependencies(summary.dependencies)
    if settings.readonly:
        parts.append("read-only")
    if shuffler:
        parts.append(f"{shuffler}'s shuffle is the collected order")
    return "; ".join(parts)


def _about_base(first_run: FirstRun) -> str:
    comparison = first_run.comparison
    if comparison is None:
        return _BASELINE
    if not comparison.has_changes:
        return f"the working tree is the same as {comparison.describe()}; {_BASELINE}"
    return f"comparing the working tree with {comparison.describe()}"


def about_missing_base(first_run: FirstRun) -> Iterator[str]:
    """Yield a line if git could not give the usual base for a run with no history."""
    if first_run.git_failure:
        yield f"git cannot tell what has changed ({first_run.git_failure})"
    elif first_run.missing:
        yield (
            f"this clone lacks {' and '.join(first_run.missing)}; to order a run by that diff, "
            "fetch more commits or name a base with --tcp-base"
        )


def _about_diff(order: DiffOrder) -> Iterator[str]:
    parts = []
    if order.edited:
        parts.append(counted(order.edited, "new or edited test"))
    if similar := len(order.chances) - order.edited:
        parts.append(f"{counted(similar, 'test')} with rare words of the change")
    if parts:
        yield f"first: {' and '.join(parts)}; the rest keep collected order"
    else:
        yield f"the change points to no test: {_BASELINE}"
    if order.unread:
        yield f"the diff is too large, so {counted(order.unread, 'changed file')} went unread"


def _about_dependencies(dependencies: Sequence[OrderDependency]) -> Iterator[str]:
    rules = {dependency.kind for dependency in dependencies}
    if DependencyKind.COLLECTED in rules:
        yield "collected order, since too many tests depend on it"
    elif DependencyKind.WHOLE_FILES in rules:
        yield "whole files only, since many tests depend on order"
    elif rules:
        yield f"{counted(len(dependencies), 'test')} with an order dependency"


def about_plan(
    summary: RunSummary, plan: Plan, settings: Settings, announced: Strategy | None
) -> Iterator[str]:
    """Yield the lines about the order that could not be known before collection."""
    if plan.ordered_by is not OrderedBy.PLUGIN:
        yield f"not reordering, because {plan.kept_because}"
    elif plan.is_baseline and summary.earlier_runs:
        yield f"all these tests are new: {_BASELINE}"
    elif announced and plan.strategy != announced:
        yield f"your hook gave no scores, so: {_describe(plan.strategy)}"
    if plan.by_diff is not None:
        yield from _about_diff(plan.by_diff)
    if plan.forecast.changes is not None and not settings.affected:
        yield from _about_changes(plan.forecast.changes)
    if plan.engine is not None and plan.strategy.is_default and not plan.is_baseline:
        yield from _what_goes_first(plan)
    if settings.budget and settings.budget.is_share and plan.forecast.seconds is None:
        yield "no durations are known yet, so the budget leaves nothing out"


def _what_goes_first(plan: Plan) -> Iterator[str]:
    """Yield a line about the tests that go first, apart from those that cover a change."""
    parts = []
    if plan.forecast.failed_last:
        parts.append(f"{counted(plan.forecast.failed_last, 'test')} that failed last time")
    if plan.new:
        parts.append(counted(plan.new, "new test"))
    if parts:
        yield f"among the first: {' and '.join(parts)}"


def _about_changes(changes: ChangesSeen) -> Iterator[str]:
    parts = [counted(changes.changed[x], x.value) for x in Kind if x.value and x in changes.changed]
    tests = len(changes.covering)
    covering = f"{counted(tests, 'test')} {'covers' if tests == 1 else 'cover'}"
    if parts:
        yield f"{' and '.join(parts)} changed; {covering} the change"
    elif tests:
        yield f"{covering} an earlier change, and did not run since"
    if changes.uncovered:
        yield f"changed, but no test is known to cover it: {abbreviated_list(changes.uncovered)}"


def about_blocks(plan: Plan, *, verbose: bool) -> Iterator[str]:
    """Yield a line on the tests that cannot move, and on what holds them.

    Unless `verbose` is set, it comes only if those are most of the run and some test has priority.
    """
    if plan.tree is None or plan.is_baseline:
        return
    seconds = plan.forecast.seconds or [1.0] * len(plan.keys)
    total = sum(seconds[test] for test in plan.order) or 1
    held: dict[str, float] = defaultdict(float)
    for block in plan.tree.walk():
        if block.is_fixed_sequence:
            largest = max(block.groups, key=lambda group: len(group.tests))
            held[largest.reason] += sum(seconds[test] for test in block.tests) / total
    for reason, tests in plan.placed.items():
        if tests:
            held[reason] += sum(seconds[test] for test in tests) / total
    share = min(sum(held.values()), 1.0)
    if held and (verbose or (share >= _NOTABLE_SHARE and plan.engine and _has_priorities(plan))):
        reasons = sorted(held, key=held.__getitem__, reverse=True)
        whole = "the time is in tests that" if plan.forecast.seconds else "the tests"
        causes = abbreviated_list(reasons)
        yield f"{percent(share)} of {whole} keep their order, because of {causes}"
    elif verbose:
        yield "no tests are held in order by a fixture, a marker or a hook"


def _has_priorities(plan: Plan) -> bool:
    changes = plan.forecast.changes
    return bool(plan.forecast.failed_last or plan.new or (changes and changes.last_impact.chances))


def warnings(summary: RunSummary, settings: Settings) -> Iterator[str]:
    """Yield the lines that are shown even under `-q`: warnings, and tests that were left out."""
    for text in summary.warnings:
        yield f"warning: {text}"
    if name := settings.runs_all_for:
        yield f"no test is left out, since the option {name} might delete its snapshots"
    plan = summary.plan
    if settings.affected:
        if summary.git_failure:
            yield f"git cannot list the files ({summary.git_failure}), so the folder was searched"
        yield from _about_affected(plan, summary.left_out)
    if plan is None:
        return
    if plan.gone:
        yield (
            f"warning: the replayed order lists {counted(len(plan.gone), 'test')} "
            f"not collected now: {abbreviated_list(plan.gone)}"
        )
    if summary.loop_end.left_out and settings.budget:
        yield (
            f"the budget of {settings.budget.text} is spent: {summary.loop_end.left_out} of "
            f"{counted(len(plan.order), 'test')} did not run, "
            "so this is no verdict on the whole suite"
        )


def _about_affected(plan: Plan | None, left_out: LeftOut) -> Iterator[str]:
    """Yield how many tests `--tcp-affected` has run, and why. The numbers add up."""
    chosen = len(plan.order) if plan else 0
    line = f"{counted(chosen, 'test')} affected, {left_out.tests:,} left out"
    if left_out.files:
        line += f" ({counted(left_out.files, 'file')} not collected)"
    if not chosen and left_out.tests:
        yield f"{line}: nothing that they depend on has changed"
    elif chosen:
        yield f"{line}, so this is no verdict on the whole suite" if left_out.tests else line
    if plan is not None:
        yield from _reasons(plan.reasons_to_run())
    if left_out.disables_cov_fail_under:
        yield "--cov-fail-under is not applied, since tests were left out"


def _reasons(reasons: Mapping[Invalidation, Sequence[str]]) -> Iterator[str]:
    largest_first = sorted(reasons, key=lambda each: (-len(reasons[each]), each.reason))
    for is_fallback, noun in (False, "other reason"), (True, "other fallback"):
        group = [each for each in largest_first if each.is_fallback == is_fallback]
        shown = _MOST_REASONS + (len(group) == _MOST_REASONS + 1)
        for each in group[:shown]:
            link = "as a fallback, since" if is_fallback else "since"
            yield f"  {len(reasons[each]):,} {link} {each.reason}"
        if rest := group[shown:]:
            yield f"  {sum(len(reasons[each]) for each in rest):,} for {counted(len(rest), noun)}"


def about_result(summary: RunSummary, settings: Settings, config: pytest.Config) -> Iterator[str]:
    """Yield the lines on when the first failure came, and on how to repeat the order."""
    plan, recorded = summary.plan, summary.recorded
    if plan is not None and recorded is not None and (first := recorded.first_failure):
        line = (
            f"first failure at test {first.position} of {len(plan.order)}, "
            f"after {duration(first.seconds)}"
        )
        has_moved = any(test != place for place, test in enumerate(recorded.run.executed))
        measurement = Measurement.of(recorded.run)
        collected = measurement.in_collected_order if measurement else None
        if plan.ordered_by is OrderedBy.PLUGIN and has_moved and collected:
            line += f"; in collected order: test {collected.place}"
            if collected.seconds is not None:
                line += f", after an estimated {duration(collected.seconds)}"
        yield line
        if has_moved or settings.order_file or first.worker != NO_WORKER:
            yield _how_to_replay(recorded, first.worker, settings, config)
    if summary.loop_end.foreign:
        yield "another plugin ran the tests, so results did not change the order"


def about_miss(miss: Miss, config: pytest.Config) -> str:
    """Return the line on a failure that `--tcp-affected` would have left out."""
    rule = f"{miss.file} -> {file_of(miss.key)}"
    if config.inipath is not None and config.inipath.suffix == ".toml":
        rule = json.dumps([rule], ensure_ascii=False)
    others = f" and {counted(miss.count - 1, 'other failure')}" if miss.count > 1 else ""
    return (
        f"--tcp-affected would have missed {miss.key}{others}, although {miss.file} has changed; "
        f"if that is the cause, add to pytest's configuration: dynamic_tcp_depends = {rule}"
    )


def _how_to_replay(
    recorded: RecordedRun, worker: int, settings: Settings, config: pytest.Config
) -> str:
    words = replay_command(config, settings, recorded.run.id if recorded.stored else None, worker)
    if words is None:
        return "to replay such an order later, keep the file that --tcp-order-file=FILE writes"
    return f"repeat this order with: {command_line(words)}"


def _describe(strategy: Strategy) -> str:
    order = _ORDERS[strategy.static].format(seed=strategy.seed)
    if strategy.static is Static.LEARNED and strategy.objective is Objective.COUNT:
        order += ", however long they take"
    if strategy.scheduler is Scheduler.NONE:
        return f"{order}, fixed at the start"
    if strategy.scheduler is Scheduler.CP:
        order += ", adjusted after each result by the cp rule"
    elif not strategy.is_default:
        order += ", adjusted after each result"
    chosen = {"k": strategy.k, "history length": strategy.history_length}
    return ", ".join(
        [order, *(f"{name} {value}" for name, value in chosen.items() if value is not None)]
    )
