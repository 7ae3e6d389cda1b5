"""A thread that notices a hang, and that tests cannot notice."""

from __future__ import annotations

import _thread
import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress

from ...history.unpatched import Unpatched
from ..unnoticed import signals_blocked

_TICK = 1.0
"""Seconds. Ticks are counted, so time that the process spends suspended does not count."""
_GRACE_TICKS = 10
"""For the teardown after an interrupt, and again after a second one."""
_FORK_WARNING = r".*is multi-threaded, use of fork"
_DEBUGGERS = ("pydevd", "debugpy", "pudb")


class Watchdog:
    """Interrupts the main thread, as Ctrl-C would, when a test outstays its limit.

    If pytest is not through after a while it interrupts again, for a teardown that hangs too. If
    that does not help either it calls `take_over`, which must not return.
    """

    def __init__(
        self,
        running: Callable[[], Iterable[int]],
        limit_of: Callable[[int], float],
        take_over: Callable[[], None],
    ) -> None:
        self._running = running
        self._limit_of = limit_of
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
                late = [test for test in ticks if ticks[test] * _TICK > self._limit_of(test)]
                if late and self._is_debugging():
                    ticks = {}
                elif late:
                    self.hung = late[0]
        for _ in range(2):
            self._interrupt()
            if self._stops_within(_GRACE_TICKS):
                return
        self._take_over()

    def _stops_within(self, ticks: int) -> bool:
        return any(self._stopped.acquire(timeout=_TICK) for _ in range(ticks))

    def _is_debugging(self) -> bool:
        if self.is_paused or any(name in sys.modules for name in _DEBUGGERS):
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
            _thread.interrupt_main()
        else:
            signal.pthread_kill(self._main_thread, number)  # Only a real signal ends a wait.

    def _before_fork(self) -> None:
        """Python 3.12 warns of a fork beside any thread. Ours holds no lock, and must not count."""
        filters = vars(warnings)["filters"]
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
