"""How the user has started pytest, so that the guard can start it again just so."""

from __future__ import annotations

import os
import signal
import stat
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...unpatched import Unpatched

if sys.platform != "win32":
    import fcntl
    import resource
    import termios

CHECK_JOB = "DYNAMIC_TCP_CHECK_JOB"
"""A variable that is set as a check starts. It names the file that says what to run."""
REPEAT_JOB = "DYNAMIC_TCP_REPEAT_JOB"
"""The same for a process that takes the place of the first attempt."""
DEBUGGERS = ("pydevd", "debugpy", "pudb")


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
