"""Registering the parts of the plugin that this process needs.

A process has one of four roles: it runs the tests itself, it is xdist's controller, it is an xdist
worker, or it is the guard's rerun. The parts for xdist are imported only in their roles. A
verification run does not use this module, but `guarding/verification_run.py`.
"""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import pytest

from ..guard import RERUN_JOB
from ..guard.process import Command, take_job
from ..guard.session import RerunJob
from ..unpatched import Stopwatch
from . import private
from .advice import is_in_ci
from .collection.selection import keep_snapshots_safe
from .declarations import unmet_xdist_requirement, warn_at_the_end
from .guarding.report_files import watch_report_files
from .guarding.rerun import Rerun, restore_start
from .guarding.snapshots import Observations
from .guarding.watcher import Watcher, is_pytest_itself
from .header import Header
from .loop.in_process import InProcessRun
from .notices import without_warnings_or_gc
from .progress import Announcer, Progress
from .recording.collection_watch import start_watching, stop_watching
from .recording.configuration import OPTIONS_BEFORE_CONFTESTS
from .session import RunSession
from .settings import Settings, read_settings
from .terminal import Terminal
from .xdist import KEY

if TYPE_CHECKING:
    from .xdist.worker import WorkerInstructions

_INFORMATION_OPTIONS = (
    "help",
    "version",
    "markers",
    "showfixtures",
    "show_fixtures_per_test",
    "cacheshow",
)
"""The options with which pytest only prints information, so that the plugin stays inactive."""


def switch_on(plugins: pytest.PytestPluginManager) -> None:
    """Register `Assembly`, the plugin that registers all other parts once the options are known."""
    with without_warnings_or_gc():
        rerun = take_job(RERUN_JOB) if RERUN_JOB in os.environ else None
    plugins.register(Assembly(rerun), "dynamic_tcp_entry")


