"""What one statement's syntax tree says: its digest, its references, and the names that it binds.

The blocks that a statement holds, such as the body of an `if`, are statements of their own, and are
not part of it. Comments and layout are not in the tree, and so count for nothing.
"""

from __future__ import annotations

import ast
import hashlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..store.footprints.fingerprints import ANY_MODULE, Use

_KINDS = [
    kind for kind in vars(ast).values() if isinstance(kind, type) and issubclass(kind, ast.AST)
]
BLOCKS: Mapping[type, Sequence[str]] = {
    kind: [x for x in ("body", "handlers", "cases", "orelse", "finalbody") if x in kind._fields]
    for kind in _KINDS
    if not issubclass(kind, ast.expr)  # A lambda's `body` is no list of statements.
}
"""For each kind of statement, the fields that hold blocks."""
_OWN_FIELDS = {
    kind: [name for name in kind._fields if name not in BLOCKS.get(kind, ())] for kind in _KINDS
}
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_BINDING_FIELD: Mapping[type, str] = {
    **dict.fromkeys([*FUNCTIONS, ast.ClassDef, ast.ExceptHandler], "name"),
    **dict.fromkeys([ast.MatchAs, ast.MatchStar], "name"),
    ast.MatchMapping: "rest",
}
"""For each kind of node that binds a name without an `ast.Name`, the field with that name."""
SUSPENDS = "<suspends>"
"""A made-up local name, which a generator has."""
_LONGEST_STRING = 200
"""A longer string is taken for prose, and not for a name, a path or an expression."""
_SEPARATORS = re.compile(r"[/\\]")
_WORDS = re.compile(r"[^\W\d]\w*(?:-\w+)*")
"""A word with a hyphen stays whole: its parts name neither a variable nor a folder."""
_OPERATORS = re.compile(r"[.=<>(\[|]")
"""Few strings without one of these are code, which spares parsing most prose."""
_IMPORTING_CALLS = ("import_module", "__import__", "importorskip", "find_spec")
_TESTING_CALLS = ("isinstance", "issubclass")


def parse(source: bytes | str) -> ast.Module | None:
    """Return the syntax tree, or None if it is not Python. Warnings are for whoever imports it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def compiles_cleanly(source: bytes) -> bool:
    """Return whether Python compiles a module without an error or a warning.

    The compiler rejects some trees, such as a `break` outside a loop, even if they never run.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            compile(source, "<module>", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError, MemoryError, Warning):
        return False
    return True


def digest_of(text: str) -> int:
    """Return a digest of 64 bits."""
    encoded = text.encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(encoded, digest_size=8).digest(), "big")


def dotted_name(node: Any) -> list[str]:
    """Return the parts of `a.b(...).c[...]`. The first is empty if it starts with no name."""
    parts = []
    while isinstance(node, ast.Attribute | ast.Call | ast.Subscript):
        if isinstance(node, ast.Attribute):
            parts.append(node.attr)
        node = node.func if isinstance(node, ast.Call) else node.value
    return [node.id if isinstance(node, ast.Name) else "", *reversed(parts)]


