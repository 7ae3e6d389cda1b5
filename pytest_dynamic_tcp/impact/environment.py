"""The installed distributions, which may differ from one run to the next."""

from __future__ import annotations

import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import Distribution
from pathlib import Path
from typing import Any, NamedTuple

from ..tracing.project import ProjectFiles, is_installed_from
from .files import state_of

_METADATA = (".dist-info", ".egg-info")


class Installed(NamedTuple):
    """One installed distribution."""

    stamp: str
    """The name and times of its metadata, which tell when that must be read again."""
    version: str
    digest: str
    """A digest of its files or, for the project itself, only of its entry points."""
    is_project: bool


class Environment:
    """The distributions on the import path, by their normalized names."""

    def __init__(self, files: ProjectFiles, before: Mapping[str, Any]) -> None:
        """`before` is the stored form of `installed` in the last run, which is not trusted."""
        self._files = files
        self._before: dict[str, Installed] = {}
        with suppress(TypeError):
            self._before = {
                name: Installed(*row) for name, row in before.items() if isinstance(row, list)
            }
        self._folders = dict(_metadata_folders())
        self.installed = {name: self._read(name, path) for name, path in self._folders.items()}

    def changed(self) -> list[str]:
        """Return the distributions that are new, gone or different, apart from the project."""
        before, now = _identities(self._before), _identities(self.installed)
        names = {*before, *now} if before else ()
        return sorted(name for name in names if before.get(name) != now.get(name))

    def has_new_version_of_project(self) -> bool:
        """Return whether the version in the project's own metadata has changed."""
        pairs = ((now, self._before.get(name, now)) for name, now in self.installed.items())
        return any(now.is_project and now.version != before.version for now, before in pairs)

    def modules_of(self, name: str) -> list[str]:
        """Return the names by which a distribution is imported."""
        if name not in self._folders:
            return [name]
        record = _text_in(self._folders[name], "RECORD", "top_level.txt")
        tops = {re.split(r"[/.,]", line)[0] for line in record.splitlines()}
        return sorted(top for top in tops if top.isidentifier() and top != "__pycache__") or [name]

    def _read(self, name: str, folder: Path) -> Installed:
        stamp = folder.name
        for path in folder, folder / "RECORD", folder / "PKG-INFO":
            with suppress(OSError):
                stamp += f":{path.stat().st_mtime_ns}:{path.stat().st_ctime_ns}"
        if (known := self._before.get(name)) and known.stamp == stamp:
            return known
        is_project = self._is_project(folder)
        version = re.search(r"^Version:.*", _text_in(folder, "METADATA", "PKG-INFO"), re.MULTILINE)
        content = _text_in(folder, "entry_points.txt")
        if not is_project:
            rows = _portable_rows(_text_in(folder, "RECORD"))
            unhashed = [row.removesuffix(",,") for row in rows if row.endswith(",,")]
            content += "\n".join(rows)
            content += "".join(state_of(folder.parent / file).digest for file in unhashed)
        digest = f"{zlib.crc32(content.encode()):x}"
        return Installed(stamp, version[0] if version else folder.name, digest, is_project)

    def _is_project(self, folder: Path) -> bool:
        """Return whether a distribution was installed from the project's own folder."""
        if folder.suffix == ".egg-info" and self._files.path_of(os.fspath(folder)):
            return True
        return is_installed_from(self._files.top, folder)


def _metadata_folders() -> Iterator[tuple[str, Path]]:
    """Yield each distribution's name and metadata folder. Of namesakes, the last is imported."""
    for entry in reversed(sys.path):
        with suppress(OSError, TypeError, ValueError):
            for folder in os.listdir(entry or "."):
                if folder.endswith(_METADATA):
                    name = folder.rpartition(".")[0].partition("-")[0]
                    yield name.lower().replace(".", "_"), Path(entry, folder).absolute()


def _text_in(folder: Path, *files: str) -> str:
    """Return the first of some metadata files that has any text, or nothing."""
    for file in files:
        with suppress(OSError, ValueError):
            if text := Distribution.at(folder).read_text(file):
                return text
    return ""


def _portable_rows(record: str) -> list[str]:
    """Return the rows of a RECORD that are the same in every installation of the same wheel.

    That leaves out scripts, bytecode and metadata.
    """
    rows = []
    for row in record.split("\n"):
        path = row.partition(",")[0]
        if not (path.startswith("../") or path.endswith(".pyc") or ".dist-info/" in path):
            rows.append(row)
    return rows


def _identities(installed: Mapping[str, Installed]) -> dict[str, tuple[str, str]]:
    return {name: ("" if x.is_project else x.version, x.digest) for name, x in installed.items()}