class Assembly:
    """The plugin that registers the other parts, and wraps pytest's main function for the guard.

    It holds the command that started this process, which the guard needs to start pytest again, and
    the guard's `Watcher`. There is no watcher on an xdist worker or in the guard's rerun.
    """

    def __init__(self, rerun: RerunJob | None) -> None:
        """`rerun` is the guard's job if this process is a rerun in collected order, else None."""
        self._rerun = rerun
        self._started = Stopwatch()
        self._command = Command([sys.executable, *sys.orig_argv[1:]])
        self._argv = list(sys.argv)
        self._can_start_again = False
        """Whether the guard can run this command again in a new process.

        It stays False if the plugin is loaded too late to wrap `pytest_cmdline_main`.
        """
        self._watcher: Watcher | None = None
        self._instructions: WorkerInstructions | None = None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(
        self, early_config: pytest.Config
    ) -> Generator[None, object, object]:
        """Start tracing imports, and note pytest's flags, before the first conftest is loaded."""
        if early_config.pluginmanager.has_plugin("dynamic_tcp"):
            with suppress(Exception):  # `pytest_configure` reports bad settings.
                flags = frozenset(private.option_actions(early_config))
                early_config.stash[OPTIONS_BEFORE_CONFTESTS] = flags
                settings = read_settings(early_config, early_config.known_args_namespace)
                start_watching(early_config, settings)
        result = yield
        early_config.pluginmanager.register(_FinalExitCode(self._note_exit_code))
        return result

    def _note_exit_code(self, exit_code: int) -> None:
        if self._watcher is not None:
            self._watcher.exit_code = exit_code

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, int, int]:
        """Wrap all that pytest does, so that the guard can act after it.

        If our order may have caused an exception that escapes from pytest, the exception becomes
        the exit code INTERNAL_ERROR, and the guard looks into it.
        """
        self._take_instructions(config)
        invocation = config.invocation_params
        self._command = replace(self._command, folder=invocation.dir)
        arguments = [os.fspath(word) for word in invocation.args]
        is_script = bool(invocation.plugins) or not is_pytest_itself(self._argv, arguments)
        self._can_start_again = not is_script
        if self._rerun is not None:
            restore_start(config, self._rerun)
        try:
            exit_code = yield
        except (Exception, KeyboardInterrupt) as error:
            if self._watcher is None or not self._watcher.may_have_caused(error):
                raise
            if not isinstance(error, KeyboardInterrupt):  # The watchdog raised the interrupt.
                traceback.print_exc()
            private.unconfigure(config)
            exit_code = pytest.ExitCode.INTERNAL_ERROR
        finally:
            if self._watcher is not None:
                self._watcher.stop_watching()
        if self._watcher is not None:
            self._watcher.conclude(exit_code)
        return exit_code

    def pytest_configure(self, config: pytest.Config) -> None:
        """Read the settings, and register the parts for this process's role."""
        # A later `-p no:dynamic_tcp` unregisters the module `dynamic_tcp`, but not this object.
        if not config.pluginmanager.has_plugin("dynamic_tcp"):
            return
        if any(config.getoption(name, None) for name in _INFORMATION_OPTIONS):
            return
        settings = read_settings(config, config.option)
        if self._rerun is not None:
            settings = replace(settings, budget=None, order_file=None, affected=False)
        settings = keep_snapshots_safe(config, settings)
        with suppress(Exception):
            start_watching(config, settings)
        if hasattr(config, "workerinput"):
            watch_report_files(config)
            self._start_worker(config, settings)
        elif (
            _is_distributed(config) and not settings.replay and (lack := unmet_xdist_requirement())
        ):
            stop_watching(config)
            warn_at_the_end(config.pluginmanager, lack)
        else:
            with without_warnings_or_gc():
                self._start_run(config, settings)

    def _start_run(self, config: pytest.Config, settings: Settings) -> None:
        """Register the parts of a process that records a run, which is any but an xdist worker."""
        register = config.pluginmanager.register
        run = RunSession(config, settings, self._started, can_start_again=self._can_start_again)
        header, terminal = Header(run), Terminal(run)
        register(run, "dynamic_tcp_session")
        register(header, "dynamic_tcp_header")
        register(terminal, "dynamic_tcp_terminal")

        run.add_observer(Announcer(config, settings.announce))
        run.add_observer(Progress(config))

        only_files = None
        if self._rerun is None:
            at_terminal = os.isatty(1) and not is_in_ci()
            report_files = watch_report_files(config)
            observations = Observations(self._command, self._started, at_terminal, report_files)
            self._watcher = Watcher(run, terminal, observations)
            run.add_observer(self._watcher)
            register(self._watcher, "dynamic_tcp_watcher")
        else:
            rerun = Rerun(run, self._rerun)
            run.add_observer(rerun)
            register(rerun, "dynamic_tcp_rerun")
            only_files = self._rerun.only_files

        if settings.replay and _is_distributed(config):
            # An exact replay needs a single process. xdist reads these options after this hook.
            config.option.dist, config.option.tx, config.option.numprocesses = "no", [], 0
        if _is_distributed(config):
            from .xdist.controller import Controller

            stop_watching(config)
            register(Controller(run, header.print_plan, only_files), "dynamic_tcp_controller")
        else:
            register(InProcessRun(run), "dynamic_tcp_in_process")

    def _take_instructions(self, config: pytest.Config) -> None:
        """On an xdist worker, take the controller's instructions out of `workerinput`."""
        self._instructions = getattr(config, "workerinput", {}).pop(KEY, self._instructions)

    def _start_worker(self, config: pytest.Config, settings: Settings) -> None:
        with without_warnings_or_gc():
            from .xdist.worker import Worker

        # The plugin may have been loaded too late for `pytest_cmdline_main` to do this.
        self._take_instructions(config)
        if self._instructions is not None:
            worker = Worker(config, settings, self._instructions)
            config.pluginmanager.register(worker, "dynamic_tcp_worker")


class _FinalExitCode:
    """A plugin that passes on the exit code after all other plugins could change it.

    It is registered after the initial conftests, which makes its wrapper the outermost.
    """

    def __init__(self, listener: Callable[[int], None]) -> None:
        self._listener = listener

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self) -> Generator[None, int, int]:
        exit_code = yield
        self._listener(exit_code)
        return exit_code


def _is_distributed(config: pytest.Config) -> bool:
    """Return whether xdist will run the tests on workers."""
    wanted = config.getoption("dist", "no") != "no" and bool(config.getoption("tx", None))
    return wanted and not config.getoption("collectonly")
