"""Which files have changed: a content id per path, compared with those of the run before."""

from __future__ import annotations

import hashlib
import os
import stat
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

GIT_PATIENCE = 2.0  # Seconds. A slower git costs this signal, and nothing more.
# Outside git, a rootdir with more files than this is no project (a home folder, say).
MOST_ENTRIES = 50_000
MOST_CHANGES = 1000  # So many changed files at once point at no test in particular.
_LARGEST_HASHED = 1 << 22  # Size and time must do for a bigger file.
_ID_LENGTH = 12
_NOT_SOURCE = frozenset({"__pycache__", "node_modules", "site-packages"})


@dataclass(frozen=True)
class Snapshot:
    """Paths are relative to rootdir.

    An id is git's own, so that committing a file does not change it.
    """

    ids: Mapping[str, str]
    in_git: bool
    stamps: Mapping[str, str] = field(default_factory=dict)
    """Outside git: size and time, which tell when a file must be hashed again."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Snapshot | None:
        try:
            return cls(dict(note["ids"]), bool(note["in_git"]), dict(note["stamps"]))
        except (KeyError, TypeError, ValueError):
            return None

    def changed_since(self, before: Snapshot | None) -> tuple[str, ...]:
        if before is None:
            return ()
        # Git and a walk see different sets of files, so between the two only common paths can be
        # compared.
        paths = (
            self.ids.keys() | before.ids.keys()
            if self.in_git == before.in_git
            else self.ids.keys() & before.ids
        )
        changed = sorted(path for path in paths if self.ids.get(path) != before.ids.get(path))
        return tuple(changed) if len(changed) <= MOST_CHANGES else ()


def take_snapshot(root: Path, before: Snapshot | None) -> tuple[Snapshot | None, str | None]:
    """The files as they are now and the commit, each where it can be had."""
    try:
        if any((folder / ".git").exists() for folder in (root, *root.parents)) and (
            snapshot := _from_git(root)
        ):
            return snapshot, _git(root, "rev-parse", "--verify", "--quiet", "HEAD").strip() or None
        return _from_walk(root, before), None
    except (subprocess.TimeoutExpired, OSError):
        return None, None


def _git(root: Path, *arguments: str) -> str:
    """Git's output, or nothing if it is missing or refuses."""
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=root,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=GIT_PATIENCE,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return ""
    return done.stdout.decode("utf-8", "backslashreplace")


def _from_git(root: Path) -> Snapshot | None:
    # ":/" is the whole repository. Lines are "? path" for untracked files, else "TAG mode id
    # stage<tab>path".
    listing = _git(
        root,
        "ls-files",
        "-z",
        "-t",
        "--stage",
        "--modified",
        "--others",
        "--exclude-standard",
        ":/",
    )
    ids: dict[str, str] = {}
    dirty: list[str] = []
    for line in listing.split("\0")[:-1]:
        if line[0] != "?":
            facts, _, path = line.partition("\t")
            ids[path] = facts[9 : 9 + _ID_LENGTH]
            if line[0] == "C":
                dirty.append(path)
        elif _is_source(line[2:]):  # Other untracked files are mostly what the last run wrote.
            dirty.append(line[2:])
    for path in dirty:
        if content := _content_id(root / path):
            ids[path] = content
        else:
            ids.pop(path, None)
    # A project in an ignored folder of some other repository is not in git.
    return Snapshot(ids, in_git=True) if any(not path.startswith("../") for path in ids) else None


def _is_source(path: str) -> bool:
    return path.endswith(".py") and not any(
        _is_skipped(part) for part in path.split("/") if part != ".."
    )


def _is_skipped(name: str) -> bool:
    return name.startswith(".") or name in _NOT_SOURCE


def _from_walk(root: Path, before: Snapshot | None) -> Snapshot:
    ids: dict[str, str] = {}
    stamps: dict[str, str] = {}
    for file in _python_files(root):
        try:
            stamp = _stamp(file.stat())
        except OSError:
            continue
        path = file.relative_to(root).as_posix()
        known = before.ids.get(path) if before and before.stamps.get(path) == stamp else None
        if content := known or _content_id(file):
            ids[path], stamps[path] = content, stamp
    return Snapshot(ids, in_git=False, stamps=stamps)


def _python_files(root: Path) -> Iterator[Path]:
    found: list[tuple[str, str]] = []
    seen = 0
    for folder, folders, files in os.walk(root):
        if folder != os.fspath(root) and ("pyvenv.cfg" in files or "conda-meta" in folders):
            folders.clear()
            continue
        seen += len(folders) + len(files)
        if seen > MOST_ENTRIES:
            raise OSError("too many files")
        folders[:] = (name for name in folders if not _is_skipped(name))
        found += ((folder, name) for name in files if name.endswith(".py"))
    return (Path(*parts) for parts in found)


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}"


def _content_id(file: Path) -> str | None:
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > _LARGEST_HASHED:
            return _stamp(status)
        content = file.read_bytes()
    except OSError:
        return None
    return hashlib.sha1(
        b"blob %d\0%b" % (len(content), content), usedforsecurity=False
    ).hexdigest()[:_ID_LENGTH]
