"""Finding rootdir and the history folder as a bare `pytest` in this folder would."""

from __future__ import annotations

import configparser
import os
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..history.defaults import DEFAULT_DIR, DEFAULT_KEEP

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# In pytest's order: where each file may have its settings, and whether it counts even without them.
_CONFIG_FILES = {
    "pytest.toml": (["pytest"], True),
    ".pytest.toml": (["pytest"], True),
    "pytest.ini": (["pytest"], True),
    ".pytest.ini": (["pytest"], True),
    "pyproject.toml": (["tool.pytest.ini_options", "tool.pytest"], False),
    "tox.ini": (["pytest"], False),
    "setup.cfg": (["tool:pytest"], False),
}


@dataclass(frozen=True)
class Project:
    root: Path
    dir: Path
    keep: int


def find_project(start: Path) -> Project:
    """Raises ValueError, with the file's name, if pytest's configuration cannot be read."""
    root, settings = _find_settings(start)
    addopts = settings.get("addopts", "")
    flags = shlex.split(addopts) if isinstance(addopts, str) else list(addopts)
    flags += shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))

    def value(name: str, default: object) -> str:
        words = [word for flag in flags for word in flag.split("=", 1)]
        given = [after for word, after in pairwise(words) if word == f"--tcp-{name}"]
        return given[-1] if given else str(settings.get(f"dynamic_tcp_{name}", "")) or str(default)

    keep = value("keep", DEFAULT_KEEP)
    if not keep.isdecimal():
        raise ValueError(f"dynamic_tcp_keep in {root}: {keep!r} is not a whole number")
    return Project(root, root / os.path.expanduser(value("dir", DEFAULT_DIR)), int(keep))


def _find_settings(start: Path) -> tuple[Path, Mapping[str, Any]]:
    folders = (start, *start.parents)
    for folder in folders:
        for name, (sections, always) in _CONFIG_FILES.items():
            if (folder / name).is_file() and (
                (found := _section(folder / name, sections)) is not None or always
            ):
                return folder, found or {}
    landmarks = (
        folder
        for name in ("pyproject.toml", "setup.py")
        for folder in folders
        if (folder / name).is_file()
    )
    return next(landmarks, start), {}


def _section(file: Path, names: list[str]) -> Mapping[str, Any] | None:
    try:
        text = file.read_text(encoding="utf-8-sig")
        if file.suffix != ".toml":
            parser = configparser.ConfigParser(interpolation=None, strict=False)
            parser.read_string(text)
            return next((parser[name] for name in names if name in parser), None)
        document = tomllib.loads(text)
    except (OSError, ValueError, configparser.Error) as error:
        raise ValueError(f"{file}: {error}") from error
    for name in names:
        table: Any = document
        for part in name.split("."):
            table = table.get(part) if isinstance(table, dict) else None
        if isinstance(table, dict):
            return table
    return None
