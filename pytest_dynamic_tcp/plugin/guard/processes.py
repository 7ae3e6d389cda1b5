"""Starting pytest again with a job, and leaving no process behind."""

from __future__ import annotations

import atexit
import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from ...unpatched import Unpatched
from . import reaper
from .command import CHECK_JOB, REPEAT_JOB, Command

CHECK_VARIABLE = "DYNAMIC_TCP_CHECK"
"""For a conftest that must know. Unlike `CHECK_JOB`, it stays set."""
POLL = 0.01
"""Seconds between two looks at a process."""

Process = subprocess.Popen[bytes]


def _write_job(job: object, folder: Path | None = None) -> str:
    """Returns the path of a file that only this user can read."""
    descriptor, path = tempfile.mkstemp(prefix="tcp", dir=folder)
    with open(descriptor, "wb") as file:
        pickle.dump(job, file)
    return path


def take_job(variable: str) -> Any:
    """Both the variable and its file go, or a pytest that a test starts would find them too."""
    path = os.environ.pop(variable)
    with open(path, "rb") as file:
        job = pickle.load(file)
    os.unlink(path)
    return job


class Processes:
    """Runs one process at a time. Use it in a `with` statement."""

    def __init__(self, command: Command) -> None:
        self._command = command
        self.scratch = Path(tempfile.mkdtemp(prefix="tcp"))
        self._reaper = subprocess.Popen(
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
    def check(self, job: object, output: IO[bytes], teardown: float) -> Iterator[Process]:
        """Out of the terminal's sight. On leaving, it and all that it has started are ended.

        If it is still running, it is interrupted, and has `teardown` seconds. After Ctrl-C it has
        as long as it needs, or until the next Ctrl-C.
        """
        variables = {CHECK_JOB: _write_job(job, self.scratch), CHECK_VARIABLE: "1"}
        process = subprocess.Popen(
            self._command.line,
            cwd=self._command.folder,
            env={**self._command.environment, **variables},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            self.reap(-process.pid)
            yield process
        except KeyboardInterrupt:
            teardown = math.inf
            raise
        finally:
            try:
                _interrupt(process, teardown)
            finally:
                reaper.kill(-process.pid)
                process.kill()
                process.wait()
                self.reap(0)
                reaper.put_files_back(os.fspath(self.scratch))

    def reap(self, process: int) -> None:
        """Have it killed if we die. `reaper` says what the number means."""
        assert self._reaper.stdin is not None
        self._reaper.stdin.write(b"%d\n" % process)


def _interrupt(process: Process, seconds: float) -> None:
    """As Ctrl-C would. On Windows that reaches the whole console or nobody, so we only wait."""
    if process.poll() is None and sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGINT)
    # `Popen.wait` would go by a clock that a test may have left frozen.
    end = Unpatched.clock() + seconds
    while process.poll() is None and Unpatched.clock() < end:
        Unpatched.sleep(POLL)


def run_exit_handlers() -> None:
    """A process that is replaced never gets to them."""
    atexit._run_exitfuncs()
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()


def become(command: Command, line: Sequence[str], job: object) -> NoReturn:
    """Put a new interpreter in the place of this one.

    Signals and the exit code then need no passing on, the ports and locks that tests still hold are
    let go, and a tool that wraps pytest writes only what the new process gives it.
    """
    environment = {**command.environment, REPEAT_JOB: _write_job(job)}
    os.chdir(command.folder)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_SETMASK, command.inheritance.blocked_signals)
        os.execve(line[0], list(line), environment)
    # On Windows, `exec` would tell the caller that the run has ended.
    with Processes(command) as processes:
        process = subprocess.Popen(line, env=environment)
        processes.reap(process.pid)
        while process.poll() is None:
            with suppress(KeyboardInterrupt):  # The console has given it to both of us.
                process.wait()
        processes.reap(0)
    os._exit(process.returncode)
