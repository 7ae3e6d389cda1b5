"""The user's command, as it was given, so that a fresh process can run it again."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...history.unpatched import Unpatched

JOB_VARIABLE = "DYNAMIC_TCP_GUARD_JOB"
"""In a process that the guard has started: the file that says what it is for."""


class Command(NamedTuple):
    launcher: Sequence[str]
    """What stands before pytest's arguments."""
    environment: Mapping[str, str]
    owns_process: bool
    """False if a program of the user's has called `pytest.main`, and will go on afterwards."""
    began: float
    """On `Unpatched.clock`."""
    began_at: float
    """In seconds since the epoch."""
    folder: Path = Path()
    arguments: Sequence[str] = ()
    options: Mapping[str, Any] = {}
    """Values that plugins chose by chance, and that every process must share."""
    plain_run: Sequence[str] = ("pytest",)
    """For hints: how a user would start pytest with the same options, and no tests named."""
    selection: Sequence[str] = ()
    """For hints: the arguments that collect the same tests."""

    @classmethod
    def of_this_process(cls) -> "Command":
        """Call it before any conftest or test can change the environment."""
        environment = dict(os.environ)
        program = Path(sys.argv[0] if sys.argv else "")
        is_script = program.stem in ("pytest", "py") and program.is_file()
        is_module = program.parts[-2:] == ("pytest", "__main__.py")
        if not is_script and not is_module:
            # The calling program's own folder, which `python -m pytest` would not search.
            paths = [*sys.path[:1], environment.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        # multiprocessing hands flags such as -O, -W and -X on in the same way.
        flags = vars(subprocess)["_args_from_interpreter_flags"]()
        start = [os.path.abspath(program)] if is_script else ["-m", "pytest"]
        launcher = [sys.executable, *flags, *start]
        return cls(launcher, environment, is_script or is_module, Unpatched.clock(), time.time())

    @classmethod
    def of_pytest(cls) -> "Command":
        """For a process that is not pytest itself."""
        launcher = [sys.executable, "-m", "pytest"]
        return cls(launcher, dict(os.environ), False, Unpatched.clock(), time.time())

    def given(self, folder: Path, arguments: Sequence[str]) -> "Command":
        return self._replace(folder=folder, arguments=[os.fspath(word) for word in arguments])

    def line(self) -> list[str]:
        return [*self.launcher, "-p", "dynamic_tcp", *self.arguments]
