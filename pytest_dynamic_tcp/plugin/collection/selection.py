"""Leaving tests out: under `--tcp-affected`, and in the rerun of a run that left some out."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Generator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pytest

from ...impact.analysis import FAILED, NEW, Impact
from ...nodeids import file_of
from ...schedule.blocks import Group
from ...store.footprints.tables import Footprint
from ...store.notes.dependence import DependencyKind, Evidence, OrderDependency
from ...store.notes.impact import Invalidation, Inventory, Pending
from ...store.run import Verdict
from .. import third_party
from ..collected import keys_of
from ..globs import matching
from ..recording.collection_watch import listing_digest, selection_digest
from ..recording.history_access import HistoryAccess
from ..recording.impact_access import ImpactAccess
from ..settings import Settings

# `--tcp-affected`: which files need not be collected, and which of the collected tests run.


class Affected:
    """The selection of `--tcp-affected`: which tests must run, and which files can be skipped."""

    def __init__(
        self, pending: Pending, traced: Collection[str], otherwise: Invalidation = NEW
    ) -> None:
        """A test that has not been `traced` must run, for the reason `otherwise`."""
        self._pending = pending
        self._traced = traced
        self._otherwise = otherwise
        self.files_to_skip: list[str] = []
        """The files and folders with no affected test."""
        self.not_collected: list[str] = []
        """Once collection is over, the keys in those that the command would have collected."""

    @classmethod
    def of(cls, impact: Impact, history: HistoryAccess, traced: Collection[str]) -> Affected:
        """Return the tests that are pending, have failed, or have not been `traced`."""
        return cls({**impact.pending, **dict.fromkeys(_failing(history), FAILED)}, traced)

    @classmethod
    def everything(cls, because: str) -> Affected:
        """Return a selection in which every test must run, as a fallback."""
        return cls({}, (), Invalidation(because, is_fallback=True))

    def invalidation_of(self, key: str) -> Invalidation | None:
        """Return why a test must run, or None if it need not."""
        invalidation = self._pending.get(key)
        if invalidation is not None and not invalidation.has_passed:
            return invalidation
        return None if key in self._traced else self._otherwise

    def choose_files(
        self, config: pytest.Config, inventory: Inventory, needed: Collection[str]
    ) -> None:
        """Fill in `files_to_skip`. Tests of the `needed` files may have to run with any other."""
        skipped = {
            path
            for path, file in inventory.files.items()
            if file.is_current
            and not file.is_linked
            and not any(map(self.invalidation_of, file.keys))
        }.difference(needed)
        # Whole folders are skipped too, since walking a large tree takes pytest longer than
        # collecting a few files. The reverse order puts each folder after those inside it.
        for path, folder in sorted(inventory.folders.items(), reverse=True):
            is_unused = skipped.issuperset(folder.children)
            if is_unused and folder.listing == listing_digest(config, config.rootpath / path):
                skipped.add(path)
        self.files_to_skip = sorted(skipped)


def find_affected(
    config: pytest.Config,
    settings: Settings,
    history: HistoryAccess,
    access: ImpactAccess,
    dependencies: Iterable[OrderDependency],
) -> Affected:
    """Return the affected tests. Call it before collection, and after the look for changes."""
    if not history.stored_runs:
        return Affected.everything("there is no history yet")
    impact = access.impact()
    traced = history.read_store(lambda store: store.footprints.traced_tests())
    if impact is None or traced is None:
        return Affected.everything("the history cannot be read")
    affected = Affected.of(impact, history, traced)
    inventory = access.inventory
    if not _must_collect_all(config, history, inventory):
        needed = _needed_files(settings, inventory, history, dependencies)
        affected.choose_files(config, inventory, needed)
    return affected


def _failing(history: HistoryAccess) -> set[str]:
    """Return the tests that fail in collected order, or have failed in a run that was killed."""
    failing = {key for key, failure in history.known_outcomes.failures.items() if failure.line}
    for last in history.stored_runs[-1:]:
        if last.red and (run := history.read_run(last)):
            failing.update(key for key, verdict, _ in run.results() if verdict is Verdict.FAIL)
    return failing | history.in_flight


def _must_collect_all(config: pytest.Config, history: HistoryAccess, inventory: Inventory) -> bool:
    """Return whether all files are collected, and the unaffected tests then deselected.

    A plugin that selects among the collected tests, as a sharder does, must see them all in each
    job. So files are skipped only if the same options have been seen to remove no test. Also, a
    test that fails only in collected order runs after all that precede it.
    """
    if selection_digest(config) not in inventory.unfiltered:
        return True
    return bool(history.known_outcomes.failing(Evidence.HIDDEN))


def _needed_files(
    settings: Settings,
    inventory: Inventory,
    history: HistoryAccess,
    dependencies: Iterable[OrderDependency],
) -> set[str]:
    """Return the files that are always collected, since any affected test may need their tests."""
    keys = [key for file in inventory.files.values() for key in file.keys]
    needed = [keys[test] for test in matching([*settings.run_first, *settings.run_last], keys)]
    needed += (
        dependency.cause for dependency in dependencies if dependency.kind is DependencyKind.BRITTLE
    )
    read = {file for files in history.file_uses.read.values() for file in files}
    needed += (key for key, files in history.file_uses.written.items() if read.intersection(files))
    return set(map(file_of, needed))


def with_needed_tests(
    affected: Collection[int],
    groups: Sequence[Group],
    always: Iterable[int],
    footprints: Sequence[Footprint | None],
) -> set[int]:
    """Return the affected tests and all that they may need. `always` run if any test does."""
    if not affected:
        return set()
    harmless = {test for test, each in enumerate(footprints) if each and not each.alters_shared}
    chosen = {*affected, *always}
    size = 0
    while size < len(chosen):
        size = len(chosen)
        for group in groups:
            if not chosen.isdisjoint(group.tests):
                chosen.update(_needed_in(group, chosen, affected, harmless))
    return chosen


def _needed_in(
    group: Group, chosen: set[int], affected: Collection[int], harmless: set[int]
) -> Sequence[int]:
    """Return the tests of a group that must run, given that some of its tests are `chosen`.

    A pinned group runs whole. In an ordered group that only shares a setup, a test that may alter
    the shared state (any but the `harmless` ones) is needed by all that follow it. If such a test
    is affected, it may leave another state than before, so all that follow it run too.
    """
    if group.pinned:
        return group.tests
    altering = [test for test in group.tests if group.ordered and test not in harmless]
    last_chosen = max(chosen.intersection(group.tests))
    first_affected = min((test for test in altering if test in affected), default=math.inf)
    before = [test for test in altering if test < last_chosen]
    return before + [test for test in group.tests if test > first_affected]


# Collecting, or running, only some of the files.

SKIPPED_FILES = "dynamic_tcp_skipped_files"


class SkippedFiles:
    """The plugin that keeps pytest from collecting the files without an affected test.

    pytest still collects a file that the command line names.
    """

    def __init__(self, root: Path, files: Sequence[str]) -> None:
        self._files = {root / file: file for file in files}
        self.skipped: set[Path] = set()

    @pytest.hookimpl(wrapper=True)
    def pytest_ignore_collect(self, collection_path: Path) -> Generator[None, object, object]:
        result = yield
        if result or collection_path not in self._files:
            return result
        self.skipped.add(collection_path)
        return True

    def missed_by(self, session: pytest.Session) -> list[str]:
        """Return the skipped files that the command would otherwise have collected.

        pytest also asks about the neighbours of the files that the command names.
        """
        folders = {path.parent for path in self.skipped}
        wanted = {each for each in folders if any(map(session.isinitpath, (each, *each.parents)))}
        return [self._files[path] for path in sorted(self.skipped) if path.parent in wanted]


class OnlyFiles:
    """The plugin that limits the guard's rerun to the files that the first run had tests of."""

    def __init__(self, files: Sequence[str]) -> None:
        self._files = frozenset(files)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> None:
        files = dict(zip(items, map(file_of, keys_of(items, config.rootpath)), strict=True))
        if others := [item for item in items if files[item] not in self._files]:
            items[:] = [item for item in items if files[item] in self._files]
            config.hook.pytest_deselected(items=others)


