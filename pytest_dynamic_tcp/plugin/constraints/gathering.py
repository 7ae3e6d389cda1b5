"""Finding the constraints that collection shows: groups, tiers and shared workers."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

import pytest

from ...nodeids import file_of, function_of
from ...schedule.blocks import Group
from .. import private
from ..collected import CollectedItems, CollectedTests, bins
from ..globs import matching
from ..settings import Granularity, Settings
from . import other_plugins
from .fixture_sharing import Sharing
from .tiers import borders_around, borders_between

_MOST_PARTS = 3
"""A hook that makes at most this many stretches is taken to mean them, as in "slow tests last".

More stretches are taken for the side effect of a sort.
"""


def gather_constraints(
    suite: CollectedItems,
    settings: Settings,
    found: Sequence[pytest.Item],
    requested: Mapping[str, Sequence[str]],
) -> CollectedTests:
    """Return the tests with the constraints that fixtures, markers, hooks and our options set.

    `found` and `requested` are as for `describe_collection`.
    """
    groups = [*_requested_groups(suite, settings), *other_plugins.plugin_groups(suite)]
    requesting = []
    if settings.granularity is not Granularity.TEST:
        groups += _sharing_groups(suite, requested)
        requesting = [test for test in suite.tests if private.takes_request(suite.items[test])]

    borders = other_plugins.plugin_borders(suite)
    database_uses = other_plugins.database_uses(suite.items)
    database_borders = borders_between(database_uses)
    stretches = other_plugins.stretches_of_hooks(suite, found, borders | database_borders)
    if len(stretches) <= _MOST_PARTS:
        borders.update(stretch.start for stretch in stretches)
    # The longest is taken to be "all the rest". With no guard, only its tests may move.
    rest = max(stretches, key=len)
    by_hooks = [test for test in suite.tests if test not in rest]
    by_ordering = other_plugins.placed_by_pytest_ordering(suite)
    by_markers = [*by_ordering, *other_plugins.placed_by_pytest_order(suite)]
    return CollectedTests(
        suite.keys,
        groups,
        borders=sorted(borders | borders_around(by_ordering)),
        soft_borders=sorted(database_borders | borders_around(by_hooks)),
        placed_by_markers=by_markers,
        placed_by_hooks=by_hooks,
        hooks=other_plugins.sorting_hooks(suite.config) if by_hooks else "",
        flushing=[test for test, use in enumerate(database_uses) if use == other_plugins.FLUSHES],
        together=[by_markers],
        requesting=requesting,
    )


# Fixtures.


def _sharing_groups(
    suite: CollectedItems, requested: Mapping[str, Sequence[str]]
) -> Iterator[Group]:
    """Yield the groups of tests that share a fixture, also one that collection does not show."""
    sharing = Sharing()
    loops = {test: [_event_loop(suite.items[test])] for test in suite.marked("asyncio")}
    for test, item in enumerate(suite.items):
        requested_late = requested.get(function_of(suite.keys[test]), ())
        sharing.add(item, [*requested_late, *loops.get(test, ())])
    yield from sharing.groups()
    if forked := set(suite.marked("forked")):
        yield from _forked_after_setup(sharing, forked)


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
    for users in sharing.users_of_long_lived():
        first = next((test for test in users if test not in forked), None)
        if first is not None:
            later = [test for test in users if test > first and test in forked]
            yield Group([first, *later], True, "pytest-forked")


# Orders that the user has asked of us: `keep_order` and the granularity.


def _requested_groups(suite: CollectedItems, settings: Settings) -> Iterator[Group]:
    """Yield the groups that the user asks for, through `keep_order` or the granularity."""
    items, keys = suite.items, suite.keys
    # `incremental` is from a recipe in pytest's documentation, for a class of steps.
    yield from _marked_groups(suite, "keep_order", is_guess=False)
    yield from _marked_groups(suite, "incremental", is_guess=True)
    listed = matching(settings.keep_order, keys)
    for tests in bins(listed, lambda test: file_of(keys[test])).values():
        yield Group(tests, True, "dynamic_tcp_keep_order", pinned=True)

    pieces = {}
    if settings.granularity is Granularity.CLASS:
        pieces = bins(suite.tests, lambda test: _outermost_class(items[test]))
    elif settings.granularity is Granularity.MODULE:
        pieces = bins(suite.tests, lambda test: items[test].path)
    for tests in pieces.values():
        yield Group(tests, True, f"granularity = {settings.granularity.value}")


def _marked_groups(suite: CollectedItems, marker: str, *, is_guess: bool) -> Iterator[Group]:
    holders = bins(suite.marked(marker), lambda test: _holder(suite.items[test], marker))
    for name, tests in holders.items():
        yield Group(tests, True, f"{marker} on {name}", pinned=True, is_guess=is_guess)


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
