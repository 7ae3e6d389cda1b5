"""Reading and parsing the project's files, whatever they hold."""

from __future__ import annotations

import ast
import os
import warnings
from pathlib import Path

LARGEST_FILE = 1 << 22


def read_source(path: Path) -> bytes | None:
    """None if it is no ordinary file of a sensible size. The path may come from a CI cache."""
    try:
        if path.is_file() and path.stat().st_size <= LARGEST_FILE:
            return path.read_bytes()
    except (OSError, ValueError):
        pass
    return None


def parse(source: bytes) -> ast.Module | None:
    """None if it is not Python. Warnings about it are for whoever imports it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def stamp_from(status: os.stat_result) -> str:
    """Size and time, which tell when a file must be read again."""
    return f"{status.st_size}:{status.st_mtime_ns}"
