"""Which of the files that a process touches are the project's, and under what path."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..store import DEFAULT_DIR
from ..unpatched import Unpatched

BINARIES = (".so", ".pyd")
LARGEST_SOURCE = 1 << 22
FOLDERS_OF_TOOLS = frozenset(
    {"__pycache__", "dist-packages", "node_modules", "site-packages", DEFAULT_DIR}
    | {".git", ".hg", ".hypothesis", ".mypy_cache", ".nox", ".pytest_cache", ".ruff_cache", ".tox"}
)
"""The names of the folders that hold installed packages and the state of tools."""
_MOST_COMPARED = 20
"""At most this many files are compared to tell whether an installed package is the project's."""
_OUR_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def read_source(path: Path) -> bytes | None:
    """Return a file's content, or None if it is no ordinary file of a size that source has."""
    try:
        if path.is_file() and path.stat().st_size <= LARGEST_SOURCE:
            return path.read_bytes()
    except (OSError, ValueError):
        pass
    return None


def repository_of(folder: Path) -> Path | None:
    """Return the top of the git repository that holds a folder, if there is one."""
    return next((top for top in (folder, *folder.parents) if (top / ".git").exists()), None)


class ProjectFiles:
    """Gives the project's files their paths relative to rootdir.

    The project is the git repository around rootdir. An installed copy of one of its packages, as
    under tox, counts as the source that it was made from.
    """

    def __init__(self, root: Path, pythonpath: Sequence[Path] = ()) -> None:
        """`pythonpath` has folders that are about to be put at the start of the import path."""
        import_path = [Path(os.path.abspath(entry)) for entry in (*map(str, pythonpath), *sys.path)]
        self.root = root = Path(os.path.abspath(root))
        repository = repository_of(root)
        self.top = top = repository or root
        self._prefixes: dict[str, str] = {}
        """The relative path of each folder or file of the project. Folders end in a separator."""
        self._copies = list(_installed_copies(top, import_path))
        for copy, original in self._copies:
            self._add_prefix(copy, original)
        for folder in (root, *root.parents):
            if folder.is_relative_to(top):
                self._add_prefix(folder, folder)
        for folder in () if repository else _sources_beside(root, import_path):
            self._add_prefix(folder, folder)
        foreign = [_OUR_PACKAGE, os.path.dirname(os.__file__), os.path.dirname(sys.executable)]
        self._foreign = tuple(
            Unpatched.normcase(folder + os.sep)
            for folder in foreign
            if not root.is_relative_to(folder)
        )
        self._known: dict[str, str | None] = {}

    def path_of(self, file: str) -> str | None:
        """Return the relative path of an absolute one, or None if the file is not the project's.

        This looks only at strings, since it is asked in the middle of tests.
        """
        if file not in self._known:
            self._known[file] = self._find(Unpatched.normpath(file))
        return self._known[file]

    def holds(self, path: str) -> bool:
        """Return whether a path from the history, which may name any file at all, is ours."""
        try:
            return self.path_of(os.path.realpath(self.root / path)) is not None
        except (OSError, ValueError):
            return False

    def imported(self) -> list[str]:
        """Return the paths of the project's modules that are loaded."""
        paths = []
        for module in list(sys.modules.values()):
            with suppress(Exception):  # `getattr` would make a lazy module load itself.
                paths.append(self.path_of(object.__getattribute__(module, "__dict__")["__file__"]))
        return [path for path in paths if path and path.endswith((".py", *BINARIES))]

    def has_outdated_copy(self, path: str) -> bool:
        """Return whether a file is installed as a copy that differs from it."""
        file = Path(os.path.normpath(self.root / path))
        for copy, original in self._copies:
            if file.is_relative_to(original):
                installed = read_source(copy / file.relative_to(original))
                if installed is not None and installed != read_source(file):
                    return True
        return False

    def _add_prefix(self, place: Path, original: Path) -> None:
        """Map all that lies at `place` to the relative path of its `original`."""
        path = Path(os.path.relpath(original, self.root)).as_posix()
        ending = ""
        if original.is_dir():
            path, ending = f"{path}/".removeprefix("./"), os.sep
        for spelling in place, place.resolve():
            start = Unpatched.normcase(os.fspath(spelling)).rstrip(os.sep) + ending
            self._prefixes.setdefault(start, path)

    def _find(self, file: str) -> str | None:
        compared = Unpatched.normcase(file) + os.sep  # On Windows, `z:` is `Z:`.
        if compared.startswith(self._foreign):
            return None
        for prefix, path in self._prefixes.items():
            if compared.startswith(prefix):
                parts = file[len(prefix) :].split(os.sep)
                is_own = FOLDERS_OF_TOOLS.isdisjoint(parts)
                return ((path + "/".join(parts)).rstrip("/") or ".") if is_own else None
        return None


