"""Starting the user's command again, so that no process outlives the run."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import Popen
from typing import IO

from ...history.unpatched import Unpatched
from . import jobs, reaper
from .command import JOB_VARIABLE, Command

POLL = 0.01
"""Seconds between two looks at a process."""
TEARDOWN_SECONDS = 5.0
"""How long a trial that is interrupted may take to tear its fixtures down."""

Process = Popen[bytes]


class Processes:
    """Runs one process at a time. Use it in a `with` statement."""

    def __init__(self, command: Command) -> None:
        self._command = command
        self.scratch = Path(tempfile.mkdtemp(prefix="tcp"))
        self._reaper = Popen(
            [sys.executable, "-I", "-S", reaper.__file__, self.scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=command.environment,
            bufsize=0,
            start_new_session=True,
        )

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        self._reaper.communicate()

    @contextmanager
    def trial(self, job: jobs.TrialJob, output: IO[bytes]) -> Iterator[Process]:
        """Out of the terminal's sight. On leaving, it and all that it has started are ended."""
        with self._running(job, own_group=True, output=output) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    _interrupt(process)
                    wait(process, TEARDOWN_SECONDS)
                reaper.kill(-process.pid)

    def repeat(self, job: jobs.RepeatJob) -> int:
        """In the user's sight. Returns its exit code."""
        # On a terminal it stays in our group, where Ctrl-C reaches it and a debugger can read.
        own_group = not any(map(os.isatty, (0, 1, 2)))
        with self._running(job, own_group=own_group, output=None) as process:
            try:
                code = process.wait()
            except KeyboardInterrupt:
                if own_group:
                    _interrupt(process)
                code = process.wait()  # It tears down and reports. A second Ctrl-C kills it.
        return code if code >= 0 else 128 - code  # As a shell reports a signal.

    @contextmanager
    def _running(
        self, job: object, *, own_group: bool, output: IO[bytes] | None
    ) -> Iterator[Process]:
        path = self.scratch / "job"
        jobs.save(job, path)
        process = Popen(
            self._command.line(),
            cwd=self._command.folder,
            env={**self._command.environment, JOB_VARIABLE: os.fspath(path)},
            stdin=None if output is None else subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=own_group,
        )
        target = -process.pid if own_group else process.pid
        try:
            self._tell_reaper(target)
            yield process
        finally:
            if process.poll() is None:
                reaper.kill(target)
                process.wait()
            self._tell_reaper(0)

    def _tell_reaper(self, process: int) -> None:
        assert self._reaper.stdin is not None
        self._reaper.stdin.write(b"%d\n" % process)


def wait(process: Process, seconds: float) -> None:
    """`Popen.wait` would go by a clock that a test may have left frozen."""
    end = Unpatched.clock() + seconds
    while process.poll() is None and Unpatched.clock() < end:
        Unpatched.sleep(POLL)


def _interrupt(process: Process) -> None:
    """As Ctrl-C would. On Windows that reaches the whole console or nobody, so it is left out."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGINT)
