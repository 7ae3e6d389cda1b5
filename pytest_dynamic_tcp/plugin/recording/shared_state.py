"""Whether a test alters what it shares with the other tests of its module or class."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

_DEPTH = 3
_MOST_ITEMS = 2000
_PLAIN = (str, bytes, int, float, bool, type(None))
_CONTAINERS = (list, tuple, set, frozenset)
_OPAQUE = (type, ModuleType, FunctionType)


def sketch(values: Iterable[object]) -> list[object]:
    """A rough picture of the values, which differs if a test adds to them or sets an attribute.

    It calls no method of theirs, since a mock or a lazy object would notice.
    """
    picture: list[object] = []
    level = list(values)
    with suppress(RuntimeError):  # Another thread is changing one of them.
        for _ in range(_DEPTH):
            parts = [_parts_of(value) for value in level]
            picture += (value for value in level if type(value) in _PLAIN)
            picture += map(len, parts)
            level = [part for some in parts for part in list(some)[:_MOST_ITEMS]][:_MOST_ITEMS]
    return picture


def own_attributes(holder: object) -> list[object]:
    """Of a module or a class. Django isolates its tests, and uses their class to do so."""
    django = getattr(sys.modules.get("django.test"), "SimpleTestCase", None)
    if django in (holder.__mro__ if isinstance(holder, type) else ()):
        return []
    return [value for name, value in list(vars(holder).items()) if not name.startswith("__")]


def _parts_of(value: Any) -> Any:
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
