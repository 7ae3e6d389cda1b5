"""Orders that somebody has asked for: `keep_order`, the granularity, and other plugins."""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import accumulate, pairwise
from typing import Any

import pytest

from ...nodeids import function_of, last_name_of, names_of
from ...schedule.blocks import Group
from ..options import Granularity
from ..settings import Settings

Marked = Mapping[str, Sequence[int]]
"""By marker name, the tests that have it, whether their own or inherited."""


def find_marked(items: Sequence[pytest.Item]) -> Marked:
    marked: dict[str, list[int]] = defaultdict(list)
    parent, inherited = None, set[str]()
    for test, item in enumerate(items):
        if item.parent is not parent:
            parent = item.parent
            inherited = {mark.name for mark in parent.iter_markers()} if parent else set()
        for name in (
            inherited.union(mark.name for mark in item.own_markers)
            if item.own_markers
            else inherited
        ):
            marked[name].append(test)
    return dict(marked)


def explicit_groups(
    config: pytest.Config, settings: Settings, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Group]:
    yield from _kept_in_order(config, settings, items, marked)
    if settings.granularity in (Granularity.CLASS, Granularity.MODULE):
        holder = (
            _outermost_class
            if settings.granularity is Granularity.CLASS
            else lambda item: item.path
        )
        for tests in bins(range(len(items)), lambda test: holder(items[test])).values():
            yield Group(tests, True, f"granularity = {settings.granularity.value}")
    yield Group(_dependency_tests(config, items, marked), True, "pytest-dependency", pinned=True)
    if config.pluginmanager.has_plugin("orderingplugin"):
        yield from _relative_orders(items, marked)
        if _orders_within_files(config):
            files = {items[test].path for test in numbered_tests(config, items, marked)}
            for tests in bins(
                range(len(items)), lambda t: items[t].path if items[t].path in files else None
            ).values():
                yield Group(tests, True, "pytest-order", pinned=True)


def tiers(config: pytest.Config, items: Sequence[pytest.Item], marked: Marked) -> list[int] | None:
    """Parts of the collected order that other plugins have put one after the other.

    Tests move only inside a part.
    """
    labels = [*_cache_labels(config, items), *_django_labels(config, items)]
    if (numbered := set(numbered_tests(config, items, marked))) and not _orders_within_files(
        config
    ):
        labels.append([test if test in numbered else None for test in range(len(items))])
    if not labels:
        return None
    return list(
        accumulate((one != other for one, other in pairwise(zip(*labels, strict=True))), initial=0)
    )


def numbered_tests(
    config: pytest.Config, items: Sequence[pytest.Item], marked: Marked
) -> list[int]:
    """Those that pytest-order has given a place: `first`, `last` or a number."""
    if not config.pluginmanager.has_plugin("orderingplugin"):
        return []
    tests = {
        test
        for test in marked.get("order", ())
        if any(
            mark.args or mark.kwargs.get("index") is not None
            for mark in items[test].iter_markers("order")
        )
    }
    if prefix := config.getoption("order_marker_prefix", None):
        tests.update(
            test
            for name in marked
            if re.match(rf"{re.escape(prefix)}\d", name)
            for test in marked[name]
        )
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


def bins(tests: Sequence[int], label: Callable[[int], Hashable]) -> dict[Any, list[int]]:
    """The tests by their label. Those labelled None are left out."""
    found: dict[Any, list[int]] = defaultdict(list)
    for test in tests:
        found[label(test)].append(test)
    found.pop(None, None)
    return found


def _outermost_class(item: pytest.Item) -> Hashable:
    return next((node for node in item.listchain() if isinstance(node, pytest.Class)), None)


def _kept_in_order(
    config: pytest.Config, settings: Settings, items: Sequence[pytest.Item], marked: Marked
) -> Iterator[Group]:
    def holder(test: int) -> str:
        # The outermost mark decides. On a function, it keeps that function's cases in order.
        item = items[test]
        node = next(
            node
            for node in item.listchain()
            if any(mark.name == "keep_order" for mark in node.own_markers)
        )
        return function_of(item.nodeid) if node is item else node.nodeid or str(node.path)

    for name, tests in bins(marked.get("keep_order", ()), holder).items():
        yield Group(tests, True, f"keep_order on {name}", pinned=True)
    if settings.keep_order:
        globs = [glob.removeprefix("./").rstrip("/") for glob in settings.keep_order]
        # `**/` may also stand for no folder at all, a bare name matches anywhere, and a folder
        # holds its files.
        globs += [glob.replace("**/", "") for glob in globs] + [
            f"*/{glob}" for glob in globs if "/" not in glob
        ]
        globs += [f"{glob}/*" for glob in globs]
        for path, tests in bins(range(len(items)), lambda test: items[test].path).items():
            name = (
                path.relative_to(config.rootpath) if path.is_relative_to(config.rootpath) else path
            ).as_posix()
            if any(fnmatchcase(name, glob) for glob in globs):
                yield Group(tests, True, "dynamic_tcp_keep_order", pinned=True)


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
    return list(range(len(items))) if all_marked else marked.get("dependency", ())


def _orders_within_files(config: pytest.Config) -> bool:
    return config.getoption("order_scope", None) in ("module", "class")


def _relative_orders(items: Sequence[pytest.Item], marked: Marked) -> Iterator[Group]:
    """`before` and `after`: a test stays in order with every test that the name could mean."""
    named: dict[str, list[int]] = defaultdict(list)
    for test in marked.get("order", ()):
        for mark in items[test].iter_markers("order"):
            for labels in (mark.kwargs.get("before", ()), mark.kwargs.get("after", ())):
                for label in labels if isinstance(labels, list | tuple) else [labels]:
                    named[last_name_of(str(label))].append(test)
    if not named:
        return
    related = {name: set(tests) for name, tests in named.items()}
    for test, item in enumerate(items):
        for name in related.keys() & names_of(item.nodeid):
            related[name].add(test)
    for tests in related.values():
        yield Group(sorted(tests), True, "pytest-order", pinned=True)


def _cache_labels(
    config: pytest.Config, items: Sequence[pytest.Item]
) -> Iterator[Sequence[Hashable]]:
    """`--ff` and `--nf`. pytest rewrites these cache entries only when the session ends."""
    for option, key in (("failedfirst", "cache/lastfailed"), ("newfirst", "cache/nodeids")):
        if config.getoption(option, False) and config.cache is not None:
            listed = set(config.cache.get(key, ()))
            yield [item.nodeid in listed for item in items]


def _django_labels(
    config: pytest.Config, items: Sequence[pytest.Item]
) -> Iterator[Sequence[Hashable]]:
    """pytest-django runs tests that roll back, then those that flush the tables, then the rest."""
    django = sys.modules.get("django.test")
    if django is None or "pytest_django.plugin" not in sys.modules:
        return

    def label(item: pytest.Item) -> str:
        cls, fixtures = getattr(item, "cls", None), getattr(item, "fixturenames", ())
        if cls is not None and issubclass(cls, django.TransactionTestCase):
            return "rolls back" if issubclass(cls, django.TestCase) else "flushes"
        mark = item.get_closest_marker("django_db")
        flags = (
            (*mark.args[:2], mark.kwargs.get("transaction"), mark.kwargs.get("reset_sequences"))
            if mark
            else ()
        )
        if any(flags) or "transactional_db" in fixtures or "live_server" in fixtures:
            return "flushes"
        return "rolls back" if mark or "db" in fixtures else "no database"

    yield list(map(label, items))
