"""Applying the static order to the collected items."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Generator, Sequence
from operator import is_
from pathlib import Path
from typing import NamedTuple

import pytest

from ...history.keys import numbered_key, storable
from ...history.orders import OrderError, find_order
from ...history.run import OrderedBy
from ...nodeids import function_of
from ...wording import printable
from ..collection.collected import CollectedTests, collects_whole_functions, keys_of
from ..collection.description import describe_collection, static_scores
from ..collection.planning import COULD_NOT_ORDER, IN_COLLECTED_ORDER, Plan, fixed_plan
from ..notices import unnoticed
from ..recording.history_access import HistoryAccess
from ..session import RunSession

# `--tcp-replay`: finding an earlier order, and the collected tests in it.


class Replay(NamedTuple):
    source: str
    names: Sequence[str]

    def match(self, node_ids: Sequence[str], keys: Sequence[str]) -> tuple[list[int], list[str]]:
        """The listed tests, in the listed order, and the names that are gone."""
        positions = self.positions(node_ids, keys)
        order = [test for test in positions if test is not None]
        if not order:
            raise pytest.UsageError(
                f"--tcp-replay: none of the {len(self.names)} tests in {self.source} "
                f"is among the {len(keys)} collected"
            )
        pairs = list(zip(self.names, positions, strict=True))
        found = {name for name, test in pairs if test is not None}
        return order, [name for name in self.names if name not in found]

    def positions(self, node_ids: Sequence[str], keys: Sequence[str]) -> list[int | None]:
        """For each name, the collected test that it means, or None. No test is given twice."""
        tests: dict[str, deque[int]] = defaultdict(deque)
        places: Counter[str] = Counter()
        for test, key in enumerate(keys):
            function = function_of(key)
            places[function] += 1
            numbered = numbered_key(function, places[function])
            for name in {key, printable(key), node_ids[test], numbered}:
                tests[name].append(test)
        taken: set[int] = set()
        positions: list[int | None] = []
        for name in self.names:
            candidates = tests.get(name) or tests.get(storable(name))
            while candidates and candidates[0] in taken:
                candidates.popleft()
            if candidates:
                taken.add(candidates[0])
            positions.append(candidates.popleft() if candidates else None)
        return positions


def find_replay(wanted: str, history: HistoryAccess, folder: Path) -> Replay:
    try:
        order = find_order(wanted, history.stored_runs, history.read_run, folder)
    except OrderError as error:
        raise pytest.UsageError(f"--tcp-replay: {error}") from None
    return Replay(order.source, order.names)


# Applying the static order to the collected items.


class Ordering:
    """Applies the static order, after every other plugin has selected, sharded and sorted."""

    def __init__(self, run: RunSession) -> None:
        self._run, self._config = run, run.config
        self._replay: Replay | None = None
        self._numbered_keys: dict[str, str] | None = None
        self.collected: list[pytest.Item] = []
        """The items in collected order, by which the plan counts them."""
        self._ordered: list[pytest.Item] = []
        self._plan: Plan | None = None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, items: list[pytest.Item]
    ) -> Generator[None, object, object]:
        everything = list(items)
        result = yield
        self._order(session, items, everything)
        return result

    def find_replay(self) -> None:
        if wanted := self._run.settings.replay:
            self._replay = find_replay(
                wanted, self._run.history, self._config.invocation_params.dir
            )

    def plan_for(self, session: pytest.Session) -> Plan:
        """The plan for the final items, which a plugin may have changed since we ordered them."""
        items = session.items
        if (
            self._plan is not None
            and len(items) == len(self._ordered)
            and all(map(is_, items, self._ordered))
        ):
            return self._plan
        remaining, ordered = set(items), iter(self._ordered)
        # Some were merely taken out.
        if all(item in ordered for item in items) and len(remaining) == len(items):
            items[:] = [item for item in dict.fromkeys(self.collected) if item in remaining]
        return self._order(session, items, items)

    def _order(
        self, session: pytest.Session, items: list[pytest.Item], everything: Sequence[pytest.Item]
    ) -> Plan:
        self.collected = list(items)
        self._plan = plan = self._make_plan(session, items, everything)
        self._run.adopt(plan)
        self._ordered = items[:] = [self.collected[test] for test in plan.order]
        if len(items) < len(self.collected):
            listed = set(items)
            self._config.hook.pytest_deselected(
                items=[item for item in self.collected if item not in listed]
            )
        return plan

    def _make_plan(
        self,
        session: pytest.Session,
        items: Sequence[pytest.Item],
        everything: Sequence[pytest.Item],
    ) -> Plan:
        run, config = self._run, self._config
        strategy = run.settings.strategy(hooked=False)
        scores = None if self._replay else static_scores(config, run.settings, items)
        with run.notices.surviving(IN_COLLECTED_ORDER), unnoticed():
            requested = run.history.fixtures.requested
            collected = describe_collection(session, run.settings, items, everything, requested)
            numbered_keys = self._find_numbered_keys(collected, everything) if items else {}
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

    def _find_numbered_keys(
        self, collected: CollectedTests, everything: Sequence[pytest.Item]
    ) -> dict[str, str]:
        if self._numbered_keys is None:
            same = len(everything) == len(collected.keys) and all(
                map(is_, everything, self.collected)
            )
            keys = collected.keys if same else keys_of(everything, self._config.rootpath)
            self._numbered_keys = (
                self._run.history.numbered_keys(keys)
                if collects_whole_functions(self._config)
                else {}
            )
        return self._numbered_keys
