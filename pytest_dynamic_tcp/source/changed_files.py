"""Which files have changed: a content id per path, compared with those of the run before."""

from __future__ import annotations

import ast
import hashlib
import os
import stat
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# Reading and parsing the project's files, whatever they hold.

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


# Snapshots of the project, from git or from a walk.

GIT_PATIENCE = 2.0  # Seconds. A slower git costs this signal, and nothing more.
# Outside git, a rootdir with more files than this is no project (a home folder, say).
MOST_ENTRIES = 50_000
MOST_CHANGES = 1000  # So many changed files at once point at no test in particular.
_ID_LENGTH = 12
_NOT_SOURCE = frozenset({"__pycache__", "node_modules", "site-packages", "dist-packages"})
_SUBMODULE = "160000"
_MOST_ARGUMENTS = 200  # Windows limits the length of a command.
# Git sets these for its hooks, and they would point our calls at another folder or index.
_HOOK_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX", "GIT_COMMON_DIR")


class Snapshot(NamedTuple):
    """Paths are relative to rootdir.

    An id is git's own, so that committing a file does not change it.
    """

    ids: Mapping[str, str]
    in_git: bool
    stamps: Mapping[str, str] = {}
    """Outside git: size and time, which tell when a file must be hashed again."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Snapshot | None:
        try:
            return cls(dict(note["ids"]), bool(note["in_git"]), dict(note["stamps"]))
        except (KeyError, TypeError, ValueError):
            return None

    def including(self, root: Path, paths: Sequence[str]) -> Snapshot:
        more = {path: _content_id(root / path) for path in paths if path not in self.ids}
        return self._replace(ids={**self.ids, **{path: id for path, id in more.items() if id}})

    def changed_since(self, before: Snapshot | None) -> tuple[str, ...] | None:
        """None if that cannot be told, or if they are too many to be of use."""
        if before is None:
            return None
        paths = self.ids.keys() | before.ids.keys()
        if self.in_git != before.in_git:  # Git and a walk see different sets of files.
            paths = self.ids.keys() & before.ids.keys()
        changed = sorted(path for path in paths if self.ids.get(path) != before.ids.get(path))
        return tuple(changed) if len(changed) <= MOST_CHANGES else None


def take_snapshot(root: Path, before: Snapshot | None) -> tuple[Snapshot | None, str | None]:
    """The files as they are now and the commit, each where it can be had."""
    try:
        top = repository_of(root)
        ids = _ids_from_git(root) if top else {}
        # A project in an ignored folder of some other repository is not in git.
        if top and any(not path.startswith("../") for path in ids):
            return Snapshot(ids, in_git=True), _commit_of(top)
        return _from_walk(root, before), None
    except (subprocess.TimeoutExpired, OSError):
        return None, None


def repository_of(folder: Path) -> Path | None:
    return next((top for top in (folder, *folder.parents) if (top / ".git").exists()), None)


def _commit_of(top: Path) -> str | None:
    """It usually stands in a file, which spares a second call of git."""
    with suppress(OSError, ValueError):
        text = (top / ".git/HEAD").read_text(encoding="utf-8").strip()
        if text.startswith("ref: "):
            text = (top / ".git" / text.removeprefix("ref: ")).read_text(encoding="utf-8").strip()
        if bytes.fromhex(text):
            return text
    return _git(top, "rev-parse", "--verify", "--quiet", "HEAD").strip() or None


def _git(root: Path, *arguments: str) -> str:
    """Git's output, or nothing if it is missing or refuses."""
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=root,
            env={name: value for name, value in os.environ.items() if name not in _HOOK_VARIABLES},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=GIT_PATIENCE,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return ""
    return done.stdout.decode("utf-8", "backslashreplace")


def _ids_from_git(root: Path) -> dict[str, str]:
    flags = "-z", "-t", "--stage", "--modified", "--others", "--exclude-standard"
    listing = _git(root, "ls-files", *flags, ":/")  # ":/" is the whole repository.
    ids: dict[str, str] = {}
    dirty: list[str] = []
    submodules: set[str] = set()
    # Lines are "? path" for untracked files, and otherwise "TAG mode id stage<tab>path".
    for line in listing.split("\0")[:-1]:
        if line[0] != "?":
            facts, _, path = line.partition("\t")
            ids[path] = facts[9 : 9 + _ID_LENGTH]
            if facts[2:8] == _SUBMODULE:
                submodules.add(path)
            elif line[0] == "C":
                dirty.append(path)
        elif _is_source(line[2:]):  # Other untracked files are mostly what the last run wrote.
            dirty.append(line[2:])
    for path in dirty:
        ids.pop(path, None)
    ids |= _dirty_ids(root, dirty)
    for folder in submodules:
        if (root / folder / ".git").exists():
            del ids[folder]
            inside = _ids_from_git(root / folder)
            ids |= {f"{folder}/{path}": content for path, content in inside.items()}
    return ids


def _dirty_ids(root: Path, paths: Sequence[str]) -> dict[str, str]:
    """Only git knows a file's id, which depends on line endings, filters and the kind of hash."""
    ids = {path: content for path in paths if (content := _content_id(root / path))}
    hashed = [path for path, content in ids.items() if ":" not in content][:MOST_CHANGES]
    for start in range(0, len(hashed), _MOST_ARGUMENTS):
        some = hashed[start : start + _MOST_ARGUMENTS]
        answers = _git(root, "hash-object", "--", *some).split()
        ids.update(zip(some, (answer[:_ID_LENGTH] for answer in answers), strict=False))
    return ids


def _is_source(path: str) -> bool:
    if not path.endswith(".py"):
        return False
    return not any(is_skipped(part) for part in path.split("/") if part != "..")


def is_skipped(name: str) -> bool:
    return name.startswith(".") or name in _NOT_SOURCE


def _from_walk(root: Path, before: Snapshot | None) -> Snapshot:
    ids: dict[str, str] = {}
    stamps: dict[str, str] = {}
    for file in files_below(root, ".py"):
        try:
            stamp = stamp_from(file.stat())
        except OSError:
            continue
        path = file.relative_to(root).as_posix()
        known = before.ids.get(path) if before and before.stamps.get(path) == stamp else None
        if content := known or _content_id(file):
            ids[path], stamps[path] = content, stamp
    return Snapshot(ids, in_git=False, stamps=stamps)


def files_below(root: Path, ending: str = "") -> Iterator[Path]:
    """Without hidden folders and virtual environments. Raises OSError if there are too many."""
    found: list[tuple[str, str]] = []
    seen = 0
    for folder, folders, files in os.walk(root):
        if folder != os.fspath(root) and ("pyvenv.cfg" in files or "conda-meta" in folders):
            folders.clear()
            continue
        seen += len(folders) + len(files)
        if seen > MOST_ENTRIES:
            raise OSError("too many files")
        folders[:] = (name for name in folders if not is_skipped(name))
        found += ((folder, name) for name in files if name.endswith(ending))
    return (Path(*parts) for parts in found)


def _content_id(file: Path) -> str | None:
    """What git gives by default. For a large or a special file, size and time must do."""
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > LARGEST_FILE:
            return stamp_from(status)
        content = file.read_bytes()
    except OSError:
        return None
    blob = b"blob %d\0%b" % (len(content), content)
    return hashlib.sha1(blob, usedforsecurity=False).hexdigest()[:_ID_LENGTH]


# The installed packages, whose versions may change from one run to the next.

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
