"""What we know of particular plugins, and of pytest's own flags, that order tests."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pytest

from ...schedule.blocks import Group
from .marks import Marked, bins

FLUSHES = "flushes"
Labels = Sequence[Hashable]
"""One for each test. Where the label changes along the collected order, a new tier begins."""


def plugin_groups(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Group]:
    yield Group(_dependency_tests(config, items, marked), True, "pytest-dependency", pinned=True)
    if _orders_within_files(config):
        files = {items[test].path for test in placed_by_pytest_order(config, items, marked)}
        for path, tests in bins(range(len(items)), lambda test: items[test].path).items():
            if path in files:
                yield Group(tests, True, "pytest-order", pinned=True)


def tier_labels(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Labels]:
    yield from _cache_labels(config, items)
    placed = placed_by_pytest_order(config, items, marked)
    if placed and not _orders_within_files(config):
        yield each_apart(placed, len(items))


def database_uses(items: Sequence[pytest.Item]) -> Labels | None:
    """pytest-django's tiers, if it is there."""
    django = sys.modules.get("django.test")
    if django is None or "pytest_django.plugin" not in sys.modules:
        return None
    return [_database_use(item, django) for item in items]


def each_apart(tests: Sequence[int], size: int) -> Labels:
    """Labels under which these tests keep their very places."""
    labels: list[int | None] = [None] * size
    for test in tests:
        labels[test] = test
    return labels


def placed_by_pytest_order(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> list[int]:
    """The tests that it has given a place: `first`, `last` or a number."""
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
    """The plugin that has shuffled the tests, if any has."""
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
    """pytest-dependency skips a test whose prerequisite has not run.

    `depends()` can name any of these at run time.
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
    """`--ff` and `--nf`. pytest rewrites these cache entries only when the session ends."""
    for option, key in (("failedfirst", "cache/lastfailed"), ("newfirst", "cache/nodeids")):
        if config.getoption(option, False) and config.cache is not None:
            listed = set(config.cache.get(key, ()))
            yield [item.nodeid in listed for item in items]


def _database_use(item: pytest.Item, django: Any) -> str:
    """pytest-django runs tests that roll back, then those that flush the tables, then the rest."""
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
