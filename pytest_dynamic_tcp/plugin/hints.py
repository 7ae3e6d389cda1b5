"""Commands for the user to paste: their own, less what would get in the way."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection

import pytest

from .options import OPTIONS

_SELECTING = ("--lf", "--last-failed", "--sw", "--stepwise")
"""They would select other tests the next time."""
_OF_ONE_RUN = ("--tcp-replay", "--tcp-budget", "--tcp-order-file")
_WORKERS = ("-n", "--numprocesses", "--dist")
_SWITCHES = [option.flag for option in OPTIONS if option.is_switch]


def launcher() -> list[str]:
    """`python -m pytest` also puts the current folder on the path."""
    is_module = os.path.basename(sys.argv[0] if sys.argv else "") == "__main__.py"
    return ["python", "-m", "pytest"] if is_module else ["pytest"]


def arguments_for_replay(config: pytest.Config) -> list[str]:
    """Without `-p dynamic_tcp`."""
    return _without(config, _OF_ONE_RUN)


def options_for_plain_run(config: pytest.Config) -> list[str]:
    """For one process, with no tests named, and without ours."""
    words = _without(config, [*(option.flag for option in OPTIONS), *_WORKERS])
    named = config.getoption("file_or_dir", None) or ()
    return [word for word in words if word not in named and not word.startswith("-n")]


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
