"""Inside a verification run: run the given tests, and log how each one ends.

A verification run must not be taken for a test run. So the reporting hooks of other plugins are not
called, known reports go to a scratch folder, and the hooks that end a session may clean up but may
not overwrite an older file. The store is not opened here.
"""

from __future__ import annotations

import copy
import gc
import json
import os
import sys
from collections.abc import Generator
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from ...guard import VERIFICATION_JOB
from ...guard.cleanup import FileKeeper
from ...guard.process import finish_interpreter, take_job
from ...guard.rules import Outcome
from ...guard.verification import COLLECTED, ENDED, FINISHED, LOG, STARTED, VerificationJob
from ...nodeids import file_of
from ...store.journal import LogFile
from ...store.run import Verdict
from ...tracing.file_access import FILE_EVENTS, FileLog, accesses
from ...unpatched import Unpatched
from .. import private, third_party
from ..advice import advice_for
from ..arguments import with_options
from ..collected import keys_of
from ..collection.replay import Replay
from ..notices import Notices
from ..recording.tracing import start_tracing
from ..recording.verdicts import ReportAnnotator, ReportTotals, first_line_of_error
from ..settings import read_settings

_ENDING_HOOKS = ("pytest_sessionfinish", "pytest_unconfigure")


def switch_on(plugins: pytest.PytestPluginManager) -> None:
    """Make this process a verification run."""
    run = VerificationRun(take_job(VERIFICATION_JOB))
    sys.addaudithook(run.on_audit_event)
    plugins.add_hookcall_monitoring(run.before_hook, lambda *_: None)
    plugins.register(run, "dynamic_tcp_verification")