def _sources_beside(root: Path, import_path: Sequence[Path]) -> Iterator[Path]:
    """Yield the folders beside rootdir that the import path shows to be the project's."""
    for folder in import_path:
        is_beside = folder.is_relative_to(root.parent) and _is_source(folder, root.parent)
        if not is_beside or folder.is_relative_to(root) or folder.parent == folder:
            continue
        holds_packages = any(name.endswith(".dist-info") for name in _names_in(folder))
        if not holds_packages and not folder.is_relative_to(sys.base_prefix):
            yield folder


def _installed_copies(top: Path, import_path: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    """Yield each package or module that is installed from the project, with its source."""
    installed_in: dict[str, Path] = {}
    for folder in reversed(import_path):
        is_source = folder.is_relative_to(top) and _is_source(folder, top)
        if not is_source and folder != Path(os.__file__).parent:
            installed_in |= dict.fromkeys(_names_in(folder), folder)
    for folder in _source_folders(top):
        for name in installed_in.keys() & _names_in(folder):
            copy, original = installed_in[name] / name, folder / name
            if copy == original:
                continue
            is_importable = original.suffix == ".py" or (original / "__init__.py").exists()
            if _is_copy(copy, original) or (is_importable and _was_built_from(top, copy)):
                yield copy, original


def _source_folders(top: Path) -> list[Path]:
    """Return the folders in which a package may lie: `.`, `*`, `*/src` and `*/*/src`."""
    children = _folders_in(top)
    grandchildren = [folder for child in children for folder in _folders_in(child)]
    return [top, *children, *(folder / "src" for folder in children + grandchildren)]


def _folders_in(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.is_dir()]
    except OSError:
        return []
    return [folder / name for name in names if name not in FOLDERS_OF_TOOLS]


def _is_source(folder: Path, top: Path) -> bool:
    return FOLDERS_OF_TOOLS.isdisjoint(folder.relative_to(top).parts)


def _names_in(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name not in FOLDERS_OF_TOOLS]
    except OSError:
        return []


def _was_built_from(top: Path, installed: Path) -> bool:
    """Return whether an installed package or module belongs to a distribution built below `top`."""
    for metadata in installed.parent.glob("*.dist-info"):
        if is_installed_from(top, metadata):
            rows = (read_source(metadata / "RECORD") or b"").decode(errors="replace").splitlines()
            if any(row.startswith((f"{installed.name}/", f"{installed.name},")) for row in rows):
                return True
    return False


def is_installed_from(top: Path, metadata: Path) -> bool:
    """Return whether the distribution with this metadata folder was installed from below `top`."""
    origin = (read_source(metadata / "direct_url.json") or b"").decode(errors="replace")
    return f'"{top.as_uri()}"' in origin or f'"{top.as_uri()}/' in origin


def _is_copy(copy: Path, original: Path) -> bool:
    """Return whether two packages have a file in common, which mere namesakes do not."""
    files = [original] if original.suffix == ".py" else original.rglob("*.py")
    for file in islice(files, _MOST_COMPARED):
        source = read_source(file)
        if source and source == read_source(copy / file.relative_to(original)):
            return True
    return False
