"""The key of each item: the same from any folder, in any checkout, on any system."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import pytest

from ...history.keys import storable
from ...nodeids import has_parameters, with_file, without_file

_INSTALLED = ("site-packages", "dist-packages")


def keys_of(items: Sequence[pytest.Item], root: Path) -> list[str]:
    # A parameter is often the path of a data file. pytest doubles the backslashes of a Windows path
    # in it.
    prefixes = (
        {f"{root}{os.sep}".replace("\\", "\\\\"), f"{root.as_posix()}/"}
        if root.parent != root
        else set()
    )
    keys = []
    path, name = None, None
    for item in items:
        if item.path is not path:
            path, name = item.path, _name_outside(item.path, root)
        key = item.nodeid
        if name is not None:
            key = with_file(key, name)
        if "@" in key and (group := xdist_group(item)) is not None:
            key = key.removesuffix(f"@{group}")  # xdist 3.8 appends it under `loadgroup`.
        if "[" in key:
            for prefix in prefixes:
                key = key.replace(prefix, "")
        keys.append(storable(key))
    return keys


def collects_whole_functions(config: pytest.Config) -> bool:
    """A numbered key is named for its place among all of its function's cases.

    So all must be in view.
    """
    return not any(has_parameters(without_file(argument)) for argument in config.args)


def xdist_group(item: pytest.Item) -> str | None:
    marks = item.iter_markers("xdist_group")
    names = {
        str(mark.args[0] if mark.args else mark.kwargs.get("name", "default")) for mark in marks
    }
    return "_".join(sorted(names)) if names else None


def _name_outside(path: Path, root: Path) -> str | None:
    """Outside rootdir, pytest's node id depends on the command line, and may lack the file."""
    for folder in _INSTALLED:
        if folder in path.parts and folder not in root.parts:
            return "/".join(path.parts[path.parts.index(folder) + 1 :])
    if path.is_relative_to(root):
        return None
    try:
        return Path(os.path.relpath(path, root)).as_posix()
    except ValueError:  # Another drive.
        return path.relative_to(path.anchor).as_posix()
