"""Watching which tests collection finds and what code it runs, in the process that collects."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Collection, Generator, Mapping, Sequence
from pathlib import Path

import pytest

from ...nodeids import file_of, has_file
from ...store import STORE_FILE
from ...store.notes.impact import SESSION, CollectedFile, CollectedFolder, Inventory, Loader
from ...tracing.events import SEES_LINES
from ...tracing.project import ProjectFiles
from ...tracing.tracer import Span, Tracer
from ..arguments import TESTS, Arguments, words_of
from ..settings import OPTIONS, Settings, TraceMode
from .configuration import digest_of_value

WATCH_PLUGIN = "dynamic_tcp_collection_watch"
"""The name under which `CollectionWatch` is registered as a plugin."""
_NOT_FOR_SELECTION = frozenset(
    {TESTS, "capture", "color", "keyword", "markexpr", "maxfail", "plugins", "reportchars"}
    | {"dist", "numprocesses", "tbstyle", "verbose", "xmlpath"}
)
"""Common options of pytest and xdist that do not make any other plugin select tests."""


def start_watching(config: pytest.Config, settings: Settings) -> None:
    """Register a `CollectionWatch`, unless there is one, tracing is off, or the run is read-only.

    Call this as early as possible, since a conftest often imports the project.
    """
    is_wanted = settings.trace is not TraceMode.OFF and not settings.readonly
    if is_wanted and not config.pluginmanager.has_plugin(WATCH_PLUGIN):
        # Without `sys.monitoring`, following imports doubles the time of collection.
        is_first_run = not (settings.dir / STORE_FILE).exists()
        follows_imports = SEES_LINES or settings.traces_all or is_first_run
        tracer = Tracer(project_files(config), follows_imports=follows_imports)
        config.pluginmanager.register(CollectionWatch(config, tracer), WATCH_PLUGIN)


def stop_watching(config: pytest.Config) -> None:
    """Stop tracing collection, if it is being traced."""
    if watch := config.pluginmanager.get_plugin(WATCH_PLUGIN):
        watch.stop()


def project_files(config: pytest.Config) -> ProjectFiles:
    """Return the project's files, from the `CollectionWatch` if any, to spare a second search."""
    watch: CollectionWatch | None = config.pluginmanager.get_plugin(WATCH_PLUGIN)
    if watch:
        return watch.tracer.files
    # Older versions of pytest apply `pythonpath` only after the watch has started.
    return ProjectFiles(config.rootpath, config.getini("pythonpath"))


def listing_digest(config: pytest.Config, folder: Path) -> str:
    """Return a digest of the names in a folder, and of the options that hide some from pytest."""
    try:
        names = sorted(set(os.listdir(folder)) - {"__pycache__"})
    except (OSError, ValueError):
        names = []
    return digest_of_value([names, config.getoption("ignore"), config.getoption("ignore_glob")])


def selection_digest(config: pytest.Config) -> str:
    """Return a digest of the options by which another plugin might select tests."""
    our_options = (option.ini for option in OPTIONS)
    arguments = [each for source in Arguments.of(config) for each in source]
    return digest_of_value(words_of(arguments, {*_NOT_FOR_SELECTION, *our_options}))


class CollectionWatch:
    """The plugin that traces all that runs before the tests, and notes what pytest collects.

    Code that runs while a file is collected counts for that file, and other code for the session.
    The files, folders and tests that pytest finds become an `Inventory`, by which a later run with
    `--tcp-affected` can skip files without collecting them.
    """

    def __init__(self, config: pytest.Config, tracer: Tracer) -> None:
        self._config = config
        self.tracer = tracer
        self._is_tracing = True
        tracer.listen()
        tracer.begin(Span(in_test=False, owner=(SESSION, Loader.PYTEST)))
        config.add_cleanup(tracer.close)
        self._collected: set[Path] = set()
        self._failed: set[Path] = set()
        self._deselected_by_pytest: set[pytest.Item] = set()
        self._folders: dict[Path, tuple[str, list[Path]]] = {}
        """For each collected folder, the digest of its listing and the paths of its children."""

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        """Note what a folder contains, or trace the collection of a file and note if it failed."""
        if isinstance(collector, pytest.Session):
            return (yield)
        if isinstance(collector, pytest.Directory):
            listing = listing_digest(self._config, collector.path)
            report = yield
            if report.passed:
                self._folders[collector.path] = listing, [node.path for node in report.result]
            return report
        path = self.tracer.files.path_of(str(collector.path)) if self._is_tracing else None
        span = path and self.tracer.begin(Span(in_test=False, owner=(path, Loader.PYTEST)))
        try:
            report = yield
        finally:
            if span:
                self.tracer.end(span)
        (self._failed if report.failed else self._collected).add(collector.path)
        return report

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        """Note the tests that pytest itself deselects, as for `-k`, and ignore other plugins'.

        pytest judges each test by itself. A plugin's choice may depend on which other tests were
        collected, and so may change if files are skipped.
        """
        frames = traceback.walk_stack(sys._getframe(1))
        packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
        caller = next((name for name in packages if name != "pluggy"), None)
        if caller == "_pytest":
            self._deselected_by_pytest.update(items)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_finish(self) -> None:
        self.stop()

    def stop(self) -> None:
        """Stop tracing. The tracer may be used again for the tests."""
        if self._is_tracing:
            self._is_tracing = False
            self.tracer.close()

    def take_inventory(
        self,
        keys: Mapping[pytest.Item, str],
        deselected: Collection[pytest.Item],
        linked: set[str],
        skipped: Collection[Path],
    ) -> Inventory:
        """Return the inventory of the files and folders that this run has collected completely.

        `keys` has the key of every item, including the `deselected` ones. `linked` are the files
        whose tests may be needed by tests in other files. `skipped` are the files and folders that
        we have kept from being collected. A second call finds no files.
        """
        tests: dict[Path, dict[str, pytest.Item]] = {path: {} for path in self._whole_files()}
        for item, key in keys.items():
            if item.path in tests:
                tests[item.path][key] = item
        self._collected.clear()  # A plugin may have the remaining items described again.
        files = {}
        for file, found in tests.items():
            path = self.tracer.files.path_of(str(file))
            if path and all(file_of(key) == path for key in found):
                has_others = not all(isinstance(item, pytest.Function) for item in found.values())
                files[path] = CollectedFile(list(found), has_others, path in linked)
        folders = self._whole_folders(skipped)
        options = [selection_digest(self._config)]
        if self._deselected_by_pytest.issuperset(deselected):
            return Inventory(files, folders, unfiltered=options)
        return Inventory(files, folders, filtered=options)

    def _whole_folders(self, skipped: Collection[Path]) -> dict[str, CollectedFolder]:
        """Return the collected folders below rootdir, by path. Under `--lf`, return none."""
        root, folders = self._config.rootpath, {}
        for folder, (listing, children) in self._folders.items():
            if root in folder.parents and not self._config.getoption("lf", False):
                inside = {*children, *(path for path in skipped if path.parent == folder)}
                path = folder.relative_to(root).as_posix()
                folders[path] = CollectedFolder(
                    listing, [f"{path}/{each.name}" for each in sorted(inside)]
                )
        return folders

    def _whole_files(self) -> set[Path]:
        """Return the files that were collected whole, which a node id or `--lf` prevents."""
        if self._config.getoption("lf", False) or any(map(has_file, self._config.args)):
            return set()
        return self._collected - self._failed
