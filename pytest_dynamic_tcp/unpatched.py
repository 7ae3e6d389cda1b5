"""The real clock, file and thread functions, whatever tests have done to their modules."""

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
    """freezegun, pyfakefs and gevent patch the globals of modules, but not classes."""

    clock = staticmethod(time.perf_counter)
    sleep = staticmethod(time.sleep)
    open = staticmethod(os.open)
    write = staticmethod(os.write)
    close = staticmethod(os.close)
    lseek = staticmethod(os.lseek)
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
        """That of `os.path` calls `os.fspath`, and may change the length."""
        return path.translate(_LOWER_CASE) if sys.platform == "win32" else path

    @classmethod
    def children_page_faults(cls) -> int:
        """Of the child processes that have ended."""
        if sys.platform == "win32":
            return 0
        return cls._usage(resource.RUSAGE_CHILDREN).ru_minflt


class Stopwatch:
    """Tells the real time, even after a test has frozen the clock. Make it before any test runs."""

    def __init__(self) -> None:
        self.began_at = time.time()
        self._began = Unpatched.clock()

    def seconds(self) -> float:
        return Unpatched.clock() - self._began

    def now(self) -> float:
        return self.began_at + self.seconds()
