"""Matching the globs of the options `keep_order`, `run_first`, `run_last` and `depends`."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from ..impact.files import files_below
from ..nodeids import SEPARATOR, file_of, has_file, with_file
from ..store.notes.impact import Inventory


def matching(globs: Sequence[str], keys: Sequence[str]) -> list[int]:
    """Return the indexes of the keys that any of the globs matches.

    A glob may name a test's folder, file, class or function, or its whole node id. Paths of files
    may be given in the place of keys.
    """
    if not globs:
        return []
    patterns = [pattern for glob in globs for pattern in _patterns_of(glob)]
    file_patterns = [pattern for pattern in patterns if not has_file(pattern)]
    node_id_patterns = [pattern for pattern in patterns if has_file(pattern)]
    files = {file for file in set(map(file_of, keys)) if _matches(file, file_patterns)}
    return [
        test
        for test, key in enumerate(keys)
        if file_of(key) in files or _matches(key, node_id_patterns)
    ]


class Depends:
    """The rules of the option `depends`, which tie tests to files and environment variables."""

    def __init__(self, rules: Sequence[tuple[str, str]]) -> None:
        """Each rule pairs a glob of files, or a `$VARIABLE`, with a glob of tests."""
        self._rules = rules

    def tests_of(self, name: str, keys: Sequence[str]) -> list[str]:
        """Return the keys of the tests that depend on `name`, a file's path or a `$VARIABLE`."""
        globs = [tests for inputs, tests in self._rules if matching([inputs], [name])]
        return [keys[test] for test in matching(globs, keys)]

    def files_in(self, root: Path) -> list[str]:
        """Return the files that the rules name, as sorted paths relative to `root`.

        A glob whose folder has too many files to search is skipped.
        """
        found: set[str] = set()
        for glob, _ in self._rules:
            with suppress(OSError):
                found.update(() if glob.startswith("$") else files_matching(glob, root))
        return sorted(found)


def files_matching(glob: str, root: Path) -> list[str]:
    """Return the files that a glob matches, as paths relative to `root`.

    Only the folder that the glob's literal prefix names is searched. Raises OSError if that folder
    holds too many files.
    """
    segments = glob.split("/") if "/" in glob else ()  # A bare name may be in any folder.
    start = root.joinpath(*takewhile(_is_literal, segments))
    if not start.exists() and not glob.isascii():
        start = root  # On disk, the name may be in another Unicode normal form.
    files = [start] if start.is_file() else files_below(start)
    paths = [Path(os.path.relpath(file, root)).as_posix() for file in files]
    return [paths[index] for index in matching([glob], paths)]


def matches_nothing(glob: str, keys: Sequence[str], root: Path, inventory: Inventory) -> bool:
    """Return whether a glob is certain to match no test and no file in the whole project.

    `keys` are the tests of this run, which may be only a part of the project. For the rest, the
    files on disk and the `inventory` of earlier collections decide. Raises OSError as
    `files_matching` does.
    """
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
    """Return whether a name matches any of some patterns, which must be in Unicode form NFC.

    The name is normalized, since macOS may encode an accented letter in a file's name differently
    than an editor does.
    """
    name = unicodedata.normalize("NFC", name)
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _patterns_of(glob: str) -> list[str]:
    """Translate a user's glob into the `fnmatch` patterns that together have its meaning."""
    glob = unicodedata.normalize("NFC", glob)
    path = file_of(glob).removeprefix("./").rstrip("/")
    paths = [path, path.replace("**/", "")]  # `**/` may also stand for no folder at all.
    if "/" not in path:
        paths.append(f"*/{path}")  # A bare name matches anywhere.
    variants = [with_file(glob, path) for path in paths]
    # Brackets in a node id usually enclose parameters, so they must also match literally.
    variants += [variant.replace("[", "[[]") for variant in variants]
    # A folder also matches its files, a class its tests, and a function its parametrized cases.
    endings = ["", f"{SEPARATOR}*", "[[]*"] if has_file(glob) else ["", "/*"]
    return list({variant + ending for variant in variants for ending in endings})
