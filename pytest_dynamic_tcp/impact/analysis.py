"""One run's test impact analysis: what has changed since the last run, and what follows from that.

`Analysis` compares the project with the store before the tests, and `record` writes what the run
has shown after them. That write is one transaction, which holds both the invalidated tests and the
state that they were found in. So if it fails or never comes, the next run finds the same changes.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..store.database import Note, Store
from ..store.footprints.tables import Footprint, pack_entries, unpack_entries
from ..store.notes.impact import (
    SESSION,
    Imports,
    Invalidation,
    Inventory,
    Pending,
    pending_from_note,
    pending_to_note,
)
from ..store.run import Run, Verdict
from ..tracing.project import ProjectFiles
from ..tracing.tracer import ImportTrace
from .changes import PROSE, Change, ChangeFinder, Kind
from .code_map import CodeMap
from .differences import UNSETTLED, FileDifference, find_differences
from .environment import Environment
from .files import MOST_CHANGES, Snapshot, changed_at
from .footprints import Numbering, Traces
from .project_model import ProjectModel
from .propagation import Tests

if TYPE_CHECKING:
    from .search import FootprintSearch

NEW = Invalidation("the test is new, or has not been traced yet")
FAILED = Invalidation("the last result was a failure")
GIVEN_OPTIONS = "an option of a conftest"
"""The name of the setting that holds all options of conftests which differ from their defaults.

pytest loads a conftest in a subfolder before collection only if the command names that folder. So
an option may be known to only one of two runs, and then has its default in the other.
"""
_UNTRACED_PASS = Invalidation("the last pass was not traced, and something has changed since")
_NOT_COMPARABLE = "the history cannot be compared with the code, as after an upgrade of the plugin"
_NOT_LISTED = "the project's files could not be listed as in the last run"
_CLOCK_SLACK_SECONDS = 2.0
"""A file that is dated further into the future was not written during this run."""
_MOST_CHANGED_FILES = 100
"""This many changed files are remembered, as suspects for a failure that no change explains."""
_NOTES = (
    Note.FILES,
    Note.PACKAGES,
    Note.SETUP,
    Note.INVENTORY,
    Note.IMPORTS,
    Note.PENDING,
    Note.CHANGED,
    Note.AFFECTED,
)

Declared = Callable[[str, Sequence[str]], Sequence[str]]
"""Given a file or a `$VARIABLE` and some keys, it returns those that `depends` ties to it."""


class Inputs(NamedTuple):
    """The present state of the project and of the run's configuration."""

    files: ProjectFiles
    snapshot: Snapshot | None
    """None if the project's files could not be listed."""
    setup: Mapping[str, str]
    """A digest of each setting, by the words for it in "... changed"."""
    declared: Declared
    test_names: Sequence[str]
    """The values of pytest's option `python_functions`."""
    outputs: Collection[str] = ()
    """The reports that the user has asked pytest to write, which are no input."""
    last_run: float = 0.0
    """The start of the latest stored run, in seconds since the epoch."""


class Impact(NamedTuple):
    """What the changes mean for each test."""

    changes: Sequence[Change]
    """What has changed since the last recorded run."""
    earlier: Pending
    """The tests that were invalidated before that."""
    pending: Pending
    """All invalidated tests."""
    changed_files: Mapping[str, float]
    """The files that changed most recently, each with the start of the last run before that."""


class RunRecord(NamedTuple):
    """What a run adds to the analysis that was made before it."""

    run: Run | None
    """None if no test was affected."""
    traces: Traces | None
    imports: Sequence[ImportTrace]
    inventory: Inventory
    reasons: dict[str, Any]
    """The note that says why `--tcp-affected` ran each test."""
    began: float
    ended: float
    """Both are in seconds since the epoch, and enclose all that the process has read."""


