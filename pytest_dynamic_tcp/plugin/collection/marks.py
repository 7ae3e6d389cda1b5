"""Sorting the collected tests by their markers, or by any other label."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import pytest

Marked = Mapping[str, Sequence[int]]
"""By marker name, the tests that have it, whether their own or inherited."""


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


def excused_tests(items: Sequence[pytest.Item], marked: Marked) -> list[int]:
    """The tests that collection already shows will skip or may xfail, in whatever order."""
    excused = {*marked.get("skip", ()), *marked.get("xfail", ())}
    for test in marked.get("skipif", ()):
        for mark in items[test].iter_markers("skipif"):
            conditions = mark.args or [mark.kwargs.get("condition", True)]
            if any(condition is not False for condition in conditions):
                excused.add(test)
    parent = cls = None
    for test, item in enumerate(items):
        if item.parent is not parent:
            parent = item.parent
            cls = getattr(item, "cls", None)
        if cls is not None and _is_excused_by_unittest(cls, item.name):
            excused.add(test)
    return sorted(excused)


def _is_excused_by_unittest(cls: type, name: str) -> bool:
    return any(
        getattr(holder, flag, False)
        for holder in (cls, getattr(cls, name, None))
        for flag in ("__unittest_skip__", "__unittest_expecting_failure__")
    )
