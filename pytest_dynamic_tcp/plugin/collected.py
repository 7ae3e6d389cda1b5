"""The value that describes the collected tests, and the keys and markers that it is made from.

A test is its position in collected order. Under xdist, one worker makes the description and sends
it to the controller, which has no items.
"""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from ..nodeids import file_of, has_parameters, with_file, without_file
from ..schedule.blocks import Group
from ..store.keys import storable
from ..store.notes.impact import Inventory
from ..tracing.tracer import ImportTrace

# Markers and labels.

Marked = Mapping[str, Sequence[int]]
"""For each marker name, the tests that have that marker, as their own or by inheritance."""


class ExpectedSkips(NamedTuple):
    """The tests that collection already shows will skip, or may xfail, in any order."""

    skipping: Sequence[int] = ()
    xfailing: Sequence[int] = ()


NO_EXPECTED_SKIPS = ExpectedSkips()


def find_marked(items: Sequence[pytest.Item]) -> Marked:
    """Return the tests that have each marker."""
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
    """Group some tests by their label, and leave out those whose label is None."""
    found: dict[Any, list[int]] = defaultdict(list)
    for test in tests:
        found[label(test)].append(test)
    found.pop(None, None)
    return found


def find_expected_skips(items: Sequence[pytest.Item], marked: Marked) -> ExpectedSkips:
    """Return the tests that a marker or a decorator of unittest's skips, or lets xfail."""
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
    return ExpectedSkips(sorted(skipping), sorted(xfailing))


def _where_it_holds(name: str, items: Sequence[pytest.Item], marked: Marked) -> Iterator[int]:
    """Yield the tests with a marker whose condition is already known to be true.

    A string or another object does not count. pytest evaluates such a condition when the test
    starts, so its value may depend on the order.
    """
    for test in marked.get(name, ()):
        for mark in items[test].iter_markers(name):
            conditions = [mark.kwargs["condition"]] if "condition" in mark.kwargs else mark.args
            if not conditions or any(isinstance(each, int) and each for each in conditions):
                yield test


# Keys.

_INSTALLED = ("site-packages", "dist-packages")


def keys_of(items: Sequence[pytest.Item], root: Path) -> list[str]:
    """Return the key under which the history knows each item.

    A key is a node id that is the same from any folder, in any checkout and on any system.
    """
    prefixes = _spellings_in_parameters(root)
    keys = []
    path, name = None, None
    for item in items:
        if item.path is not path:
            path, name = item.path, _name_outside(item.path, root)
        key = item.nodeid
        if name is not None:
            key = with_file(key, name)
        if "@" in key and (group := xdist_group(item)) is not None:
            key = key.removesuffix(f"@{group}")  # xdist 3.8 appends it under `loadgroup`.
        if "[" in key:
            for prefix in prefixes:
                key = key.replace(prefix, "")
        keys.append(storable(key))
    return keys


def _spellings_in_parameters(root: Path) -> set[str]:
    """Return the ways in which rootdir may be spelled in the id of a parameter.

    A parameter is often the path of a data file, and pytest doubles each backslash in its id.
    """
    if root.parent == root:
        return set()
    return {f"{root}{os.sep}".replace("\\", "\\\\"), f"{root.as_posix()}/"}


def collects_whole_functions(config: pytest.Config) -> bool:
    """Return whether the command line names no single case of a parametrized function.

    A numbered key is named for its place among its function's cases, so it needs all of them.
    """
    return not any(has_parameters(without_file(argument)) for argument in config.args)


def xdist_group(item: pytest.Item) -> str | None:
    """Return the name that xdist gives to an item's `xdist_group`, or None if it has none."""
    marks = item.iter_markers("xdist_group")
    names = {
        str(mark.args[0] if mark.args else mark.kwargs.get("name", "default")) for mark in marks
    }
    return "_".join(sorted(names)) if names else None


def _name_outside(path: Path, root: Path) -> str | None:
    """Return a stable name for a file that is installed or outside rootdir, and None for others.

    For such a file, pytest's node id depends on the command line, and may even lack the file.
    """
    for folder in _INSTALLED:
        if folder in path.parts and folder not in root.parts:
            return "/".join(path.parts[path.parts.index(folder) + 1 :])
    if path.is_relative_to(root):
        return None
    try:
        return Path(os.path.relpath(path, root)).as_posix()
    except ValueError:  # Another drive.
        return path.relative_to(path.anchor).as_posix()


# The description.


class CollectedTests(NamedTuple):
    """All that planning needs to know of the collected tests. It can be sent as JSON."""

    keys: Sequence[str]
    groups: Sequence[Group] = ()
    tiers: Sequence[int] | None = None
    """A number for each test that never falls in collected order. Lower tiers run first."""
    relaxed_tiers: Sequence[int] | None = None
    """The tiers that remain when soft constraints are relaxed.

    They leave out a hook's mere sorting, and pytest-django's tiers, which only need the `flushing`
    tests to come last.
    """
    placed_by_markers: Sequence[int] = ()
    """The tests to which a marker of pytest-order or pytest-ordering gives a place."""
    placed_by_hooks: Sequence[int] = ()
    """The tests that a hook has moved, and that keep their exact places in `tiers`."""
    hooks: str = ""
    """The hooks that may have moved those tests, in the user's words."""
    flushing: Sequence[int] = ()
    """The tests that empty pytest-django's tables."""
    opaque: Sequence[int] = ()
    """The tests that are no Python function, such as doctests. No trace shows their own text."""
    scores: Sequence[float] | None = None
    """The static score of each test, if the user's hook has given any."""
    together: Sequence[Sequence[int]] = ()
    """Sets of tests that must share a worker, but need not be neighbours."""
    expected_skips: ExpectedSkips = NO_EXPECTED_SKIPS
    requesting: Sequence[int] = ()
    """The tests that take `request`, and so can ask for fixtures that collection does not see."""
    whole: bool = False
    """In a worker's description, whether no function has lost cases to a selection."""
    inventory: Inventory = Inventory()
    imports: Sequence[ImportTrace] = ()
    node_ids_digest: str = ""
    """In a worker's description, a digest by which the controller checks xdist's own list."""
    skipped_files: Sequence[str] = ()
    """The files and folders that `--tcp-affected` has kept from being collected."""

    @classmethod
    def from_keys_alone(cls, keys: Sequence[str], mode: str) -> CollectedTests:
        """Return a description for when no worker has sent one. `mode` is xdist's `--dist`.

        Nothing is known of fixtures then, so collected order holds, and each file stays on one
        worker.
        """
        files = bins(range(len(keys)), lambda test: file_of(keys[test])).values()
        together = [list(range(len(keys)))] if mode == "loadgroup" else list(files)
        tiers = range(len(keys))
        return cls(keys, tiers=tiers, relaxed_tiers=tiers, together=together)

    def to_json(self) -> str:
        """Return the text that a worker sends to the controller."""
        groups = [
            group._asdict() | {"room": [group.room.start, group.room.stop]} for group in self.groups
        ]
        inventory = self.inventory.to_note()
        return json.dumps(self._asdict() | {"groups": groups, "inventory": inventory})

    @classmethod
    def from_json(cls, text: str) -> CollectedTests:
        """Read what `to_json` has written."""
        fields = json.loads(text)
        fields["groups"] = [Group(**x | {"room": range(*x["room"])}) for x in fields["groups"]]
        fields["expected_skips"] = ExpectedSkips(*fields["expected_skips"])
        fields["imports"] = list(map(ImportTrace.received, fields["imports"]))
        fields["inventory"] = Inventory.from_note(fields["inventory"])
        return cls(**fields)
