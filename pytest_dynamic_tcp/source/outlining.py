"""From Python source to an `Outline`.

A statement's digest comes from its syntax tree, so comments, docstrings, formatting and its place
in the file count for nothing. The body of an `if` or a loop is not part of it: those are
statements of their own.
"""

from __future__ import annotations

import ast
import copy
import re
import zlib
from ast import Constant, Name
from collections.abc import Iterator, Sequence
from typing import Any, TypeGuard

from ..history.footprints.outlines import (
    CACHED,
    EXPORTS,
    HEADER,
    KEEPS,
    SIDE_EFFECT,
    TOP_LEVEL,
    Function,
    Outline,
)
from .changed_files import parse

_KINDS = [
    kind for kind in vars(ast).values() if isinstance(kind, type) and issubclass(kind, ast.AST)
]
_BODIES: dict[type, list[str]] = {
    kind: [
        name
        for name in ("body", "handlers", "cases", "orelse", "finalbody")
        if name in kind._fields
    ]
    for kind in _KINDS
    if not issubclass(kind, ast.expr)  # A lambda's `body` is no list of statements.
}
_NOT_IN_DIGEST = ("ctx", "kind", "type_comment", "type_params")
_OWN_FIELDS: dict[type, list[str]] = {
    kind: [name for name in kind._fields if name not in (*_BODIES.get(kind, ()), *_NOT_IN_DIGEST)]
    for kind in _KINDS
}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_ASSIGNMENTS = (ast.Assign, ast.AnnAssign, ast.AugAssign)
_FILE_NAME = re.compile(r"[\w-]+(?:\.\w{1,8})+$")
_PLAIN_DECORATORS = {
    *("property", "setter", "getter", "deleter", "staticmethod", "classmethod", "overload"),
    *("abstractmethod", "cache", "cached_property", "lru_cache", "contextmanager", "wraps"),
}
"""These concern only the callers of their function. Any other may enter it in some registry."""
_CACHING = re.compile("cache|memo", re.IGNORECASE)
_LONGEST_NAME = 120
_MOST_KEYS = 500


def outline_of(source: bytes) -> Outline | None:
    """None if it is not Python that we can follow."""
    tree = parse(source)
    if tree is None:
        return None
    outline = Outline()
    try:
        _add_top_level(outline, tree.body, 0, ())
    except Exception:  # Very deep nesting, or the syntax of a later Python. It counts as data.
        return None
    # Each module has one of its own, so a look for its users would have to open them all.
    outline.top_level.mentions.pop(EXPORTS, None)
    outline.digest_words()
    return outline


def _add_top_level(
    outline: Outline, body: Sequence[Any], depth: int, classes: Sequence[str]
) -> None:
    top_level = outline.functions[TOP_LEVEL]
    for node in _statements(body):
        if isinstance(node, _FUNCTIONS):
            function = Function(_unused_name(".".join([*classes, node.name]), outline))
            outline.functions[function.name] = function
            _add_with_bodies(function, node, 0, "", _local_names(node))
            _note_decorators(function, node)
            continue
        for part, key in _parts_of(node):
            _add(top_level, part, depth, ".".join(classes))
            for word in _made_up_words(part):
                others = top_level.mentions.get(word, 0)
                top_level.mentions[word] = others | 1 << len(top_level.defines)
            top_level.defines.append(sorted(set(_defined_by(part))))
            top_level.keys.append(key)
            top_level.classes.append(classes[-1] if classes else "")
        inside = [*classes, node.name] if isinstance(node, ast.ClassDef) else classes
        for name in _BODIES[type(node)]:
            _add_top_level(outline, getattr(node, name), depth + 1, inside)


def _add_with_bodies(
    function: Function, node: Any, depth: int, branch: str, local_names: set[str]
) -> None:
    if function.short_name != "__init__" and _keeps_a_result(function, node, local_names):
        function.mentions[KEEPS] = function.mentions.get(KEEPS, 0) | 1 << len(function.digests)
    _add(function, node, depth, branch)
    function.keys.append("" if branch == "body" else branch)
    for name in _BODIES[type(node)]:
        body = getattr(node, name)
        # Without this, one more `elif` would change the depth of all that follow it.
        is_elif = name == "orelse" and len(body) == 1 and type(body[0]) is ast.If
        for child in _statements(body):
            _add_with_bodies(function, child, depth if is_elif else depth + 1, name, local_names)


