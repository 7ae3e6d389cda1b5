"""Starting pytest again as the user started it, and leaving no process behind."""

from __future__ import annotations

import atexit
import gc
import io
import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NoReturn

from . import VERIFICATION_JOB, cleanup

if sys.platform != "win32":
    import resource

IN_VERIFICATION = "DYNAMIC_TCP_CHECK"
"""A variable that is set throughout a verification run, for a conftest that must know."""
POLL_SECONDS = 0.01

Process = subprocess.Popen[bytes]


@dataclass(frozen=True)
class Inheritance:
    """The state that a process hands on to its children, and that a test may have changed."""

    umask: int
    ignored_signals: frozenset[int]
    blocked_signals: frozenset[int] = frozenset()
    limits: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    descriptors: frozenset[int] = frozenset()

    @classmethod
    def now(cls) -> Inheritance:
        """Return the present state of this process."""
        umask = os.umask(0o077)
        os.umask(umask)
        if sys.platform == "win32":
            return cls(umask, _ignored_signals())
        limits = {}
        for kind in (value for name, value in vars(resource).items() if name.startswith("RLIMIT_")):
            with suppress(OSError, ValueError):  # The kernel is older than Python's headers.
                limits[kind] = resource.getrlimit(kind)
        blocked = frozenset(signal.pthread_sigmask(signal.SIG_BLOCK, []))
        return cls(umask, _ignored_signals(), blocked, limits, _inheritable_descriptors())

    def restore(self) -> None:
        """Give this process the state again, once its tests are over."""
        os.umask(self.umask)
        for number in {*_ignored_signals(), *self.ignored_signals, signal.SIGINT}:
            usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
            with suppress(OSError, ValueError):  # This is not the main thread.
                signal.signal(number, signal.SIG_IGN if number in self.ignored_signals else usual)
        if sys.platform == "win32":
            return
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.pthread_sigmask(signal.SIG_SETMASK, self.blocked_signals)
        for kind, (soft, hard) in self.limits.items():
            with suppress(OSError, ValueError):
                resource.setrlimit(kind, (soft, resource.getrlimit(kind)[1]))
                resource.setrlimit(kind, (soft, hard))  # Only root may raise a hard limit again.
        for descriptor in _inheritable_descriptors() - self.descriptors - {0, 1, 2}:
            os.set_inheritable(descriptor, False)


def _ignored_signals() -> frozenset[int]:
    numbers = range(1, signal.NSIG)
    return frozenset(number for number in numbers if signal.getsignal(number) == signal.SIG_IGN)


def _inheritable_descriptors() -> frozenset[int]:
    """Return the descriptors that would survive `exec`, such as sockets that C code has opened."""
    found = set()
    with suppress(OSError):
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):
                if os.get_inheritable(descriptor):
                    found.add(descriptor)
    return frozenset(found)


@dataclass(frozen=True)
class Command:
    """How pytest was started. Make it before any conftest or test can change the process."""

    line: Sequence[str]
    folder: Path = field(default_factory=Path.cwd)
    environment: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))
    search_path: Sequence[str] = field(default_factory=lambda: list(map(str, sys.path)))
    inheritance: Inheritance = field(default_factory=Inheritance.now)


def _write_job(job: object, folder: Path | None = None) -> str:
    """Pickle a job into a file that only this user can read, and return the file's path."""
    descriptor, path = tempfile.mkstemp(prefix="tcp", dir=folder)
    with open(descriptor, "wb") as file:
        pickle.dump(job, file)
    return path


def take_job(variable: str) -> Any:
    """Return this process's job.

    The variable and its file are removed, or a pytest that a test starts would find them too.
    """
    path = Path(os.environ.pop(variable))
    job = pickle.loads(path.read_bytes())
    path.unlink()
    return job


class Reaper:
    """A scratch folder, and the process that cleans up even if this one is killed.

    Use it in a `with` statement. `cleanup.py` describes what the process does.
    """

    def __init__(self, command: Command) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="tcp"))
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", cleanup.__file__, self.scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=command.environment,
            bufsize=0,
            start_new_session=True,
        )

    def __enter__(self) -> Reaper:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def watch(self, process: int) -> None:
        """Name the process to end: its id, a negative id for its whole group, or 0 for none."""
        assert self._process.stdin is not None
        self._process.stdin.write(b"%d\n" % process)


@contextmanager
def verification_process(
    command: Command, reaper: Reaper, job: object, output: IO[bytes], teardown_seconds: float
) -> Iterator[Process]:
    """Start pytest apart from the terminal, and on leaving end it with all that it has started.

    A process that is still running is interrupted first, and has `teardown_seconds`. After Ctrl-C
    it has as long as it needs, or until the next Ctrl-C.
    """
    variables = {
        VERIFICATION_JOB: _write_job(job, reaper.scratch),
        IN_VERIFICATION: "1",
        "COVERAGE_FILE": os.fspath(reaper.scratch / "coverage"),
    }
    process = subprocess.Popen(
        command.line,
        cwd=command.folder,
        env={**command.environment, **variables},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        start_new_session=True,
    )
    try:
        reaper.watch(-process.pid)
        yield process
    except KeyboardInterrupt:
        teardown_seconds = math.inf
        raise
    finally:
        try:
            _interrupt(process, teardown_seconds)
        finally:
            cleanup.kill(-process.pid)
            process.kill()
            process.wait()
            reaper.watch(0)


def _interrupt(process: Process, seconds: float) -> None:
    """Interrupt a process as Ctrl-C would, and wait for it.

    On Windows an interrupt reaches the whole console or nobody, so there it only waits.
    """
    if process.poll() is None and sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGINT)
    with suppress(subprocess.TimeoutExpired):
        process.wait(None if seconds == math.inf else seconds)


def finish_interpreter() -> None:
    """Run the exit handlers and flush all open files, as Python does when it exits."""
    atexit._run_exitfuncs()
    buffered = io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom
    gc.unfreeze()
    for stream in [each for each in gc.get_objects() if type(each) in buffered]:
        with suppress(Exception):
            stream.flush()
    with suppress(Exception):  # This flushes what C code has printed. Not every Python has ctypes.
        import ctypes

        ctypes.CDLL(None).fflush(None)


def replace_process(command: Command, line: Sequence[str], variable: str, job: object) -> NoReturn:
    """Put a new interpreter with a job in the place of this one.

    That releases the connections, ports and locks that tests still hold. Signals and the exit code
    need no passing on.
    """
    environment = {**command.environment, variable: _write_job(job)}
    os.chdir(command.folder)
    if sys.platform != "win32":
        os.execve(line[0], list(line), environment)
    # On Windows, `exec` would tell the caller that the run has ended.
    with Reaper(command) as reaper:
        process = subprocess.Popen(line, env=environment)
        reaper.watch(process.pid)
        while process.poll() is None:
            with suppress(KeyboardInterrupt):  # The console has given it to both processes.
                process.wait()
        reaper.watch(0)
    os._exit(process.returncode)
