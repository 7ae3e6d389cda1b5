"""Which files have changed. A file's content, its existence and its run bit count.

Size and times only spare a read, together with the inode, as they do in git.
"""

from __future__ import annotations

import hashlib
import os
import stat
import subprocess
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..store import STORE_FILE
from ..store.footprints.tables import FileState
from ..tracing.project import FOLDERS_OF_TOOLS, repository_of

GIT_SECONDS = 2.0
"""After this time, the folder is walked instead."""
MOST_ENTRIES = 50_000
"""Outside git, a rootdir with more files than this is no project, but perhaps a home folder."""
MOST_CHANGES = 1000
"""If more files than this change at once, they point to no test in particular."""
ABSENT = FileState("absent", "absent")
_LARGEST_HASHED = 1 << 25
"""A larger file is known by its stamp, and so counts as changed in another checkout."""
_SETTLED_SECONDS = 2.0
"""A file that changed more recently may change again within the same tick of its clock."""
_ID_LENGTH = 12
_EXECUTABLE = "x"
_SUBMODULE = "160000"
_MOST_ARGUMENTS = 200  # Windows limits the length of a command.
_HOOK_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX", "GIT_COMMON_DIR")
"""git sets these for its hooks, and they would point our calls at another folder or index."""


class GitError(Exception):
    """git is missing, refuses, or is too slow. The message says which."""

    def __init__(self, message: str | None, *, has_answered: bool = False) -> None:
        super().__init__(message)
        self.has_answered = has_answered
        """Whether git has run to its end, and has said no."""


def changed_at(status: os.stat_result) -> float:
    """Return when a file was last written or replaced."""
    return max(status.st_mtime, status.st_ctime)


def state_of(file: Path, known: FileState | None = None) -> FileState:
    """Return a file's state, without reading it if its stamp is that of the `known` one.

    A folder counts as a file that holds its names. The digest of a file is git's own.
    """
    try:
        status = file.stat()
        stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"
        if known is not None and known.stamp == stamp:
            return known
        if stat.S_ISDIR(status.st_mode):
            names = sorted(set(os.listdir(file)) - FOLDERS_OF_TOOLS)
            digest = _blob_id(b"/".join(map(os.fsencode, names)))
        elif stat.S_ISREG(status.st_mode) and status.st_size <= _LARGEST_HASHED:
            run_bit = _EXECUTABLE if status.st_mode & stat.S_IXUSR else ""
            digest = _blob_id(file.read_bytes()) + run_bit
        else:
            digest = stamp if stat.S_ISREG(status.st_mode) else "special"
    except (OSError, ValueError):
        return ABSENT
    is_settled = abs(time.time() - changed_at(status)) > _SETTLED_SECONDS
    return FileState(stamp if is_settled else "", digest)


def _blob_id(content: bytes) -> str:
    blob = b"blob %d\0%b" % (len(content), content)
    return hashlib.sha1(blob, usedforsecurity=False).hexdigest()[:_ID_LENGTH]


class Snapshot(NamedTuple):
    """A digest of each of the project's files, by its path relative to rootdir."""

    ids: Mapping[str, str]
    """The files that git tracks, and other Python files. Committing a file keeps its digest."""
    in_git: bool
    stamps: Mapping[str, str] = {}
    """The stamps of the files that we have read ourselves."""
    others: Mapping[str, str] = {}
    """The remaining files that git does not ignore. Most are what some run has written."""

    @classmethod
    def from_note(cls, note: Mapping[str, Any]) -> Snapshot | None:
        """Read a note, or return None if it is missing or cannot be read."""
        try:
            others = dict(note.get("others", {}))
            return cls(dict(note["ids"]), bool(note["in_git"]), dict(note["stamps"]), others)
        except (KeyError, TypeError, ValueError):
            return None

    def sources_changed_since(self, before: Snapshot) -> list[str]:
        """Return the changed files among the `ids`, as far as both snapshots can see them."""
        paths = self.ids.keys() | before.ids.keys()
        if self.in_git != before.in_git:
            paths = self.ids.keys() & before.ids.keys()
        return self._changed_among(paths, before)

    def all_changed_since(self, before: Snapshot) -> list[str]:
        """Return all files that are new, gone or different."""
        return self._changed_among({*self.ids, *self.others, *before.ids, *before.others}, before)

    def _changed_among(self, paths: Iterable[str], before: Snapshot) -> list[str]:
        return sorted(path for path in paths if self.digest_of(path) != before.digest_of(path))

    def digest_of(self, path: str) -> str | None:
        """Return a file's digest, or None if the snapshot has no such file."""
        return self.ids.get(path) or self.others.get(path)


class Survey(NamedTuple):
    """A snapshot of the project's files, with what git has said of them."""

    snapshot: Snapshot | None
    """None if the files are too many to list."""
    commit: str | None = None
    git_failure: str | None = None
    """Why git could not list the files, so that the folder was walked."""
    untracked_modules: Sequence[str] = ()


