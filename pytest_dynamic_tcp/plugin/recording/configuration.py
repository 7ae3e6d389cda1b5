"""Digests of a run's configuration, and the list of the report files that the run writes.

The configuration is what tests depend on besides the project's files and the installed
distributions: the Python version, pytest's options, and the environment variables in `depends`.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import sys
from pathlib import Path

import pytest

from ...impact.analysis import GIVEN_OPTIONS
from ...store.orders import worker_files
from .. import private, third_party
from ..settings import OPTIONS, Settings

OPTIONS_BEFORE_CONFTESTS = pytest.StashKey[frozenset[str]]()
"""The flags that pytest accepted before it loaded any conftest."""
_RESULT_CHANGING_OPTIONS = (
    "create_db",
    "dc",
    "doctestglob",
    "doctestmodules",
    "ds",
    "importmode",
    "nomigrations",
    "pythonwarnings",
    "reuse_db",
    "runxfail",
)
"""The options of pytest and pytest-django that can change results, as a conftest's options can."""
_HARMLESS_SETTINGS = frozenset(
    {"cache_dir", "console_output_style", "junit_family", "log_cli", "log_file"}
).union(option.ini for option in OPTIONS if option.name != "depends")
"""The ini keys that cannot change a result, so that editing them invalidates no test."""
_DIGEST_LENGTH = 8
_ADDRESS = re.compile(r" at 0x\w+")


def configuration_digests(config: pytest.Config, settings: Settings) -> dict[str, str]:
    """Return a digest of each part of the configuration, by the part's name.

    The names are shown to users, in messages of the form "... changed".
    """
    overrides = dict(each.partition("=")[::2] for each in config.getoption("override_ini") or ())
    configured = {**private.ini_values(config), **overrides}
    parts: dict[str, object] = {
        "the version of Python": [sys.implementation.name, sys.version_info[:3], sys.platform],
        "pytest's configuration": {
            x: configured[x] for x in configured.keys() - _HARMLESS_SETTINGS
        },
    }
    actions = private.option_actions(config)
    flags_before_conftests = config.stash.get(OPTIONS_BEFORE_CONFTESTS, frozenset(actions))
    given = {}
    for flag, action in actions.items():
        name, value = action.option_strings[-1], config.getoption(action.dest, None)
        is_conftests = flag not in flags_before_conftests
        if is_conftests or action.dest in _RESULT_CHANGING_OPTIONS:
            parts[f"the option {name}"] = value
        if is_conftests and digest_of_value(value) != digest_of_value(action.default):
            given[name] = value
    parts[GIVEN_OPTIONS] = given
    for name, _ in settings.depends:
        if name.startswith("$"):
            parts[name] = os.environ.get(name[1:])
    return {name: digest_of_value(value) for name, value in parts.items()}


def digest_of_value(value: object) -> str:
    """Return a short digest of a value, which is the same in every process."""
    text = json.dumps(value, sort_keys=True, default=_as_text)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def _as_text(value: object) -> object:
    """Return a stable form of a value that JSON cannot hold: sets sorted, and addresses removed."""
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return _ADDRESS.sub("", repr(value))


def report_files(config: pytest.Config, settings: Settings) -> set[str]:
    """Return the reports that this run was asked to write, relative to rootdir."""
    files = [config.invocation_params.dir / name for name in third_party.outputs(config)]
    if settings.order_file is not None:
        files += settings.order_file, *worker_files(settings.order_file)
    root = config.rootpath
    normalized = [Path(os.path.normpath(file)) for file in files]
    return {file.relative_to(root).as_posix() for file in normalized if file.is_relative_to(root)}
