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
"""A list in the scratch folder. Each line has a path and its copy, or null if it did not exist."""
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
    """The latest first, since a folder may have been copied after a file in it was changed."""
    listing = os.path.join(scratch, KEPT_FILES)
    if not os.path.exists(listing):
        return
    with open(listing, "rb") as file:
        *lines, _torn = file.read().split(b"\n")
    os.unlink(listing)
    for line in reversed(lines):
        with contextlib.suppress(OSError):
            _put_back(*json.loads(line))


def _put_back(path: str, copy: str | None) -> None:
    if os.path.islink(path):
        os.unlink(path)
    elif os.path.isdir(path):
        shutil.rmtree(path)
    elif os.path.exists(path) and (copy is None or os.path.isdir(copy)):
        os.unlink(path)
    if copy is None:
        return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    if os.path.isdir(copy) and not os.path.islink(copy):
        shutil.move(copy, path)
    else:
        shutil.copy2(copy, path, follow_symlinks=False)  # In place, for whoever has it open.
        os.unlink(copy)


if __name__ == "__main__":
    under_way = 0
    for line in sys.stdin:
        under_way = int(line)
    if under_way:
        kill(under_way)
    put_files_back(sys.argv[1])
    shutil.rmtree(sys.argv[1], ignore_errors=True)