def _add(function: Function, node: Any, depth: int, context: str) -> None:
    words, names = _spell(node)
    bit = 1 << len(function.digests)
    mentions = function.mentions
    for name in names:
        mentions[name] = mentions.get(name, 0) | bit
    text = f"{depth} {context} {' '.join(words)}"
    function.digests.append(zlib.crc32(text.encode(errors="backslashreplace")))
    function.depths.append(depth)
    first, last = _lines_of(node)
    function.first_lines.append(first)
    function.last_lines.append(last)


def _spell(statement: ast.AST) -> tuple[list[str], list[str]]:
    """The words that its digest is made of, and the names that it mentions.

    This loop sees every node of the project, which is why it does without `ast.dump`.
    """
    words: list[str] = []
    names: list[str] = []
    nodes: list[Any] = [statement]
    for node in nodes:  # It grows meanwhile.
        kind = type(node)
        if kind is Name:
            words.append(node.id)
            names.append(node.id)
        elif kind is list:
            words.append("," * len(node))
            nodes += node
        elif kind is Constant:
            words.append(_literal(node.value))
            if type(node.value) is str:
                names += _names_in_string(node.value)
        elif kind is str:  # An attribute, an argument, or a name in a definition or an import.
            words.append(node)
            names += node.split(".")
        elif kind in _OWN_FIELDS:
            words.append(kind.__name__)
            for name in _OWN_FIELDS[kind]:
                nodes.append(getattr(node, name, None))
        else:  # A plain value in a field, such as the `True` of `case True`.
            words.append(repr(node))
    return words, names


def _literal(value: object) -> str:
    try:
        return repr(value)
    except ValueError:  # Python refuses to print a very long number in decimal.
        return f"{value:#x}"


def _names_in_string(text: str) -> list[str]:
    """It may be a key, an attribute for `getattr`, or the path of a data file."""
    if text.isidentifier():
        return [text[:_LONGEST_NAME]]
    if "." in text[-9:]:
        return _FILE_NAME.findall(text[-_LONGEST_NAME:])
    return []


def _statements(body: Sequence[Any]) -> list[Any]:
    """Without docstrings."""
    return [
        node for node in body if type(node) is not ast.Expr or type(node.value) is not ast.Constant
    ]


def _lines_of(node: Any) -> tuple[int, int]:
    """Of the statement without its bodies."""
    bodies = _BODIES[type(node)]
    if not bodies:
        return node.lineno, node.end_lineno
    return _first_line(node), max(_first_line(node), _first_line(getattr(node, bodies[0])[0]) - 1)


def _first_line(node: Any) -> int:
    if isinstance(node, ast.match_case):
        return node.pattern.lineno
    decorators = getattr(node, "decorator_list", None)
    return int(decorators[0].lineno if decorators else node.lineno)


def _unused_name(name: str, outline: Outline) -> str:
    """A property's setter, or an overload, has the name of a function before it."""
    numbered, number = name, 1
    while numbered in outline.functions:
        number += 1
        numbered = f"{name}#{number}"
    return numbered


def _parts_of(node: Any) -> Iterator[tuple[ast.AST, str]]:
    """Each name of an import, and each item of a table or a row, changes apart from the others.

    With each part comes its key in the table, if it has one.
    """
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield from ((_altered(node, names=[alias]), "") for alias in node.names)
    elif isinstance(node, ast.Assign | ast.AnnAssign) and _is_table(table := node.value):
        for key, value in zip(table.keys, table.values, strict=True):
            assert isinstance(key, ast.Constant)
            lines = {"lineno": key.lineno, "end_lineno": value.end_lineno}
            yield _altered(node, value=ast.Dict([key], [value]), **lines), _key_of(key)
    elif isinstance(node, _ASSIGNMENTS) and _is_row(row := node.value):
        for item in row.elts:
            lines = {"lineno": item.lineno, "end_lineno": item.end_lineno}
            yield _altered(node, value=_altered(row, elts=[item]), **lines), ""
    else:
        yield node, ""


def _is_table(value: ast.AST | None) -> TypeGuard[ast.Dict]:
    if not isinstance(value, ast.Dict) or not 0 < len(value.keys) <= _MOST_KEYS:
        return False
    return all(isinstance(key, ast.Constant) for key in value.keys)


