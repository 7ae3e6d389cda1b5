"""From the collected tests and the history to an order.

numpy is imported here, and only when there is something to order.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...history.run import PYTEST_OVERHEAD
from ...history.store import Note
from ...schedule.blocks import Block
from ...schedule.engine import Engine
from ...schedule.strategy import Scheduler, Static, Strategy
from ...schedule.tree import build_tree
from ..notices import Notices
from ..recording.history_access import HistoryAccess
from .collected import CollectedTests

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


def fixed_plan(keys: Sequence[str], strategy: Strategy, why: str) -> Plan:
    """Collected order, whatever the verdicts."""
    return Plan(keys, strategy, range(len(keys)), kept_because=why)


def make_plan(
    collected: CollectedTests,
    strategy: Strategy,
    history: HistoryAccess,
    notices: Notices,
    *,
    timed: bool,
) -> Plan:
    """`timed`: durations are wanted, for a budget or for workers, even if no test can move."""
    plan = Plan(collected.keys, strategy, range(len(collected.keys)))
    with notices.surviving(IN_COLLECTED_ORDER):
        plan = replace(
            plan, tree=(tree := build_tree(len(collected.keys), collected.groups, collected.tiers))
        )
        inert = strategy.static is Static.COLLECTED and strategy.scheduler is Scheduler.NONE
        to_order = tree.movable_pieces() and (strategy.budgeted or not inert)
        if collected.keys and (timed or to_order):
            return _ordered(plan, tree, collected, history)
        return plan
    return replace(plan, kept_because=COULD_NOT_ORDER)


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
    engine = Engine(tree, planner.scores(suite, strategy))
    seconds = planner.summary.expected_seconds(planner.summary.rows(plan.keys)).tolist()
    return replace(
        plan,
        order=engine.static_order(),
        engine=engine,
        seconds=None if math.isnan(seconds[0]) else seconds,
        setup_seconds=suite.setup_seconds,
    )