class SyntaxSummary:
    """The text, references, bound names and calls of some syntax nodes, without their blocks.

    The constructor sees every node of the project, so it is one loop and does without `ast.dump`.
    """

    def __init__(self, nodes: Sequence[object], imported: Mapping[str, str]) -> None:
        """`imported` has the dotted origin of each name that an import has bound so far."""
        self.references: list[tuple[Use, str]] = []
        self.bound: list[str] = []
        self.callees: list[ast.expr] = []
        self._imported = imported
        self._not_passed_on: set[ast.AST] = set()
        self.text = " ".join(self._walk(list(nodes)))
        """A text that differs for any two different trees. Stored digests are made from it."""

    def _walk(self, nodes: list[Any]) -> Iterator[str]:
        """Read all nodes breadth first, and yield a word for each."""
        for node in nodes:  # It grows meanwhile.
            kind = type(node)
            if kind is ast.Name:
                yield f"${node.id}"
                self._read_name(node)
            elif kind is ast.Constant:
                yield f"={node.kind or ''}{_literal(node.value)}"
                if type(node.value) is str:
                    self._read_string(node.value)
            elif kind is list:
                yield f"[{len(node)}"
                nodes += node
            elif kind in _OWN_FIELDS:
                yield kind.__name__
                nodes += [getattr(node, name, None) for name in _OWN_FIELDS[kind]]
                self._read_other(node)
            else:
                yield repr(node)

    def _read_other(self, node: ast.AST) -> None:
        match node:
            case ast.Attribute():
                self._read_attribute(node)
            case ast.Call():
                self._read_call(node)
            case ast.keyword() | ast.arg():
                self.references.append((Use.KEYWORD, node.arg or ""))
            case ast.Subscript() if dotted_name(node.value) == ["sys", "modules"]:
                is_own = dotted_name(node.slice) == ["__name__"]
                self.references.append((Use.NAME, "globals") if is_own else (Use.WHOLE, ANY_MODULE))
            case ast.comprehension():  # Its variables have their own scope, and are not bound here.
                self._not_passed_on.update(filter(_is_stored, ast.walk(node.target)))
            case ast.Global() | ast.Nonlocal():
                self.bound += (f"{type(node).__name__}:{name}" for name in node.names)
            case ast.Yield() | ast.YieldFrom():
                self.bound.append(SUSPENDS)
            case ast.MatchClass():
                self.references += ((Use.ATTRIBUTE, name) for name in node.kwd_attrs)
            case _ if type(node) in _BINDING_FIELD:
                self.bound += filter(None, [getattr(node, _BINDING_FIELD[type(node)])])

    def _read_name(self, node: ast.Name) -> None:
        self.references.append((Use.NAME, node.id))
        if node in self._not_passed_on:
            return
        if type(node.ctx) is not ast.Load:
            self.bound.append(node.id)
        elif origin := self._imported.get(node.id):
            original = origin.rpartition(".")[2]
            self.references += (Use.VALUE, original), (Use.WHOLE, original)
        else:
            self.references.append((Use.VALUE, node.id))

    def _read_attribute(self, node: ast.Attribute) -> None:
        self.references.append((Use.ATTRIBUTE, node.attr))
        if not node.attr.startswith("__"):  # `thing.__doc__` and `thing.__dict__` look at it all.
            self._not_passed_on.add(node.value)
        if node not in self._not_passed_on:
            self.references.append((Use.VALUE, node.attr))
            if dotted_name(node)[0] in self._imported:
                self.references.append((Use.WHOLE, node.attr))

    def _read_call(self, node: ast.Call) -> None:
        self.callees.append(node.func)
        self._not_passed_on.add(node.func)
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        if name in _TESTING_CALLS:
            for argument in node.args[1:]:
                self._not_passed_on.update(getattr(argument, "elts", [argument]))
        elif name in _IMPORTING_CALLS and node.args:
            argument = node.args[0]
            module = str(argument.value) if isinstance(argument, ast.Constant) else ANY_MODULE
            self.references += ((Use.MODULE, part) for part in module.split("."))
            self.references.append((Use.WHOLE, module.rpartition(".")[2]))

    def _read_string(self, text: str) -> None:
        """Note the words of a string that may be a name for `getattr`, a path, or code."""
        if text.isidentifier():
            self.references.append((Use.STRING, text))
        elif len(text) > _LONGEST_STRING or "\n" in text:
            return
        elif " " in text:  # Such as a condition of `skipif`, an annotation, or a text for `eval`.
            tree = parse(text) if _OPERATORS.search(text) else None
            self.references += SyntaxSummary(tree.body, self._imported).references if tree else ()
        else:
            names = _WORDS.findall(text)
            self.references += ((Use.STRING, x) for x in (*_SEPARATORS.split(text), *names) if x)
            if text == ".".join(names) and names:
                self.references.append((Use.WHOLE, names[-1]))


def _is_stored(node: ast.AST) -> bool:
    return isinstance(getattr(node, "ctx", None), ast.Store)


def _literal(value: object) -> str:
    try:
        return repr(value)
    except ValueError:  # Python refuses to print a very long number in decimal.
        return f"{value:#x}"
