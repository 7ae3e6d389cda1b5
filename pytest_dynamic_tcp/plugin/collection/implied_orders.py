"""Orders that a plugin or a conftest probably means, found without knowing the plugin.

There are three signs: it has moved tests, a marker names another test, or a marker gives a place.
A wrong guess only makes tests move less than they might.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import pytest

from ...nodeids import file_of, function_of, last_name_of, names_of
from ...schedule.blocks import Group
from .. import private
from .marks import Marked, bins

_ABOUT_NO_OTHER_TEST = frozenset(
    {"parametrize", "skip", "skipif", "xfail", "usefixtures", "filterwarnings", "xdist_group"}
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_PLACING_MARKERS = frozenset(
    {"run", "last", *_ORDINALS, *(f"{ordinal}_to_last" for ordinal in _ORDINALS)}
)
"""pytest-ordering's."""
_PLACING_ARGUMENTS = frozenset({"order", "position", "priority"})


def placed_by_markers(items: Sequence[pytest.Item], marked: Marked) -> list[int]:
    """The tests with a marker such as `run(order=2)`, which may be in its place without moving."""
    placed = {
        test
        for test, mark in _custom_marks(items, marked)
        if mark.name in _PLACING_MARKERS or not _PLACING_ARGUMENTS.isdisjoint(mark.kwargs)
    }
    return sorted(placed)


def named_by_markers(
    items: Sequence[pytest.Item], keys: Sequence[str], marked: Marked
) -> Iterator[Group]:
    """A test whose marker names another stays in order with every test that the name could mean.

    That covers `depends(on=["test_a"])` and `order(after="test_a")`. A name may be that of a
    function, a class or a file, or one that a test has given itself with `name=`.
    """
    asking: dict[str, set[int]] = defaultdict(set)
    reasons: dict[str, str] = {}
    answering: dict[str, set[int]] = defaultdict(set)
    for test, mark in _custom_marks(items, marked):
        for name in _names_in(mark):
            asking[name].add(test)
            reasons[name] = f"the marker {mark.name}"
        if isinstance(alias := mark.kwargs.get("name"), str):
            answering[last_name_of(alias)].add(test)
    if not asking:
        return
    for test, key in enumerate(keys):
        for name in asking.keys() & [file_of(key), *names_of(key)]:
            answering[name].add(test)
    for name, tests in asking.items():
        if name in answering:
            yield Group(sorted(tests | answering[name]), True, reasons[name], pinned=True)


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
        for text in value if isinstance(value, list | tuple | set) else [value]:
            if isinstance(text, str):
                yield last_name_of(text)


def steps_of_one_test(items: Sequence[pytest.Item], keys: Sequence[str]) -> Iterator[Group]:
    """pytest-steps makes each step of a test a case of it."""
    if not items[0].config.pluginmanager.has_plugin("steps"):
        return
    stepped = [
        test
        for test, item in enumerate(items)
        if any("step" in name for name in getattr(getattr(item, "callspec", None), "params", ()))
    ]
    for tests in bins(stepped, lambda test: function_of(keys[test])).values():
        yield Group(tests, True, "pytest-steps", pinned=True)


def stretches_of_hooks(
    items: Sequence[pytest.Item],
    found: Sequence[pytest.Item],
    tiers: Sequence[int],
    accounted_for: set[int],
) -> list[range]:
    """How a hook has moved the items that were `found`. Empty if none has.

    Its sort key is hidden, but the result falls into stretches in which tests stand as they were
    found. A hook that puts slow tests last turns `a B c d E f` into `a c d f | B E`.

    Moves between the known `tiers`, and of the tests that are `accounted_for`, are no news.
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
    """Which of them has moved tests cannot be told, so all are named."""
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
    """The tests that were found earlier than the test that now stands before them."""
    known = [test for test in tests if items[test] in positions]
    return [
        test
        for before, test in pairwise(known)
        if positions[items[test]] < positions[items[before]] and tiers[test] == tiers[before]
    ]
