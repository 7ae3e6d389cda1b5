"""Outlines: what is kept of a source file, so that its changes can be found without the old text.

A set of a function's statements is a *mask*, with bit i for statement i. A *route* is the mask of
the statements that some test executed. An *entry* names one route of one function in 32 bits, and a
test's *footprint* is a sorted array of entries. A closure or generator adds one of its own:

    def sign(x):          statement 0         routes: 1: 0b0111   2: 0b1011
        if x < 0:         statement 1
            return -1     statement 2         If `sign` has the number 7, a test that calls
        return 1          statement 3         sign(5) has the entry 7 << ROUTE_BITS | 2.
"""

from __future__ import annotations

import hashlib
from copy import copy
from operator import sub
from typing import Any

ROUTE_BITS = 12
ANY_ROUTE = 0
"""In place of a route's number: all routes of the function. No footprint holds it."""
LAST_ROUTE = (1 << ROUTE_BITS) - 1
"""Once a function has this many routes, any other is recorded as the function as a whole."""
MOST_FUNCTIONS = (1 << (32 - ROUTE_BITS)) - 1
ALL_STATEMENTS = -1
HEADER = 1
"""The mask of statement 0: a function's decorators, name and arguments."""
TOP_LEVEL = "<module>"
"""The name of the function that stands for a file's statements at module and class level."""
EXPORTS = "__all__"
SUBPROCESS = "<subprocess>"
"""The path of a made-up file, which a test opens by starting a process."""
CACHED = "<cached>"
"""A made-up word, which the header of a function mentions if a decorator seems to cache it."""
SIDE_EFFECT = "<side effect>"
"""Another, for a statement at the top level that does more than bind names."""
KEEPS = "<keeps>"
"""And one for a statement that seems to fill a cache of its function's own."""
_LONGEST_FILE = 1 << 22


def digest_of(word: str) -> str:
    """What is kept of a word that a statement uses, since it may be a secret in a string."""
    return hashlib.blake2b(word.encode(errors="backslashreplace"), digest_size=4).hexdigest()


class Function:
    """A function or method with all that is nested in it. The lists have an item per statement.

    The order of the attributes is part of the store's format.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.digests: list[int] = []
        self.depths: list[int] = []
        self.first_lines: list[int] = []
        self.last_lines: list[int] = []
        self.defines: list[list[str]] = []
        """Only at the top level: the names that the statement binds or alters."""
        self.classes: list[str] = []
        """Only at the top level: the class that the statement stands in, or an empty string."""
        self.keys: list[str] = []
        """Digests, and mostly empty. At the top level, that of the key of an item of a dict. In a
        function, that of the header's decorators, or of the branch, such as `orelse`."""
        self.mentions: dict[str, int] = {}
        """By the digest of a name: the mask of the statements that use it."""
        self.number = 0
        """0 until a test has run it."""
        self.routes: list[int] = []
        """Route 1 comes first."""

    @property
    def short_name(self) -> str:
        """Without its classes, and without the `#2` that tells it from a namesake."""
        return self.name.partition("#")[0].rpartition(".")[2]

    @property
    def class_name(self) -> str:
        return self.name.rpartition(".")[0].rpartition(".")[2]

    @property
    def is_test(self) -> bool:
        return self.short_name.startswith("test")

    @property
    def decorators(self) -> str:
        """A digest of their names. Empty if there are none but those that register nothing."""
        return self.keys[0] if self.keys else ""

    def mentioning(self, word: str) -> int:
        """The mask of the statements that use it."""
        return self.mentions.get(digest_of(word), 0)

    def digest_words(self) -> None:
        """Once, when `mentions` and `keys` have been filled in with the words themselves."""
        mentions: dict[str, int] = {}
        for word, mask in self.mentions.items():
            digest = digest_of(word)
            mentions[digest] = mentions.get(digest, 0) | mask
        self.mentions = mentions
        self.keys = [key and digest_of(key) for key in self.keys]

    def entries(self, mask: int = ALL_STATEMENTS) -> list[int]:
        """Those whose route has one of these statements."""
        first = self.number << ROUTE_BITS
        if mask == ALL_STATEMENTS:
            return [first | ANY_ROUTE] if self.number else []
        return [first | index for index, route in enumerate(self.routes, 1) if route & mask]


class Outline:
    """For a file that is not Python, or cannot be parsed, it has only an empty top level."""

    def __init__(self, functions: dict[str, Function] | None = None) -> None:
        self.functions = functions or {TOP_LEVEL: Function(TOP_LEVEL)}

    @property
    def top_level(self) -> Function:
        return self.functions[TOP_LEVEL]

    @property
    def is_data(self) -> bool:
        return len(self.functions) == 1 and not self.top_level.digests

    def index(self) -> bytes:
        """What the file can be looked up by, with a line break before and after each term.

        The terms are the digests that it mentions, `=` and the digest of each function or class
        that it defines, and `#` and the number of each function.
        """
        terms: set[str] = set()
        for function in self.functions.values():
            terms.update(function.mentions)
            terms.add(f"={digest_of(function.class_name or function.short_name)}")
            terms.add(f"#{function.number}")
        terms.update(f"={digest_of(name)}" for name in set(self.top_level.classes) if name)
        return "\n".join(["", *sorted(terms), ""]).encode(errors="backslashreplace")

    def digest_words(self) -> None:
        for function in self.functions.values():
            function.digest_words()

    def entries(self) -> list[int]:
        return [entry for function in self.functions.values() for entry in function.entries()]

    def entries_of_readers(self) -> list[int]:
        """The tests that have opened the file, or whose footprints hold it only as a whole."""
        first = self.top_level.number << ROUTE_BITS
        routes = enumerate(self.top_level.routes, 1)
        return [first | index for index, route in routes if route in (0, ALL_STATEMENTS)]

    def without_footprints(self) -> Outline:
        functions = {name: copy(function) for name, function in self.functions.items()}
        for function in functions.values():
            function.number, function.routes = 0, []
        return Outline(functions)

    def to_rows(self) -> list[list[Any]]:
        """For JSON, whose readers limit the digits of a number."""
        rows = []
        for function in self.functions.values():
            fields = vars(function) | {
                "mentions": {name: hex(mask) for name, mask in function.mentions.items()},
                "routes": list(map(hex, function.routes)),
            }
            rows.append(list(fields.values()))
        return rows

    @classmethod
    def from_rows(cls, rows: Any) -> Outline:
        """The rows are not trusted. Raises ValueError, TypeError, LookupError or AttributeError."""
        functions = {row[0]: _function_of(row) for row in rows}
        top_level = functions[TOP_LEVEL]
        sizes = {len(top_level.defines), len(top_level.classes), len(top_level.keys)}
        if sizes != {len(top_level.digests)}:
            raise ValueError("an outline's lists differ in length")
        return cls(functions)


def _function_of(row: Any) -> Function:
    function = Function(row[0])
    vars(function).update(zip(list(vars(function)), row, strict=True))
    stored: Any = function
    function.mentions = {name: int(mask, 16) for name, mask in stored.mentions.items()}
    function.routes = [int(route, 16) for route in stored.routes[:LAST_ROUTE]]
    columns = function.digests, function.depths, function.first_lines, function.last_lines
    if len(set(map(len, columns))) > 1 or function.number not in range(MOST_FUNCTIONS + 1):
        raise ValueError("an outline has impossible numbers")
    if sum(map(abs, map(sub, function.last_lines, function.first_lines))) > _LONGEST_FILE:
        raise ValueError("an outline has impossible lines")
    return function


def bits_of(mask: int, size: int) -> list[int]:
    return [index for index in range(size) if mask >> index & 1]