def survey(root: Path, before: Snapshot | None, declared: Sequence[str] = ()) -> Survey:
    """Take a snapshot through git, or else by a walk. `declared` files count even if ignored."""
    failure = None
    if repository_of(root):
        try:
            tracked, untracked = _list_with_git(root)
            # A project in an ignored folder of some other repository is not in git.
            if any(not path.startswith("../") for path in (*tracked, *untracked)):
                snapshot = _snapshot(root, before, tracked, untracked, set(declared))
                modules = [path for path in untracked if path.endswith(".py")]
                commit = ask_git(root, "rev-parse", "--verify", "--quiet", "HEAD")
                return Survey(snapshot, commit, None, modules)
        except GitError as error:
            failure = str(error)
    try:
        found = [file.relative_to(root).as_posix() for file in files_below(root)]
    except OSError:
        return Survey(None, None, failure)
    return Survey(_snapshot(root, before, None, found, set(declared)), None, failure)


def _snapshot(
    root: Path,
    before: Snapshot | None,
    tracked: Mapping[str, str] | None,
    untracked: Iterable[str],
    declared: Collection[str],
) -> Snapshot:
    """Add the digests of the other files to git's. Outside git, `tracked` is None."""
    ids = dict(tracked or {})
    stamps: dict[str, str] = {}
    others: dict[str, str] = {}
    for path in sorted({*untracked, *declared} - ids.keys()):
        known = None
        if before is not None and path in before.stamps:
            known = FileState(before.stamps[path], before.digest_of(path) or "")
        state = state_of(root / path, known)
        if state != ABSENT:
            stamps[path] = state.stamp
            (ids if path.endswith(".py") or path in declared else others)[path] = state.digest
    return Snapshot(ids, tracked is not None, stamps, others)


def run_git(folder: Path, *arguments: str) -> str:
    """Return git's output. Raises `GitError`."""
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=folder,
            env={name: value for name, value in os.environ.items() if name not in _HOOK_VARIABLES},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=GIT_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise GitError(f"it took over {GIT_SECONDS:g} s") from None
    except OSError as error:
        raise GitError(error.strerror) from None
    if done.returncode:
        message = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise GitError(message, has_answered=True)
    return done.stdout.decode("utf-8", "backslashreplace")


def ask_git(folder: Path, *arguments: str) -> str | None:
    """Return git's answer, or None if git says no. Raises `GitError` if it gives no answer."""
    try:
        return run_git(folder, *arguments).strip()
    except GitError as error:
        if error.has_answered:
            return None
        raise


def _list_with_git(root: Path) -> tuple[dict[str, str], list[str]]:
    """Return the digests of the tracked files, and the paths of the untracked ones."""
    flags = "-z", "-t", "--stage", "--modified", "--others", "--exclude-standard"
    listing = run_git(root, "ls-files", *flags, ":/")  # ":/" is the whole repository.
    ids: dict[str, str] = {}
    modified, untracked, submodules = [], [], set()
    # Lines are "? path" for untracked files, and otherwise "TAG mode id stage<tab>path".
    for line in listing.split("\0")[:-1]:
        facts, _, path = line.partition("\t")
        if line[0] == "?":
            untracked.append(line[2:])
        elif facts[2:8] == _SUBMODULE and (root / path / ".git").exists():
            submodules.add(path)
        elif line[0] == "C":
            modified.append(path)
        else:
            ids[path] = facts[9 : 9 + _ID_LENGTH] + (_EXECUTABLE if facts[2:8] == "100755" else "")
    untracked = [path for path in untracked if FOLDERS_OF_TOOLS.isdisjoint(path.split("/"))]
    modified += (path for path in untracked if path.endswith(".py"))
    for path in modified:
        ids.pop(path, None)
    ids |= _ids_of_modified(root, modified)
    for folder in submodules:
        inside, others = _list_with_git(root / folder)
        ids |= {f"{folder}/{path}": digest for path, digest in inside.items()}
        untracked += (f"{folder}/{path}" for path in others)
    return ids, untracked


def _ids_of_modified(root: Path, paths: Sequence[str]) -> dict[str, str]:
    """Return the ids that files will have once committed, which depend on git's settings."""
    ids = {path: state.digest for path in paths if (state := state_of(root / path)) != ABSENT}
    hashed = [path for path in ids if ":" not in ids[path] and (root / path).is_file()]
    for start in range(0, min(len(hashed), MOST_CHANGES), _MOST_ARGUMENTS):
        some = hashed[start : start + _MOST_ARGUMENTS]
        answers = run_git(root, "hash-object", "--", *some).split()
        for path, answer in zip(some, answers, strict=True):
            ids[path] = answer[:_ID_LENGTH] + ids[path][_ID_LENGTH:]
    return ids


def files_below(root: Path) -> Iterator[Path]:
    """Return the files outside tools' folders and environments. Raises OSError if too many."""
    found: list[tuple[str, str]] = []
    seen = 0
    for folder, folders, files in os.walk(root):
        is_foreign = "conda-meta" in folders or not {"pyvenv.cfg", STORE_FILE}.isdisjoint(files)
        if is_foreign and folder != os.fspath(root):
            folders.clear()
            continue
        seen += len(folders) + len(files)
        if seen > MOST_ENTRIES:
            raise OSError("too many files")
        folders[:] = (name for name in folders if name not in FOLDERS_OF_TOOLS)
        found += ((folder, name) for name in files)
    return (Path(*parts) for parts in found)
