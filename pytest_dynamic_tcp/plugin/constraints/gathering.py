"""Finding all that limits how the collected tests may move: groups, tiers and shared workers."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise

import pytest

from ...nodeids import file_of, function_of
from ...schedule.blocks import Group
from .. import private
from ..collected import CollectedTests, Marked, bins
from ..globs import matching
from ..options import Granularity
from ..settings import Settings
from . import other_plugins
from .fixture_sharing import Sharing

_MOST_PARTS = 3
"""A hook that makes at most this many stretches is taken to mean them, as in "slow tests last".

More stretches are taken for the side effect of a sort.
"""


def with_constraints(
    collected: CollectedTests,
    settings: Settings,
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    marked: Marked,
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """Return `collected` with the limits that fixtures, markers, hooks and our options set.

    The other arguments are those of `describe_collection`.
    """
    config, keys = items[0].config, collected.keys
    groups = [
        *requested_groups(settings, items, keys, marked),
        *other_plugins.plugin_groups(config, items, marked),
        *other_plugins.named_by_markers(items, keys, marked),
        *other_plugins.steps_of_one_test(items, keys),
    ]
    database = other_plugins.database_uses(items)
    labels = list(other_plugins.tier_labels(config, items, marked))
    by_markers = other_plugins.placed_by_markers(items, marked)
    stretches = _stretches(
        items, found, [*labels, database], {*by_markers, *marked.get("order", ())}
    )
    # The longest is taken to be "all the rest". With no guard, only its tests may move.
    rest = max(stretches, key=len, default=range(len(items)))
    by_hooks = [test for test in range(len(items)) if test not in rest]
    by_order = other_plugins.placed_by_pytest_order(config, items, marked)
    requesting = []
    if settings.granularity is not Granularity.TEST:
        groups += _sharing_groups(items, keys, marked, requested)
        requesting = [test for test, item in enumerate(items) if private.takes_request(item)]
    return collected._replace(
        groups=groups,
        tiers=_numbered([*labels, database, _apart([*by_markers, *by_hooks], items)]),
        relaxed_tiers=_numbered([*labels, _apart(by_markers, items), _parts(stretches)]),
        placed_by_markers=[*by_markers, *by_order],
        placed_by_hooks=by_hooks,
        hooks=other_plugins.sorting_hooks(config) if by_hooks else "",
        flushing=[test for test, use in enumerate(database or ()) if use == other_plugins.FLUSHES],
        together=[[*by_markers, *by_order]],
        requesting=requesting,
    )


def _stretches(
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    labels: Sequence[other_plugins.Labels | None],
    accounted_for: set[int],
) -> list[range]:
    """Return the stretches that hooks have sorted the items into. A shuffle makes none."""
    config = items[0].config
    is_arbitrary = other_plugins.shuffler_of(config) or config.getoption("newfirst", False)
    if is_arbitrary or list(items) == list(found):
        return []
    known_tiers = _numbered(labels) or [0] * len(items)
    return other_plugins.stretches_of_hooks(items, found, known_tiers, accounted_for)


def _apart(tests: Sequence[int], items: Sequence[pytest.Item]) -> other_plugins.Labels | None:
    """Return labels that keep some tests in their places, or None if there are no such tests."""
    return other_plugins.each_apart(tests, len(items)) if tests else None


def _parts(stretches: Sequence[range]) -> other_plugins.Labels | None:
    """Return the number of each test's stretch, or None if the stretches are too many to matter."""
    if not 0 < len(stretches) <= _MOST_PARTS:
        return None
    return [number for number, stretch in enumerate(stretches) for _ in stretch]


def _numbered(kinds: Sequence[other_plugins.Labels | None]) -> list[int] | None:
    """Return each test's tier, which rises wherever a label changes, or None without labels."""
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
    """Yield the groups of tests that share a fixture, also one that collection does not show."""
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
    """Return the name of the fixture that holds an item's event loop, or an empty string.

    pytest-asyncio adds that fixture only when the test is set up.
    """
    mark = item.get_closest_marker("asyncio")
    scope = (mark.kwargs.get("loop_scope") or mark.kwargs.get("scope")) if mark else None
    try:
        return f"_{scope or item.config.getini('asyncio_default_test_loop_scope')}_scoped_runner"
    except ValueError:  # The plugin is not installed, or is too old to hide its fixture.
        return ""


def _forked_after_setup(sharing: Sharing, forked: set[int]) -> Iterator[Group]:
    """Yield groups that keep each forked test behind the first unforked user of its fixtures.

    What a forked test sets up ends with its process, so the next user would set it up again.
    """
    if not forked:
        return
    for users in sharing.users_of_long_lived():
        first = next((test for test in users if test not in forked), None)
        if first is not None:
            later = [test for test in users if test > first and test in forked]
            yield Group([first, *later], True, "pytest-forked")


# Orders that the user has asked of us: `keep_order` and the granularity.

_KEEPING_MARKERS = ("keep_order", "incremental")
"""The second is from a recipe in pytest's documentation, for a class of steps."""


def requested_groups(
    settings: Settings, items: Sequence[pytest.Item], keys: Sequence[str], marked: Marked
) -> Iterator[Group]:
    """Yield the groups that the user asks for, through `keep_order` or the granularity."""
    for marker in _KEEPING_MARKERS:
        yield from _marked_groups(marker, items, marked)
    listed = matching(settings.keep_order, keys)
    for tests in bins(listed, lambda test: file_of(keys[test])).values():
        yield Group(tests, True, "dynamic_tcp_keep_order", pinned=True)

    pieces = {}
    if settings.granularity is Granularity.CLASS:
        pieces = bins(range(len(items)), lambda test: _outermost_class(items[test]))
    elif settings.granularity is Granularity.MODULE:
        pieces = bins(range(len(items)), lambda test: items[test].path)
    for tests in pieces.values():
        yield Group(tests, True, f"granularity = {settings.granularity.value}")


def _marked_groups(marker: str, items: Sequence[pytest.Item], marked: Marked) -> Iterator[Group]:
    holders = bins(marked.get(marker, ()), lambda test: _holder(items[test], marker))
    for name, tests in holders.items():
        yield Group(
            tests, True, f"{marker} on {name}", pinned=True, is_guess=marker != "keep_order"
        )


def _holder(item: pytest.Item, marker: str) -> str:
    """Return the name of the outermost node that has a marker around an item.

    A marker on the function itself gives the function's name, and so keeps its cases in order.
    """
    for node in item.listchain()[:-1]:
        if any(mark.name == marker for mark in node.own_markers):
            return node.nodeid or str(node.path)
    return function_of(item.nodeid)


def _outermost_class(item: pytest.Item) -> Hashable:
    return next((node for node in item.listchain() if isinstance(node, pytest.Class)), None)
