"""A script that ends the guard's processes when the run ends, even by SIGKILL.

It reads from a pipe that only the run holds open. Each line is the process that is under way: its
id, a negative id for its whole group, or 0 for none. At the end of the pipe it kills that process,
and removes the scratch folder, which is its argument.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys


def kill(process: int) -> None:
    """The process, or with a negative id its whole group."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(abs(process))], capture_output=True)
        else:
            os.kill(process, signal.SIGKILL)


def descendants(process: int) -> set[int]:
    """Its children, theirs and so on. Only Linux tells, so elsewhere there seem to be none."""
    found: set[int] = set()
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{process}/task"):
            with (
                contextlib.suppress(OSError),
                open(f"/proc/{process}/task/{thread}/children", "rb") as file,
            ):
                for child in map(int, file.read().split()):
                    found |= {child} | descendants(child)
    return found


if __name__ == "__main__":
    under_way = 0
    for line in sys.stdin:
        under_way = int(line)
    if under_way:
        kill(under_way)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
