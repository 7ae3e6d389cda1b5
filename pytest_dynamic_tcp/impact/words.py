"""Finding tests by the rare words that their text shares with a change.

A test that is about some code tends to use that code's words: its function's name, a keyword
argument, an error message. With a history, words single tests out from those that cover a change.
Without one, all tests are ranked by BM25, as search engines use it, with the change as the query
and each test function as a document. Words only ever affect the order.
"""

from __future__ import annotations

import keyword
import math
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..nodeids import file_of, function_of, names_of
from ..store.footprints.fingerprints import word_of
from ..tracing.project import read_source

MOST_MATCHES = 30
"""Words bring at most this many tests forward. Later matches are seldom better than chance."""
_SATURATION, _LENGTH_WEIGHT = 1.2, 0.75
"""BM25's usual constants k1 and b, which keep a long test from matching everything."""
_COMMON_SHARE = 0.5
"""A term that more of the tests use says nothing of any."""
_KEYWORDS = frozenset(word.lower() for word in keyword.kwlist)
_IDENTIFIER = re.compile(r"[^\W\d]\w+")
_PART = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[^\W\d_A-Z]{2,}")
_START_OF_SECTION = re.compile(
    r'""".*?"""'
    r"|'''.*?'''"
    r"|\n(?:(?P<indent>[ \t]*)(?:@|(?:async +)?(?P<kind>def|class) +(?P<name>\w+))|(?P<word>\w+))",
    re.DOTALL,
)
"""The start of a section, with the newline before it.

It also matches long strings, so that the lines inside those start no section. Each alternative
begins with a fixed character, which lets the search skip quickly over the rest.
"""


class Section(NamedTuple):
    """A function with its decorators, the start of a class, or another top-level statement."""

    names: tuple[str, ...]
    """The names of the classes around it, and then its own name or first word."""
    lines: range
    text: str


def sections_of(text: str) -> Iterator[Section]:
    """Split a module into sections.

    This reads only the starts of lines, since parsing all files of a large suite takes seconds.
    """
    scopes: list[tuple[int, str, bool]] = []  # Indentation, name, and whether it is a function.
    start, line, is_named = 0, 1, False
    # With a newline in front, the position of each match is that of its line in `text`.
    for match in _START_OF_SECTION.finditer(f"\n{text}"):
        indent = len(match["indent"] or "")
        is_in_function = bool(scopes) and scopes[-1][2] and indent > scopes[-1][0]
        if match.lastgroup is None or is_in_function:
            continue
        if is_named:
            section = _section(scopes, line, text[start : match.start()])
            yield section
            start, line = match.start(), section.lines.stop
        scopes = [scope for scope in scopes if scope[0] < indent]
        name = match["name"] or match["word"]
        is_named = name is not None
        if is_named:
            scopes.append((indent, name, match["kind"] == "def"))
    yield _section(scopes, line, text[start:] + "\n")


def _section(scopes: Sequence[tuple[int, str, bool]], line: int, text: str) -> Section:
    return Section(tuple(name for _, name, _ in scopes), range(line, line + text.count("\n")), text)


def read_text(file: Path) -> str:
    """Return a file's text, or nothing if it cannot be read or is too large."""
    return (read_source(file) or b"").decode("utf-8-sig", errors="replace")


def terms_of(text: str) -> set[str]:
    """Return the identifiers in a text and their parts, in lower case.

    `parse_HTTPDate` gives `parse_httpdate`, `parse`, `http` and `date`.
    """
    words = {*_IDENTIFIER.findall(text), *_PART.findall(text)}
    return {word.lower().strip("_") for word in words} - _KEYWORDS


class WordIndex:
    """Finds the tests whose text has certain terms. A test is its position among some keys."""

    def __init__(self, root: Path, keys: Sequence[str], tests: Iterable[int]) -> None:
        """Read the files of the `tests`. Only those tests are found, and say which term is rare."""
        self._keys = keys
        self.cases: dict[str, list[int]] = defaultdict(list)
        """The tests of each function."""
        for test in tests:
            self.cases[function_of(keys[test])].append(test)
        self.sections = _sections_of_functions(root, self.cases)
        self._sizes: dict[str, int] = {}
        self._users: dict[str, list[str]] = defaultdict(list)
        """For each identifier, the functions that use it."""
        for function in self.cases:
            section = self.sections.get(function)
            stem, _ = posixpath.splitext(posixpath.basename(file_of(function)))
            text = f"{stem} {names_of(function)}"
            identifiers = set(_IDENTIFIER.findall(f"{text} {section.text if section else ''}"))
            self._sizes[function] = len(identifiers)
            for identifier in identifiers:
                self._users[identifier].append(function)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        """For each term, the identifiers that it is a part of."""
        for identifier in self._users:
            for term in terms_of(identifier):
                self._spellings[term].append(identifier)

    def terms_for(self, digests: Iterable[str]) -> set[str]:
        """Return the terms of the words that a fingerprint keeps as digests, if tests use those."""
        return terms_of(" ".join(self._by_digest.get(digest, "") for digest in digests))

    @cached_property
    def _by_digest(self) -> dict[str, str]:
        return {word_of(identifier): identifier for identifier in self._users}

    def tests_using(self, term: str) -> list[int]:
        """Return the tests whose name or text has a term."""
        return [test for function in self._functions_using(term) for test in self.cases[function]]

    def _functions_using(self, term: str) -> set[str]:
        return {user for each in self._spellings.get(term, ()) for user in self._users[each]}

    def scores(self, query: Mapping[str, float]) -> dict[str, float]:
        """Return the score of each function that has any of some weighted terms."""
        count = len(self.cases)
        sums: dict[str, float] = defaultdict(float)
        for term in sorted(query.keys() & self._spellings.keys()):
            users = self._functions_using(term)
            for function in users if len(users) <= _COMMON_SHARE * count else ():
                sums[function] += query[term] * math.log(count / len(users))
        mean_size = max(sum(self._sizes.values()), 1) / max(count, 1)
        for function in sums:
            length = 1 - _LENGTH_WEIGHT + _LENGTH_WEIGHT * self._sizes[function] / mean_size
            sums[function] /= 1 + _SATURATION * length
        return sums

    def best_tests(self, scores: Mapping[str, float], query: Iterable[str]) -> dict[int, float]:
        """Return the best tests of some scored functions, with their scores.

        A function's n-th case gets 1/n of the score, so that one function does not take all places.
        The cases whose parameters have most of the terms come first, and of equal ones the last.
        """
        terms = set(query)
        found: dict[int, float] = {}
        best = sorted(scores, key=lambda function: (-scores[function], self.cases[function][0]))
        for function in best[:MOST_MATCHES]:
            shared = {
                test: len(terms & terms_of(self._keys[test][len(function) :]))
                for test in reversed(self.cases[function])
            }
            for place, (test, _) in enumerate(Counter(shared).most_common(MOST_MATCHES), 1):
                found[test] = scores[function] / place
        return dict(sorted(found.items(), key=lambda pair: -pair[1])[:MOST_MATCHES])


def _sections_of_functions(root: Path, functions: Iterable[str]) -> dict[str, Section]:
    """Return the section of each test function. An inherited one is found by its bare name."""
    by_file: dict[str, list[str]] = defaultdict(list)
    for function in functions:
        by_file[file_of(function)].append(function)
    found = {}
    for file, own in by_file.items():
        sections = list(sections_of(read_text(root / file)))
        known = {each.names[-1:]: each for each in sections} | {x.names: x for x in sections}
        for function in own:
            names = tuple(names_of(function))
            if section := known.get(names) or known.get(names[-1:]):
                found[function] = section
    return found
