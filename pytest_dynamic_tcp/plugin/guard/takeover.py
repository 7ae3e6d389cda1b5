"""When pytest cannot be got out of a hang, a fresh interpreter takes its place and goes on."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ...history.errors import HistoryError
from ...history.store_folder import StoreFolder
from ...wording import our_line
from . import jobs
from .case import Case, Policy
from .resolution import resolve

_INTERRUPTED = 2


def take_over(case: Case, policy: Policy, streams: dict[int, int]) -> NoReturn:
    """`streams` has, by descriptor, a copy of what it was before pytest captured it."""
    descriptor, path = tempfile.mkstemp(prefix="tcp")
    os.close(descriptor)
    jobs.save((case, policy), Path(path))
    for number, original in streams.items():
        os.dup2(original, number)
    line = [sys.executable, "-m", __name__, path]
    os.chdir(case.command.folder)
    if sys.platform == "win32":  # There, `exec` would tell the caller that the run has ended.
        os._exit(subprocess.call(line, env=case.command.environment))
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    # This also closes the ports and releases the locks that the stuck tests hold.
    os.execve(sys.executable, line, case.command.environment)


def _go_on(path: str) -> int:
    case, policy = jobs.load(path)
    os.unlink(path)
    print()
    if policy.history is not None:
        with suppress(HistoryError):
            StoreFolder(policy.history).fold_journals()
    try:
        resolution = resolve(case, policy, lambda line: print(our_line(line), flush=True))
    except KeyboardInterrupt:
        return _INTERRUPTED
    return _INTERRUPTED if resolution.exit_code is None else resolution.exit_code


if __name__ == "__main__":
    sys.exit(_go_on(sys.argv[1]))
