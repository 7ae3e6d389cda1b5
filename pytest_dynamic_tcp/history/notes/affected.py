"""What `--tcp-affected` remembers: which tests each file holds, and which of them owe a run.

Every recorded run keeps both up to date, with the flag or without. Times are those at which runs
started.
"""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...nodeids import file_of
from ..footprints.tables import checked_entries

EVERY_FILE = "*"
"""In place of the path of a file of tests."""
_MOST_USERS = 50
"""What more files use while they are collected counts for every file."""
_MOST_PENDING = 500
"""Effects. Past these, the oldest count for every test."""
_MOST_OPTION_SETS = 50
_UNREADABLE = (KeyError, TypeError, ValueError, AttributeError, OverflowError)


class CollectedFile(NamedTuple):
    keys: list[str]
    """All of its tests in their order, before any were deselected."""
    has_functions: bool = False
    has_others: bool = False
    """Tests that are no Python function, such as doctests. Any edit of the file may alter those."""
    is_linked: bool = False
    """Tests in other files may need its tests to run before them."""
    is_current: bool = True
    """Nothing has happened since it was collected that could have changed `keys`."""


class CollectedFolder(NamedTuple):
    listing: str
    """A digest of all its names, which tells when it may hold a new file of tests."""
    children: list[str]
    """The files and folders in it that pytest looks into."""


