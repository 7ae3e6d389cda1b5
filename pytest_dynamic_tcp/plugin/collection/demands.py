"""All that limits how the collected tests may move: groups, tiers, and who shares a worker."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise

import pytest

from ...nodeids import function_of
from ...schedule.blocks import Group
from .. import private
from ..options import Granularity
from ..settings import Settings
from . import implied_orders, other_plugins
from .collected import CollectedTests
from .constraints import requested_groups
from .fixture_sharing import Sharing
from .marks import Marked


def with_demands(
    collected: CollectedTests,
    settings: Settings,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    marked: Marked,
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """The arguments are those of `describe_collection`."""
    config, keys = items[0].config, collected.keys
    groups = [
        *requested_groups(settings, items, keys, marked),
        *other_plugins.plugin_groups(config, items, marked),
        *implied_orders.named_by_markers(items, keys, marked),
        *implied_orders.steps_of_one_test(items, keys),
    ]
    database = other_plugins.database_uses(items)
    labels, placed = _tier_labels(config, items, found, marked, database)
    requesting = []
    if settings.granularity is not Granularity.TEST:
        groups += _sharing_groups(items, keys, marked, requested)
        requesting = [test for test, item in enumerate(items) if private.takes_request(item)]
    return collected._replace(
        groups=groups,
        tiers=_numbered([*labels, database]),
        loose_tiers=_numbered(labels),
        flushing=[test for test, use in enumerate(database or ()) if use == other_plugins.FLUSHES],
        together=[placed],
        requesting=requesting,
    )


def _tier_labels(
    config: pytest.Config,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    marked: Marked,
    database: other_plugins.Labels | None,
) -> tuple[list[other_plugins.Labels], list[int]]:
    """The parts of the collected order that others have put one after the other.

    Tests move only inside a part. Also returns the tests that a marker has given their places.
    """
    labels = list(other_plugins.tier_labels(config, items, marked))
    placed = implied_orders.placed_by_markers(items, marked)
    fixed = list(placed)
    is_arbitrary = other_plugins.shuffler_of(config) or config.getoption("newfirst", False)
    if not is_arbitrary and list(items) != list(found):
        known_tiers = _numbered([*labels, database]) or [0] * len(items)
        accounted_for = {*placed, *marked.get("order", ())}
        fixed += implied_orders.placed_by_hooks(items, found, known_tiers, accounted_for)
    if fixed:
        labels.append(other_plugins.each_apart(fixed, len(items)))
    placed += other_plugins.placed_by_pytest_order(config, items, marked)
    return labels, placed


def _numbered(kinds: Sequence[other_plugins.Labels | None]) -> list[int] | None:
    """A number for each test, which rises wherever one of its labels changes."""
    labels = [kind for kind in kinds if kind is not None]
    if not labels:
        return None
    changes = (one != other for one, other in pairwise(zip(*labels, strict=True)))
    return list(accumulate(changes, initial=0))


def _sharing_groups(
    items: Sequence[pytest.Item],
    keys: Sequence[str],
    marked: Marked,
    requested: Mapping[str, Sequence[str]],
) -> Iterator[Group]:
    sharing = Sharing()
    loops = {test: _event_loop(items[test]) for test in marked.get("asyncio", ())}
    for test, item in enumerate(items):
        hidden = requested.get(function_of(keys[test]), ()) if requested else ()
        if test in loops:
            hidden = [*hidden, loops[test]]
        sharing.add(item, hidden)
    yield from sharing.groups()
    yield from _forked_after_setup(sharing, set(marked.get("forked", ())))


def _event_loop(item: pytest.Item) -> str:
    """pytest-asyncio adds the fixture that holds the loop only when the test is set up."""
    mark = item.get_closest_marker("asyncio")
    scope = (mark.kwargs.get("loop_scope") or mark.kwargs.get("scope")) if mark else None
    try:
        return f"_{scope or item.config.getini('asyncio_default_test_loop_scope')}_scoped_runner"
    except ValueError:  # The plugin is not installed, or is too old to hide its fixture.
        return ""


def _forked_after_setup(sharing: Sharing, forked: set[int]) -> Iterator[Group]:
    """What a forked test sets up dies with it.

    So it must stay behind the test that sets it up for everyone.
    """
    if forked:
        for users in sharing.users_of_long_lived():
            first = next((test for test in users if test not in forked), None)
            if first is not None:
                yield Group(
                    [first, *(t for t in users if t > first and t in forked)], True, "pytest-forked"
                )
