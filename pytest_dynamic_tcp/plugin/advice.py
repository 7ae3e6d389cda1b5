"""Building commands for the user to paste: to replay a run, reproduce a failure, or diagnose it.

Each is made from the user's own command line, without the options that would defeat its purpose.
"""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ..store.orders import worker_file
from ..store.run import NO_WORKER, short_id
from . import third_party
from .arguments import TESTS, Arguments, with_options, words_of
from .settings import OPTIONS, Settings

if TYPE_CHECKING:
    from ..guard.snapshot import Advice

_NOT_IN_REPLAY = (
    # These select tests by earlier results, and so would select others next time.
    *("lf", "stepwise", "stepwise_skip", "stepwise_reset"),
    # These apply to one run only.
    *("dynamic_tcp_replay", "dynamic_tcp_budget", "dynamic_tcp_affected", "dynamic_tcp_order_file"),
)
"""The destinations of the options that a replay or a diagnosis must not inherit."""


def is_in_ci() -> bool:
    """Return whether the variable `CI` says that this is a CI job.

    A command that is printed there will be pasted on another machine, which has another history.
    """
    return os.environ.get("CI", "").lower() not in ("", "0", "false")


def replay_command(
    config: pytest.Config, settings: Settings, run_id: str | None, worker: int
) -> list[str] | None:
    """Return the command that replays a run, or None if the run's order will not be available.

    `run_id` is None if the run is not stored. `worker` is the xdist worker whose tests are to be
    replayed, or `NO_WORKER`.
    """
    order = _order_argument(config, settings, run_id, worker)
    if order is None:
        return None
    words = _user_command(config, ["-p", "dynamic_tcp"], _NOT_IN_REPLAY)
    return with_options(words, f"--tcp-replay={order}")


def advice_for(config: pytest.Config, settings: Settings, run_id: str | None) -> Advice:
    """Return the commands and configuration details that the guard puts into its advice.

    `run_id` is None if the run is not stored.
    """
    from ..guard.snapshot import Advice

    our_options = (option.ini for option in OPTIONS)
    reproduce = _user_command(config, [], {TESTS, *our_options, *third_party.not_in_advice(config)})
    if config.pluginmanager.has_plugin("logging") and config.getini("log_file"):
        reproduce += ["-o", "log_file="]
    if (seed := third_party.seeds(config).get("randomly_seed")) is not None:
        reproduce += [f"--randomly-seed={seed}", "--randomly-dont-reorganize"]
    hooks = config.hook.pytest_collection_modifyitems.get_hookimpls()
    return Advice(
        reproduce=reproduce,
        sorts_tests=any(map(third_party.is_foreign, hooks)),
        diagnose=_diagnose_command(config, settings, run_id),
        config_place=config_place(config.inipath, config.rootpath, config.invocation_params.dir),
        is_toml=config.inipath is not None and config.inipath.suffix == ".toml",
        config_values={x: getattr(settings, x) for x in ("keep_order", "run_first", "run_last")},
    )


def config_place(file: Path | None, root: Path, folder: Path) -> str:
    """Describe, for a message, where the user should write an ini option.

    `file` is pytest's configuration file, or None if there is none. `root` is rootdir, and the path
    in the result is relative to `folder`.
    """
    if file is None:
        return f"a new {os.path.relpath(root / 'pytest.ini', folder)}, under [pytest]"
    name = os.path.relpath(file, folder)
    if file.name == "pyproject.toml" and b"tool.pytest" not in file.read_bytes():
        return f"{name}, under a new [tool.pytest.ini_options]"
    return f"pytest's section of {name}"


def _order_argument(
    config: pytest.Config, settings: Settings, run_id: str | None, worker: int
) -> str | None:
    """Return the argument that names a run's order for a replay: the order file, or the run's id.

    An id is only of use with this machine's history. So without an order file, the result is None
    in CI, and for a run that is not stored.
    """
    if settings.order_file is not None:
        path = worker_file(settings.order_file, worker)
        folder = config.invocation_params.dir
        return os.fspath(path.relative_to(folder) if path.is_relative_to(folder) else path)
    if run_id is None or is_in_ci():
        return None
    return short_id(run_id) if worker == NO_WORKER else f"{short_id(run_id)}:gw{worker}"


def _diagnose_command(config: pytest.Config, settings: Settings, run_id: str | None) -> list[str]:
    """Return the `dynamic-tcp diagnose` command for a run, or [] if the order is unavailable."""
    # Prefer the run's id to the order file, since only the history knows each test's worker.
    if run_id is not None and not is_in_ci():
        settings = replace(settings, order_file=None)
    order = _order_argument(config, settings, run_id, NO_WORKER)
    if order is None:
        return []
    script = Path(sys.executable).with_name("dynamic-tcp")
    words = ["dynamic-tcp"] if _is_on_path(script) else [_python(), "-m", "pytest_dynamic_tcp"]
    words += ["diagnose", order]
    if config.getoption("dynamic_tcp_dir", None):
        words += ["--dir", os.path.relpath(settings.dir, config.invocation_params.dir)]
    typed = [each for each in Arguments.of(config).typed if not each.switches_us_on]
    rest = words_of(typed, _NOT_IN_REPLAY)
    return [*words, "--", *rest] if rest else words


def _user_command(config: pytest.Config, first: list[str], without: Collection[str]) -> list[str]:
    """Return the user's pytest command without the options whose destinations are in `without`.

    An option is removed whether it was typed, or came from `addopts` or PYTEST_ADDOPTS. The words
    in `first` directly follow the program's name.
    """
    configured, inherited, typed = Arguments.of(config)
    words = [*_launcher(), *first]
    # The options in PYTEST_ADDOPTS are spelled out, since another machine will not have them.
    # If one has to be left out, the command must also clear the variable.
    if words_of(inherited, without) != words_of(inherited) and sys.platform != "win32":
        words = ["env", "PYTEST_ADDOPTS=", *words]
    kept = [each for each in (*inherited, *typed) if not each.switches_us_on]
    rest = words_of(kept, without)
    if words_of(configured, without) != words_of(configured):
        rest = with_options(rest, "-o", f"addopts={shlex.join(words_of(configured, without))}")
    return [*words, *rest]


def _launcher() -> list[str]:
    """Return the words that start pytest the way the user did.

    The way matters, because `python -m pytest` also puts the current folder on `sys.path`.
    """
    program = Path(sys.argv[0] if sys.argv else "")
    if program.stem != "pytest":
        return [_python(), "-m", "pytest"]
    return ["pytest" if _is_on_path(program) else os.fspath(program)]


def _python() -> str:
    return "python" if _is_on_path(Path(sys.executable).with_name("python")) else sys.executable


def _is_on_path(program: Path) -> bool:
    """Return whether a program can be started by its bare name.

    In CI the answer is always yes, since the job's full path is of no use on the user's machine.
    """
    found = shutil.which(program.stem)
    return is_in_ci() or (found is not None and Path(found).parent == program.absolute().parent)
