"""The real clock and file functions, whatever tests have done to `time` and `os`."""

import os
import time


class Unpatched:
    """freezegun and pyfakefs patch the globals of every module, but do not look into classes."""

    clock = staticmethod(time.perf_counter)
    sleep = staticmethod(time.sleep)
    open = staticmethod(os.open)
    write = staticmethod(os.write)
    close = staticmethod(os.close)
    lseek = staticmethod(os.lseek)
    fstat = staticmethod(os.fstat)
    getpid = staticmethod(os.getpid)
