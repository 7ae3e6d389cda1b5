"""Hangs: how long a test may take, and a thread that keeps the time, which tests cannot notice.

A slow test is far more common than a deadlock of our making, and an interrupt can destroy work. So
a line comes early, and the interrupt late.
"""

from __future__ import annotations

import _thread
import math
import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...unpatched import Unpatched
from ..notices import signals_blocked
from .command import DEBUGGERS

HANG_FACTOR = 20.0
"""A test is overdue only once it has taken this many times as long as it ever did."""
_SHORTEST_WAIT = 30.0
_TICK = 1.0
"""Seconds. Ticks are counted, so time that the process spends suspended does not count."""
_GRACE_TICKS = 10
"""For the teardown after an interrupt, and again after a second one."""
_FORK_WARNING = r".*is multi-threaded, use of fork"


@dataclass(frozen=True)
class Limits:
    """Seconds from the start of a test."""

    mention: float = math.inf
    interrupt: float = math.inf


class Patience:
    """Any test may be the one that pays for a shared fixture, which its durations leave out."""

    def __init__(self, longest: Sequence[float], slowest_fixture: float, hang_limit: float) -> None:
        """`longest` is 0 for a test that was never timed. `hang_limit` is the user's."""
        self._longest = longest
        self._slowest = max(longest, default=0.0)
        self._slowest_fixture = slowest_fixture
        self._hang_limit = hang_limit or math.inf

    def limits_of(self, test: int) -> Limits:
        expected = (self._longest[test] or self._slowest) + self._slowest_fixture
        mention = max(min(_SHORTEST_WAIT, self._hang_limit), HANG_FACTOR * expected)
        return Limits(mention, max(mention, self._hang_limit))


class Watchdog:
    """Mentions a test that outstays its first limit, and interrupts it, as by Ctrl-C, at the next.

    If pytest is not through after a while it interrupts again, for a teardown that hangs too. If
    that does not help either it calls `take_over`, which must not return.
    """

    def __init__(
        self,
        running: Callable[[], Iterable[int]],
        limits_of: Callable[[int], Limits],
        mention: Callable[[int, Limits], None],
        take_over: Callable[[], None],
    ) -> None:
        self._running = running
        self._limits_of = limits_of
        self._mention = mention
        self._mentioned: set[int] = set()
        self._take_over = take_over
        self._main_thread = Unpatched.thread_id()
        self._process = Unpatched.getpid()
        self._stopped = Unpatched.new_lock()
        """Held until `stop`. Waiting for it is how the thread sleeps."""
        self._is_watching = False
        self._spare_signal: int | None = None
        self._fork_filter: object = None
        self.hung: int | None = None
        """The test that it has interrupted."""
        self.is_paused = False
        """While a debugger has the floor."""

    def start(self) -> None:
        self._stopped.acquire()
        self._is_watching = True
        self._prepare_to_interrupt()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=_weakly(self._before_fork))
        start_unseen_thread(self._watch)

    def stop(self) -> None:
        if self._is_watching:
            self._is_watching = False
            self._stopped.release()
            if self._spare_signal is not None:
                signal.signal(self._spare_signal, signal.SIG_DFL)

    def _watch(self) -> None:
        ticks: dict[int, int] = {}
        while self.hung is None:
            if self._stops_within(1):
                return
            # The main thread goes on meanwhile, and a miss is made up for at the next tick.
            with suppress(Exception):
                ticks = {test: ticks.get(test, -1) + 1 for test in self._running()}
                if not all(self._goes_on(test, ticks[test] * _TICK) for test in ticks):
                    ticks = {}
        for _ in range(2):
            self._interrupt()
            if self._stops_within(_GRACE_TICKS):
                return
        self._take_over()

    def _goes_on(self, test: int, seconds: float) -> bool:
        """False if its time has been spent in a debugger, and so counts from now."""
        limits = self._limits_of(test)
        if seconds < limits.mention:
            return True
        if self._is_debugging():
            return False
        if test not in self._mentioned:
            self._mentioned.add(test)
            self._mention(test, limits)
        if seconds > limits.interrupt and self.hung is None:
            self.hung = test
        return True

    def _stops_within(self, ticks: int) -> bool:
        return any(self._stopped.acquire(timeout=_TICK) for _ in range(ticks))

    def _is_debugging(self) -> bool:
        if self.is_paused or any(name in sys.modules for name in DEBUGGERS):
            return True
        frame = sys._current_frames().get(self._main_thread)
        while frame is not None:
            is_in_debugger = frame.f_globals.get("__name__") in ("bdb", "pdb")
            is_stepped_through = getattr(frame.f_trace, "__module__", None) == "bdb"
            if is_in_debugger or is_stepped_through:
                return True
            frame = frame.f_back
        return False

    def _prepare_to_interrupt(self) -> None:
        """A shell starts a background job with Ctrl-C ignored, so another signal must do."""
        is_deaf = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
        if is_deaf and sys.platform != "win32" and not signal.getsignal(signal.SIGURG):
            with suppress(ValueError):  # pytest is not on the main thread.
                signal.signal(signal.SIGURG, self._raise_if_hung)
                self._spare_signal = signal.SIGURG

    def _raise_if_hung(self, *_: object) -> None:
        if self.hung is not None:
            raise KeyboardInterrupt

    def _interrupt(self) -> None:
        number = self._spare_signal or signal.SIGINT
        if not self._is_watching or not callable(signal.getsignal(number)):
            return  # With no handler in Python, the signal would just end the process.
        if sys.platform == "win32":
            signal.raise_signal(number)  # Unlike `interrupt_main`, it ends a `time.sleep`.
        else:
            signal.pthread_kill(self._main_thread, number)  # Only a real signal ends a wait.

    def _before_fork(self) -> None:
        """Python 3.12 warns of a fork beside any thread. Ours holds no lock, and must not count."""
        # Since Python 3.14, each context may have filters of its own.
        filters = getattr(warnings, "_get_filters", lambda: vars(warnings)["filters"])()
        if self._fork_filter in filters:
            filters.remove(self._fork_filter)
        self._fork_filter = None
        is_only_thread = self._is_watching and _thread._count() <= 1
        if is_only_thread and sys.version_info >= (3, 12) and Unpatched.getpid() == self._process:
            warnings.filterwarnings("ignore", _FORK_WARNING, DeprecationWarning)
            self._fork_filter = filters[0]


def _weakly(method: Callable[[], None]) -> Callable[[], None]:
    """A fork hook stays for ever, and must not keep the whole session alive."""
    reference = weakref.WeakMethod(method)

    def call() -> None:
        if (alive := reference()) is not None:
            alive()

    return call


def start_unseen_thread(function: Callable[[], None]) -> None:
    """It is not in `threading.enumerate()`, and takes no signal that is meant for a test."""
    with signals_blocked():
        Unpatched.start_thread(function, ())
