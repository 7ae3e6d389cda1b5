"""The globs of `keep_order`, `run_first` and `run_last`."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ...nodeids import SEPARATOR, file_of, has_file, with_file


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


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _spellings(glob: str) -> list[str]:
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
