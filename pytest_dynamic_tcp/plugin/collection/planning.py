"""From the collected tests and the history to an order.

numpy is imported here, and only when there is something to order.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...history.lessons import Lesson
from ...history.run import PYTEST_OVERHEAD
from ...history.store import Note
from ...schedule.baseline import BaselineScores, without_gaps
from ...schedule.blocks import Block
from ...schedule.engine import Engine
from ...schedule.strategy import Scheduler, Static, Strategy
from ...schedule.tree import Ends, build_tree, move_to_ends
from ..recording.history_access import HistoryAccess
from ..settings import Settings
from .collected import CollectedTests
from .globs import matching
from .learned_orders import behind_their_files, lesson_orders, unseen_requests

IN_COLLECTED_ORDER = "the tests run in collected order"
IN_STATIC_ORDER = "the remaining tests ran in static order"
COULD_NOT_ORDER = "the plugin could not choose another"


@dataclass(frozen=True)
class Plan:
    """Tests are counted by their position in collected order."""

    keys: Sequence[str]
    strategy: Strategy
    order: Sequence[int]
    tree: Block | None = None
    engine: Engine | None = None
    """None: `order` is final."""
    seconds: Sequence[float] | None = None
    """Expected, or None with no history."""
    setup_seconds: Callable[[Block], float] = lambda block: 0.0
    longest: Sequence[float] | None = None
    """The longest that each test has ever taken, or 0 if that is not known."""
    excused: Sequence[int] = ()
    """As in `CollectedTests`."""
    is_baseline: bool = False
    """Collected order holds until the first failure."""
    lessons: Sequence[Lesson] = ()
    """Those in force."""
    kept_because: str | None = None
    """Why the order is not ours to choose."""
    gone: Sequence[str] = ()
    """The names in a replayed order that are not collected now."""

    @property
    def expected_seconds(self) -> float | None:
        if self.seconds is None or self.tree is None:
            return None
        return (
            sum(self.seconds) + PYTEST_OVERHEAD * len(self.seconds) + self.setup_seconds(self.tree)
        )


def fixed_plan(collected: CollectedTests, strategy: Strategy, why: str) -> Plan:
    """Collected order, whatever the verdicts."""
    keys = collected.keys
    return Plan(keys, strategy, range(len(keys)), excused=collected.excused, kept_because=why)


def make_plan(
    collected: CollectedTests,
    settings: Settings,
    lessons: Sequence[Lesson],
    history: HistoryAccess,
    *,
    workers: int,
) -> Plan:
    """`workers` is 0 for a run in this process."""
    keys = collected.keys
    strategy = settings.strategy(hooked=collected.scores is not None)
    groups, learned_ends = lesson_orders(lessons, keys)
    groups += collected.groups
    groups += behind_their_files(history.plain.restless_tests(), keys)
    new = history.new_tests(keys)
    is_baseline = strategy.is_default and len(new) == len(keys)
    if is_baseline and not workers:
        groups = list(without_gaps(groups))
    else:
        groups += unseen_requests(collected.requesting, new, keys)

    first, last = (matching(globs, keys) for globs in (settings.run_first, settings.run_last))
    ends = Ends(frozenset(first), frozenset(last))
    tree = move_to_ends(build_tree(len(keys), groups, collected.tiers, ends), learned_ends)
    plan = Plan(keys, strategy, range(len(keys)), tree, excused=collected.excused, lessons=lessons)

    inert = strategy.static is Static.COLLECTED and strategy.scheduler is Scheduler.NONE
    may_move = tree.movable_pieces() > 0 and (strategy.budgeted or not inert)
    must_move = any((*ends, *learned_ends))
    needs_durations = workers > 0 or (settings.budget is not None and settings.budget.is_share)
    if keys and (may_move or must_move or needs_durations):
        return _ordered(replace(plan, is_baseline=is_baseline), tree, collected, history)
    return plan


def _ordered(plan: Plan, tree: Block, collected: CollectedTests, history: HistoryAccess) -> Plan:
    from ...model.planner import Planner, Suite
    from ...model.training import introduce, planner_for

    strategy = plan.strategy
    learned = history.consult(lambda store: planner_for(store, strategy, store.entries()))
    planner, cache = learned or (Planner(strategy), None)
    if cache is not None:
        history.keep_note(Note.LEARNED, cache)
    introduce(planner, plan.keys)
    suite = Suite(plan.keys, history.changed, collected.scores, history.fixtures.seconds, tree)
    scores = planner.scores(suite, strategy)
    if plan.is_baseline:
        scores = BaselineScores(scores, len(plan.keys))
    engine = Engine(tree, scores)
    rows = planner.summary.rows(plan.keys)
    seconds = planner.summary.expected_seconds(rows).tolist()
    return replace(
        plan,
        order=engine.static_order(),
        engine=engine,
        seconds=None if math.isnan(seconds[0]) else seconds,
        longest=planner.summary.records["longest"][rows].tolist(),
        setup_seconds=suite.setup_seconds,
    )
