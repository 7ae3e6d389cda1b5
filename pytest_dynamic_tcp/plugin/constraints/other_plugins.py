"""Finding the orders that other plugins and conftests ask for."""

from __future__ import annotations

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import pytest

from ...nodeids import file_of, function_of, last_name_of, names_of
from ...schedule.blocks import Group
from .. import private, third_party
from ..collected import CollectedItems, bins
from .tiers import borders_around, borders_between, tiers_of

# What we know of particular plugins, and of pytest's own flags, that order tests.

FLUSHES = "flushes"
"""The label in `database_uses` of a test that empties the tables."""
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_ORDERING_MARKERS = ("run", "last", *_ORDINALS, *(f"{each}_to_last" for each in _ORDINALS))
"""The markers of pytest-ordering."""


def plugin_groups(suite: CollectedItems) -> Iterator[Group]:
    """Yield the groups that other plugins need, whether they are known by name or not."""
    yield Group(_tracked_by_pytest_dependency(suite), True, "pytest-dependency", pinned=True)
    if _orders_within_files(suite.config):
        for tests in _whole_files(suite, placed_by_pytest_order(suite)):
            yield Group(tests, True, "pytest-order", pinned=True)
    yield from _named_by_markers(suite)
    yield from _steps_of_one_test(suite)


def plugin_borders(suite: CollectedItems) -> set[int]:
    """Return the borders of the tiers that `--ff`, `--nf` and pytest-order make."""
    config = suite.config
    borders: set[int] = set()
    # pytest rewrites its cache only when the session ends, so these are the entries that it used.
    for option, key in (("failedfirst", "cache/lastfailed"), ("newfirst", "cache/nodeids")):
        if config.getoption(option, False) and config.cache is not None:
            listed = set(config.cache.get(key, ()))
            borders |= borders_between(item.nodeid in listed for item in suite.items)
    if not _orders_within_files(config):
        borders |= borders_around(placed_by_pytest_order(suite))
    return borders


def database_uses(items: Sequence[pytest.Item]) -> list[str]:
    """Return the label of each test's tier under pytest-django, or [] without that plugin."""
    django = sys.modules.get("django.test")
    if django is None or "pytest_django.plugin" not in sys.modules:
        return []
    return [_database_use(item, django) for item in items]


def placed_by_pytest_order(suite: CollectedItems) -> list[int]:
    """Return the tests to which pytest-order gives a place: `first`, `last` or a number."""
    config = suite.config
    if not config.pluginmanager.has_plugin("orderingplugin"):
        return []
    marks = suite.marks["order"]
    tests = {test for test, mark in marks if mark.args or mark.kwargs.get("index") is not None}
    if prefix := config.getoption("order_marker_prefix", None):
        names = [name for name in suite.marks if re.match(rf"{re.escape(prefix)}\d", name)]
        tests.update(suite.marked(*names))
    if config.getoption("order_group_scope", None):  # A mark then places its whole file.
        tests.update(*_whole_files(suite, sorted(tests)))
    return sorted(tests)


def placed_by_pytest_ordering(suite: CollectedItems) -> list[int]:
    """Return the tests that pytest-ordering places, also those that it did not have to move."""
    is_loaded = third_party.is_loaded(suite.config, "pytest_ordering")
    return suite.marked(*_ORDERING_MARKERS) if is_loaded else []


def shuffler_of(config: pytest.Config) -> str | None:
    """Return the name of the plugin that has shuffled the tests, or None."""
    if config.getoption("randomly_reorganize", False):
        return "pytest-randomly"
    chosen = [config.getoption(f"random_order_{name}", "default:") for name in ("bucket", "seed")]
    all_default = all(str(value).startswith("default:") for value in chosen)
    if config.getoption("random_order_enabled", False) or not all_default:
        return "pytest-random-order"
    return None


def _tracked_by_pytest_dependency(suite: CollectedItems) -> list[int]:
    """Return the tests that pytest-dependency tracks.

    That plugin skips a test whose prerequisite has not run, and `depends()` can name any of these
    tests at run time.
    """
    try:
        tracks_all = suite.config.getini("automark_dependency") is True
    except ValueError:  # The plugin is not installed.
        return []
    return list(suite.tests) if tracks_all else suite.marked("dependency")


def _orders_within_files(config: pytest.Config) -> bool:
    return config.getoption("order_scope", None) in ("module", "class")


def _whole_files(suite: CollectedItems, tests: Sequence[int]) -> list[list[int]]:
    """Return all tests of each file that holds one of the given tests."""
    paths = {suite.items[test].path for test in tests}
    files = bins(suite.tests, lambda test: suite.items[test].path)
    return [whole for path, whole in files.items() if path in paths]


def _database_use(item: pytest.Item, django: Any) -> str:
    """Return how an item uses the database.

    pytest-django runs the tests that roll back, then those that flush the tables, then the rest.
    """
    cls = getattr(item, "cls", None)
    if cls is not None and issubclass(cls, django.TransactionTestCase):
        return "rolls back" if issubclass(cls, django.TestCase) else FLUSHES
    fixtures = getattr(item, "fixturenames", ())
    if "transactional_db" in fixtures or "live_server" in fixtures:
        return FLUSHES
    if mark := item.get_closest_marker("django_db"):
        named = mark.kwargs.get("transaction"), mark.kwargs.get("reset_sequences")
        return FLUSHES if any((*mark.args[:2], *named)) else "rolls back"
    return "rolls back" if "db" in fixtures else "no database"


