"""What tests depend on that is no file of the project and no installed package."""

from __future__ import annotations

import hashlib
import json
import re
import sys

import pytest

from ...source.parsing import read_source
from .. import private

_BEARING_ON_RESULTS = (
    "doctestglob",
    "doctestmodules",
    "ds",  # pytest-django's settings module.
    "importmode",
    "pythonwarnings",
    "runxfail",
)
_HARMLESS_OVERRIDE = re.compile("dynamic_tcp_|log_|junit_|cache_dir|console_|addopts")
_DIGEST_LENGTH = 12


def setup_of(config: pytest.Config) -> dict[str, str]:
    """A digest of each part, by the words for it in "... changed"."""
    options = {name: config.getoption(name, None) for name in _BEARING_ON_RESULTS}
    options |= private.custom_options(config)
    overrides = config.getoption("override_ini", None) or ()
    options["-o"] = [each for each in overrides if not _HARMLESS_OVERRIDE.match(each)]
    given = {name: value for name, value in options.items() if value}
    ini = read_source(config.inipath) if config.inipath else None
    parts = {
        "the version of Python": [sys.implementation.name, sys.version_info[:3], sys.platform],
        "pytest's configuration file": (ini or b"").decode("latin-1").splitlines(),
        "the options on the command line": given,
    }
    return {name: _digest_of(value) for name, value in parts.items()}


def _digest_of(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=lambda other: type(other).__name__)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]
