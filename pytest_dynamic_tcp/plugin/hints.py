"""Commands for the user to paste: their own, less what would get in the way."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Collection, Sequence

import pytest

from .options import OPTIONS

REWRITING = re.compile(r"update|regen|store.durations|autosave")
"""In the name of a flag that has a plugin rewrite files, such as snapshots."""
_WRITING = re.compile(r"junit|html|report|allure|-cov\b|log-file|result|json|csv|output|basetemp")
"""In the name of one that has it write a report."""
_SELECTING = ("--lf", "--last-failed", "--sw", "--stepwise")
"""They would select other tests the next time."""
_OF_ONE_RUN = ("--tcp-replay", "--tcp-budget", "--tcp-affected", "--tcp-order-file")
_WORKERS = ("-n", "--numprocesses", "--dist")
_SWITCHES = [option.flag for option in OPTIONS if option.is_switch]


def launcher() -> list[str]:
    """`python -m pytest` also puts the current folder on the path."""
    is_module = os.path.basename(sys.argv[0] if sys.argv else "") == "__main__.py"
    return ["python", "-m", "pytest"] if is_module else ["pytest"]


def arguments_for_replay(config: pytest.Config) -> list[str]:
    """Without `-p dynamic_tcp`."""
    return _without(config, _OF_ONE_RUN)


def plain_run(config: pytest.Config) -> list[str]:
    """For one process, with no tests named, and no option of ours or that writes files."""
    words = launcher()
    added = [str(word) for word in config.getini("addopts")]
    from_environment = shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))
    if _without_writing(from_environment) != from_environment and sys.platform != "win32":
        words = ["env", f"PYTEST_ADDOPTS={shlex.join(_without_writing(from_environment))}", *words]
    if _without_writing(added) != added:
        words += ["-o", f"addopts={shlex.join(_without_writing(added))}"]
    given = _without(config, [*(option.flag for option in OPTIONS), *_WORKERS])
    named = config.getoption("file_or_dir", None) or ()
    words += (word for word in _without_writing(given) if word not in named)
    if config.pluginmanager.has_plugin("logging") and config.getini("log_file"):
        words += ["-o", "log_file="]
    return [word for word in words if not word.startswith("-n")]


def _without_writing(words: Sequence[str]) -> list[str]:
    """A word that follows such a flag is its value, or a test, which is not wanted either."""
    kept = []
    may_be_its_value = False
    for word in words:
        flag, has_value, _ = word.partition("=")
        if flag.startswith("--") and (_WRITING.search(flag) or REWRITING.search(flag)):
            may_be_its_value = not has_value
            continue
        if word.startswith("-") or not may_be_its_value:
            kept.append(word)
        may_be_its_value = False
    return kept


def _without(config: pytest.Config, flags: Collection[str]) -> list[str]:
    words = [os.fspath(word) for word in config.invocation_params.args]
    kept = []
    while words:
        word = words.pop(0)
        if word == "-p" and words[:1] == ["dynamic_tcp"]:
            words.pop(0)
        elif word in flags and word not in _SWITCHES:
            del words[:1]  # Its value.
        elif word.partition("=")[0] not in (*flags, *_SELECTING, "-pdynamic_tcp"):
            kept.append(word)
    return kept
