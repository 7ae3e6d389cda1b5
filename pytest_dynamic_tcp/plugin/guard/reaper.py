"""Cleaning up after a check: its processes, and what it has done to files.

As a script it does so when the run ends, even by SIGKILL, and so it imports nothing of ours. It
reads from a pipe that only the run holds open. Each line is the process that is under way: its id,
a negative id for its whole group, or 0 for none. At the end of the pipe it kills that process, puts
the files back, and removes the scratch folder, which is its argument.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys

KEPT_FILES = "kept"
"""A list in the scratch folder. Each line has the path of a deleted file, and its copy."""
_TASKKILL_SECONDS = 10


def kill(process: int) -> None:
    """The process, or with a negative id its whole group."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            try:
                line = ["taskkill", "/F", "/T", "/PID", str(abs(process))]
                subprocess.run(line, capture_output=True, timeout=_TASKKILL_SECONDS, check=True)
            except (OSError, subprocess.SubprocessError):
                os.kill(abs(process), signal.SIGTERM)  # At least the process itself.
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


def put_files_back(scratch: str) -> None:
    """Put back the files that a verification run deleted, wherever nothing is at their paths."""
    listing = os.path.join(scratch, KEPT_FILES)
    if not os.path.exists(listing):
        return
    with open(listing, "rb") as file:
        *lines, _torn = file.read().split(b"\n")
    for path, copy in map(json.loads, lines):
        with contextlib.suppress(OSError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(copy, "rb") as source, open(path, "xb") as target:
                shutil.copyfileobj(source, target)
            shutil.copystat(copy, path)
    os.unlink(listing)


if __name__ == "__main__":
    under_way = 0
    for line in sys.stdin:
        under_way = int(line)
    if under_way:
        kill(under_way)
    put_files_back(sys.argv[1])
    shutil.rmtree(sys.argv[1], ignore_errors=True)
