"""Inside a check: run the given tests, and log how each ends. A check is not a test run.

So nobody's reporting hooks hear of it, and a file is copied before the check deletes it.
"""

from __future__ import annotations

import gc
import json
import os
import shutil
import sys
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from ...history.journal import LogFile
from ...history.run import Verdict
from ...nodeids import file_of
from ...source.tracer import FILE_EVENTS, Access, FileLog, accesses
from ...unpatched import Unpatched
from .. import private
from ..collection.collected import keys_of
from ..collection.replay import Replay
from ..hints import REWRITING
from ..notices import Notices
from ..recording.tracing import start_tracing
from ..recording.verdicts import ReportAnnotator, Tally
from .command import CHECK_JOB
from .processes import take_job
from .reaper import KEPT_FILES
from .reporters import leave_out_reporters
from .rules import Ending

# The lines of a check's log. A place is a position in `CheckJob.names`.
COLLECTED = "collected"  # All keys, and for each place the position of its test, or None.
STARTED = "started"  # A place.
ENDED = "ended"  # A place, the name of an `Ending`, its line, seconds, files read, files written.

_OVERRIDES: dict[str, Any] = {
    "maxfail": 0,
    "usepdb": False,
    "trace": False,
    "cacheclear": False,
    "pastebin": None,
    "tbstyle": "no",
    "no_cov": True,
    "numprocesses": 0,
    "dist": "no",
    "distload": False,
    "warn_unused_snapshots": True,
}
_OUTPUT_OPTIONS = ("xmlpath", "htmlpath", "report_log", "json_report_file", "allure_report_dir")
_MOST_KEPT_BYTES = 1 << 30


@dataclass(frozen=True)
class CheckJob:
    names: Sequence[str]
    """The tests, in the order in which they are to run."""
    files: Sequence[Path] | None
    """Those to collect, or None for all."""
    riders: Collection[int]
    """The places of tests that are not worth one of the `dear_fixtures`."""
    dear_fixtures: Collection[str]
    root: Path
    scratch: Path
    options: Mapping[str, Any]
    cache: Mapping[str, Any]
    run_began_at: float
    traces: bool
    """Only to find out whether a test notices the tracer."""

    @property
    def log(self) -> Path:
        return self.scratch / "log"


def switch_on(plugins: pytest.PytestPluginManager) -> None:
    plugins.register(InCheck(take_job(CHECK_JOB), plugins), "dynamic_tcp_check")


