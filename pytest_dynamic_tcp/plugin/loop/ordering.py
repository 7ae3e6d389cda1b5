"""Applying the static order to the collected items."""

from __future__ import annotations

from collections.abc import Generator, Sequence

import pytest

from ...store.keys import storable
from ...store.orders import OrderError, find_order
from ...store.run import OrderedBy
from ..collected import CollectedTests, collects_whole_functions, keys_of
from ..collection.description import describe_collection, static_scores
from ..collection.plan import Plan
from ..collection.planning import COULD_NOT_ORDER, IN_COLLECTED_ORDER, fixed_plan
from ..collection.replay import Replay
from ..notices import without_warnings_or_gc
from ..session import RunSession


class Ordering:
    """The plugin that puts the collected items into static order, or into a replayed order.

    It acts after every other plugin has selected, sharded and sorted the items, so their result is
    the collected order. Items that the plan leaves out are reported as deselected.
    """

    def __init__(self, run: RunSession) -> None:
        self._run, self._config = run, run.config
        self._replay: Replay | None = None
        self._numbered_keys: dict[str, str] | None = None
        self.collected: list[pytest.Item] = []
        """The items in collected order. The plan refers to a test by its position here."""
        self._ordered: list[pytest.Item] = []
        self._plan: Plan | None = None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, items: list[pytest.Item]
    ) -> Generator[None, object, object]:
        """Order the items that are left when all other implementations of this hook have run."""
        all_items = list(items)
        result = yield
        self._order(session, items, all_items)
        return result

    def find_replay(self) -> None:
        """Load the order that `--tcp-replay` names, if any. Raises UsageError if that fails."""
        wanted, history = self._run.settings.replay, self._run.history
        if not wanted:
            return
        folder = self._config.invocation_params.dir
        try:
            order = find_order(wanted, history.stored_runs, history.read_run, folder)
        except OrderError as error:
            raise pytest.UsageError(f"--tcp-replay: {error}") from None
        self._replay = Replay(order.source, order.names)

    def plan_for(self, session: pytest.Session) -> Plan:
        """Return the plan for `session.items`, just before the tests run.

        If a plugin has changed the items since they were ordered, they are planned and ordered
        again.
        """
        items = session.items
        if self._plan is not None and items == self._ordered:
            return self._plan
        remaining, ordered = set(items), iter(self._ordered)
        is_subsequence = all(item in ordered for item in items)  # `in` advances the iterator.
        if is_subsequence and len(remaining) == len(items):
            # Items were only removed, so restore collected order before planning again.
            items[:] = [item for item in dict.fromkeys(self.collected) if item in remaining]
        return self._order(session, items, items)

    def _order(
        self, session: pytest.Session, items: list[pytest.Item], all_items: Sequence[pytest.Item]
    ) -> Plan:
        """Plan `items`, which are in collected order, and rearrange that list to match the plan.

        `all_items` are the items as they were before any hook selected or sorted them.
        """
        self.collected = list(items)
        self._plan = plan = self._make_plan(session, items, all_items)
        self._run.adopt(plan)
        self._ordered = items[:] = [self.collected[test] for test in plan.order]
        listed = set(items)
        if left_out := [item for item in self.collected if item not in listed]:
            self._config.hook.pytest_deselected(items=left_out)
        return plan

    def _make_plan(
        self,
        session: pytest.Session,
        items: Sequence[pytest.Item],
        all_items: Sequence[pytest.Item],
    ) -> Plan:
        """Return the plan for the items. After a fault of ours, the plan keeps collected order."""
        run, config = self._run, self._config
        strategy = run.settings.strategy(hooked=False)
        scores = None if self._replay else static_scores(config, run.settings, items)
        with run.notices.catching_faults(IN_COLLECTED_ORDER), without_warnings_or_gc():
            requested = run.history.fixtures.requested
            collected = describe_collection(session, run.settings, items, all_items, requested)
            numbered_keys = self._find_numbered_keys(all_items) if items else {}
            run.note_collection(collected, numbered_keys)
            if self._replay is None or not items:
                return run.make_plan(collected._replace(scores=scores), numbered_keys)
            order, gone = self._replay.match([item.nodeid for item in items], collected.keys)
            keys = [numbered_keys.get(key, key) for key in collected.keys]
            why = f"it replays {self._replay.source}"
            return Plan(
                keys, strategy, order, ordered_by=OrderedBy.REPLAY, kept_because=why, gone=gone
            )
        keys = [storable(item.nodeid) for item in items]
        return fixed_plan(CollectedTests(keys), strategy, COULD_NOT_ORDER)

    def _find_numbered_keys(self, all_items: Sequence[pytest.Item]) -> dict[str, str]:
        """Return a stable, numbered key for each key that differs at every collection.

        The mapping is computed once, and from `all_items`, since a case is numbered by its position
        among all cases of its function.
        """
        if self._numbered_keys is None:
            self._numbered_keys = {}
            if collects_whole_functions(self._config):
                keys = keys_of(all_items, self._config.rootpath)
                self._numbered_keys = self._run.numbered_keys(keys)
        return self._numbered_keys
