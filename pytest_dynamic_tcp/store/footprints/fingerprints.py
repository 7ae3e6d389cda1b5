"""Fingerprints: what is kept of a file, so that its changes can be found without the old text.

A set of a function's statements is a *mask*, with bit i for statement i. A *route* is the mask of
the statements that some test executed. An *entry* names one route of one function in 32 bits, and a
test's *footprint* is a sorted array of entries. A closure or a generator adds an entry of its own.

    def sign(x):          statement 0         routes: 1: 0b0111   2: 0b1011
        if x < 0:         statement 1
            return -1     statement 2         If `sign` has the number 7, a test that calls
        return 1          statement 3         sign(5) has the entry 7 << ROUTE_BITS | 2.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from operator import sub
from typing import Any, NamedTuple

ROUTE_BITS = 12
ANY_ROUTE = 0
"""In the place of a route's number, it stands for all routes. No footprint holds it."""
LAST_ROUTE = (1 << ROUTE_BITS) - 1
"""Once a function has this many routes, any other is recorded as the function as a whole."""
MOST_FUNCTIONS = (1 << (32 - ROUTE_BITS)) - 1
ALL_STATEMENTS = -1
HEADER = 1
"""The mask of a function's statement 0, which holds its parameters."""

# Every fingerprint has these three made-up functions.
TOP_LEVEL = "<module>"
"""It holds the statements at module and class level."""
TEXT = "<text>"
"""A test runs it by reading the file. Bit n of the route stands for a read n library calls away."""
IMPORT = "<import>"
"""A test runs it by being the one that imports the module."""

# A test reads these made-up files by starting a process, and by using a fixture of some name.
SUBPROCESS = "<subprocess>"
FIXTURE = "<fixture>"

ANY_MODULE = "*"
"""In the place of a module's name, it stands for one that is worked out at run time."""

_MOST_LINES = 1 << 22


def word_of(text: str) -> str:
    """Return what is kept of a name or a string, which is only a digest, as it may be a secret."""
    return f"{zlib.crc32(text.encode(errors='backslashreplace')):x}"


class Use(str, Enum):
    """The ways in which a statement refers to a word. The values are part of the store's format."""

    NAME = "n"  # `word`
    ATTRIBUTE = "a"  # `thing.word`
    VALUE = "v"  # Either of those, as a value that is passed on and not just called.
    WHOLE = "w"  # Something imported that is passed on, as in `getattr(word, name)`.
    STRING = "s"  # `"word"`, also as a part of a path or of a dotted name.
    KEYWORD = "k"  # `call(word=1)`, or a parameter.
    MODULE = "m"  # `import word`
    MEMBER = "f"  # `from module import name`, as the word `module:name`.
    ANNOTATION = "y"  # Any of those, in the annotations of a definition.
    TRAIT = "t"  # It is no reference, but one of the `Trait`s.

    def of(self, word: str) -> str:
        """Return the key of such a reference: one letter for the use, and then the word."""
        return self.value + word_of(word)


class Trait:
    """The keys of the properties of statements that are stored like references."""

    SILENT = Use.TRAIT.of("silent")  # It may compile to nothing, so that no tracer sees it.
    CACHED = Use.TRAIT.of("cached")  # It wraps a function in a cache.
    FILLS_CACHE = Use.TRAIT.of("fills")  # It fills a cache that outlives the call.
    OF_INSTANCE = Use.TRAIT.of("instance")  # Such a cache lies in `self`, or in a closure.
    NESTED = Use.TRAIT.of("nested")  # It stands in an inner function or class.
    CALLS_VALUE = Use.TRAIT.of("computed")  # It calls a function that it does not name.
    READS_DESCRIPTION = Use.TRAIT.of("description")  # A decorator or a base may read annotations.
    FIXTURE = Use.TRAIT.of("fixture")
    AUTOUSE = Use.TRAIT.of("autouse")


class Role(str, Enum):
    """What a statement at the top level is. The values are part of the store's format."""

    IMPORT = "import"
    ASSIGNMENT = "assignment"
    FUNCTION = "function"
    CLASS = "class"
    OTHER = "other"


