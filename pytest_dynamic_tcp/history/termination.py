"""Leaving a mark in a file when SIGTERM ends the process, as it does when a CI job is cancelled.

A handler in Python would show in `signal.getsignal`, and would have to wait for C code to return.
faulthandler's writes a traceback at once, and then lets the signal end the process as usual.
"""

from __future__ import annotations

import faulthandler
import os
import signal
import sys


class TerminationMark:
    def __init__(self, descriptor: int) -> None:
        self._is_set = False
        if sys.platform != "win32" and _has_no_handler():
            faulthandler.register(signal.SIGTERM, descriptor, all_threads=False, chain=True)
            os.register_at_fork(after_in_child=self.remove)  # A child's end is not the run's.
            self._is_set = True

    def remove(self) -> None:
        was_set, self._is_set = self._is_set, False
        # A handler that was set since has replaced ours, and would be removed in its place.
        if sys.platform != "win32" and was_set and _has_no_handler():
            faulthandler.unregister(signal.SIGTERM)


def _has_no_handler() -> bool:
    return signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