# Snapshot tools take the snapshot of a test that did not run for one that is no longer used.

_SNAPSHOTS = r"snapshot|golden|approv|cassette"
_REMOVING = r"update|trim|prune|remove|delete|clean"


def keep_snapshots_safe(config: pytest.Config, settings: Settings) -> Settings:
    """Refuse to leave tests out if their snapshots would be deleted, and return the settings.

    Where an option's name only suggests such a deletion, every test runs instead.
    """
    flags = [name for name in ("budget", "replay", "affected") if getattr(settings, name)]
    if not flags:
        return settings
    if name := third_party.snapshot_deleting_option(config):
        raise pytest.UsageError(
            f"--tcp-{flags[0]} may leave tests out, and the option {name} could then delete "
            "their snapshots; update snapshots in a run of all tests"
        )
    for name, value in vars(config.option).items():
        if re.search(_SNAPSHOTS, name) and _removes(name, value) and not settings.replay:
            return replace(settings, budget=None, affected=False, snapshot_deleting_option=name)
    return settings


def _removes(name: str, value: object) -> bool:
    """Return whether an option looks like `--golden-update`, or like `--snapshots=fix,trim`."""
    if isinstance(value, str):
        return any(re.fullmatch(_REMOVING, word) for word in value.split(","))
    return value is True and re.search(_REMOVING, name) is not None