class Definition(NamedTuple):
    """What one statement at module or class level does when its module is imported."""

    role: Role
    names: list[str]
    """The names that it binds."""
    owner: str
    """The dotted name of the class that it stands in, or an empty string."""
    has_effect: bool
    """Whether it may do more than bind its names."""
    sources: list[str]
    """The modules of an import, the bases of a class, or the decorators of a function.

    Those of the standard library are left out. A base or a decorator reads `package:name`.
    """
    function: str = ""
    """The name of the `Function` that it defines."""
    description: int = 0
    """A digest of its docstring and annotations."""

    @property
    def qualified_name(self) -> str:
        """The first name that the statement binds, preceded by that of its class."""
        return ".".join(filter(None, [self.owner, *self.names[:1]]))


@dataclass(eq=False)
class Function:
    """A function or method with all that is nested in it. Its statements stand in source order.

    The order of the fields is part of the store's format.
    """

    name: str
    digests: list[int] = field(default_factory=list)
    """For each statement, a digest of its syntax tree without the blocks that it holds."""
    depths: list[int] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    """For each statement, which of its parent's blocks it stands in."""
    first_lines: list[int] = field(default_factory=list)
    last_lines: list[int] = field(default_factory=list)
    references: dict[str, int] = field(default_factory=dict)
    """For each key that `Use.of` gives, the mask of the statements with that reference."""
    bindings: list[str] = field(default_factory=list)
    """Each local name and declaration, as its scope, a space, and the key of the name."""
    is_wrapped: bool = False
    """Whether a decorator may put something else in its place."""
    number: int = 0
    """The function's number in entries, which is 0 until a test has been seen to run it."""
    routes: list[int] = field(default_factory=list)
    """The mask of each route that some test has taken. The first has the number 1."""

    @property
    def qualified_name(self) -> str:
        """The name without the `#2` that tells the function from an earlier one of that name."""
        return self.name.partition("#")[0]

    @property
    def short_name(self) -> str:
        """The name without that of the function's class."""
        return self.qualified_name.rpartition(".")[2]

    @property
    def owner(self) -> str:
        """The dotted name of its class, or an empty string."""
        return self.name.rpartition(".")[0]

    @property
    def is_made_up(self) -> bool:
        """Whether this is `TOP_LEVEL`, `TEXT` or `IMPORT`, and not a function of the source."""
        return self.name.startswith("<")

    def mask_of(self, *keys: str) -> int:
        """Return the mask of the statements that have any of these references."""
        mask = 0
        for key in keys:
            mask |= self.references.get(key, 0)
        return mask

    def references_in(self, mask: int) -> set[str]:
        """Return the keys of the references that some statements have."""
        return {key for key, statements in self.references.items() if statements & mask}

    def end_of(self, statement: int) -> int:
        """Return the first statement that follows a statement and all that is nested in it."""
        later = range(statement + 1, len(self.depths))
        depth = self.depths[statement]
        return next((each for each in later if self.depths[each] <= depth), len(self.depths))

    def entries(self, mask: int = ALL_STATEMENTS) -> list[int]:
        """Return the entries whose route has one of these statements."""
        first = self.number << ROUTE_BITS
        if mask == ALL_STATEMENTS:
            return [first | ANY_ROUTE] if self.number else []
        return [first | index for index, route in enumerate(self.routes, 1) if route & mask]


def _made_up_functions() -> dict[str, Function]:
    return {name: Function(name) for name in (TOP_LEVEL, TEXT, IMPORT)}


