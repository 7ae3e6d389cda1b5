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
from .propagation import Extent, Link, Tests

if TYPE_CHECKING:
    from .search import FootprintSearch

NEW = Invalidation("the test is new, or has not been traced yet")
FAILED = Invalidation("the last result was a failure")
_UNTRACED_PASS = Invalidation("the last pass was not traced, and something has changed since")
_NOT_COMPARABLE = "the history cannot be compared with the code, as after an upgrade of the plugin"
_CLOCK_SLACK_SECONDS = 2.0
"""A file that is dated further into the future was not written during this run."""
_MOST_CHANGED_FILES = 100
"""So many are remembered, as suspects for a failure that no change was seen to reach."""
_OF_ALL = (Kind.SETTING, Kind.PACKAGE, Kind.FALLBACK)
_NOTES = (
    Note.FILES,
    Note.PACKAGES,
    Note.SETUP,
    Note.INVENTORY,
    Note.IMPORTS,
    Note.PENDING,
    Note.CHANGED,
)

Declared = Callable[[str, Sequence[str]], Sequence[str]]
"""Given a file or a `$VARIABLE` and some keys, it returns those that `depends` ties to it."""


class Inputs(NamedTuple):
    """The present state of all that tests may depend on, apart from the files that they use."""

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


class Analysis:
    """Finds the changes and their tests as it is made. If there are any, that loads numpy."""

    def __init__(self, store: Store, inputs: Inputs) -> None:
        self._inputs = inputs
        self._stored = stored = {note: store.json_note(note) for note in _NOTES}
        self.code = CodeMap(store.footprints)
        self.inventory = Inventory.from_note(stored[Note.INVENTORY])
        self._environment = Environment(inputs.files, stored[Note.PACKAGES])
        pending, imports = (
            pending_from_note(stored[Note.PENDING]),
            Imports.from_note(stored[Note.IMPORTS]),
        )
        self._earlier = pending or {}
        self._imports = imports or Imports()
        changed = stored[Note.CHANGED].items()
        self._changed_files = {path: x for path, x in changed if isinstance(x, float)}
        footprints = cache(partial(_search_in, store))
        changes = list(self._find_changes(store, footprints)) if self.code.files else []
        is_readable = pending is not None and imports is not None and not self.code.lost
        if self.code.files and not (is_readable and self.code.is_comparable):
            changes = [each for each in changes if each.kind not in _OF_ALL]
            changes.append(_fallback(_NOT_COMPARABLE))
        now_pending = self._pending_after(changes, footprints)
        self.impact = Impact(changes, self._earlier, now_pending, self._changed_files)

    # Before the tests.

    def _find_changes(
        self, store: Store, footprints: Callable[[], FootprintSearch]
    ) -> Iterator[Change]:
        inputs, code = self._inputs, self.code
        before, now = Snapshot.from_note(self._stored[Note.FILES]), inputs.snapshot
        changed: list[str] = []
        come_or_gone: set[str] = set()
        if before is None or now is None or before.in_git != now.in_git:
            yield _fallback("the project's files could not be listed as in the last run")
        elif len(changed := now.all_changed_since(before)) > MOST_CHANGES:
            yield _fallback(f"over {MOST_CHANGES:,} files changed")
            changed = []
        else:
            changed = [path for path in changed if path not in inputs.outputs]
            come_or_gone = {x for x in changed if not (before.digest_of(x) and now.digest_of(x))}
        differences = find_differences(code, inputs.files, changed, come_or_gone)
        packages = self._environment.changed()
        has_new_version = self._environment.has_new_version_of_project()
        known = self._stored[Note.SETUP]
        settings = [
            name for name, digest in inputs.setup.items() if known.get(name, digest) != digest
        ]
        if not (differences or packages or settings or has_new_version):
            return

        self._note_changed_files(store, differences)
        keys = store.keys_between()
        project = ProjectModel(
            code, self._imports, self.inventory, keys, inputs.test_names, footprints
        )
        finder = ChangeFinder(project, {each.path for each in differences})
        changes = [x for each in differences for x in self._explain(finder, each)]
        changes += (finder.of_package(x, self._environment.modules_of(x)) for x in packages)
        changes += [finder.of_own_version()] if has_new_version else []
        for name in *settings, *(each.path for each in differences):
            if declared := inputs.declared(name, keys):
                extent = Extent()
                extent.tests[Link.COVERS].keys.update(declared)
                changes = [
                    x for x in changes if x.name != name or x.covering or x.extent.is_everything
                ]
                changes.append(Change(Kind.FILE, name, extent, is_exact=True))
            elif name in settings and not name.startswith("$"):
                changes.append(Change.of_everything(Kind.SETTING, name))
        self._note_modules(changes, differences)
        # Most untracked files are what some run has written, so they get no weight by themselves.
        untracked = {*(before.others if before else ()), *(now.others if now else ())}
        for change in changes:
            is_idle = change.name in untracked and not change.covering
            yield change._replace(weight=0.0) if is_idle else change

    def _note_changed_files(self, store: Store, differences: Sequence[FileDifference]) -> None:
        last_run = max((stored.started or 0.0 for stored in store.stored_runs()), default=0.0)
        files = {each.path: last_run for each in differences if not PROSE.search(each.path)}
        by_age = sorted((self._changed_files | files).items(), key=lambda pair: pair[1])
        self._changed_files = dict(by_age[-_MOST_CHANGED_FILES:])

    def _explain(self, finder: ChangeFinder, difference: FileDifference) -> list[Change]:
        """Return the changes in one file. A fault of ours makes that every test's concern."""
        try:
            return finder.changes_in(difference)
        except sqlite3.Error:
            raise
        except Exception as error:
            fallback = f"its analysis has failed with {type(error).__name__}"
            return [Change.of_everything(Kind.FILE, difference.path, fallback)]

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
        self, changes: Sequence[Change], footprints: Callable[[], FootprintSearch]
    ) -> Pending:
        """Return the tests that were invalidated before, and those that the changes add."""
        pending = dict(self._earlier)
        if changes:
            pending |= {key: _UNTRACED_PASS for key in pending if pending[key].has_passed}
        if not any(change.extent.needs_a_run for change in changes):
            return pending
        from .results import invalidated_by

        invalidated = invalidated_by(changes, footprints())
        if not self._imports_all(changes, invalidated, footprints()):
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

    def record(self, store: Store, outcome: RunTraces, inventory: Inventory) -> None:
        """Store the run's footprints with the state that they belong to."""
        if not self.code.resume(store.footprints):
            return  # Another run has numbered functions meanwhile, and has stored its own state.
        pending = dict(self.impact.pending)
        numbering = Numbering(self.code, self._inputs.files.root)
        numbering.add_imports(outcome.imports, self._imports)
        traced = self._store_footprints(store, numbering, outcome)
        if outcome.run is not None:
            _note_results(pending, outcome.run, traced)
        if outcome.traces and not pending:
            # Every user of these modules has run, and none has imported them.
            for path in self._imports.untraced() - {each.path for each in outcome.imports}:
                del self._imports.loaders[path]
        self._mark_unsettled(outcome)
        self.code.write()
        for note, value in self._notes(pending, inventory).items():
            store.set_note(note, value)

    def has_news(self, outcome: RunTraces, inventory: Inventory) -> bool:
        """Return whether `record` would write anything."""
        if self.impact.changes or outcome.traces or self.code.is_altered:
            return True
        imports, pending = self._imports, dict(self._earlier)
        for path, loader, visits in outcome.imports:
            is_missing = visits is not None and path not in imports.entries
            if is_missing or (not path.startswith("<") and imports.loaders.get(path, -1) < loader):
                return True
        if outcome.run is not None:
            _note_results(pending, outcome.run, ())
        self._mark_unsettled(outcome)
        return self.code.is_altered or bool(self._notes(pending, inventory))

    def _notes(self, pending: Pending, inventory: Inventory) -> dict[Note, dict[str, Any]]:
        """Return the notes that differ from the stored ones."""
        inputs = self._inputs
        notes = {
            Note.FILES: inputs.snapshot._asdict() if inputs.snapshot else {},
            Note.PACKAGES: {name: list(each) for name, each in self._environment.installed.items()},
            Note.SETUP: {**self._stored[Note.SETUP], **inputs.setup},
            Note.INVENTORY: inventory.to_note(),
            Note.IMPORTS: self._imports.to_note(),
            Note.PENDING: pending_to_note(pending),
            Note.CHANGED: self._changed_files,
        }
        return {note: value for note, value in notes.items() if value != self._stored[note]}

    def _store_footprints(self, store: Store, numbering: Numbering, outcome: RunTraces) -> set[str]:
        """Store a footprint for each traced test, and return their keys.

        A test that has failed or skipped stops short, so its new entries only add to its old ones.
        """
        traces, run = outcome.traces, outcome.run
        if not traces or run is None:
            return set()
        passed = {key for key, verdict, _ in run.results() if verdict != Verdict.FAIL}
        footprints = {}
        for key, entries in traces.entries(numbering):
            if key not in passed and (old := store.footprints.footprints(key, key).get(key)):
                entries.update(unpack_entries(old.entries))
            footprints[key] = Footprint(
                pack_entries(entries), run.started or 0.0, key in traces.altering
            )
        store.footprints.set_footprints(footprints)
        return set(footprints)

    def _mark_unsettled(self, outcome: RunTraces) -> None:
        """Mark the files that were saved during the run. Tests may have seen either version."""
        for path in self.code.files:
            with suppress(OSError, ValueError):
                file = self._inputs.files.root / path
                is_recent = (
                    outcome.began <= changed_at(file.stat()) <= outcome.ended + _CLOCK_SLACK_SECONDS
                )
                if is_recent and not file.is_dir():
                    self.code.restamp(path, UNSETTLED)


class RunTraces(NamedTuple):
    """What a run has shown."""

    run: Run | None
    """None if no test was affected."""
    traces: Traces | None
    imports: Sequence[ImportTrace]
    began: float
    ended: float
    """Both are in seconds since the epoch, and enclose all that the process has read."""


def _fallback(reason: str) -> Change:
    return Change.of_everything(Kind.FALLBACK, reason)


def _search_in(store: Store) -> FootprintSearch:
    from .search import FootprintSearch

    return FootprintSearch.of(store.footprints.footprints())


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
