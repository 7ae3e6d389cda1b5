"""The real clock, file and thread functions, for use while tests may have patched them.

The functions are saved when this module is imported, which must happen before any conftest loads.
"""

import _thread
import os
import string
import sys
import time
from typing import Any

if sys.platform != "win32":
    import resource

_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Unpatched:
    """A namespace that holds the original functions of `time`, `os` and `_thread`.

    They are class attributes because freezegun, pyfakefs and gevent patch the globals of modules,
    but not classes.
    """

    clock = staticmethod(time.perf_counter)
    sleep = staticmethod(time.sleep)
    open = staticmethod(os.open)
    write = staticmethod(os.write)
    close = staticmethod(os.close)
    fstat = staticmethod(os.fstat)
    getpid = staticmethod(os.getpid)
    start_thread = staticmethod(_thread.start_new_thread)
    thread_id = staticmethod(_thread.get_ident)
    new_lock = staticmethod(_thread.allocate_lock)
    getcwd = staticmethod(os.getcwd)
    normpath: Any = staticmethod(os.path.normpath)
    cpu_clock = staticmethod(time.process_time)

    if sys.platform != "win32":
        _usage = staticmethod(resource.getrusage)

    @staticmethod
    def normcase(path: str) -> str:
        """Return the path with its ASCII letters in lower case on Windows, and unchanged elsewhere.

        `os.path.normcase` will not do: it calls `os.fspath`, which a test may have patched, and it
        may change the length of the path.
        """
        return path.translate(_LOWER_CASE) if sys.platform == "win32" else path

    @classmethod
    def children_page_faults(cls) -> int:
        """Return the total of minor page faults in the child processes that have ended.

        The number grows whenever a child is reaped, which shows that a test has run a process. On
        Windows it is always 0.
        """
        if sys.platform == "win32":
            return 0
        return cls._usage(resource.RUSAGE_CHILDREN).ru_minflt


class Stopwatch:
    """A clock that tells the real time, even after a test has frozen `time.time`.

    Create it before any test runs, since it reads `time.time` once, at the start.
    """

    def __init__(self) -> None:
        self.began_at = time.time()
        self._began = Unpatched.clock()

    def seconds(self) -> float:
        """Return the seconds that have passed since the stopwatch was created."""
        return Unpatched.clock() - self._began

    def now(self) -> float:
        """Return the present time, in seconds since the epoch."""
        return self.began_at + self.seconds()
