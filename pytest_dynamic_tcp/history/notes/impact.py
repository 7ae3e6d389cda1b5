"""What the test impact analysis keeps beside the footprints.

That is what each file holds (`Inventory`), what each import runs (`Imports`), and which tests a
change has invalidated (`Pending`). Every recorded run keeps all three up to date.
"""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

_MOST_OPTION_SETS = 50
_UNREADABLE = (KeyError, TypeError, ValueError, AttributeError, OverflowError)


class CollectedFile(NamedTuple):
    """A file that pytest has collected."""

    keys: list[str]
    """All of its tests in their order, before any were deselected."""
    has_others: bool = False
    """Whether it has tests that are no Python function, such as doctests: any edit alters them."""
    is_linked: bool = False
    """Whether tests in other files may need its tests to run before them."""
    is_current: bool = True
    """Whether nothing has happened since it was collected that could have changed `keys`."""


class CollectedFolder(NamedTuple):
    """A folder that pytest has looked into."""

    listing: str
    """A digest of all its names, which tells when it may hold a new file of tests."""
    children: list[str]
    """The files and folders in it that pytest looks into."""


class Inventory(NamedTuple):
    """What collection has shown, so that files with no affected test need not be collected."""

    files: Mapping[str, CollectedFile] = {}
    folders: Mapping[str, CollectedFolder] = {}
    unfiltered: Sequence[str] = ()
    """Digests of the sets of options under which no plugin or conftest removed a collected test."""
    filtered: Sequence[str] = ()
    """In the inventory of one collection, the digest of its options if a test was removed."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Inventory:
        """Read a note. One that cannot be read counts as empty."""
        try:
            files = {
                path: CollectedFile(**file | {"keys": _texts(file["keys"])})
                for path, file in note["files"].items()
            }
            folders = {
                path: CollectedFolder(str(folder["listing"]), _texts(folder["children"]))
                for path, folder in note["folders"].items()
                if path and not path.startswith("/") and ".." not in path.split("/")
            }
            for path, folder in folders.items():
                if any(posixpath.dirname(child) != path for child in folder.children):
                    raise ValueError("a folder holds what is not in it")
            return cls(files, folders, _texts(note["unfiltered"]), _texts(note["filtered"]))
        except _UNREADABLE:
            return cls()

    def to_note(self) -> dict[str, Any]:
        return {
            "files": {path: file._asdict() for path, file in self.files.items()},
            "folders": {path: folder._asdict() for path, folder in self.folders.items()},
            "unfiltered": list(self.unfiltered),
            "filtered": list(self.filtered),
        }

    def keys_below(self, path: str) -> list[str]:
        """Return the tests of a file or a folder, in collected order."""
        if path in self.folders:
            return [key for child in self.folders[path].children for key in self.keys_below(child)]
        return self.files[path].keys if path in self.files else []

    def with_outdated(self, paths: Collection[str]) -> Inventory:
        """Return an inventory by which these files, and the folders around them, are collected."""
        files = dict(self.files)
        for path in files.keys() & set(paths):
            files[path] = files[path]._replace(is_current=False)
        around = set(map(posixpath.dirname, paths))
        folders = {path: folder for path, folder in self.folders.items() if path not in around}
        return self._replace(files=files, folders=folders)

    def all_outdated(self) -> Inventory:
        """Return an inventory by which everything is collected."""
        return self.with_outdated(self.files)._replace(folders={})

    def with_keys_replaced(self, keys: Mapping[str, str]) -> Inventory:
        """Return an inventory in which some tests have other keys."""
        if not keys:
            return self
        files = {
            path: file._replace(keys=[keys.get(key, key) for key in file.keys])
            for path, file in self.files.items()
        }
        return self._replace(files=files)

    def updated(self, newer: Inventory) -> Inventory:
        """Add a newer collection. Links are kept, since a partial one sees only some of them."""
        files = dict(self.files)
        for path, file in newer.files.items():
            was_linked = path in files and files[path].is_linked
            files[path] = file._replace(is_linked=True) if was_linked else file
        options = dict.fromkeys([*self.unfiltered, *newer.unfiltered])
        unfiltered = [each for each in options if each not in newer.filtered][-_MOST_OPTION_SETS:]
        return Inventory(files, {**self.folders, **newer.folders}, unfiltered)


# In the place of a module, these two stand for the hooks that run before the tests, and for all
# higher-scoped fixtures.
SESSION = "<session>"
SHARED_FIXTURES = "<fixtures>"


class Loader(int, Enum):
    """Who has imported a module. The highest counts, and the numbers are stored as they are."""

    STATEMENT = 0  # An import statement of the project.
    PYTEST = 1  # pytest, as a file of tests, a conftest or a plugin.
    DYNAMIC = 2  # A library or `importlib`, which may then read any of its names.


@dataclass
class Imports:
    """What the import of each of the project's modules runs and reads."""

    entries: dict[str, list[int]] = field(default_factory=dict)
    """The footprint of each import. A module whose present one is not known has none."""
    loaders: dict[str, Loader] = field(default_factory=dict)
    """Each module that has been imported, with who has done so."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Imports | None:
        """Read a note, or return None if it is missing or cannot be read."""
        try:
            entries = {path: list(map(int, each)) for path, each in note["entries"].items()}
            return cls(entries, {path: Loader(each) for path, each in note["loaders"].items()})
        except _UNREADABLE:
            return None

    def to_note(self) -> dict[str, Any]:
        return {"entries": dict(self.entries), "loaders": dict(self.loaders)}

    def add_loader(self, path: str, loader: Loader) -> None:
        self.loaders[path] = max(loader, self.loaders.get(path, loader))

    def untraced(self) -> set[str]:
        """Return the modules whose import may run anything."""
        return self.loaders.keys() - self.entries.keys()


class Invalidation(NamedTuple):
    """Why a test's footprint no longer shows that the test passes."""

    reason: str
    """It completes the sentence "the test must run, since ..."."""
    is_fallback: bool = False
    """Whether the test is not known to cover the change, but may."""
    share: float = 0.0
    """The test's weight for the order, until it has run."""
    has_passed: bool = False
    """Whether it has since passed with no tracer on, which holds only until the next change."""


Pending = dict[str, Invalidation]
"""The invalidated tests, by key. A test stays here until it has passed with a tracer on."""


def pending_from_note(note: Mapping[str, Any]) -> Pending | None:
    """Read the pending tests, or return None if the note is missing or cannot be read."""
    pending: Pending = {}
    try:
        for reason, is_fallback, share, has_passed, keys in note["groups"]:
            weight = float(share) if 0 <= share < 1e6 else 0.0
            invalidation = Invalidation(str(reason), bool(is_fallback), weight, bool(has_passed))
            pending |= dict.fromkeys(_texts(keys), invalidation)
    except _UNREADABLE:
        return None
    return pending


def pending_to_note(pending: Pending) -> dict[str, Any]:
    """Return the note that holds the pending tests, grouped by their invalidation."""
    groups: dict[Invalidation, list[str]] = {}
    for key, invalidation in pending.items():
        groups.setdefault(invalidation, []).append(key)
    return {"groups": [[*invalidation, keys] for invalidation, keys in groups.items()]}


def _texts(values: Iterable[Any]) -> list[str]:
    return list(map(str, values))