class InCheck:
    """All of this plugin that runs in a check. The store is not opened there."""

    def __init__(self, job: CheckJob, plugins: pytest.PytestPluginManager) -> None:
        self._job = job
        self._annotator = ReportAnnotator(Notices())
        self._log = LogFile(job.log)
        self._wanted = {path for file in job.files or () for path in (file, *file.parents)}
        self._places: dict[pytest.Item, int] = {}
        self._tally = Tally()
        self._file_log = FileLog(job.root, apart_from=job.scratch)
        self._keeper = _FileKeeper(job)
        sys.addaudithook(self._on_audit_event)
        plugins.add_hookcall_monitoring(leave_out_reporters, lambda *_: None)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(
        self, early_config: pytest.Config
    ) -> Generator[None, object, object]:
        """pytest-cov starts here."""
        early_config.known_args_namespace.no_cov = True
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        options = vars(config.option)
        options.update(self._job.options)
        for name, value in list(options.items()):
            if name in _OVERRIDES:
                options[name] = _OVERRIDES[name]
            elif value is True and REWRITING.search(name):
                options[name] = False
            elif value and name in _OUTPUT_OPTIONS:
                options[name] = type(value)(self._job.scratch / name)
        options["basetemp"] = os.fspath(self._job.scratch / "tmp")
        options["log_file"] = os.fspath(self._job.scratch / "logging")  # It may be an ini key.
        _keep_the_cache_in_memory(dict(self._job.cache))
        config.pluginmanager.register(self._annotator, "dynamic_tcp_annotator")
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        """pytest does not ask whether to ignore a file that is named on the command line."""
        config = session.config
        needed = [word for word in config.args if not self._names_other_file(word, config)]
        config.args = needed or config.args
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        if self._wanted and collection_path not in self._wanted:
            return True
        return None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """With no line in the log, the check is tried again with all files, or given up."""
        items = list(session.items)
        session.items.clear()
        self._annotator.collected = items
        keys = keys_of(items, session.config.rootpath)
        positions = Replay("", self._job.names).positions([item.nodeid for item in items], keys)
        misses_a_test = self._job.files is not None and None in positions
        is_broken = session.testsfailed and not session.config.option.continue_on_collection_errors
        if not items or misses_a_test or is_broken:
            return (yield)

        self._write(COLLECTED, keys, positions)
        found = {items[test]: place for place, test in enumerate(positions) if test is not None}
        self._places = self._without_dear_riders(found)
        session.items[:] = self._places
        if self._job.traces:
            everything = range(len(session.items))
            start_tracing(
                session.config, Notices(), session.items, wanted=everything, unlimited=True
            )
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        if item not in self._places:
            return (yield)
        self._tally = Tally()
        self._file_log.take()
        self._write(STARTED, self._places[item])
        began = Unpatched.clock()
        result = yield
        seconds = Unpatched.clock() - began
        ending, line = self._ending().name, self._tally.line or ""
        self._write(ENDED, self._places[item], ending, line, seconds, *self._file_log.take())
        return result

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._tally.add(report)

    def pytest_sessionfinish(self) -> None:
        """The user is waiting, and the last sweeps for garbage take a fifth of a short check."""
        gc.freeze()

    def _names_other_file(self, argument: str, config: pytest.Config) -> bool:
        path = Path(os.path.normpath(config.invocation_params.dir / file_of(argument)))
        return bool(self._wanted) and path not in self._wanted and os.path.exists(path)

    def _without_dear_riders(self, places: dict[pytest.Item, int]) -> dict[pytest.Item, int]:
        riders = [item for item, place in places.items() if place in self._job.riders]
        dear = set(self._job.dear_fixtures)
        for item in places.keys() - riders:
            dear -= _fixtures_of(item)
        too_dear = {item for item in riders if dear & _fixtures_of(item)}
        return {item: place for item, place in places.items() if item not in too_dear}

    def _ending(self) -> Ending:
        verdict = self._tally.verdict()
        if verdict is Verdict.FAIL:
            return Ending.FAILED
        if verdict is Verdict.NONE and self._tally.skipped:
            return Ending.SKIPPED
        return Ending.PASSED if self._tally.line is None else Ending.SHARED_ERROR

    def _on_audit_event(self, event: str, arguments: Any) -> None:
        if event in FILE_EVENTS:
            with suppress(Exception):  # It would be raised in the user's code.
                for path, access in accesses(event, arguments):
                    self._file_log.add(path, access)
                    self._keeper.before(path, access)

    def _write(self, *event: object) -> None:
        self._log.append(json.dumps(event).encode() + b"\n")


def _fixtures_of(item: pytest.Item) -> set[str]:
    definitions = private.fixture_definitions(item).values()
    return {private.fixture_name(each) for overriding in definitions for each in overriding}


def _keep_the_cache_in_memory(entries: dict[str, Any]) -> None:
    """Plugins read the cache as soon as it exists, so it is its class that is changed."""
    read_from_disk = pytest.Cache.get

    def get(cache: pytest.Cache, key: str, default: Any) -> Any:
        if key not in entries:
            return read_from_disk(cache, key, default)
        return entries[key]

    patch = pytest.MonkeyPatch()
    patch.setattr(pytest.Cache, "get", get)
    patch.setattr(pytest.Cache, "set", lambda _, key, value: entries.update({key: value}))


class _FileKeeper:
    """Copies each file of the user's run that this process is about to delete."""

    def __init__(self, job: CheckJob) -> None:
        self._scratch = job.scratch
        self._run_began_at = job.run_began_at
        self._check_began_at = job.log.stat().st_mtime
        self._room = _MOST_KEPT_BYTES

    def before(self, file: str, access: Access) -> None:
        if access is not Access.REMOVE:
            return
        for path in Path(file), *Path(file).rglob("*"):
            status = path.lstat()
            is_from_the_run = self._run_began_at <= status.st_mtime < self._check_began_at
            if path.is_file() and is_from_the_run and status.st_size <= self._room:
                self._room -= status.st_size
                copy = shutil.copy2(path, self._scratch / f"copy-{os.urandom(8).hex()}")
                with (self._scratch / KEPT_FILES).open("a", encoding="utf-8") as listing:
                    print(json.dumps([os.fspath(path), os.fspath(copy)]), file=listing)
