"""The installed packages, whose versions may change from one run to the next."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .parsing import read_source

_RECORD = ".dist-info"
_MOST_FOLLOWED = 30
"""More changes at once are another environment, and point at no test in particular."""


class Packages:
    """Known by the names of their folders, `name-version.dist-info`, so no file is read."""

    def __init__(self) -> None:
        self._folders: dict[str, Path] = {}
        self.versions: dict[str, str] = {}
        for entry in reversed(sys.path):
            with suppress(OSError, TypeError, ValueError):
                for folder in os.listdir(entry or "."):
                    if folder.endswith(_RECORD):
                        name, _, version = folder.removesuffix(_RECORD).partition("-")
                        self._folders[name.lower()] = Path(entry, folder)
                        self.versions[name.lower()] = version

    def changed_since(self, before: Mapping[str, object]) -> dict[str, list[str]]:
        """Each with the names by which it is imported."""
        if not before:
            return {}
        names = sorted(before.keys() | self.versions.keys())
        changed = [name for name in names if before.get(name) != self.versions.get(name)]
        if len(changed) > _MOST_FOLLOWED:
            return {f"{len(changed)} packages": []}
        return {name: self._modules_of(name) for name in changed}

    def _modules_of(self, name: str) -> list[str]:
        record = read_source(self._folders[name] / "RECORD") if name in self._folders else None
        files = [line.partition(",")[0] for line in (record or b"").decode("latin-1").splitlines()]
        tops = {file.split("/")[0].partition(".")[0] for file in files}
        return sorted(top for top in tops if top.isidentifier() and top != "__pycache__") or [name]