class Analysis:
    """Compares the project with the store, and holds the resulting `impact`.

    The comparison happens in the constructor, and loads numpy only if something has changed.
    """

    def __init__(self, store: Store, inputs: Inputs) -> None:
        self._inputs = inputs
        self._stored = stored = {note: store.json_note(note) for note in _NOTES}
        self.code = CodeMap(store.footprints)
        self.inventory = Inventory.from_note(stored[Note.INVENTORY])
        self.footprints: Mapping[str, Footprint] = {}
        """All stored footprints, if the analysis has had to read them."""
        self._environment = Environment(inputs.files, stored[Note.PACKAGES])
        earlier = pending_from_note(stored[Note.PENDING])
        imports = Imports.from_note(stored[Note.IMPORTS])
        self._imports = imports or Imports()
        changed = stored[Note.CHANGED].items()
        self._changed_files = {path: x for path, x in changed if isinstance(x, float)}
        self._differing_files: list[str] = []
        search = cache(partial(self._load_search, store))
        changes: list[Change] = []
        if self.code.files:
            changes += self._find_changes(store, search)
            if earlier is None or imports is None or self._has_lost_state():
                changes = [x for x in changes if x.kind in (Kind.FUNCTION, Kind.NAME, Kind.FILE)]
                changes.append(Change.of_everything(Kind.FALLBACK, _NOT_COMPARABLE))
        pending = self._pending_after(changes, earlier or {}, search)
        self.impact = Impact(changes, earlier or {}, pending, self._changed_files)

    def _has_lost_state(self) -> bool:
        """Return whether the store lacks some of the state that this run must be compared with."""
        if self.code.lost or not self.code.is_comparable:
            return True
        present = {Note.PACKAGES: self._environment.installed, Note.SETUP: self._inputs.setup}
        return any(state and not self._stored[note] for note, state in present.items())

    def _load_search(self, store: Store) -> FootprintSearch:
        from .search import FootprintSearch

        self.footprints = store.footprints.footprints()
        return FootprintSearch.of(self.footprints)

    # Before the tests.

    def _find_changes(
        self, store: Store, search: Callable[[], FootprintSearch]
    ) -> Iterator[Change]:
        """Yield all changes since the last recorded run, and bring the fingerprints up to date."""
        inputs, code = self._inputs, self.code
        before, now = Snapshot.from_note(self._stored[Note.FILES]), inputs.snapshot
        changed: dict[str, bool] = {}
        if before is None or now is None or before.in_git != now.in_git:
            yield Change.of_everything(Kind.FALLBACK, _NOT_LISTED)
        elif len(paths := now.all_changed_since(before)) > MOST_CHANGES:
            yield Change.of_everything(Kind.FALLBACK, f"over {MOST_CHANGES:,} files changed")
        else:
            for path in set(paths).difference(inputs.outputs):
                changed[path] = not (before.digest_of(path) and now.digest_of(path))
        differences = find_differences(code, inputs.files, changed)
        packages = self._environment.changed()
        has_new_version = self._environment.has_new_version_of_project()
        settings = changed_settings(self._stored[Note.SETUP], inputs.setup)
        if not (differences or packages or settings or has_new_version):
            return

        paths = self._differing_files = [each.path for each in differences]
        self._note_changed_files(paths)
        keys = store.keys_between()
        project = ProjectModel(code, self._imports, self.inventory, keys, inputs.test_names, search)
        finder = ChangeFinder(project, set(paths))
        changes = [x for each in differences for x in _explain(finder, each)]
        changes += (finder.of_package(x, self._environment.modules_of(x)) for x in packages)
        if has_new_version:
            changes.append(finder.of_own_version())
        for name in *settings, *paths:
            if declared := inputs.declared(name, keys):
                changes = [
                    x for x in changes if x.name != name or x.covering or x.extent.is_everything
                ]
                changes.append(Change.of_declared(name, declared))
            elif name in settings and not name.startswith("$"):
                changes.append(Change.of_everything(Kind.SETTING, name))
        self._note_modules(changes, differences)
        # Most untracked files are what some run has written, so they get no weight by themselves.
        untracked = {path for each in (before, now) if each for path in each.others}
        for change in changes:
            is_output = change.name in untracked and not change.covering
            yield change._replace(weight=0.0) if is_output else change

    def _note_changed_files(self, paths: Sequence[str]) -> None:
        files = {path: self._inputs.last_run for path in paths if not PROSE.search(path)}
        by_age = sorted((self._changed_files | files).items(), key=lambda pair: pair[1])
        self._changed_files = dict(by_age[-_MOST_CHANGED_FILES:])

    def _note_modules(
        self, changes: Sequence[Change], differences: Sequence[FileDifference]
    ) -> None:
        """Note which files must be collected again, and which imports must be traced again."""
        must_import = {path for change in changes for path in change.extent.must_import}
        self.inventory = self.inventory.with_outdated(must_import | {x.path for x in differences})
        if any(change.extent.is_everything or change.extent.collects_all for change in changes):
            self.inventory = self.inventory.all_outdated()
        altered = {
            x.path for x in differences if x.old.top_level.digests != x.new.top_level.digests
        }
        for path in altered.union(*(change.extent.other_imports for change in changes)) - {SESSION}:
            self._imports.entries.pop(path, None)
        for path in self._imports.loaders.keys() - self.code.files.keys():
            self._imports.entries.pop(path, None)
            del self._imports.loaders[path]

    def _pending_after(
        self, changes: Sequence[Change], earlier: Pending, search: Callable[[], FootprintSearch]
    ) -> Pending:
        """Return the tests that were invalidated before, and those that the changes add."""
        pending = dict(earlier)
        if changes:
            pending |= {key: _UNTRACED_PASS for key in pending if pending[key].has_passed}
        if not any(change.extent.needs_a_run for change in changes):
            return pending
        from .results import invalidated_by

        invalidated = invalidated_by(changes, search())
        if not self._imports_all(changes, invalidated, search()):
            self.inventory = self.inventory.all_outdated()
        for key, invalidation in invalidated.items():
            keeps_its_weight = key in pending and pending[key].share and not invalidation.share
            pending[key] = pending[key] if keeps_its_weight else invalidation
        return pending

    def _imports_all(
        self, changes: Sequence[Change], invalidated: Pending, search: FootprintSearch
    ) -> bool:
        """Return whether the invalidated tests use each module whose import may now fail."""
        modules = {path for change in changes for path in change.extent.must_import}
        for path in modules & self.code.files.keys() - self.inventory.files.keys():
            users = search.find(Tests(set(self.code.fingerprint(path).running_entries())))
            if not any(search.keys[test] in invalidated for test in users):
                return False
        return True

    # After the tests.

    def record(self, store: Store, record: RunRecord) -> None:
        """Store a run's footprints with the state that they belong to, if any of that is new."""
        if not self.code.resume(store.footprints):
            return  # Another run has numbered functions meanwhile, and has stored its own state.
        pending = dict(self.impact.pending)
        numbering = Numbering(self.code, self._inputs.files.root)
        numbering.add_imports(record.imports, self._imports)
        traced: Collection[str] = ()
        if record.run is not None:
            if record.traces:
                traced = _store_footprints(store, numbering, record.run, record.traces)
            _note_results(pending, record.run, traced)
        if traced and not pending:
            # Every user of these modules has run, and none has imported them.
            for path in self._imports.untraced() - {each.path for each in record.imports}:
                del self._imports.loaders[path]
        self._mark_unsettled(record)
        notes = self._changed_notes(pending, record)
        for note, value in notes.items():
            store.set_note(note, value)
        if traced or notes or self.code.is_altered:
            self.code.write()

    def _changed_notes(self, pending: Pending, record: RunRecord) -> dict[Note, dict[str, Any]]:
        """Return the notes that differ from the stored ones."""
        inputs = self._inputs
        notes = {
            Note.FILES: inputs.snapshot._asdict() if inputs.snapshot else {},
            Note.PACKAGES: {name: list(each) for name, each in self._environment.installed.items()},
            Note.SETUP: {**self._stored[Note.SETUP], **inputs.setup},
            Note.INVENTORY: record.inventory.to_note(),
            Note.IMPORTS: self._imports.to_note(),
            Note.PENDING: pending_to_note(pending),
            Note.CHANGED: self._changed_files,
            Note.AFFECTED: record.reasons,
        }
        return {note: value for note, value in notes.items() if value != self._stored[note]}

    def _mark_unsettled(self, record: RunRecord) -> None:
        """Mark the files of which the tests may have used another version than the present one.

        Those were saved during the run, or have changed since their installed copy was made.
        """
        for path in self._differing_files:
            if path in self.code.files and self._inputs.files.has_outdated_copy(path):
                self.code.restamp(path, UNSETTLED)
        latest = record.ended + _CLOCK_SLACK_SECONDS
        for path in self.code.files:
            file = self._inputs.files.root / path
            with suppress(OSError, ValueError):
                if record.began <= changed_at(file.stat()) <= latest and not file.is_dir():
                    self.code.restamp(path, UNSETTLED)


