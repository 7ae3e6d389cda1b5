"""The globs of `keep_order`, `run_first`, `run_last` and `depends`."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from ..history.notes.impact import Inventory
from ..impact.files import files_below
from ..nodeids import SEPARATOR, file_of, has_file, with_file


def matching(globs: Sequence[str], keys: Sequence[str]) -> list[int]:
    """The tests that a glob names: by their folder, their file, or their node id."""
    if not globs:
        return []
    patterns = [pattern for glob in globs for pattern in _spellings(glob)]
    of_files = [pattern for pattern in patterns if not has_file(pattern)]
    of_tests = [pattern for pattern in patterns if has_file(pattern)]
    files = {file for file in set(map(file_of, keys)) if _matches(file, of_files)}
    return [
        test for test, key in enumerate(keys) if file_of(key) in files or _matches(key, of_tests)
    ]


class Depends:
    """The user's word on which tests depend on a file or on an environment variable."""

    def __init__(self, rules: Sequence[tuple[str, str]]) -> None:
        """Each rule is a glob of files or a `$VARIABLE`, and a glob of tests."""
        self._rules = rules

    def tests_of(self, name: str, keys: Sequence[str]) -> list[str]:
        """Return those of the keys that depend on a file, or on a `$VARIABLE`."""
        globs = [tests for inputs, tests in self._rules if matching([inputs], [name])]
        return [keys[test] for test in matching(globs, keys)]

    def files_in(self, root: Path) -> list[str]:
        """Return the files that the rules name."""
        found: set[str] = set()
        for glob, _ in self._rules:
            with suppress(OSError):
                found.update(() if glob.startswith("$") else files_matching(glob, root))
        return sorted(found)


def files_matching(glob: str, root: Path) -> list[str]:
    """Only the folders are searched that the glob starts with. Raises OSError if they are huge."""
    start = root.joinpath(*takewhile(_is_literal, glob.split("/") if "/" in glob else ()))
    if not start.exists() and not glob.isascii():
        start = root  # It may be spelled in another normal form.
    files = [start] if start.is_file() else files_below(start)
    paths = [Path(os.path.relpath(file, root)).as_posix() for file in files]
    return [paths[index] for index in matching([glob], paths)]


def matches_nothing(glob: str, keys: Sequence[str], root: Path, inventory: Inventory) -> bool:
    """In the whole project, of which `keys` may be only a part. False where that cannot be told."""
    if matching([glob], keys):
        return False
    files = files_matching(file_of(glob), root)
    known = [inventory.files[path] for path in files if path in inventory.files]
    if not has_file(glob) or len(known) < len(files):
        return not files
    return all(file.is_current and not matching([glob], file.keys) for file in known)


def _is_literal(name: str) -> bool:
    return not any(sign in name for sign in "*?[")


def _matches(name: str, patterns: Sequence[str]) -> bool:
    """macOS may spell an accented letter in a file's name otherwise than an editor does."""
    name = unicodedata.normalize("NFC", name)
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _spellings(glob: str) -> list[str]:
    glob = unicodedata.normalize("NFC", glob)
    path = file_of(glob).removeprefix("./").rstrip("/")
    paths = [path, path.replace("**/", "")]  # `**/` may also stand for no folder at all.
    if "/" not in path:
        paths.append(f"*/{path}")  # A bare name matches anywhere.
    spellings = [with_file(glob, path) for path in paths]
    # Brackets in a node id are far more often meant as they stand than as a set of characters.
    spellings += [spelling.replace("[", "[[]") for spelling in spellings]
    # A folder holds its files, a class its tests, and a function its cases.
    endings = ["", f"{SEPARATOR}*", "[[]*"] if has_file(glob) else ["", "/*"]
    return list({spelling + ending for spelling in spellings for ending in endings})
