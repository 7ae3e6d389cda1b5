"""Summaries of the state that tests share, which show whether a test has altered that state."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

_SUMMARY_LEVELS = 3
"""A summary of shared state follows references through this many levels."""
_MAX_VALUES_PER_LEVEL = 2000
"""A summary looks at no more values than this on each deeper level, to stay cheap."""
_PLAIN = (str, bytes, int, float, bool, type(None))
_CONTAINERS = (list, tuple, set, frozenset)
_OPAQUE = (type, ModuleType, FunctionType)


def summarize_state(values: Iterable[object]) -> list[object]:
    """Return a rough summary of some values, to compare before and after a test.

    It has the plain values and the sizes of the containers and objects, down to a fixed depth. So
    it differs if a test adds to a container or sets an attribute. No method of the values is
    called, since a mock or a lazy object would notice.
    """
    summary: list[object] = []
    level = list(values)
    with suppress(RuntimeError):  # Another thread is changing one of them.
        for _ in range(_SUMMARY_LEVELS):
            parts = [_parts_of(value) for value in level]
            summary += (value for value in level if type(value) in _PLAIN)
            summary += map(len, parts)
            next_level = [part for some in parts for part in list(some)[:_MAX_VALUES_PER_LEVEL]]
            level = next_level[:_MAX_VALUES_PER_LEVEL]
    return summary


def own_attributes(holder: object) -> list[object]:
    """Return the values of a module's or a class's own attributes, apart from dunders.

    A Django test case has none, since Django changes the class in order to isolate its tests.
    """
    django = getattr(sys.modules.get("django.test"), "SimpleTestCase", None)
    if isinstance(holder, type) and django in holder.__mro__:
        return []
    return [value for name, value in list(vars(holder).items()) if not name.startswith("__")]


def _parts_of(value: Any) -> Any:
    """Return a container's elements or an object's attribute values, without running its code."""
    kind = type(value)
    if kind in _CONTAINERS:
        return value
    if issubclass(kind, dict):
        return dict.values(value)
    if kind in _PLAIN or issubclass(kind, _OPAQUE):
        return ()
    try:
        return dict.values(object.__getattribute__(value, "__dict__"))
    except Exception:
        return ()
