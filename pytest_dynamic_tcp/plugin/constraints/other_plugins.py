"""Finding the orders that other plugins and conftests ask for."""

from __future__ import annotations

import os
import re
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import pytest

from ...nodeids import file_of, function_of, last_name_of, names_of
from ...schedule.blocks import Group
from .. import private, third_party
from ..collected import Marked, bins

# What we know of particular plugins, and of pytest's own flags, that order tests.

FLUSHES = "flushes"
Labels = Sequence[Hashable]
"""A label for each test. Where the label changes along the collected order, a tier begins."""


def plugin_groups(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Group]:
    """Yield the groups that pytest-dependency and pytest-order need."""
    yield Group(_dependency_tests(config, items, marked), True, "pytest-dependency", pinned=True)
    if _orders_within_files(config):
        files = {items[test].path for test in placed_by_pytest_order(config, items, marked)}
        for path, tests in bins(range(len(items)), lambda test: items[test].path).items():
            if path in files:
                yield Group(tests, True, "pytest-order", pinned=True)


def tier_labels(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Labels]:
    """Yield the labels for the tiers of `--ff`, `--nf` and pytest-order."""
    yield from _cache_labels(config, items)
    placed = placed_by_pytest_order(config, items, marked)
    if placed and not _orders_within_files(config):
        yield each_apart(placed, len(items))


def database_uses(items: Sequence[pytest.Item]) -> Labels | None:
    """Return each test's tier under pytest-django, or None if that plugin is not loaded."""
    django = sys.modules.get("django.test")
    if django is None or "pytest_django.plugin" not in sys.modules:
        return None
    return [_database_use(item, django) for item in items]


def each_apart(tests: Sequence[int], size: int) -> Labels:
    """Return labels for `size` tests, under which the given ones keep their exact places."""
    labels: list[int | None] = [None] * size
    for test in tests:
        labels[test] = test
    return labels


