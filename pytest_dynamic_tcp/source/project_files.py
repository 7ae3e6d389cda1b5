"""Which of the files that a process touches are the project's, and under what path."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..unpatched import Unpatched
from .changed_files import is_skipped, read_source, repository_of

BINARIES = (".so", ".pyd")
_MOST_COMPARED = 20
_OUR_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ProjectFiles:
    """`path_of` only looks at strings, since it is asked in the middle of tests."""

    def __init__(self, root: Path) -> None:
        self.root = root = Path(os.path.abspath(root))
        top = repository_of(root) or root
        self._homes: dict[str, str] = {}
        """From a folder, or a file, to its path relative to rootdir. Folders end in a separator."""
        for copy, original in _installed_copies(top):
            self._add_home(copy, original, root)
        for folder in (root, *root.parents):
            if folder.is_relative_to(top):
                self._add_home(folder, folder, root)
        if repository_of(root) is None:
            for folder in _sources_beside(root):
                self._add_home(folder, folder, root)
        foreign = _OUR_PACKAGE, os.path.dirname(os.__file__) + os.sep
        self._foreign = tuple(map(Unpatched.normcase, foreign))
        self._known: dict[str, str | None] = {}

    def path_of(self, file: str) -> str | None:
        """`file` is absolute. None if it is not the project's."""
        if file not in self._known:
            self._known[file] = self._find(Unpatched.normpath(file))
        return self._known[file]

    def holds(self, path: str) -> bool:
        """For a path from the history, which may come from a CI cache and name any file at all."""
        try:
            return self.path_of(os.path.realpath(self.root / path)) is not None
        except (OSError, ValueError):
            return False

    def imported(self) -> list[str]:
        """The files of the modules that are loaded."""
        paths = []
        for module in list(sys.modules.values()):
            with suppress(Exception):  # `getattr` would make a lazy module load itself.
                paths.append(self.path_of(object.__getattribute__(module, "__dict__")["__file__"]))
        return [path for path in paths if path and path.endswith((".py", *BINARIES))]

    def _add_home(self, home: Path, original: Path, root: Path) -> None:
        path = Path(os.path.relpath(original, root)).as_posix()
        ending = ""
        if original.is_dir():
            path, ending = f"{path}/".removeprefix("./"), os.sep
        for spelling in home, home.resolve():
            self._homes.setdefault(
                Unpatched.normcase(os.fspath(spelling)).rstrip(os.sep) + ending, path
            )

    def _find(self, file: str) -> str | None:
        compared = Unpatched.normcase(file)  # On Windows, `z:` is `Z:`.
        if compared.startswith(self._foreign):
            return None
        for home, path in self._homes.items():
            if compared.startswith(home):
                parts = file[len(home) :].split(os.sep)
                return None if any(map(is_skipped, parts[:-1])) else path + "/".join(parts)
        return None


def _sources_beside(root: Path) -> Iterator[Path]:
    """Outside git, only the import path tells that a project reaches beyond its rootdir."""
    for folder in (Path(os.path.abspath(entry)) for entry in sys.path):
        is_beside = folder.is_relative_to(root.parent) and _is_visible(folder, root.parent)
        if not is_beside or folder.is_relative_to(root) or folder.parent == folder:
            continue
        holds_packages = any(name.endswith(".dist-info") for name in _names_in(folder))
        if not holds_packages and not folder.is_relative_to(sys.base_prefix):
            yield folder


def _installed_copies(top: Path) -> Iterator[tuple[Path, Path]]:
    """Packages and modules that are installed from the project, as under tox, with their source."""
    installed_in: dict[str, Path] = {}
    for folder in reversed([Path(os.path.abspath(entry)) for entry in sys.path]):
        is_source = folder.is_relative_to(top) and _is_visible(folder, top)
        if not is_source and folder != Path(os.__file__).parent:
            installed_in |= dict.fromkeys(_names_in(folder), folder)
    for folder in _source_folders(top):
        for name in installed_in.keys() & _names_in(folder):
            copy, original = installed_in[name] / name, folder / name
            if copy != original and _is_copy(copy, original):
                yield copy, original


def _source_folders(top: Path) -> list[Path]:
    """Where a package may lie: in `.`, `*`, `*/src` or `*/*/src`."""
    children = _folders_in(top)
    grandchildren = [folder for child in children for folder in _folders_in(child)]
    sources = [folder / "src" for folder in children + grandchildren]
    return [top, *children, *sources]


def _folders_in(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            return [folder / e.name for e in entries if e.is_dir() and not is_skipped(e.name)]
    except OSError:
        return []


def _is_visible(folder: Path, top: Path) -> bool:
    return not any(map(is_skipped, folder.relative_to(top).parts))


def _names_in(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if not is_skipped(name)]
    except OSError:
        return []


def _is_copy(copy: Path, original: Path) -> bool:
    """A namesake has no file in common with it."""
    files = [original] if original.suffix == ".py" else original.rglob("*.py")
    for file in islice(files, _MOST_COMPARED):
        source = read_source(file)
        if source and source == read_source(copy / file.relative_to(original)):
            return True
    return False
