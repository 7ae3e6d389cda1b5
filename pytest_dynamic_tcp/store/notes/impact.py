"""What the test impact analysis keeps beside the footprints.

That is what each file holds (`Inventory`), what each import runs (`Imports`), and which tests a
change has invalidated (`Pending`). Every recorded run keeps all three up to date.
"""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from ..untrusted import read_as

_MAX_OPTION_SETS = 50  # `Inventory.unfiltered` keeps this many digests, and drops the oldest.
_MAX_SHARE = 1e6  # A larger weight in a stored note is implausible, and counts as 0.


class CollectedFile(NamedTuple):
    """A file that pytest has collected. The field names are keys in the stored JSON."""

    keys: list[str]
    """All of the file's tests in collected order, before any were deselected."""
    has_others: bool = False
    """Whether some tests are no Python functions, such as doctests, which any edit may alter."""
    is_linked: bool = False
    """Whether tests in other files may need this file's tests to run before them."""
    is_current: bool = True
    """Whether nothing has happened since the file was collected that could have changed `keys`."""


class CollectedFolder(NamedTuple):
    """A folder that pytest has looked into. The field names are keys in the stored JSON."""

    listing: str
    """A digest of all names in the folder, which tells when it may hold a new file of tests."""
    children: list[str]
    """The paths of the files and folders in the folder that pytest looks into."""


class Inventory(NamedTuple):
    """The files, folders and tests that earlier collections have found, by path.

    With it, `--tcp-affected` need not collect a file that has no affected test.
    """

    files: Mapping[str, CollectedFile] = {}
    folders: Mapping[str, CollectedFolder] = {}
    unfiltered: Sequence[str] = ()
    """Digests of the sets of options under which no plugin or conftest removed a collected test."""
    filtered: Sequence[str] = ()
    """In the inventory of one collection, the digest of its options if a test was removed."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Inventory:
        """Read what `to_note` returned. A note that cannot be read gives an empty inventory."""
        stored = read_as(cls, note) or cls()
        folders = {
            path: folder
            for path, folder in stored.folders.items()
            if path and not path.startswith("/") and ".." not in path.split("/")
        }
        for path, folder in folders.items():
            if any(posixpath.dirname(child) != path for child in folder.children):
                return cls()
        return stored._replace(folders=folders)

    def to_note(self) -> dict[str, Any]:
        """Return the inventory as a dict that can be stored as JSON."""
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
        """Return a copy in which these files and their parent folders must be collected again."""
        files = dict(self.files)
        for path in files.keys() & set(paths):
            files[path] = files[path]._replace(is_current=False)
        parents = set(map(posixpath.dirname, paths))
        folders = {path: folder for path, folder in self.folders.items() if path not in parents}
        return self._replace(files=files, folders=folders)

    def all_outdated(self) -> Inventory:
        """Return a copy in which every file and folder must be collected again."""
        return self.with_outdated(self.files)._replace(folders={})

    def with_keys_replaced(self, keys: Mapping[str, str]) -> Inventory:
        """Return the inventory with test keys renamed, where `keys` maps old keys to new ones."""
        files = {
            path: file._replace(keys=[keys.get(key, key) for key in file.keys])
            for path, file in self.files.items()
        }
        return self._replace(files=files)

    def updated(self, newer: Inventory) -> Inventory:
        """Return a copy in which what a newer collection found replaces what was known.

        A file that was linked stays linked, since a partial collection sees only some links.
        """
        files = dict(self.files)
        for path, file in newer.files.items():
            was_linked = path in files and files[path].is_linked
            files[path] = file._replace(is_linked=True) if was_linked else file
        options = dict.fromkeys([*self.unfiltered, *newer.unfiltered])
        unfiltered = [each for each in options if each not in newer.filtered][-_MAX_OPTION_SETS:]
        return Inventory(files, {**self.folders, **newer.folders}, unfiltered)


# In the place of a module, these two stand for the hooks that run before the tests, and for all
# higher-scoped fixtures.
SESSION = "<session>"
SHARED_FIXTURES = "<fixtures>"


class Loader(int, Enum):
    """What has imported a module. Of several loaders, the one with the highest number counts.

    The numbers are part of the store's format.
    """

    STATEMENT = 0  # An import statement of the project.
    PYTEST = 1  # pytest, as a file of tests, a conftest or a plugin.
    DYNAMIC = 2  # A library or `importlib`, which may then read any of its names.


@dataclass
class Imports:
    """What the import of each of the project's modules runs and reads.

    The field names are keys in the stored JSON.
    """

    entries: dict[str, list[int]] = field(default_factory=dict)
    """The footprint of each module's import, by path. It is missing where it is not known."""
    loaders: dict[str, Loader] = field(default_factory=dict)
    """The path of each module that has been imported, with what imported it."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Imports | None:
        """Read a note, or return None if it is missing or cannot be read."""
        return read_as(cls, note)

    def to_note(self) -> dict[str, Any]:
        """Return the imports as a dict that can be stored as JSON."""
        return {"entries": dict(self.entries), "loaders": dict(self.loaders)}

    def add_loader(self, path: str, loader: Loader) -> None:
        """Record that `loader` has imported a module, unless a higher loader is on record."""
        self.loaders[path] = max(loader, self.loaders.get(path, loader))

    def untraced(self) -> set[str]:
        """Return the modules whose import has no footprint, and so may run anything."""
        return self.loaders.keys() - self.entries.keys()


class Invalidation(NamedTuple):
    """Why a test's footprint no longer shows that the test passes."""

    reason: str
    """Words for the user that complete the sentence "the test must run, since ..."."""
    is_fallback: bool = False
    """Whether the test is not known to cover the change, but may."""
    share: float = 0.0
    """The test's weight for the order, until it has run."""
    has_passed: bool = False
    """Whether the test has since passed untraced, which counts only until the next change."""


Pending = dict[str, Invalidation]
"""The invalidated tests, by key. A test stays here until it has passed with a tracer on."""


def pending_from_note(note: Mapping[str, Any]) -> Pending | None:
    """Read the pending tests, or return None if the note is missing or cannot be read.

    The note cannot be rebuilt, so after None the caller must take every test as pending.
    """
    groups = read_as(list[tuple[str, bool, float, bool, list[str]]], note.get("groups"))
    if groups is None:
        return None
    pending: Pending = {}
    for reason, is_fallback, share, has_passed, keys in groups:
        weight = share if share < _MAX_SHARE else 0.0
        pending |= dict.fromkeys(keys, Invalidation(reason, is_fallback, weight, has_passed))
    return pending


def pending_to_note(pending: Pending) -> dict[str, Any]:
    """Return the note that holds the pending tests, grouped by their invalidation."""
    groups: dict[Invalidation, list[str]] = {}
    for key, invalidation in pending.items():
        groups.setdefault(invalidation, []).append(key)
    return {"groups": [[*invalidation, keys] for invalidation, keys in groups.items()]}