class VerificationRun:
    """The plugin that carries out a `VerificationJob`."""

    def __init__(self, job: VerificationJob) -> None:
        self._job = job
        self._annotator = ReportAnnotator(Notices())
        self._log = LogFile(job.scratch / LOG)
        files = () if job.request.collects_all else set(map(file_of, job.names))
        paths = [job.root / file for file in files]
        self._wanted = {each for path in paths for each in (path, *path.parents)}
        """The files to collect and their folders. It is empty if all files are collected."""
        self._tests: dict[pytest.Item, int] = {}
        """The items to run, each with the number by which the guard knows it."""
        self._totals = ReportTotals()
        self._setup_error = ""
        self._file_log = FileLog(job.root, apart_from=job.scratch)
        self._keeper = FileKeeper(job.scratch)

    def on_audit_event(self, event: str, arguments: Any) -> None:
        """Note which files the tests use, and protect the user's."""
        self._keeper.on_audit_event(event, arguments)
        if event in FILE_EVENTS:
            with suppress(Exception):  # It would be raised in the user's code.
                for path, access in accesses(event, arguments):
                    self._file_log.add(path, access)

    def before_hook(self, hook: str, implementations: Any, arguments: Any) -> None:
        """Change a hook call. pluggy shows its monitors the very list and arguments it uses."""
        if hook in third_party.REPORTING_HOOKS:
            implementations[:] = [x for x in implementations if not third_party.is_foreign(x)]
        elif hook in _ENDING_HOOKS:
            implementations[:] = map(_isolated, implementations)
            if "exitstatus" in arguments:
                arguments["exitstatus"] = self._job.exit_code

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(
        self, early_config: pytest.Config, args: list[str]
    ) -> Generator[None, object, object]:
        """Stop what starts before `pytest_cmdline_main`: pytest-cov, and the log of `--debug`."""
        early_config.known_args_namespace.no_cov = True
        if early_config.known_args_namespace.debug:
            args[:] = with_options(args, f"--debug={self._job.scratch / 'debug'}")
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        """Set the options, and at the end exit before a wrapper such as coverage.py can write."""
        vars(config.option).update(self._job.options)
        third_party.prepare_verification(config, self._job.scratch)
        if self._job.recreates_database:
            third_party.recreate_reused_database(config)
        private.keep_cache_in_memory(dict(self._job.cache))
        config.pluginmanager.register(self._annotator, "dynamic_tcp_annotator")
        yield
        finish_interpreter()
        os._exit(0)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        """Drop the other files from the command line, since pytest would never ignore those."""
        config = session.config
        needed = [word for word in config.args if not self._names_other_file(word, config)]
        config.args = needed or config.args
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        return True if self._wanted and collection_path not in self._wanted else None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Put the job's tests in the place of all. If they are not there, nothing is logged."""
        items = list(session.items)
        session.items.clear()
        self._annotator.collected = items
        keys = keys_of(items, session.config.rootpath)
        positions = Replay("", self._job.names).positions([item.nodeid for item in items], keys)
        misses_a_test = bool(self._wanted) and None in positions
        is_broken = session.testsfailed and not session.config.option.continue_on_collection_errors
        if not items or misses_a_test or is_broken:
            return (yield)

        config, request = session.config, self._job.request
        advice = advice_for(config, read_settings(config, config.option), None)
        self._write(COLLECTED, keys, positions, asdict(advice))
        for test, position in zip(request.tests, positions, strict=True):
            if position is not None:
                self._tests[items[position]] = test
        self._drop_slow_candidates()
        session.items[:] = self._tests
        if request.traced:
            wanted = range(len(session.items))
            start_tracing(config, Notices(), session.items, wanted=wanted, unlimited=True)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        """Log the start and the end of a test, and stop at a failure that the job names."""
        test = self._tests.get(item)
        if test is None:
            return (yield)
        self._totals, self._setup_error = ReportTotals(), ""
        self._file_log.take()
        self._write(STARTED, test)
        began = Unpatched.clock()
        result = yield
        seconds = Unpatched.clock() - began
        outcome, line = _outcome_of(self._totals), self._totals.error_digest or ""
        files = self._file_log.take()
        self._write(ENDED, test, outcome.name, line, self._setup_error, seconds, *files)
        if outcome is Outcome.FAILED and test in self._job.request.stops_at:
            item.session.shouldfail = "a new failure ends the verification run"
        return result

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._totals.add(report)
        if report.failed and report.when == "setup":
            self._setup_error = first_line_of_error(report)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, object, object]:
        """Tear the fixtures down while they may still write, and then protect older files."""
        with suppress(Exception):
            private.tear_down_for(session, None)
        self._keeper.refuses_writes = True
        gc.freeze()  # pytest's last garbage collections take a fifth of a short verification run.
        # The hooks see the result of the user's run, by its exit code and by its count of failures.
        session.exitstatus = self._job.exit_code
        session.testsfailed = session.testsfailed or int(self._job.exit_code != 0)
        with private.exit_code_setters(session) as setters:
            result = yield
        self._write(FINISHED, *setters)
        return result

    def _names_other_file(self, argument: str, config: pytest.Config) -> bool:
        path = Path(os.path.normpath(config.invocation_params.dir / file_of(argument)))
        return bool(self._wanted) and path not in self._wanted and os.path.exists(path)

    def _drop_slow_candidates(self) -> None:
        """Leave out the candidate state-setters that would add the setup of a slow fixture."""
        tests = self._tests
        candidates = {item for item in tests if tests[item] in self._job.request.candidates}
        needed_anyway = map(_fixtures_of, tests.keys() - candidates)
        slow = set(self._job.slow_fixtures).difference(*needed_anyway)
        for item in candidates:
            if slow & _fixtures_of(item):
                del tests[item]

    def _write(self, *event: object) -> None:
        self._log.append(json.dumps(event).encode() + b"\n")


def _outcome_of(totals: ReportTotals) -> Outcome:
    verdict = totals.verdict()
    if verdict is Verdict.FAIL:
        return Outcome.FAILED
    if verdict is Verdict.NONE and totals.skipped:
        return Outcome.SKIPPED
    return Outcome.PASSED if totals.error_digest is None else Outcome.SHARED_ERROR


def _fixtures_of(item: pytest.Item) -> set[str]:
    definitions = private.fixture_definitions(item).values()
    return {private.fixture_name(each) for overriding in definitions for each in overriding}


def _isolated(implementation: Any) -> Any:
    """Return a hook implementation whose error does not keep the others from cleaning up."""
    if implementation.wrapper or implementation.hookwrapper:
        return implementation
    isolated = copy.copy(implementation)
    isolated.function = partial(_call_quietly, implementation.function)
    return isolated


def _call_quietly(function: Any, *arguments: object) -> None:
    with suppress(Exception):
        function(*arguments)
