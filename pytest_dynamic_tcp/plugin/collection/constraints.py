"""Orders that the user has asked of us: `keep_order` and the granularity."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import pytest

from ...nodeids import file_of, function_of
from ...schedule.blocks import Group
from ..globs import matching
from ..options import Granularity
from ..settings import Settings
from .marks import Marked, bins

_KEEPING_MARKERS = ("keep_order", "incremental")
"""The second is from a recipe in pytest's documentation, for a class of steps."""


def requested_groups(
    settings: Settings, items: Sequence[pytest.Item], keys: Sequence[str], marked: Marked
) -> Iterator[Group]:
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
        yield Group(tests, True, f"{marker} on {name}", pinned=True)


def _holder(item: pytest.Item, marker: str) -> str:
    """The outermost mark decides. On a function, it keeps that function's cases in order."""
    for node in item.listchain()[:-1]:
        if any(mark.name == marker for mark in node.own_markers):
            return node.nodeid or str(node.path)
    return function_of(item.nodeid)


def _outermost_class(item: pytest.Item) -> Hashable:
    return next((node for node in item.listchain() if isinstance(node, pytest.Class)), None)
