"""Finding rootdir and the history folder, as a bare `pytest` in the same folder would."""

import configparser
import os
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..store import DEFAULT_DIR, DEFAULT_KEEP

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# pytest's configuration files, in the order in which it tries them. Each has the sections that may
# hold pytest's settings, and whether the file decides rootdir even without such a section.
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
    """What the command needs of a project's pytest configuration."""

    root: Path
    """pytest's rootdir."""
    dir: Path
    """The history folder."""
    keep: int
    """How many runs a test run keeps in the history, or 0 for all."""


def find_project(start: Path) -> Project:
    """Return the project that a bare `pytest` would find from the folder `start`.

    A flag in `addopts` or `PYTEST_ADDOPTS` overrides the setting in the configuration file. Raises
    ValueError, which says where the fault is, if the configuration cannot be read.
    """
    root, settings = _find_settings(start)
    addopts = settings.get("addopts", "")
    flags = shlex.split(addopts) if isinstance(addopts, str) else list(addopts)
    flags += shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))

    def setting(name: str, default: object) -> str:
        words = [word for flag in flags for word in flag.split("=", 1)]
        given = [after for word, after in pairwise(words) if word == f"--tcp-{name}"]
        return given[-1] if given else str(settings.get(f"dynamic_tcp_{name}", "")) or str(default)

    keep = setting("keep", DEFAULT_KEEP)
    if not keep.isdecimal():
        raise ValueError(f"dynamic_tcp_keep in {root}: {keep!r} is not a whole number")
    return Project(root, root / os.path.expanduser(setting("dir", DEFAULT_DIR)), int(keep))


def _find_settings(start: Path) -> tuple[Path, Mapping[str, Any]]:
    """Return rootdir and pytest's settings, which are empty if no configuration file has any."""
    folders = (start, *start.parents)
    for folder in folders:
        for name, (sections, counts_without_section) in _CONFIG_FILES.items():
            if (folder / name).is_file():
                found = _section(folder / name, sections)
                if found is not None or counts_without_section:
                    return folder, found or {}
    fallback_roots = (
        folder
        for name in ("pyproject.toml", "setup.py")
        for folder in folders
        if (folder / name).is_file()
    )
    return next(fallback_roots, start), {}


def _section(file: Path, names: list[str]) -> Mapping[str, Any] | None:
    """Return the first of the named sections that an INI or TOML file has, or None."""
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