class Inventory(NamedTuple):
    """What collection has shown. No footprint does, since no test is running then."""

    files: Mapping[str, CollectedFile] = {}
    used: Mapping[str, list[str]] = {}
    """By `path::function`, or by the path of a data file: the modules whose import used it."""
    modules: Sequence[str] = ()
    """Those whose import was watched. A module that only a running test imports is not."""
    folders: Mapping[str, CollectedFolder] = {}
    unfiltered: Sequence[str] = ()
    """Digests of the sets of options under which no plugin or conftest removed a collected test."""
    filtered: Sequence[str] = ()
    """In the inventory of one collection, the digest of its options if a test was removed."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Inventory:
        try:
            files = {
                path: CollectedFile(**file | {"keys": _texts(file["keys"])})
                for path, file in note["files"].items()
            }
            used = {name: _texts(users) for name, users in note["used"].items()}
            folders = {
                path: CollectedFolder(str(folder["listing"]), _texts(folder["children"]))
                for path, folder in note["folders"].items()
                if path and not path.startswith("/") and ".." not in path.split("/")
            }
            options = [_texts(note.get(name, ())) for name in ("unfiltered", "filtered")]
            for path, folder in folders.items():
                if any(posixpath.dirname(child) != path for child in folder.children):
                    raise ValueError("a folder holds what is not in it")
            return cls(files, used, _texts(note["modules"]), folders, *options)
        except _UNREADABLE:
            return cls()

    def to_note(self) -> dict[str, Any]:
        files = {path: file._asdict() for path, file in self.files.items()}
        folders = {path: folder._asdict() for path, folder in self.folders.items()}
        return self._asdict() | {"files": files, "modules": [*self.modules], "folders": folders}

    def keys_below(self, path: str) -> list[str]:
        """Of a file, or a folder. In collected order."""
        if path in self.folders:
            return [key for child in self.folders[path].children for key in self.keys_below(child)]
        return self.files[path].keys if path in self.files else []

    def holds_test_functions(self, path: str) -> bool:
        return path in self.files and self.files[path].has_functions

    def with_outdated(self, paths: Collection[str]) -> Inventory:
        outdated = self.files.keys() & set(paths)
        around = set(map(posixpath.dirname, paths))
        if EVERY_FILE in paths:
            outdated, around = set(self.files), set(self.folders)
        files = dict(self.files)
        for path in outdated:
            files[path] = files[path]._replace(is_current=False)
        folders = {path: folder for path, folder in self.folders.items() if path not in around}
        return self._replace(files=files, folders=folders)

    def with_keys_replaced(self, keys: Mapping[str, str]) -> Inventory:
        if not keys:
            return self
        files = {
            path: file._replace(keys=[keys.get(key, key) for key in file.keys])
            for path, file in self.files.items()
        }
        return self._replace(files=files)

    def updated(self, newer: Inventory) -> Inventory:
        """A run that collects a part of the suite sees only a part of the uses and the links."""
        files = dict(self.files)
        for path, file in newer.files.items():
            was_linked = path in files and files[path].is_linked
            files[path] = file._replace(is_linked=True) if was_linked else file
        used = dict(self.used)
        for name, users in newer.used.items():
            all_users = {*users, *used.get(name, ())}
            is_common = EVERY_FILE in all_users or len(all_users) > _MOST_USERS
            used[name] = [EVERY_FILE] if is_common else sorted(all_users)
        modules = sorted({*self.modules, *newer.modules})
        options = dict.fromkeys([*self.unfiltered, *newer.unfiltered])
        unfiltered = [each for each in options if each not in newer.filtered][-_MOST_OPTION_SETS:]
        return Inventory(files, used, modules, {**self.folders, **newer.folders}, unfiltered)


class Effect(NamedTuple):
    """All tests that one change can have broken. A `Change` has those that it probably has."""

    reason: str
    """As users read it: "`money.round_half` changed"."""
    entries: Sequence[int] = ()
    """The tests that have one of these in their footprints."""
    files: Sequence[str] = ()
    """All tests of these files."""
    is_doubt: bool = False
    """It takes in more tests than are known to meet the change."""

    @classmethod
    def on_all(cls, reason: str) -> Effect:
        return cls(reason, files=[EVERY_FILE], is_doubt=True)

    def to_note(self) -> dict[str, Any]:
        return self._asdict() | {"entries": list(self.entries), "files": list(self.files)}


class Debt(NamedTuple):
    """A test pays it by getting a footprint that is no older."""

    since: float
    reason: str
    is_doubt: bool = False


@dataclass
class Ledger:
    """The runs that tests owe.

    To find an effect's tests takes the footprints of the whole suite, which a run of one test
    should not have to load. So effects wait in `pending` until a run has the flag.
    """

    pending: list[tuple[float, Effect]] = field(default_factory=list)
    debts: dict[str, Debt] = field(default_factory=dict)
    """By key, or under `EVERY_FILE` for all tests. One that is gone may return with a branch."""
    changed_at: float = 0.0
    """When the last effect was found."""
    cut_short: set[str] = field(default_factory=set)
    """The tests that failed or skipped when they got their footprints."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Ledger | None:
        """None if it is missing or unreadable, so that nobody knows what is owed."""
        try:
            pending = [(float(time), _effect_from(**each)) for time, each in note["pending"]]
            debts: dict[str, Debt] = {}
            for since, reason, is_doubt, keys in note["debts"]:
                debt = Debt(float(since), str(reason), bool(is_doubt))
                debts |= dict.fromkeys(_texts(keys), debt)
            return cls(pending, debts, float(note["changed_at"]), set(_texts(note["cut_short"])))
        except _UNREADABLE:
            return None

    def to_note(self) -> dict[str, Any]:
        debtors: dict[Debt, list[str]] = {}
        for key, debt in self.debts.items():
            debtors.setdefault(debt, []).append(key)
        return {
            "pending": [[time, effect.to_note()] for time, effect in self.pending],
            "debts": [[*debt, keys] for debt, keys in debtors.items()],
            "changed_at": self.changed_at,
            "cut_short": sorted(self.cut_short),
        }

    def add(self, time: float, effects: Iterable[Effect]) -> None:
        for effect in effects:
            self.changed_at = time
            if EVERY_FILE in effect.files:
                self.charge([EVERY_FILE], Debt(time, effect.reason, effect.is_doubt))
            else:
                self.pending.append((time, effect))
        if dropped := self.pending[:-_MOST_PENDING]:
            reason = "more has changed than the history keeps track of"
            self.charge([EVERY_FILE], Debt(dropped[-1][0], reason, is_doubt=True))
            del self.pending[:-_MOST_PENDING]

    def charge(self, keys: Iterable[str], debt: Debt) -> None:
        for key in keys:
            self.changed_at = max(self.changed_at, debt.since)
            if key not in self.debts or self.debts[key].since < debt.since:
                self.debts[key] = debt

    def redate(self, old: float, new: float) -> None:
        self.pending = [(new if time == old else time, effect) for time, effect in self.pending]
        for key, debt in self.debts.items():
            if debt.since == old:
                self.debts[key] = debt._replace(since=new)
        if self.changed_at == old:
            self.changed_at = new

    def cut_short_in(self, files: Collection[str]) -> list[str]:
        return [key for key in self.cut_short if file_of(key) in files]

    def debt_of(self, key: str, traced_at: float) -> Debt | None:
        """Once `pending` has been charged."""
        for name in key, EVERY_FILE:
            if name in self.debts and self.debts[name].since > traced_at:
                return self.debts[name]
        return None


def _effect_from(reason: Any, entries: Any, files: Any, is_doubt: Any) -> Effect:
    return Effect(str(reason), checked_entries(entries), _texts(files), bool(is_doubt))


def _texts(values: Any) -> list[str]:
    return list(map(str, values))