def _is_row(value: ast.AST | None) -> TypeGuard[ast.List | ast.Tuple]:
    """A list of calls, such as one of routes."""
    if not isinstance(value, ast.List | ast.Tuple) or not 0 < len(value.elts) <= _MOST_KEYS:
        return False
    return all(isinstance(item, ast.Call) for item in value.elts)


def _key_of(key: ast.Constant) -> str:
    return key.value if isinstance(key.value, str) else _literal(key.value)


def _altered(node: ast.AST, **fields: object) -> ast.AST:
    altered = copy.copy(node)
    vars(altered).update(fields)
    return altered


def _keeps_a_result(function: Function, node: Any, local_names: set[str]) -> bool:
    """Whether it stores into something lasting, which the function has looked at before.

    That is the last statement of `if key not in self._known: self._known[key] = work(key)`.
    """
    if not isinstance(node, ast.Assign):
        return False
    for target in node.targets:
        root = holder = target.value if isinstance(target, ast.Subscript) else target
        while isinstance(root, ast.Attribute):
            root = root.value
        if isinstance(root, Name) and (root.id in ("self", "cls") or root.id not in local_names):
            name = getattr(holder, "attr", root.id)
            if function.mentions.get(name, 0) & ~HEADER:
                return True
    return False


def _local_names(function: Any) -> set[str]:
    """Its arguments with no default, and what it assigns to. A default may serve as a cache."""
    arguments = function.args.args
    local = {each.arg for each in arguments[: len(arguments) - len(function.args.defaults)]}
    declared: set[str] = set()
    statements = list(function.body)
    for node in statements:  # It grows meanwhile.
        if isinstance(node, ast.Global | ast.Nonlocal):
            declared.update(node.names)
        for target in *getattr(node, "targets", ()), getattr(node, "target", None):
            local.update(
                each.id for each in getattr(target, "elts", [target]) if type(each) is Name
            )
        for name in _BODIES[type(node)]:
            statements += getattr(node, name)
    return local - declared


def _note_decorators(function: Function, node: Any) -> None:
    callees = [getattr(decorator, "func", decorator) for decorator in node.decorator_list]
    names = list(map(_last_name, callees))
    function.keys[0] = " ".join(name for name in names if name not in _PLAIN_DECORATORS)
    if _CACHING.search(" ".join(names)):
        function.mentions[CACHED] = HEADER


def _made_up_words(statement: Any) -> Iterator[str]:
    """For one at the top level. `parse = lru_cache(64)(_parse)` caches as a decorator does."""
    if _has_side_effect(statement):
        yield SIDE_EFFECT
    callee = value = getattr(statement, "value", None)
    while isinstance(callee, ast.Call):
        callee = callee.func
    if callee is not value and _CACHING.search(_last_name(callee)):
        yield CACHED


def _last_name(node: Any) -> str:
    return str(getattr(node, "attr", None) or getattr(node, "id", "?"))


def _has_side_effect(node: Any) -> bool:
    """As `register(Thing)` has, or `os.environ["TZ"] = "UTC"`, or an `if` around either."""
    if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
        return False
    if isinstance(node, ast.Expr | ast.Raise | ast.Assert | ast.Delete):
        return True
    targets = [*getattr(node, "targets", ()), getattr(node, "target", None)]
    if any(isinstance(target, ast.Attribute | ast.Subscript) for target in targets):
        return True
    bodies = (_statements(getattr(node, name)) for name in _BODIES[type(node)])
    return any(_has_side_effect(child) for body in bodies for child in body)


def _defined_by(node: Any) -> Iterator[str]:
    if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
        yield node.name
    elif isinstance(node, ast.Import | ast.ImportFrom):
        yield from (alias.asname or alias.name.partition(".")[0] for alias in node.names)
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        yield from _names_altered(node.value.func)  # As in `TABLE.update(...)`.
    else:
        targets = [*getattr(node, "targets", ()), getattr(node, "target", None)]
        for target in targets:
            yield from _names_altered(target)
        for name in _BODIES[type(node)]:
            for child in getattr(node, name):
                yield from _defined_by(child)


def _names_altered(target: ast.AST | None) -> Iterator[str]:
    if isinstance(target, ast.Name):
        yield target.id
    elif isinstance(target, ast.Tuple | ast.List):
        for element in target.elts:
            yield from _names_altered(element)
    elif isinstance(target, ast.Attribute | ast.Subscript | ast.Starred):
        if isinstance(target, ast.Attribute) and isinstance(target.ctx, ast.Store):
            yield target.attr
        yield from _names_altered(target.value)
