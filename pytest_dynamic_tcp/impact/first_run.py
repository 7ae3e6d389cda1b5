"""The tests that go first in a run with no history, chosen from git's diff.

Tests that are new or edited come first. Then come those whose text shares rare words with the
changed lines, and with the names of the changed functions and files.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..nodeids import file_of
from .base import Comparison, from_rootdir
from .changes import PROSE
from .files import run_git
from .words import WordIndex, read_text, sections_of, terms_of

MOST_FILES = 100
MOST_BYTES = 2_000_000
"""No more of the changed files is read, so that a vendored folder costs little."""
_MOST_LINES_OF_A_FILE = 500
_WORD_MATCH = 0.1
"""The chance of the best match by words, where that of a new or edited test is 1."""
_HUNK = re.compile(r"^@@ \S+ \+(\d+)(?:,(\d+))? @@.*\n", re.MULTILINE)
_NEW_PATH = re.compile(r"^\+\+\+ b/(.*?)\t?$", re.MULTILINE)
_SKIPS = re.compile(r"importorskip|[sS]kipTest|pytest\.(skip|xfail)\(")
"""A test with such a call stays in place, since the guard would have to verify its skip."""


class FileEdit(NamedTuple):
    """How one file differs from the base."""

    path: str
    places: Sequence[range]
    """The numbers of the changed lines in the present file."""
    text: str
    """The lines that were removed or added."""


@dataclass(frozen=True)
class DiffOrder:
    """What the diff says of the collected tests, each given by its position."""

    chances: Mapping[int, float]
    """The tests that go first, with their relative chances to fail."""
    edited: int
    """How many of those are new or edited."""
    unread: int
    """How many changed files were past the limits."""


def order_from_diff(root: Path, comparison: Comparison, keys: Sequence[str]) -> DiffOrder:
    """Return the tests that go first. Raises `GitError`."""
    test_files = set(map(file_of, keys))
    relevant = [
        path
        for path in (*comparison.edited, *comparison.added)
        if path in test_files or not PROSE.search(path)
    ]
    relevant.sort(key=lambda path: (path not in test_files, not path.endswith(".py")))
    paths = list(_within_limits(root, relevant))
    if not paths:
        return DiffOrder({}, 0, len(relevant))
    edits = {edit.path: edit for edit in _read_edits(root, comparison, paths)}
    query = _query_of(root, edits.values())

    index = WordIndex(root, keys, range(len(keys)))
    matches = index.scores(query)
    best = max(matches.values(), default=1.0)
    scores = {function: _WORD_MATCH * score / best for function, score in matches.items()}
    edited = set(_edited_functions(index, edits))
    scores |= {function: 1 + scores.get(function, 0.0) for function in edited}
    for function, section in index.sections.items():
        if function in scores and function not in edited and _SKIPS.search(section.text):
            del scores[function]
    chances = index.best_tests(scores, query)
    edited_tests = {test for function in edited for test in index.cases[function]}
    return DiffOrder(chances, len(edited_tests & chances.keys()), len(relevant) - len(paths))


def _within_limits(root: Path, paths: Sequence[str]) -> Iterator[str]:
    """Yield the first paths that fit into `MOST_FILES` and `MOST_BYTES`."""
    room = MOST_BYTES
    for path in paths[:MOST_FILES]:
        with suppress(OSError, ValueError):
            size = (root / path).stat().st_size
            if size <= room:
                room -= size
                yield path


def _read_edits(root: Path, comparison: Comparison, paths: Sequence[str]) -> Iterator[FileEdit]:
    """Yield how each of some files differs from the base. Binary files are left out."""
    added = set(comparison.added)
    for path in filter(added.__contains__, paths):
        text = read_text(root / path)
        if "\0" not in text:
            yield FileEdit(path, [range(1, text.count("\n") + 2)], text)
    edited = [path for path in paths if path not in added]
    if not edited:
        return
    options = "--literal-pathspecs", "-c", "core.quotePath=false"
    diff = "diff-index", "--unified=0", "--ignore-space-at-eol", comparison.commit
    for patch in run_git(root, *options, *diff, "--", *edited).split("\ndiff --git "):
        heading, *hunks = _HUNK.split(patch)
        if named := _NEW_PATH.search(heading):
            places = list(map(_lines_of_hunk, hunks[::3], hunks[1::3]))
            yield FileEdit(from_rootdir(named[1], comparison.rootdir), places, "".join(hunks[2::3]))


def _lines_of_hunk(start: str, count: str | None) -> range:
    """Return the new lines of a hunk or, if it only removes some, the line before those."""
    return range(int(start), int(start) + max(int(count or 1), 1))


def _touches(edit: FileEdit, lines: range) -> bool:
    return any(place.start < lines.stop and lines.start < place.stop for place in edit.places)


def _query_of(root: Path, edits: Collection[FileEdit]) -> dict[str, float]:
    """Return the terms of a diff. Those of a file with many weigh less, so that all files count."""
    query: dict[str, float] = {}
    for edit in edits:
        texts = [PurePosixPath(edit.path).stem, *edit.text.splitlines()[:_MOST_LINES_OF_A_FILE]]
        if edit.path.endswith(".py") and len(edit.places) <= _MOST_LINES_OF_A_FILE:
            sections = sections_of(read_text(root / edit.path))
            texts += (
                name for each in sections if _touches(edit, each.lines) for name in each.names
            )
        terms = terms_of(" ".join(texts))
        for term in terms:
            query[term] = max(query.get(term, 0.0), 1 / math.sqrt(len(terms)))
    return query


def _edited_functions(index: WordIndex, edits: Mapping[str, FileEdit]) -> Iterator[str]:
    """Yield the test functions with a changed line. A test in no Python file is its whole file."""
    for function in index.cases:
        edit, section = edits.get(file_of(function)), index.sections.get(function)
        if edit is None:
            continue
        if section is not None:
            # The blank lines at a section's end come with the function that was added after it.
            size = section.text.rstrip().count("\n") + 1
            if _touches(edit, section.lines[:size]):
                yield function
        elif not edit.path.endswith(".py"):
            yield function
