"""Which tests use a name: those that execute a statement that mentions it.

This is how a change is followed where no trace can see it, because it takes effect at import: a
constant, a class attribute, a decorator, or a table that a function builds.
"""

from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import PurePosixPath
from typing import NamedTuple

from ..history.outlines import ALL_STATEMENTS, bits_of, digest_of
from .code_map import CodeMap

_MOST_STEPS = 3
"""From a name to another that is made of it, as in `PATTERN = re.compile(WORD)`."""
_MOST_NAMES = 50
_MOST_FILES = 20
"""A word that more files mention, such as `get`, tells no test from another."""
_MOST_NAMESAKES = 3
"""A name that more files define says nothing of which is meant."""


class Name(NamedTuple):
    text: str
    path: str
    """Of the file that defines it. Empty for the name of a data file or a package."""
    class_name: str = ""


class Users(NamedTuple):
    """As entries."""

    likely: list[int]
    """In files that know where the name comes from."""
    possible: list[int]
    """In other files, where it may be a namesake."""


class Mentions:
    def __init__(self, code: CodeMap) -> None:
        self._code = code
        self._found: dict[Name, tuple[Users, list[Name]]] = {}

    def users_of(self, names: list[Name]) -> Users:
        """Of these names, and of those that are made of them."""
        users = Users([], [])
        seen = set(names)
        for _ in range(_MOST_STEPS + 1):
            following: list[Name] = []
            for name in names[:_MOST_NAMES]:
                found, derived = self._look_up(name)
                users.likely.extend(found.likely)
                users.possible.extend(found.possible)
                following += (other for other in derived if other not in seen)
                seen.update(derived)
            names = following
        return Users(sorted(set(users.likely)), sorted(set(users.possible)))

    def naming(self, digest: str, *, anywhere_in_function: bool = False) -> list[int]:
        """The entries that mention it themselves, in any file."""
        entries = []
        for path in self._code.mentioning(digest):
            for function in self._code.outline(path).functions.values():
                if mask := function.mentions.get(digest):
                    entries += function.entries(ALL_STATEMENTS if anywhere_in_function else mask)
        return entries

    def is_rare(self, digest: str) -> bool:
        return len(self._code.mentioning(digest)) <= _MOST_FILES

    def tests_naming(self, digest: str) -> list[int]:
        """The entries of the test functions that mention a rare word."""
        entries = []
        for path in self._code.mentioning(digest) if self.is_rare(digest) else ():
            for function in self._code.outline(path).functions.values():
                if function.is_test and digest in function.mentions:
                    entries += function.entries()
        return entries

    def running(self, digests: Collection[str]) -> Iterator[list[int]]:
        """For each that names a function or class of the project: the entries that use it."""
        defined = ((digest, self._code.defining(digest)) for digest in sorted(digests))
        distinct = (each for each in defined if 0 < len(each[1]) <= _MOST_NAMESAKES)
        for digest, paths in islice(distinct, _MOST_NAMES):
            entries = self.naming(digest)
            for path in paths:
                for function in self._code.outline(path).functions.values():
                    if digest_of(function.class_name or function.short_name) == digest:
                        entries += function.entries()
            yield entries

    def _look_up(self, name: Name) -> tuple[Users, list[Name]]:
        if name not in self._found:
            users = Users([], [])
            derived: list[Name] = []
            for path in self._code.mentioning(digest_of(name.text)):
                outline = self._code.outline(path)
                is_likely = self._knows_of(path, name)
                entries = users.likely if is_likely else users.possible
                for function in outline.functions.values():
                    if mask := function.mentioning(name.text):
                        entries += function.entries(mask)
                if is_likely:
                    derived += self._derived(path, name)
            self._found[name] = users, derived
        return self._found[name]

    def _knows_of(self, path: str, name: Name) -> bool:
        if name.path in ("", path):
            return True
        if name.class_name:
            return self._code.mentions(path, name.class_name)
        is_imported = bool(self._code.outline(path).top_level.mentioning(name.text))
        return is_imported or self._code.mentions(path, module_name(name.path))

    def _derived(self, path: str, name: Name) -> list[Name]:
        top_level = self._code.outline(path).top_level
        statements = bits_of(top_level.mentioning(name.text), len(top_level.defines))
        return [
            Name(defined, path, top_level.classes[statement])
            for statement in statements
            for defined in top_level.defines[statement]
            if defined != name.text
        ]


def module_name(path: str) -> str:
    file = PurePosixPath(path)
    return file.parent.name if file.stem == "__init__" else file.stem
