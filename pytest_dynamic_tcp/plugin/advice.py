"""Commands for the user to paste: their own, less the options that would get in the way."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ..history.orders import worker_file
from ..history.run import NO_WORKER, short_id
from . import third_party
from .arguments import TESTS, Arguments, with_options, words_of
from .options import OPTIONS
from .settings import Settings

if TYPE_CHECKING:
    from ..guard.snapshot import Advice

_SELECTING = ("lf", "stepwise", "stepwise_skip", "stepwise_reset")
"""pytest's options that would select other tests the next time."""
_OF_ONE_RUN = tuple(f"dynamic_tcp_{x}" for x in ("replay", "budget", "affected", "order_file"))
_SORTING_HOOK = "pytest_collection_modifyitems"


def is_in_ci() -> bool:
    """Return whether a printed command will be pasted on another machine, with another history."""
    return os.environ.get("CI", "").lower() not in ("", "0", "false")


def replay_command(
    config: pytest.Config, settings: Settings, run_id: str | None, worker: int
) -> list[str] | None:
    """Return the command that replays a run, or None if its order will not be at hand."""
    order = _order_of(config, settings, run_id, worker)
    if order is None:
        return None
    words = _command(config, ["-p", "dynamic_tcp"], (*_SELECTING, *_OF_ONE_RUN))
    return with_options(words, f"--tcp-replay={order}")


def advice_for(config: pytest.Config, settings: Settings, run_id: str | None) -> Advice:
    """Return what the guard needs for its advice. `run_id` is None if the run is not stored."""
    from ..guard.snapshot import Advice

    ours = (option.ini for option in OPTIONS)
    reproduce = _command(config, [], {TESTS, *ours, *third_party.not_in_advice(config)})
    if config.pluginmanager.has_plugin("logging") and config.getini("log_file"):
        reproduce += ["-o", "log_file="]
    if (seed := third_party.seeds(config).get("randomly_seed")) is not None:
        reproduce += [f"--randomly-seed={seed}", "--randomly-dont-reorganize"]
    hooks = getattr(config.hook, _SORTING_HOOK).get_hookimpls()
    return Advice(
        reproduce=reproduce,
        sorts_tests=any(map(third_party.is_foreign, hooks)),
        diagnose=_diagnose_command(config, settings, run_id),
        config_place=config_place(config.inipath, config.rootpath, config.invocation_params.dir),
        is_toml=config.inipath is not None and config.inipath.suffix == ".toml",
        config_values={x: getattr(settings, x) for x in ("keep_order", "run_first", "run_last")},
    )


def config_place(file: Path | None, root: Path, folder: Path) -> str:
    """Return the words for where pytest's options go, as seen from `folder`."""
    if file is None:
        return f"a new {os.path.relpath(root / 'pytest.ini', folder)}, under [pytest]"
    name = os.path.relpath(file, folder)
    if file.name == "pyproject.toml" and b"tool.pytest" not in file.read_bytes():
        return f"{name}, under a new [tool.pytest.ini_options]"
    return f"pytest's section of {name}"


def _order_of(
    config: pytest.Config, settings: Settings, run_id: str | None, worker: int
) -> str | None:
    """Return what names a run's order: its order file, or else its id in this machine's history."""
    if settings.order_file is not None:
        path = worker_file(settings.order_file, worker)
        folder = config.invocation_params.dir
        return os.fspath(path.relative_to(folder) if path.is_relative_to(folder) else path)
    if run_id is None or is_in_ci():
        return None
    return short_id(run_id) if worker == NO_WORKER else f"{short_id(run_id)}:gw{worker}"


def _diagnose_command(config: pytest.Config, settings: Settings, run_id: str | None) -> list[str]:
    # Only the history knows which worker ran each test.
    if run_id is not None and not is_in_ci():
        settings = settings._replace(order_file=None)
    order = _order_of(config, settings, run_id, NO_WORKER)
    if order is None:
        return []
    script = Path(sys.executable).with_name("dynamic-tcp")
    words = ["dynamic-tcp"] if _is_on_path(script) else [_python(), "-m", "pytest_dynamic_tcp"]
    words += ["diagnose", order]
    if config.getoption("dynamic_tcp_dir", None):
        words += ["--dir", os.path.relpath(settings.dir, config.invocation_params.dir)]
    typed = [each for each in Arguments.of(config).typed if not each.switches_us_on]
    rest = words_of(typed, (*_SELECTING, *_OF_ONE_RUN))
    return [*words, "--", *rest] if rest else words


def _command(config: pytest.Config, first: list[str], without: Collection[str]) -> list[str]:
    """Return the user's command without some options, wherever those came from."""
    configured, inherited, typed = Arguments.of(config)
    words = [*_launcher(), *first]
    # What the variable adds is typed out, since another machine will not have it.
    if words_of(inherited, without) != words_of(inherited) and sys.platform != "win32":
        words = ["env", "PYTEST_ADDOPTS=", *words]
    kept = [each for each in (*inherited, *typed) if not each.switches_us_on]
    rest = words_of(kept, without)
    if words_of(configured, without) != words_of(configured):
        rest = with_options(rest, "-o", f"addopts={shlex.join(words_of(configured, without))}")
    return [*words, *rest]


def _launcher() -> list[str]:
    """Return how the user starts pytest. `python -m pytest` also puts the folder on the path."""
    program = Path(sys.argv[0] if sys.argv else "")
    if program.stem != "pytest":
        return [_python(), "-m", "pytest"]
    return ["pytest" if _is_on_path(program) else os.fspath(program)]


def _python() -> str:
    return "python" if _is_on_path(Path(sys.executable).with_name("python")) else sys.executable


def _is_on_path(program: Path) -> bool:
    """Return whether a program's bare name starts it. In CI, only that name is of any use."""
    found = shutil.which(program.stem)
    return is_in_ci() or (found is not None and Path(found).parent == program.absolute().parent)
