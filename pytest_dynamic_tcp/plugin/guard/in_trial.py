"""Inside a trial: run the given tests, log how each ends, and write nothing of the user's."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from ...history.logfile import LogFile
from ...history.run import Verdict
from ...history.unpatched import Unpatched
from ..collection.keys import keys_of
from ..loop.replay import Replay
from ..notices import Notices
from ..options import TraceMode
from ..recording.annotator import ReportAnnotator
from ..recording.tracing_switch import start_tracing
from ..recording.verdicts import Tally
from ..unnoticed import HookHolder
from .case import Ending
from .jobs import TrialJob
from .trials import COLLECTED, ENDED, STARTED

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
_OUTPUT_OPTIONS = (
    "basetemp",
    "xmlpath",
    "htmlpath",
    "report_log",
    "json_report_file",
    "allure_report_dir",
)
_REPORT_SUFFIXES = (".xml", ".html", ".json", ".jsonl", ".csv", ".log", ".txt", ".md", ".tap")
_REWRITING = re.compile(r"update|regen|store_durations|autosave")
"""In the name of a flag that has a plugin rewrite files, such as snapshots."""


class InTrial(HookHolder):
    def __init__(self, job: TrialJob) -> None:
        self._job = job
        self._log = LogFile(job.log)
        self._cache = dict(job.cache)
        self._places: dict[pytest.Item, int] = {}
        self._tally = Tally()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(
        self, early_config: pytest.Config
    ) -> Generator[None, object, object]:
        """pytest-cov starts here, and would erase the user's data."""
        early_config.known_args_namespace.no_cov = True
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        options = vars(config.option)
        options.update(self._job.options)
        for name, value in list(options.items()):
            if name in _OVERRIDES:
                options[name] = _OVERRIDES[name]
            elif value is True and _REWRITING.search(name):
                options[name] = False
            elif self._is_output(name, value, config):
                options[name] = type(value)(self._job.scratch / name)
        options["basetemp"] = os.fspath(self._job.scratch / "tmp")
        options["log_file"] = os.fspath(self._job.scratch / "logging")  # It may be an ini key.
        self._keep_the_cache_in_memory()
        config.pluginmanager.register(ReportAnnotator(Notices()), "dynamic_tcp_annotator")
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        items = list(session.items)
        keys = keys_of(items, session.config.rootpath)
        positions = Replay("", self._job.names).positions([item.nodeid for item in items], keys)
        found = [(place, test) for place, test in enumerate(positions) if test is not None]
        self._places = {items[test]: place for place, test in found}
        session.items[:] = [items[test] for _, test in found]
        if items and (
            not session.testsfailed or session.config.option.continue_on_collection_errors
        ):
            self._write(COLLECTED, keys, positions)
        if self._job.traces:
            everything = range(len(session.items))
            start_tracing(
                session.config, TraceMode.ALL, Notices(), session.items, wanted=everything
            )
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        if item not in self._places:
            return (yield)
        self._tally = Tally()
        self._write(STARTED, self._places[item])
        began = Unpatched.clock()
        result = yield
        self._write(ENDED, self._places[item], self._ending().name, Unpatched.clock() - began)
        return result

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._tally.add(report)

    def _ending(self) -> Ending:
        verdict = self._tally.verdict()
        if verdict is Verdict.FAIL:
            return Ending.FAILED
        if verdict is Verdict.NONE and self._tally.skipped:
            return Ending.SKIPPED
        return Ending.PASSED if self._tally.error is None else Ending.SHARED_ERROR

    def _is_output(self, name: str, value: object, config: pytest.Config) -> bool:
        """Whether the option names a report: one that we know, or one that the run has written."""
        if not value or not isinstance(value, str | Path):
            return False
        if name in _OUTPUT_OPTIONS:
            return True
        if not os.fspath(value).endswith(_REPORT_SUFFIXES):
            return False
        try:
            return (config.invocation_params.dir / value).stat().st_mtime >= self._job.written_since
        except (OSError, ValueError):
            return False

    def _keep_the_cache_in_memory(self) -> None:
        """Plugins read the cache as soon as it exists, so it is its class that is changed."""
        read_from_disk = pytest.Cache.get

        def get(cache: pytest.Cache, key: str, default: Any) -> Any:
            if key not in self._cache:
                return read_from_disk(cache, key, default)
            return self._cache[key]

        patch = pytest.MonkeyPatch()
        patch.setattr(pytest.Cache, "get", get)
        patch.setattr(pytest.Cache, "set", lambda _, key, value: self._cache.update({key: value}))

    def _write(self, *event: object) -> None:
        self._log.append(json.dumps(event).encode() + b"\n")
