"""Sorting the collected tests by their markers, or by any other label."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pytest

Marked = Mapping[str, Sequence[int]]
"""By marker name, the tests that have it, whether their own or inherited."""


class Excuses(NamedTuple):
    """The tests that collection already shows will skip, or may xfail, in whatever order."""

    skipping: Sequence[int] = ()
    xfailing: Sequence[int] = ()


NO_EXCUSES = Excuses()


def find_marked(items: Sequence[pytest.Item]) -> Marked:
    marked: dict[str, list[int]] = defaultdict(list)
    parent = None
    inherited: set[str] = set()
    for test, item in enumerate(items):
        if item.parent is not parent:
            parent = item.parent
            inherited = {mark.name for mark in parent.iter_markers()} if parent else set()
        names = inherited
        if item.own_markers:
            names = inherited.union(mark.name for mark in item.own_markers)
        for name in names:
            marked[name].append(test)
    return dict(marked)


def bins(tests: Iterable[int], label: Callable[[int], Hashable]) -> dict[Any, list[int]]:
    """The tests by their label. Those labelled None are left out."""
    found: dict[Any, list[int]] = defaultdict(list)
    for test in tests:
        found[label(test)].append(test)
    found.pop(None, None)
    return found


def find_excuses(items: Sequence[pytest.Item], marked: Marked) -> Excuses:
    skipping = {*marked.get("skip", ()), *_where_it_holds("skipif", items, marked)}
    xfailing = set(_where_it_holds("xfail", items, marked))
    parent = cls = None
    for test, item in enumerate(items):
        if item.parent is not parent:
            parent = item.parent
            cls = getattr(item, "cls", None)
        if cls is not None:
            holders = cls, getattr(cls, item.name, None)
            if any(getattr(each, "__unittest_skip__", False) for each in holders):
                skipping.add(test)
            if any(getattr(each, "__unittest_expecting_failure__", False) for each in holders):
                xfailing.add(test)
    return Excuses(sorted(skipping), sorted(xfailing))


def _where_it_holds(name: str, items: Sequence[pytest.Item], marked: Marked) -> Iterator[int]:
    """pytest evaluates a string or an object when the test starts, so that may see the order."""
    for test in marked.get(name, ()):
        for mark in items[test].iter_markers(name):
            conditions = [mark.kwargs["condition"]] if "condition" in mark.kwargs else mark.args
            if not conditions or any(isinstance(each, int) and each for each in conditions):
                yield test