@dataclass(eq=False)
class Fingerprint:
    """The functions of one file. One that is not Python has only the made-up ones."""

    functions: dict[str, Function] = field(default_factory=_made_up_functions)
    definitions: list[Definition] = field(default_factory=list)
    """There is one for each statement of `top_level`."""
    tree: str = ""
    """A digest of the whole syntax tree, or an empty string if the statements are not known."""

    @property
    def top_level(self) -> Function:
        """The made-up function that holds the statements at module and class level."""
        return self.functions[TOP_LEVEL]

    @cached_property
    def statements_by_word(self) -> dict[str, list[int]]:
        """For the word of each name that the top level binds, the statements that do so."""
        statements: dict[str, list[int]] = {}
        for statement, definition in enumerate(self.definitions):
            for name in definition.names:
                statements.setdefault(word_of(name), []).append(statement)
        return statements

    def methods_of(self, owner: str) -> list[Function]:
        """Return the functions of a class, and of the classes in it."""
        return [each for each in self.functions.values() if each.name.startswith(f"{owner}.")]

    def entries(self) -> list[int]:
        """Return the entries that a test can have by running, importing or reading the file."""
        return [entry for function in self.functions.values() for entry in function.entries()]

    def running_entries(self) -> list[int]:
        """Return the entries that a test can have by running or importing the file."""
        functions = (each for each in self.functions.values() if each.name != TEXT)
        return [entry for function in functions for entry in function.entries()]

    def index(self) -> bytes:
        """Return the terms by which the file can be looked up, one a line.

        They are the keys of its references, `=` and the word of each name that it defines, and `!`
        and the key of each reference in a wrapped function that was never seen to run.
        """
        terms = {f"={word}" for word in self.statements_by_word}
        for function in self.functions.values():
            terms.update(function.references)
            if function.is_wrapped and not function.number:
                terms.update(f"!{key}" for key in function.references)
        return "\n".join(["", *sorted(terms), ""]).encode(errors="backslashreplace")

    def without_footprints(self) -> Fingerprint:
        """Return a copy that no test is known to have run."""
        unrun = {name: replace(each, number=0, routes=[]) for name, each in self.functions.items()}
        return replace(self, functions=unrun)

    def to_json(self) -> dict[str, Any]:
        """Return the stored form. Masks are texts, since readers limit the digits of a number."""
        rows = []
        for function in self.functions.values():
            fields = vars(function) | {
                "references": {key: f"{mask:x}" for key, mask in function.references.items()},
                "routes": [f"{route:x}" for route in function.routes],
            }
            rows.append(list(fields.values()))
        return {"functions": rows, "definitions": self.definitions, "tree": self.tree}

    @classmethod
    def from_json(cls, stored: Any) -> Fingerprint:
        """Read the stored form, which is not trusted. Raises one of `BAD_DATA_ERRORS`."""
        if isinstance(stored, list):
            return cls._from_outline(stored)
        functions = _made_up_functions() | {
            row[0]: _function_of(row) for row in stored["functions"]
        }
        definitions = [Definition(Role(row[0]), *row[1:]) for row in stored["definitions"]]
        if len(definitions) != len(functions[TOP_LEVEL].digests):
            raise ValueError("a fingerprint's lists differ in length")
        return cls(functions, definitions, str(stored["tree"]))

    @classmethod
    def _from_outline(cls, rows: list[Any]) -> Fingerprint:
        """Read a row of format 2 or 3, of which only the functions that tests ran are kept."""
        functions = _made_up_functions()
        for name, *_, number, routes in rows:
            kept = TEXT if name == TOP_LEVEL else str(name)
            whole = [ALL_STATEMENTS] * len(routes[:LAST_ROUTE])
            functions[kept] = Function(kept, number=_checked_number(number), routes=whole)
        return cls(functions)


def _function_of(row: Any) -> Function:
    function = Function(*row)
    stored: Any = function
    function.references = {key: int(mask, 16) for key, mask in stored.references.items()}
    function.routes = [int(route, 16) for route in stored.routes[:LAST_ROUTE]]
    function.number = _checked_number(function.number)
    lines = function.first_lines, function.last_lines
    if len(set(map(len, (function.digests, function.depths, function.branches, *lines)))) > 1:
        raise ValueError("a fingerprint's lists differ in length")
    if sum(map(abs, map(sub, *lines))) > _MOST_LINES:
        raise ValueError("a fingerprint has impossible lines")
    return function


def _checked_number(number: Any) -> int:
    return range(MOST_FUNCTIONS + 1).index(number)


def mask_of(statements: range) -> int:
    """Return the mask of a run of statements."""
    return ((1 << len(statements)) - 1) << statements.start


def statements_of(mask: int, size: int) -> list[int]:
    """Return the statements in a mask, of a function that has `size` of them."""
    return [index for index in range(min(size, mask.bit_length())) if mask >> index & 1]
