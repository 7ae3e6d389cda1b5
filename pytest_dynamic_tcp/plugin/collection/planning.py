"""Building the plan of a run from the collected tests and the history.

numpy is imported here, and only when there is something to order.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...nodeids import function_of
from ...schedule.blocks import Block, Ends, pruned, without_gaps
from ...schedule.strategy import Scheduler, Static, Strategy
from ...store.database import Note
from ...store.footprints.tables import Footprint
from ...store.notes.dependence import DependencyKind, Evidence, OrderDependency
from ...store.run import OrderedBy
from ..collected import CollectedTests
from ..constraints.learned_orders import (
    behind_everything,
    behind_writers,
    dependency_orders,
    unseen_requests,
)
from ..constraints.tree import Constraints
from ..globs import matching
from ..notices import import_numpy
from ..recording.history_access import HistoryAccess
from ..recording.impact_access import ImpactAccess
from ..settings import Settings, TraceMode
from .first_run import FirstRun
from .plan import Forecast, Plan, Selection
from .selection import Affected, with_needed_tests
from .trace_choice import NO_TRACING, ToTrace, choose_to_trace

if TYPE_CHECKING:
    from ...ranking.planner import Planner
    from ...schedule.engine import Engine

# These complete the warning about a fault in the plugin, by saying what happens instead.
IN_COLLECTED_ORDER = "the tests run in collected order"
IN_STATIC_ORDER = "the remaining tests ran in static order"
COULD_NOT_ORDER = "the plugin could not choose another"

Footprints = Sequence[Footprint | None]
"""The footprint of each collected test. It is empty if the run does not use footprints."""


def fixed_plan(collected: CollectedTests, strategy: Strategy, why: str) -> Plan:
    """Return a plan that keeps collected order whatever the verdicts, for the reason `why`."""
    keys = collected.keys
    return Plan(
        keys,
        strategy,
        range(len(keys)),
        expected_skips=collected.expected_skips,
        ordered_by=OrderedBy.COLLECTION,
        kept_because=why,
    )


class Planning(NamedTuple):
    """All that a plan is made from, apart from the tests.

    `plan` first gathers the constraints, and makes a tree of blocks of them. `--tcp-affected`
    prunes that tree. If anything may still move, the history is learned and an engine is built.
    Last comes the choice of the tests to trace.
    """

    root: Path
    settings: Settings
    dependencies: Sequence[OrderDependency]
    history: HistoryAccess
    impact: ImpactAccess
    workers: int
    """The number of xdist's workers, or 0 for a run in this process."""
    is_guarded: bool
    """Whether a rerun in collected order would put right a result that the order has changed."""
    affected: Affected | None
    """None without `--tcp-affected`."""
    first_run: FirstRun

    def plan(self, collected: CollectedTests) -> Plan:
        """Return the plan for the collected tests."""
        keys, settings = collected.keys, self.settings
        strategy = settings.strategy(hooked=collected.scores is not None)
        is_guided = strategy.is_default and settings.trace is not TraceMode.OFF
        uses_footprints = bool(keys) and (is_guided or settings.traces_all)
        footprints = self.impact.footprints_of(keys) if uses_footprints else []
        guiding = footprints if is_guided and any(footprints) else []
        new = self.history.new_tests(keys)
        by_diff = self.first_run.order(self.root, keys) if strategy.is_default else None
        baseline = None
        if strategy.is_default and len(new) == len(keys):
            baseline = by_diff.chances if by_diff else {}

        constraints = self._constraints(collected, strategy, new, baseline, guiding)
        tree = constraints.tree(collected)
        selection, chosen = self._select(collected, constraints, footprints)
        order: Sequence[int] = range(len(keys))
        if chosen is not None:
            tree = pruned(tree, chosen)
            order = sorted(tree.tests)

        engine = None
        forecast = Forecast(not_collected=dict.fromkeys(self._not_collected, 0.0))
        has_reason = constraints.moves_to_ends or bool(selection.invalidations)
        if order and (has_reason or self._needs_an_engine(strategy, tree)):
            engine, forecast = self._rank(collected, strategy, tree, guiding, baseline)
            order = engine.static_order()
        return Plan(
            keys,
            strategy,
            order,
            tree=tree,
            engine=engine,
            selection=selection,
            forecast=forecast,
            to_trace=self._to_trace(keys, order, footprints, forecast),
            expected_skips=collected.expected_skips,
            flushing=collected.flushing,
            placed=constraints.placed(collected),
            new=len(new),
            is_baseline=engine is not None and baseline is not None,
            by_diff=by_diff if engine is not None else None,
        )

    # What limits the order.

    def _constraints(
        self,
        collected: CollectedTests,
        strategy: Strategy,
        new: Collection[int],
        baseline: Mapping[int, float] | None,
        guiding: Footprints,
    ) -> Constraints:
        """Return the limits on the order. `baseline` is as in `_rank`."""
        keys = collected.keys
        groups, learned_ends = dependency_orders(self.dependencies, keys)
        groups += collected.groups
        groups += behind_writers(self.history.file_uses, keys)
        groups += behind_everything(self._failing_in_collected_order(), keys)
        keeps_collected_order = baseline is not None and not self.workers
        if baseline or not keeps_collected_order:
            groups += unseen_requests(collected.requesting, new, keys)
        if keeps_collected_order:
            groups = list(without_gaps(groups))
        if strategy.static in (Static.LEARNED, Static.RECENT_FAILURE):
            in_flight = (test for test, key in enumerate(keys) if key in self.history.in_flight)
            learned_ends = Ends(learned_ends.first.union(in_flight), learned_ends.last)
        first, last = self.settings.run_first, self.settings.run_last
        ends = Ends(frozenset(matching(first, keys)), frozenset(matching(last, keys)))
        relaxing = guiding if guiding and self._relaxing_pays() else []
        return Constraints(groups, ends, learned_ends, self._fixed_functions(), relaxing)

    def _failing_in_collected_order(self) -> set[str]:
        """Return the tests whose known failure another order might hide."""
        if not self.settings.guard.reruns:
            return set()
        least = Evidence.HIDDEN if self.is_guarded else Evidence.ALL_BEFORE
        return self.history.known_outcomes.failing(least)

    def _fixed_functions(self) -> set[str]:
        """Return the test functions that keep their collected positions.

        Those are the ones that may be order-dependent. A budget is for finding failures in little
        time, which waiting for all earlier tests would defeat.
        """
        if self.settings.budget is not None:
            return set()
        unclear = {each.test for each in self.dependencies if each.kind is DependencyKind.POSITION}
        return unclear.difference(map(function_of, self.history.known_outcomes.flaky_tests()))

    def _relaxing_pays(self) -> bool:
        """Return whether some test is worth bringing forward, and the guard can undo any harm."""
        has_been_red = any(stored.red for stored in self.history.stored_runs)
        return self.is_guarded and (has_been_red or bool(self.impact.changes))

    # Which tests run.

    @property
    def _not_collected(self) -> Sequence[str]:
        return self.affected.not_collected if self.affected else ()

    def _select(
        self, collected: CollectedTests, constraints: Constraints, footprints: Footprints
    ) -> tuple[Selection, set[int] | None]:
        """Return what `--tcp-affected` does or would do, and the tests to run, or None for all."""
        keys, affected = collected.keys, self.affected
        if affected is None and any(footprints) and (impact := self.impact.impact()):
            traced = {key for key, x in zip(keys, footprints, strict=True) if x and x.traced_at}
            affected = Affected.of(impact, self.history, traced)
        if affected is None:
            return Selection(), None
        invalidations = {
            test: why for test, key in enumerate(keys) if (why := affected.invalidation_of(key))
        }
        always = constraints.always_needed(collected)
        chosen = with_needed_tests(invalidations, constraints.groups, always, footprints)
        if self.affected is None:
            return Selection(unaffected=set(range(len(keys))) - chosen), None
        return Selection(invalidations), chosen

    def _to_trace(
        self, keys: Sequence[str], order: Sequence[int], footprints: Footprints, forecast: Forecast
    ) -> ToTrace:
        if not footprints or self.history.writable_folder is None:
            return NO_TRACING
        if self.settings.traces_all:
            return choose_to_trace(keys, footprints, self.dependencies, order, None)
        changes = forecast.changes
        covering = [*changes.edited, *changes.covering] if changes else []
        return choose_to_trace(keys, footprints, self.dependencies, covering, forecast.seconds)

    # In what order they run.

    def _needs_an_engine(self, strategy: Strategy, tree: Block) -> bool:
        """Return whether a test may move, or the run needs durations or the tests of a change."""
        budget = self.settings.budget
        is_inert = strategy.static is Static.COLLECTED and strategy.scheduler is Scheduler.NONE
        may_move = tree.movable_pieces() > 0 and (strategy.budgeted or not is_inert)
        needs_durations = self.workers > 0 or (budget is not None and budget.is_share)
        return may_move or needs_durations or bool(self.impact.changes)

    def _rank(
        self,
        collected: CollectedTests,
        strategy: Strategy,
        tree: Block,
        guiding: Footprints,
        baseline: Mapping[int, float] | None,
    ) -> tuple[Engine, Forecast]:
        """Score the tests, and return the engine that walks the tree by those scores.

        `baseline` is None unless all tests are new. Then collected order holds until the first
        failure, and it has the chances of the tests that git's diff brings forward.
        """
        import_numpy()
        from ...ranking.planner import Suite
        from ...schedule.adaptive import AdaptiveScores, BaselineScores
        from ...schedule.engine import Engine
        from .priorities import find_priorities

        keys, history = collected.keys, self.history
        planner = self._trained_planner(strategy, keys)
        summary = planner.summary
        signals = changes = None
        if guiding and (impact := self.impact.impact()):
            signals, changes = find_priorities(
                self.root, collected, guiding, impact, summary, set(history.changed)
            )
        fixture_seconds = history.fixtures.seconds
        suite = Suite(keys, history.changed, collected.scores, fixture_seconds, tree, signals)
        scores = planner.scores(suite, strategy)
        if baseline is not None and isinstance(scores, AdaptiveScores):
            scores = BaselineScores(scores, baseline)

        rows = summary.rows(keys)
        seconds = summary.expected_seconds(rows).tolist()
        skipped_seconds = summary.expected_seconds(summary.rows(self._not_collected)).tolist()
        forecast = Forecast(
            seconds=None if math.isnan(seconds[0]) else seconds,
            longest=summary.records["longest"][rows].tolist(),
            setup_seconds=suite.setup_seconds,
            not_collected=dict(zip(self._not_collected, skipped_seconds, strict=True)),
            failed_last=int((summary.records["streak"][rows] > 0).sum()),
            changes=changes,
        )
        return Engine(tree, scores, len(keys)), forecast

    def _trained_planner(self, strategy: Strategy, keys: Sequence[str]) -> Planner:
        """Return a planner that has learned the history, and that knows the collected tests."""
        from ...ranking.planner import Planner
        from ...ranking.training import inherit_function_history, planner_for

        history = self.history
        learned = history.read_store(
            lambda store: planner_for(store, strategy, store.stored_runs())
        )
        planner, state = learned or (Planner(strategy), None)
        if state is not None:
            history.keep_note(Note.LEARNED, state)
        inherit_function_history(planner, keys)
        return planner