def changed_settings(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return the names of the settings that both runs know, and whose digests differ."""
    names = [name for name, digest in now.items() if before.get(name, digest) != digest]
    if any(name.startswith("the option ") for name in names):  # That names the change better.
        return [name for name in names if name != GIVEN_OPTIONS]
    return names


def _explain(finder: ChangeFinder, difference: FileDifference) -> list[Change]:
    """Return the changes in one file. If our rules fail on the file, every test is affected."""
    try:
        return finder.changes_in(difference)
    except sqlite3.Error:
        raise
    except Exception as error:
        fallback = f"its analysis has failed with {type(error).__name__}"
        return [Change.of_everything(Kind.FILE, difference.path, fallback)]


def _store_footprints(store: Store, numbering: Numbering, run: Run, traces: Traces) -> set[str]:
    """Store a footprint for each traced test, and return their keys.

    A test that has failed or skipped stops short, so its new entries only add to its old ones.
    """
    passed = {key for key, verdict, _ in run.results() if verdict != Verdict.FAIL}
    footprints = {}
    for key, entries in traces.entries(numbering):
        if key not in passed and (old := store.footprints.footprints(key, key).get(key)):
            entries.update(unpack_entries(old.entries))
        alters_shared = key in traces.altering
        footprints[key] = Footprint(pack_entries(entries), run.started or 0.0, alters_shared)
    store.footprints.set_footprints(footprints)
    return set(footprints)


def _note_results(pending: Pending, run: Run, traced: Collection[str]) -> None:
    """Update the pending tests by a run's results. Only a traced pass or skip settles a test."""
    failed = {run.tests[x] for x in run.executed if run.verdicts[x] == Verdict.FAIL}
    for test in run.executed:
        key = run.tests[test]
        if key in failed:
            pending[key] = FAILED
        elif key in traced:
            pending.pop(key, None)
        elif key in pending:
            has_passed = run.verdicts[test] != Verdict.NONE
            pending[key] = pending[key]._replace(share=0.0, has_passed=has_passed)