def placed_by_pytest_order(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> list[int]:
    """Return the tests to which pytest-order gives a place: `first`, `last` or a number."""
    if not config.pluginmanager.has_plugin("orderingplugin"):
        return []
    tests = set()
    for test in marked.get("order", ()):
        marks = items[test].iter_markers("order")
        if any(mark.args or mark.kwargs.get("index") is not None for mark in marks):
            tests.add(test)
    if prefix := config.getoption("order_marker_prefix", None):
        for name in marked:
            if re.match(rf"{re.escape(prefix)}\d", name):
                tests.update(marked[name])
    if config.getoption("order_group_scope", None):  # A mark then places its whole file.
        files = {items[test].path for test in tests}
        return [test for test, item in enumerate(items) if item.path in files]
    return sorted(tests)


def shuffler_of(config: pytest.Config) -> str | None:
    """Return the name of the plugin that has shuffled the tests, or None."""
    if config.getoption("randomly_reorganize", False):
        return "pytest-randomly"
    chosen = [config.getoption(f"random_order_{name}", "default:") for name in ("bucket", "seed")]
    all_default = all(str(value).startswith("default:") for value in chosen)
    if config.getoption("random_order_enabled", False) or not all_default:
        return "pytest-random-order"
    return None


def _dependency_tests(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> Sequence[int]:
    """Return the tests that pytest-dependency tracks.

    That plugin skips a test whose prerequisite has not run, and `depends()` can name any of these
    tests at run time.
    """
    try:
        all_marked = config.getini("automark_dependency") is True
    except ValueError:  # The plugin is not installed.
        return ()
    if all_marked:
        return list(range(len(items)))
    return marked.get("dependency", ())


def _orders_within_files(config: pytest.Config) -> bool:
    return config.getoption("order_scope", None) in ("module", "class")


def _cache_labels(config: pytest.Config, items: Sequence[pytest.Item]) -> Iterator[Labels]:
    """Yield the labels for `--ff` and `--nf`, from pytest's cache.

    pytest rewrites those entries only when the session ends, so they are the ones that it used.
    """
    for option, key in (("failedfirst", "cache/lastfailed"), ("newfirst", "cache/nodeids")):
        if config.getoption(option, False) and config.cache is not None:
            listed = set(config.cache.get(key, ()))
            yield [item.nodeid in listed for item in items]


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
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_PLACING_MARKERS = frozenset(
    {"run", "last", *_ORDINALS, *(f"{ordinal}_to_last" for ordinal in _ORDINALS)}
)
"""The markers of pytest-ordering."""
_STEP_PARAMETERS = frozenset({"________step_name_", "test_step"})
"""The parameters that pytest-steps makes, unless the user names one."""
_NAMING_PLUGINS = {"depends": "pytest_depends", "order": "pytest_order"}
"""The markers that are known to name other tests, each with the plugin that reads it."""


def placed_by_markers(items: Sequence[pytest.Item], marked: Marked) -> list[int]:
    """Return the tests that pytest-ordering places, also those that it did not have to move."""
    if not third_party.is_loaded(items[0].config, "pytest_ordering"):
        return []
    return sorted({test for name in _PLACING_MARKERS for test in marked.get(name, ())})


def named_by_markers(
    items: Sequence[pytest.Item], keys: Sequence[str], marked: Marked
) -> Iterator[Group]:
    """Yield a group for each name in a marker, with every test that the name could mean.

    That covers `depends(on=["test_a"])` and `order(after="test_a")`. A name may be that of a
    function, a class or a file, or one that a test has given itself with `name=`.
    """
    asking: dict[str, set[int]] = defaultdict(set)
    markers: dict[str, str] = {}
    answering: dict[str, set[int]] = defaultdict(set)
    for test, mark in _custom_marks(items, marked):
        for name in _names_in(mark):
            asking[name].add(test)
            markers[name] = mark.name
        if isinstance(alias := mark.kwargs.get("name"), str):
            answering[last_name_of(alias)].add(test)
    if not asking:
        return
    config = items[0].config
    for test, key in enumerate(keys):
        for name in asking.keys() & [file_of(key), *names_of(key)]:
            answering[name].add(test)
    for name, tests in asking.items():
        if name in answering:
            is_known = third_party.is_loaded(config, _NAMING_PLUGINS.get(markers[name], ""))
            linked, reason = sorted(tests | answering[name]), f"the marker {markers[name]}"
            yield Group(linked, True, reason, pinned=True, is_guess=not is_known)


def _custom_marks(
    items: Sequence[pytest.Item], marked: Marked
) -> Iterator[tuple[int, pytest.Mark]]:
    for name in sorted(marked.keys() - _ABOUT_NO_OTHER_TEST):
        for test in marked[name]:
            for mark in items[test].iter_markers(name):
                yield test, mark


def _names_in(mark: pytest.Mark) -> Iterator[str]:
    values = [*mark.args, *(value for key, value in mark.kwargs.items() if key != "name")]
    for value in values:
        texts = value if isinstance(value, list | tuple | set) else [value]
        yield from (last_name_of(text) for text in texts if isinstance(text, str))


def steps_of_one_test(items: Sequence[pytest.Item], keys: Sequence[str]) -> Iterator[Group]:
    """Yield a group for the steps of each test, which pytest-steps collects as its cases."""
    if not items[0].config.pluginmanager.has_plugin("steps"):
        return
    stepped = [
        test
        for test, item in enumerate(items)
        if any("step" in name for name in getattr(getattr(item, "callspec", None), "params", ()))
    ]
    for tests in bins(stepped, lambda test: function_of(keys[test])).values():
        is_guess = _STEP_PARAMETERS.isdisjoint(vars(items[tests[0]])["callspec"].params)
        yield Group(tests, True, "pytest-steps", pinned=True, is_guess=is_guess)


def stretches_of_hooks(
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    tiers: Sequence[int],
    accounted_for: set[int],
) -> list[range]:
    """Return the stretches into which hooks have sorted the items, or none if they have not.

    A hook's sort key is hidden, but the result falls into stretches in which tests stand as they
    were `found`. A hook that puts slow tests last turns `a B c d E f` into `a c d f | B E`.

    Moves between the known `tiers` are ignored, and so are the tests that are `accounted_for`.
    """
    tests = [test for test in range(len(items)) if test not in accounted_for]
    starts = _stretch_starts(tests, items, _positions(found), tiers)
    if not starts:
        return []
    positions = _positions(private.in_fixture_order(found))  # pytest's own hook moves tests too.
    starts = _stretch_starts(tests, items, positions, tiers)
    if not starts:
        return []
    return [range(*pair) for pair in pairwise([0, *starts, len(items)])]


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


def _positions(items: Sequence[pytest.Item]) -> Mapping[pytest.Item, int]:
    return {item: position for position, item in enumerate(items)}


def _stretch_starts(
    tests: Sequence[int],
    items: Sequence[pytest.Item],
    positions: Mapping[pytest.Item, int],
    tiers: Sequence[int],
) -> list[int]:
    """Return the tests that were found earlier than the test that now stands before them."""
    known = [test for test in tests if items[test] in positions]
    return [
        test
        for before, test in pairwise(known)
        if positions[items[test]] < positions[items[before]] and tiers[test] == tiers[before]
    ]