# Orders that a plugin or a conftest probably means, found without knowing the plugin.
#
# There are two signs: it has moved tests, or a marker names another test. A wrong guess only makes
# tests move less than they might. Only a plugin that is known by name ties tests to one worker.

_ABOUT_NO_OTHER_TEST = frozenset(
    {"parametrize", "skip", "skipif", "xfail", "usefixtures", "filterwarnings", "xdist_group"}
)
_STEP_PARAMETERS = frozenset({"________step_name_", "test_step"})
"""The parameters that pytest-steps makes, unless the user names one."""
_NAMING_PLUGINS = {"depends": "pytest_depends", "order": "pytest_order"}
"""The markers that are known to name other tests, each with the plugin that reads it."""


def _named_by_markers(suite: CollectedItems) -> Iterator[Group]:
    """Yield a group for each name in a marker, with every test that the name could mean.

    That covers `depends(on=["test_a"])` and `order(after="test_a")`. A name may be that of a
    function, a class or a file, or one that a test has given itself with `name=`.
    """
    naming: dict[str, set[int]] = defaultdict(set)
    named: dict[str, set[int]] = defaultdict(set)
    markers: dict[str, str] = {}
    for marker in sorted(suite.marks.keys() - _ABOUT_NO_OTHER_TEST):
        for test, mark in suite.marks[marker]:
            for name in _names_in(mark):
                naming[name].add(test)
                markers[name] = marker
            if isinstance(alias := mark.kwargs.get("name"), str):
                named[last_name_of(alias)].add(test)
    for test, key in enumerate(suite.keys if naming else ()):
        for name in file_of(key), *names_of(key):
            named[name].add(test)
    for name, marker in markers.items():
        if name in named:
            is_known = third_party.is_loaded(suite.config, _NAMING_PLUGINS.get(marker, ""))
            tests = sorted(naming[name] | named[name])
            yield Group(tests, True, f"the marker {marker}", pinned=True, is_guess=not is_known)


def _names_in(mark: pytest.Mark) -> Iterator[str]:
    values = [*mark.args, *(value for key, value in mark.kwargs.items() if key != "name")]
    for value in values:
        texts = value if isinstance(value, list | tuple | set) else [value]
        yield from (last_name_of(text) for text in texts if isinstance(text, str))


def _steps_of_one_test(suite: CollectedItems) -> Iterator[Group]:
    """Yield a group for the steps of each test, which pytest-steps collects as its cases."""
    if not suite.config.pluginmanager.has_plugin("steps"):
        return
    for tests in bins(suite.tests, lambda test: function_of(suite.keys[test])).values():
        parameters = getattr(getattr(suite.items[tests[0]], "callspec", None), "params", ())
        if any("step" in name for name in parameters):
            is_guess = _STEP_PARAMETERS.isdisjoint(parameters)
            yield Group(tests, True, "pytest-steps", pinned=True, is_guess=is_guess)


def stretches_of_hooks(
    suite: CollectedItems, found: Sequence[pytest.Item], known_borders: set[int]
) -> list[range]:
    """Return the stretches into which hooks have sorted the items: one, if they have not.

    A hook's sort key is hidden, but the result falls into stretches in which tests stand as they
    were `found`. A hook that puts slow tests last turns `a B c d E f` into `a c d f | B E`.

    A shuffle does not count as sorting. Nor do moves across the `known_borders`, and the moves of
    tests that have a marker of pytest-order or pytest-ordering.
    """
    if shuffler_of(suite.config) or suite.config.getoption("newfirst", False):
        return [suite.tests]
    tiers = tiers_of(known_borders, len(suite.tests))
    marked = {*placed_by_pytest_ordering(suite), *suite.marked("order")}
    items = {test: item for test, item in enumerate(suite.items) if test not in marked}
    starts = _moved_back(items, found, tiers)
    if starts:  # The moves may be those of pytest's own hook, which sorts by fixture parameters.
        starts = _moved_back(items, private.in_fixture_order(found), tiers)
    return [range(*pair) for pair in pairwise([0, *starts, len(suite.tests)])]


def _moved_back(
    items: dict[int, pytest.Item], earlier_order: Sequence[pytest.Item], tiers: Sequence[int]
) -> list[int]:
    """Return the tests that once stood before the test of their tier that now precedes them."""
    positions = {item: position for position, item in enumerate(earlier_order)}
    once_at = {test: positions[item] for test, item in items.items() if item in positions}
    return [
        test
        for before, test in pairwise(once_at)
        if once_at[test] < once_at[before] and tiers[test] == tiers[before]
    ]


def sorting_hooks(config: pytest.Config) -> str:
    """Name all hooks that may have moved tests, since it cannot be told which one has."""
    names = []
    for hook in config.hook.pytest_collection_modifyitems.get_hookimpls():
        module = getattr(hook.function, "__module__", None) or "a plugin"
        if not module.startswith(("_pytest.", "pytest_dynamic_tcp.")):
            is_conftest = hook.plugin_name.endswith("conftest.py")
            names.append(
                os.path.relpath(hook.plugin_name, config.rootpath) if is_conftest else module
            )
    return f"pytest_collection_modifyitems in {' or '.join(names) or 'a plugin'}"
