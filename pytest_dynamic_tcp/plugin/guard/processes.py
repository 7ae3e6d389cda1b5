"""Starting pytest again just as the user started it, and leaving no process behind."""

from __future__ import annotations

import atexit
import math
import os
import pickle
import signal
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NoReturn

from ...unpatched import Unpatched
from . import reaper

if sys.platform != "win32":
    import fcntl
    import resource
    import termios

JOB_VARIABLE = "DYNAMIC_TCP_GUARD_JOB"
"""In a process that the guard has started: the file that says what it is for."""
CHECK_VARIABLE = "DYNAMIC_TCP_CHECK"
POLL = 0.01
"""Seconds between two looks at a process."""
DEBUGGERS = ("pydevd", "debugpy", "pudb")

Process = subprocess.Popen[bytes]


@dataclass(frozen=True)
class Inheritance:
    """What a process hands on to its children, and a test may have changed."""

    umask: int
    ignored_signals: frozenset[int]
    blocked_signals: frozenset[int]
    limits: Mapping[int, tuple[int, int]]

    @classmethod
    def now(cls) -> Inheritance:
        umask = os.umask(0o077)
        os.umask(umask)
        if sys.platform == "win32":
            return cls(umask, _ignored_signals(), frozenset(), {})
        kinds = [value for name, value in vars(resource).items() if name.startswith("RLIMIT_")]
        limits = {}
        for kind in kinds:
            with suppress(OSError, ValueError):  # The kernel is older than Python's headers.
                limits[kind] = resource.getrlimit(kind)
        blocked = frozenset(signal.pthread_sigmask(signal.SIG_BLOCK, []))
        return cls(umask, _ignored_signals(), blocked, limits)

    def restore(self) -> None:
        """In this process, once its tests are over. That also lets it wait, and hear Ctrl-C."""
        os.umask(self.umask)
        for number in {*_ignored_signals(), *self.ignored_signals, signal.SIGINT}:
            usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
            with suppress(OSError, ValueError):  # This is not the main thread.
                signal.signal(number, signal.SIG_IGN if number in self.ignored_signals else usual)
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.pthread_sigmask(signal.SIG_SETMASK, self.blocked_signals)
            for kind, (soft, hard) in self.limits.items():
                with suppress(OSError, ValueError):  # Only root may raise a hard limit again.
                    resource.setrlimit(kind, (soft, resource.getrlimit(kind)[1]))
                with suppress(OSError, ValueError):
                    resource.setrlimit(kind, (soft, hard))


def _ignored_signals() -> frozenset[int]:
    numbers = range(1, signal.NSIG)
    return frozenset(number for number in numbers if signal.getsignal(number) == signal.SIG_IGN)


@dataclass(frozen=True)
class Command:
    """Make it before any conftest or test can change the process."""

    line: Sequence[str]
    folder: Path = Path()
    environment: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))
    inheritance: Inheritance = field(default_factory=Inheritance.now)
    began: float = field(default_factory=Unpatched.clock)
    began_at: float = field(default_factory=time.time)
    """In seconds since the epoch."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Values that plugins chose by chance, and that every process must share."""
    plain_run: Sequence[str] = ("python", "-m", "pytest")
    """For hints: how a user would start pytest with the same options, and no tests named."""
    selection: Sequence[str] = ()
    """For hints: the arguments that collect the same tests."""

    @classmethod
    def of_this_process(cls) -> Command:
        return cls([sys.executable, *sys.orig_argv[1:]])

    @classmethod
    def of_pytest(cls, arguments: Sequence[str]) -> Command:
        """For a process that is not pytest itself."""
        return cls([sys.executable, "-m", "pytest", "-p", "dynamic_tcp", *arguments], Path.cwd())

    def environment_for(self, job: object, folder: Path | None = None) -> dict[str, str]:
        """The job goes into a file that only this user can read."""
        descriptor, path = tempfile.mkstemp(prefix="tcp", dir=folder)
        with open(descriptor, "wb") as file:
            pickle.dump(job, file)
        return {**self.environment, JOB_VARIABLE: path}


def take_job() -> Any:
    """None in a process of the user's. A pytest that a test starts must not find it again."""
    path = os.environ.pop(JOB_VARIABLE, None)
    if not path:
        return None
    with open(path, "rb") as file:
        job = pickle.load(file)
    os.unlink(path)
    return job


def is_pytest_itself(program: Sequence[str], arguments: Sequence[str]) -> bool:
    """Whether starting this process again would run pytest with these arguments, and no more.

    `program` is `sys.argv`, which a tool such as `coverage run -m pytest` has set up for pytest.
    """
    name = Path(program[0] if program else "")
    is_pytest = name.stem in ("pytest", "py") or name.parts[-2:] == ("pytest", "__main__.py")
    given = sys.orig_argv[len(sys.orig_argv) - len(arguments) :]
    is_debugged = sys.orig_argv[1:3] == ["-m", "pdb"] or any(map(sys.modules.get, DEBUGGERS))
    return is_pytest and list(arguments) == list(program[1:]) == given and not is_debugged


def has_piped_input() -> bool:
    """Whether something waits on standard input that a second process would find used up."""
    try:
        status = os.fstat(0)
        if sys.platform == "win32" or stat.S_ISREG(status.st_mode):
            return status.st_size > 0
        return not os.isatty(0) and any(fcntl.ioctl(0, termios.FIONREAD, bytes(4)))
    except OSError:
        return False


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
        process = subprocess.Popen(
            self._command.line,
            cwd=self._command.folder,
            env=self._command.environment_for(job, self.scratch) | {CHECK_VARIABLE: "1"},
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
    environment = command.environment_for(job)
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
