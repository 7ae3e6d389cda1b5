"""The collected tests: as pytest's items with their keys and markers, and as a plain value.

A test is its position in collected order. Under xdist, one worker makes the plain value and sends
it to the controller, which has no items.
"""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from ..nodeids import file_of, function_of, has_parameters, with_file, without_file
from ..schedule.blocks import Group
from ..store.keys import storable
from ..store.notes.impact import Inventory
from ..tracing.tracer import ImportTrace

# The items and their markers.


class CollectedItems:
    """pytest's items in collected order, with their keys and an index of their markers."""

    def __init__(self, config: pytest.Config, items: Sequence[pytest.Item]) -> None:
        self.config = config
        self.items = items
        self.tests = range(len(items))
        self.keys = keys_of(items, config.rootpath)
        self.marks: dict[str, list[tuple[int, pytest.Mark]]] = defaultdict(list)
        """For each marker name, every use of it with its test. Inherited markers count too."""
        for test, item in enumerate(items):
            for mark in item.iter_markers():
                self.marks[mark.name].append((test, mark))

    def marked(self, *names: str) -> list[int]:
        """Return the tests that have any of these markers, in collected order."""
        return sorted({test for name in names for test, _ in self.marks[name]})


def bins(tests: Iterable[int], label: Callable[[int], Hashable]) -> dict[Any, list[int]]:
    """Group some tests by their label, and leave out those whose label is None."""
    found: dict[Any, list[int]] = defaultdict(list)
    for test in tests:
        found[label(test)].append(test)
    found.pop(None, None)
    return found


class ExpectedSkips(NamedTuple):
    """The tests that collection already shows will skip, or may xfail, in any order."""

    skipping: Sequence[int] = ()
    xfailing: Sequence[int] = ()


NO_EXPECTED_SKIPS = ExpectedSkips()


def find_expected_skips(suite: CollectedItems) -> ExpectedSkips:
    """Return the tests that a marker or a decorator of unittest's skips, or lets xfail."""
    skipping = {test for test, mark in suite.marks["skipif"] if _is_known_to_hold(mark)}
    skipping.update(suite.marked("skip"))
    xfailing = {test for test, mark in suite.marks["xfail"] if _is_known_to_hold(mark)}
    for test, item in enumerate(suite.items):
        cls = getattr(item, "cls", None)
        for holder in (cls, getattr(cls, item.name, None)) if cls is not None else ():
            if getattr(holder, "__unittest_skip__", False):
                skipping.add(test)
            if getattr(holder, "__unittest_expecting_failure__", False):
                xfailing.add(test)
    return ExpectedSkips(sorted(skipping), sorted(xfailing))


def _is_known_to_hold(mark: pytest.Mark) -> bool:
    """Return whether the condition of a `skipif` or `xfail` marker is already known to be true.

    A string or another object does not count. pytest evaluates such a condition when the test
    starts, so its value may depend on the order.
    """
    conditions = [mark.kwargs["condition"]] if "condition" in mark.kwargs else mark.args
    return not conditions or any(isinstance(each, int) and each for each in conditions)


# Keys.


def keys_of(items: Sequence[pytest.Item], root: Path) -> list[str]:
    """Return the key under which the history knows each item.

    A key is a node id that is the same from any folder, in any checkout and on any system.
    """
    spellings = _spellings_in_parameters(root)
    outside = {path: _name_outside(path, root) for path in {item.path for item in items}}
    keys = []
    for item in items:
        key = item.nodeid
        if name := outside[item.path]:
            key = with_file(key, name)
        if "@" in key and (group := xdist_group(item)) is not None:
            key = key.removesuffix(f"@{group}")  # xdist 3.8 appends it under `loadgroup`.
        function = function_of(key)
        parameters = key.removeprefix(function)
        for spelling in spellings:
            parameters = parameters.replace(spelling, "")
        keys.append(storable(function + parameters))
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
    for folder in "site-packages", "dist-packages":
        if folder in path.parts and folder not in root.parts:
            return "/".join(path.parts[path.parts.index(folder) + 1 :])
    if path.is_relative_to(root):
        return None
    try:
        return Path(os.path.relpath(path, root)).as_posix()
    except ValueError:  # Another drive.
        return path.relative_to(path.anchor).as_posix()


# The plain value.


class CollectedTests(NamedTuple):
    """All that planning needs to know of the collected tests. It can be sent as JSON."""

    keys: Sequence[str]
    groups: Sequence[Group] = ()
    borders: Sequence[int] = ()
    """The tests at which a tier begins. All tests before a border run before all behind it."""
    soft_borders: Sequence[int] = ()
    """Further borders, which do not hold when soft constraints are relaxed.

    They come from a hook's mere sorting, and from pytest-django's tiers, which only need the
    `flushing` tests to come last.
    """
    placed_by_markers: Sequence[int] = ()
    """The tests to which a marker of pytest-order or pytest-ordering gives a place."""
    placed_by_hooks: Sequence[int] = ()
    """The tests that a hook has moved, and that `soft_borders` keep in their exact places."""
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
        return cls(keys, borders=range(len(keys)), together=together)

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
