"""The lines before the first test: the order in force, what has changed, and what goes first."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pytest

from ..impact.changes import Kind
from ..schedule.strategy import Objective, Scheduler, Static, Strategy
from ..store.notes.dependence import DependencyKind, OrderDependency
from ..store.run import OrderedBy
from ..wording import abbreviated_list, counted, our_line, percent
from .collection.description import HOOK
from .collection.first_run import FirstRun
from .collection.plan import Plan
from .constraints.other_plugins import shuffler_of
from .session import RunSession
from .settings import Granularity

if TYPE_CHECKING:
    from ..impact.first_run import DiffOrder
    from .collection.priorities import ChangesSeen

_NOTABLE_SHARE = 0.5
"""If this much of a run cannot move, the user is told so without `-v`."""
_ORDERS = {
    Static.LEARNED: "likely failures first",
    Static.COLLECTED: "collected order",
    Static.RECENT_FAILURE: "recent failures first",
    Static.FASTEST: "fastest tests first",
    Static.RANDOM: "random order (seed {seed})",
    Static.GIVEN: "the order of your hook",
}
_BASELINE = "collected order until the first failure, as a baseline"


class Header:
    """The plugin that adds our lines to pytest's header, and to its report on collection."""

    def __init__(self, run: RunSession) -> None:
        self._run = run
        self._announced: Strategy | None = None
        """The strategy that the header has named. The plan's differs if the hook gives None."""

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_header(self) -> list[str]:
        """Return the lines that say which order is in force, and how much history there is."""
        hooked = bool(getattr(self._run.config.hook, HOOK).get_hookimpls())
        self._announced = self._run.settings.strategy(hooked=hooked)
        first_line = _about_run(self._run, self._announced)
        return [our_line(line) for line in (first_line, *_about_missing_base(self._run.first_run))]

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_collectionfinish(self) -> list[str]:
        """Return the lines about the plan, such as what has changed and which tests go first."""
        plan, verbosity = self._run.plan, self._run.verbosity
        if plan is None or not plan.keys or verbosity < 0:
            return []
        lines = list(_about_plan(self._run, plan, self._announced))
        lines += _about_blocks(plan, verbose=verbosity > 0)
        return [our_line(line) for line in lines]

    def print_plan(self) -> None:
        """Print the lines about the plan on xdist's controller.

        The controller collects nothing, so pytest never calls `pytest_report_collectionfinish`
        there.
        """
        if reporter := self._run.config.pluginmanager.get_plugin("terminalreporter"):
            for line in self.pytest_report_collectionfinish():
                reporter.write_line(line)


def _about_run(run: RunSession, strategy: Strategy) -> str:
    """Return the first line: the order in force, and what the history holds."""
    settings = run.settings
    parts = [f"replay of {settings.replay}" if settings.replay else describe_order(strategy)]
    if settings.granularity is not Granularity.AUTO:
        parts.append(f"granularity {settings.granularity.value}")
    if settings.budget:
        parts.append(f"budget {settings.budget.text}")
    if settings.affected:
        parts.append("affected tests only")
    if runs := run.history.stored_runs:
        red = sum(earlier.red for earlier in runs)
        parts.append(f"{counted(len(runs), 'run')} of history ({red} red)")
    else:
        parts.append("no history yet")
        if strategy.is_default:
            parts.append(_about_base(run.first_run))
    parts += _about_dependencies(run.dependencies)
    if settings.readonly:
        parts.append("read-only")
    if shuffler := shuffler_of(run.config):
        parts.append(f"{shuffler}'s shuffle is the collected order")
    return "; ".join(parts)


def describe_order(strategy: Strategy) -> str:
    """Return a strategy in the user's words, such as "fastest tests first, fixed at the start"."""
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


def _about_base(first_run: FirstRun) -> str:
    comparison = first_run.comparison
    if comparison is None:
        return _BASELINE
    if not comparison.has_changes:
        return f"the working tree is the same as {comparison.describe()}; {_BASELINE}"
    return f"comparing the working tree with {comparison.describe()}"


def _about_missing_base(first_run: FirstRun) -> Iterator[str]:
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


def _about_plan(run: RunSession, plan: Plan, announced: Strategy | None) -> Iterator[str]:
    """Yield the lines about the order that could not be known before collection."""
    settings = run.settings
    if plan.ordered_by is not OrderedBy.PLUGIN:
        yield f"not reordering, because {plan.kept_because}"
    elif plan.is_baseline and run.history.stored_runs:
        yield f"all these tests are new: {_BASELINE}"
    elif announced and plan.strategy != announced:
        yield f"your hook gave no scores, so: {describe_order(plan.strategy)}"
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


def _about_blocks(plan: Plan, *, verbose: bool) -> Iterator[str]:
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
