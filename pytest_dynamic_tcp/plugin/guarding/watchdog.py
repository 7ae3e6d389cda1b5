"""A thread that keeps the time of running tests, and that tests cannot notice.

A slow test is far more common than a deadlock that the order has caused, and an interrupt can
destroy work. So an overdue test is named early, and interrupted late.
"""

from __future__ import annotations

import _thread
import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress

from ...guard.rules import Timeout
from ...unpatched import Unpatched
from ..notices import signals_blocked

DEBUGGERS = ("pydevd", "debugpy", "pudb")
_TICK = 1.0
"""The seconds of a tick. Ticks are counted, so that time spent suspended does not count."""
_GRACE_TICKS = 10
"""The ticks that pytest has to tear down after each of two interrupts."""
_FORK_WARNING = r".*is multi-threaded, use of fork"


class Watchdog:
    """Names a test that is overdue, and later interrupts it as Ctrl-C would.

    If pytest is not through after a while it interrupts again, for a teardown that hangs too. If
    that does not help either it calls `take_over`, which must not return.
    """

    def __init__(
        self,
        running: Callable[[], Iterable[int]],
        timeout_of: Callable[[int], Timeout],
        mention: Callable[[int, Timeout], None],
        take_over: Callable[[], None],
    ) -> None:
        self._running = running
        self._timeout_of = timeout_of
        self._mention = mention
        self._mentioned: set[int] = set()
        self._take_over = take_over
        self._main_thread = Unpatched.thread_id()
        self._process = Unpatched.getpid()
        self._stopped = Unpatched.new_lock()
        """A lock that is held until `stop`. The thread sleeps by waiting for it."""
        self._is_watching = False
        self._spare_signal: int | None = None
        self._fork_filter: object = None
        self.hung: int | None = None
        """The test that was interrupted."""
        self.is_paused = False
        """Whether pytest has entered a debugger."""

    def start(self) -> None:
        """Start the thread. Call this on the thread that runs the tests."""
        self._stopped.acquire()
        self._is_watching = True
        self._prepare_to_interrupt()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=_weakly(self._before_fork))
        start_unseen_thread(self._watch)

    def stop(self) -> None:
        """End the thread, if it is running."""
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
                self._act_on_overdue(ticks)
        for _ in range(2):
            self._interrupt()
            if self._stops_within(_GRACE_TICKS):
                return
        self._take_over()

    def _act_on_overdue(self, ticks: dict[int, int]) -> None:
        """Name each overdue test once, and choose one to interrupt. A debugger resets `ticks`."""
        for test, count in ticks.items():
            seconds, timeout = count * _TICK, self._timeout_of(test)
            if seconds < timeout.mention:
                continue
            if self._is_debugging():
                ticks.clear()
                return
            if test not in self._mentioned:
                self._mentioned.add(test)
                self._mention(test, timeout)
            if seconds > timeout.interrupt and self.hung is None:
                self.hung = test

    def _stops_within(self, ticks: int) -> bool:
        """Wait for these ticks, and return True as soon as `stop` is called."""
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
        """Take a spare signal if SIGINT is ignored, as it is in a background job of a shell."""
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
        """Silence Python's warning of a fork beside threads, if ours is the only one."""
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
    """Wrap a method for a fork hook, which stays for ever and must not keep the session alive."""
    reference = weakref.WeakMethod(method)

    def call() -> None:
        if (alive := reference()) is not None:
            alive()

    return call


def start_unseen_thread(function: Callable[[], None]) -> None:
    """Start a thread that `threading.enumerate()` does not list, and that takes no signal."""
    with signals_blocked():
        Unpatched.start_thread(function, ())
