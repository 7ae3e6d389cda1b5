"""What the plugin cannot work without. Each lack costs a warning, and the run goes on as plain."""

from __future__ import annotations

import re
import sys

import pytest

_AS_PLAIN = "so this is a plain run of pytest"
_OLDEST_PYTEST = (8, 0)
_OLDEST_XDIST = (3, 8)


def lack_at_start() -> str | None:
    try:
        import sqlite3  # noqa: F401
        import zlib  # noqa: F401
    except ImportError as error:
        return f"this Python lacks the module {error.name}, {_AS_PLAIN}"
    return _too_old("pytest", pytest.__version__, _OLDEST_PYTEST)


def lack_for_workers() -> str | None:
    version = getattr(sys.modules.get("xdist"), "__version__", "")
    return _too_old("pytest-xdist", version, _OLDEST_XDIST)


def _too_old(name: str, version: str, oldest: tuple[int, int]) -> str | None:
    found = re.match(r"(\d+)\.(\d+)", version)
    if found is None or tuple(map(int, found.groups())) >= oldest:
        return None
    return f"{name} {version} is older than {oldest[0]}.{oldest[1]}, {_AS_PLAIN}"
