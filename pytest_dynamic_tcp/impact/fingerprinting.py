"""From a module's source to its `Fingerprint`.

Every node of the syntax tree goes into exactly one digest: that of a statement, or the description
of a definition, which holds its docstring and annotations. So two different trees never have the
same fingerprint.
"""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ..store.footprints.fingerprints import (
    HEADER,
    Definition,
    Fingerprint,
    Function,
    Role,
    Trait,
    Use,
)
from ..tracing.project import read_source
from .side_effects import STANDARD_PACKAGES, ModuleNames
from .syntax import BLOCKS, FUNCTIONS, SUSPENDS, SyntaxSummary, digest_of, dotted_name, parse

EXPORTS = "__all__"
DOCSTRING = "__doc__"
_CACHING = re.compile("cache|memo", re.IGNORECASE)
"""A decorator with such a name is taken for a cache. The guess can only add tests to a run."""
_MODULE_HOOKS = ("__getattr__", "__dir__", "__path__")
_SILENT = (ast.Global, ast.Nonlocal, ast.Pass)
_MOST_ITEMS = 500
"""A larger table counts as one statement."""


def module_name(path: str) -> str:
    """Return the last part of the name by which a file is imported."""
    file = PurePosixPath(path)
    return file.parent.name if file.stem == "__init__" else file.name.partition(".")[0]


def fingerprint_of(source: bytes, path: str) -> Fingerprint | None:
    """Return a module's fingerprint, or None if it is not Python that we can follow."""
    tree = parse(source)
    try:
        return None if tree is None else _Builder(path).build(tree)
    except RecursionError:
        return None


def read_fingerprint(root: Path, path: str) -> Fingerprint | None:
    """Return the fingerprint of a module's file, or None if that cannot be read or followed."""
    source = read_source(root / path)
    return None if source is None else fingerprint_of(source, path)


class _Place(NamedTuple):
    """Where a statement at the top level stands."""

    depth: int = 0
    branch: int = 0
    context: int = 0
    """A digest of the statements around it, so that a move into another block is a change."""
    owner: str = ""
    is_run: bool = True
    """False in a block that an import does not run."""


class _Builder:
    """Builds the fingerprint of one module, statement by statement in source order."""

    def __init__(self, path: str) -> None:
        self._package = PurePosixPath(path).parent.parts
        self._fingerprint = Fingerprint()
        self._names = ModuleNames()

    def build(self, tree: ast.Module) -> Fingerprint:
        docstring, body = _split_docstring(tree.body)
        own = Definition(Role.OTHER, [DOCSTRING], "", False, [], "", self._digest([docstring]))
        self._define(own, self._summarize([]), (0, 0), _Place())
        self._add_block(body, _Place())
        fingerprint = self._fingerprint
        parts = [(x.name, x.digests, x.depths, x.branches) for x in fingerprint.functions.values()]
        descriptions = [each.description for each in fingerprint.definitions]
        fingerprint.tree = f"{digest_of(repr([parts, descriptions])):x}"
        return fingerprint

    def _summarize(self, nodes: Sequence[object]) -> SyntaxSummary:
        return SyntaxSummary(nodes, self._names.imported)

    def _digest(self, nodes: Sequence[object]) -> int:
        return digest_of(self._summarize(nodes).text)

    def _append(
        self, function: Function, summary: SyntaxSummary, lines: tuple[int, int], place: _Place
    ) -> int:
        """Add a statement to a function, and return the statement's mask."""
        mask = 1 << len(function.digests)
        _mark(function, [use.of(word) for use, word in set(summary.references)], mask)
        function.digests.append(digest_of(f"{place.context} {summary.text}"))
        function.depths.append(place.depth)
        function.branches.append(place.branch)
        function.first_lines.append(lines[0])
        function.last_lines.append(lines[1])
        return mask

    # The top level.

    def _define(
        self,
        definition: Definition,
        summary: SyntaxSummary,
        lines: tuple[int, int],
        place: _Place,
        traits: Iterable[str] = (),
    ) -> _Place:
        """Add a statement to the top level, and return the place of those inside it."""
        top_level = self._fingerprint.top_level
        is_hook = not place.owner and not set(definition.names).isdisjoint(_MODULE_HOOKS)
        has_effect = place.is_run and (definition.has_effect or is_hook)
        self._fingerprint.definitions.append(definition._replace(has_effect=has_effect))
        self._names.defined.update(() if place.owner else definition.names)
        _mark(top_level, traits, self._append(top_level, summary, lines, place))
        return place._replace(depth=place.depth + 1, context=top_level.digests[-1])

    def _add_block(self, body: Sequence[Any], place: _Place) -> None:
        for node in body:
            if isinstance(node, FUNCTIONS):
                self._add_function(node, place)
            elif isinstance(node, ast.ClassDef):
                self._add_class(node, place)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                self._add_import(node, place)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                self._add_assignment(node, place)
            else:
                self._add_other(node, place)

    def _add_import(self, node: ast.Import | ast.ImportFrom, place: _Place) -> None:
        """Add each name of an import as a statement, inside one that stands for the whole."""
        lines = _lines_of(node)
        whole = Definition(Role.OTHER, [], place.owner, False, [])
        inside = self._define(whole, self._summarize([_altered(node, names=[])]), lines, place)
        for alias in node.names:
            summary = self._summarize([alias])
            origin = self._note_import(node, alias, summary)
            sources = [] if origin.partition(".")[0] in STANDARD_PACKAGES else [origin]
            has_effect = alias.name == "*" or origin.startswith("__future__")
            definition = Definition(Role.IMPORT, summary.bound, place.owner, has_effect, sources)
            self._define(definition, summary, lines, inside)

    def _note_import(self, node: Any, alias: ast.alias, summary: SyntaxSummary) -> str:
        """Add what one name of an import binds and refers to, and return its origin."""
        origin = bound_to = alias.name
        name = alias.asname or alias.name.partition(".")[0]
        if isinstance(node, ast.ImportFrom):
            package = self._package[: max(len(self._package) - node.level + 1, 0)]
            module = [*(("", *package) if node.level else ()), *filter(None, [node.module])]
            origin = bound_to = ".".join([*module, alias.name])
            summary.references.append((Use.MEMBER, ":".join(origin.split(".")[-2:])))
        elif alias.asname is None:
            bound_to = name
        parts = origin.split(".")
        # A relative import loads no package that was not loaded with this module.
        loaded = (
            parts[-2 - (node.module or "").count(".") :] if getattr(node, "level", 0) else parts
        )
        summary.references += ((Use.MODULE, part) for part in loaded)
        summary.bound.append(name)
        self._names.imported[name] = bound_to
        return origin

    def _add_assignment(self, node: ast.Assign | ast.AnnAssign, place: _Place) -> None:
        """Add an assignment. Each item of a table is a statement, so that it changes by itself."""
        annotation = getattr(node, "annotation", None)
        rest, items = _split_table(node.value)
        summary = self._summarize([_altered(node, annotation=None, value=rest)])
        names = sorted(set(summary.bound))
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        stores_elsewhere = any(map(_is_stored_elsewhere, targets))
        is_computed_export = names == [EXPORTS] and not isinstance(node.value, ast.List | ast.Tuple)
        has_effect = stores_elsewhere or is_computed_export or self._has_effect(summary)
        description = self._describe([annotation], summary)
        definition = Definition(
            Role.ASSIGNMENT, names, place.owner, has_effect, [], "", description
        )
        is_cached = any(_CACHING.search(dotted_name(each)[-1]) for each in summary.callees)
        traits = [Trait.CACHED] if is_cached else []
        inside = self._define(definition, summary, _lines_of(node), place, traits)
        for item in items:
            summary = self._summarize(item)
            part = definition._replace(
                has_effect=has_effect or self._has_effect(summary), description=0
            )
            self._define(part, summary, (item[0].lineno, item[-1].end_lineno), inside)

    def _add_other(self, node: Any, place: _Place) -> None:
        """Add any other statement, such as a call or an `if`, and the blocks that it holds."""
        summary = self._summarize([node])
        blocks = BLOCKS[type(node)]
        is_inert = isinstance(node, ast.Pass) or _is_constant(node)
        is_branch = bool(blocks) and not isinstance(node, ast.With | ast.For | ast.While)
        has_effect = self._has_effect(summary) or not (is_inert or is_branch)
        definition = Definition(Role.OTHER, sorted(set(summary.bound)), place.owner, has_effect, [])
        inside = self._define(definition, summary, _lines_of(node), place)
        is_skipped = isinstance(node, ast.If) and _is_false_at_import(node.test)
        for branch, name in enumerate(blocks):
            is_run = place.is_run and not (is_skipped and name == "body")
            block = inside._replace(branch=branch, context=inside.context + branch, is_run=is_run)
            self._add_block(getattr(node, name), block)

    def _add_class(self, node: ast.ClassDef, place: _Place) -> None:
        docstring, body = _split_docstring(node.body)
        summary = self._summarize([node])
        if len(node.bases) == 1 and not node.decorator_list:  # A subclass inherits no description.
            summary.references = [each for each in summary.references if each[0] is not Use.VALUE]
        makers = [*node.decorator_list, *(keyword.value for keyword in node.keywords)]
        has_effect = bool(self._names.impure(makers)) or self._has_effect(summary)
        sources = self._names.foreign(node.bases)
        description = self._digest([docstring])
        definition = Definition(
            Role.CLASS, [node.name], place.owner, has_effect, sources, "", description
        )
        # A decorator or a base from the standard library may read annotations, as dataclasses do.
        traits = [Trait.READS_DESCRIPTION] if makers or len(node.bases) > len(sources) else []
        inside = self._define(definition, summary, _lines_of(node), place, traits)
        self._add_block(body, inside._replace(owner=definition.qualified_name))

    def _add_function(self, node: ast.FunctionDef | ast.AsyncFunctionDef, place: _Place) -> None:
        """Add a function's name and decorators to the top level, and the rest as a `Function`."""
        docstring, body = _split_docstring(node.body)
        parameters, annotations = _split_annotations(node.args)
        decorators = {each: self._names.resolve(each) for each in node.decorator_list}
        others = [each for each, parts in decorators.items() if parts != ["pytest", "fixture"]]
        sources = self._names.impure(others)
        function = Function(self._unused_name(place.owner, node.name), is_wrapped=bool(sources))
        self._fingerprint.functions[function.name] = function
        header = self._summarize([parameters])
        self._append(function, header, _lines_of(node), _Place())
        function.bindings += (f" {Use.NAME.of(name)}" for name in annotations)
        self._add_body(function, body, 1, 0, "")
        _mark_caches(function, node, self._names.imported)

        summary = self._summarize([_altered(node, args=None, returns=None)])
        last_names = [parts[-1] for parts in decorators.values()]
        names, traits = [node.name], []
        if "fixture" in last_names:
            keywords = [x for each in node.decorator_list for x in getattr(each, "keywords", ())]
            names += (str(getattr(x.value, "value", "")) for x in keywords if x.arg == "name")
            traits = [Trait.FIXTURE, *(Trait.AUTOUSE for x in keywords if x.arg == "autouse")]
        elif any("singledispatch" in each for each in last_names):
            traits = [Trait.READS_DESCRIPTION]
        has_effect = bool(sources) or self._has_effect(header)
        description = self._digest([docstring]) ^ self._describe(
            [list(annotations.values()), node.returns], summary
        )
        definition = Definition(
            Role.FUNCTION, names, place.owner, has_effect, sources, function.name, description
        )
        # A lambda in a decorator belongs to the function's header, which has these lines.
        self._define(definition, summary, (0, 0), place, traits)

    def _unused_name(self, owner: str, name: str) -> str:
        """Return a function's name, numbered if it is taken, as that of a property's setter is."""
        qualified = numbered = ".".join(filter(None, [owner, name]))
        number = 1
        while numbered in self._fingerprint.functions:
            number += 1
            numbered = f"{qualified}#{number}"
        return numbered

    def _has_effect(self, summary: SyntaxSummary) -> bool:
        return bool(self._names.impure(summary.callees))

    def _describe(self, nodes: Sequence[object], statement: SyntaxSummary) -> int:
        """Return the digest of some annotations, and add their references to their statement."""
        summary = self._summarize(nodes)
        statement.references += ((Use.ANNOTATION, word) for _, word in summary.references)
        return digest_of(summary.text)

    # The statements of a function.

    def _add_body(
        self, function: Function, body: Sequence[Any], depth: int, branch: int, scope: str
    ) -> None:
        """Add a block to a function. `scope` identifies the inner function that it stands in."""
        for node in body:
            summary = self._summarize([node])
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                self._note_import(node, alias, summary)
            mask = self._append(function, summary, _lines_of(node), _Place(depth, branch))
            is_bare_annotation = isinstance(node, ast.AnnAssign) and node.value is None
            if isinstance(node, _SILENT) or _is_constant(node) or is_bare_annotation:
                _mark(function, [Trait.SILENT], mask)
            if scope:
                _mark(function, [Trait.NESTED], mask)
            if any(_is_computed(callee, function) for callee in summary.callees):
                _mark(function, [Trait.CALLS_VALUE], mask)
            for name in summary.bound:
                declaration, _, name = name.rpartition(":")
                binding = f"{scope}{declaration} {Use.NAME.of(name)}"
                if binding not in function.bindings:
                    function.bindings.append(binding)
            is_scope = isinstance(node, (*FUNCTIONS, ast.ClassDef))
            inner = f"{scope}{digest_of(node.name):x}." if is_scope else scope
            for number, name in enumerate(BLOCKS[type(node)]):
                self._add_body(function, getattr(node, name), depth + 1, number, inner)


def is_generator_binding(binding: str) -> bool:
    """Return whether one of `Function.bindings` is the made-up one that a generator has."""
    return binding.endswith(f" {Use.NAME.of(SUSPENDS)}")


def _is_computed(callee: ast.expr, function: Function) -> bool:
    """Return whether a call runs a function that a variable holds, or a callable object."""
    if isinstance(callee, ast.Name) and callee.id != "cls":
        return _is_local(callee.id, function)
    return dotted_name(callee)[0] == "self" and function.short_name == "__call__"


def _is_local(name: str, function: Function) -> bool:
    key = Use.NAME.of(name)
    return any(binding.endswith(key) for binding in function.bindings)


def _mark(function: Function, keys: Iterable[str], mask: int) -> None:
    """Give some statements of a function some references or traits."""
    for key in keys:
        function.references[key] = function.references.get(key, 0) | mask


def _mark_caches(function: Function, node: Any, imported: Mapping[str, str]) -> None:
    """Mark a function that a decorator caches, or that stores what it has looked up before.

    The second kind reads `if key not in KNOWN: KNOWN[key] = work(key)`. A mutable default value
    counts as a global.
    """
    for name in (dotted_name(each)[-1] for each in node.decorator_list):
        if _CACHING.search(name):
            traits = [Trait.CACHED, Trait.OF_INSTANCE] if "property" in name else [Trait.CACHED]
            _mark(function, traits, HEADER)
    if node.name == "__init__":
        return
    defaults = zip(reversed(node.args.args), reversed(node.args.defaults), strict=False)
    mutable = {each.arg for each, default in defaults if not isinstance(default, ast.Constant)}
    for statement, store in _stores_in(function, node):
        root, *attributes = dotted_name(store)
        is_local = root not in mutable and _is_local(root, function)
        is_global = f"Global {Use.NAME.of(root)}" in function.bindings
        is_nested = bool(statement & function.mask_of(Trait.NESTED))
        in_closure = is_nested and f" {Use.NAME.of(root)}" in function.bindings
        in_object = root in ("self", "cls") and bool(attributes)
        holder = Use.ATTRIBUTE.of(attributes[-1]) if attributes else Use.NAME.of(root)
        lookups = function.mask_of(holder, Use.STRING.of((attributes or [root])[-1]))
        outlives_call = is_global or in_closure or in_object or not is_local
        is_standard = imported.get(root, "").partition(".")[0] in STANDARD_PACKAGES
        if root and outlives_call and not is_standard and lookups & ~HEADER & ~statement:
            _mark(function, [Trait.FILLS_CACHE], statement)
            if root == "self" or (in_closure and not is_global):
                _mark(function, [Trait.OF_INSTANCE], statement)


def _stores_in(function: Function, node: Any) -> Iterator[tuple[int, ast.expr]]:
    """Yield the target of each assignment and `setdefault` in a function, with its statement."""
    by_line = {line: 1 << at for at, line in enumerate(function.first_lines) if at}
    statements = list(node.body)
    for statement in statements:  # It grows meanwhile.
        for name in BLOCKS[type(statement)]:
            statements += getattr(statement, name)
        targets = list(statement.targets) if isinstance(statement, ast.Assign) else []
        callee = getattr(getattr(statement, "value", None), "func", None)
        if isinstance(callee, ast.Attribute) and callee.attr in ("setdefault", "update", "append"):
            targets.append(callee.value)
        yield from ((by_line.get(statement.lineno, HEADER), target) for target in targets)


def _split_docstring(body: Sequence[Any]) -> tuple[ast.AST | None, Sequence[Any]]:
    if body and _is_constant(body[0]) and isinstance(body[0].value.value, str):
        return body[0], body[1:]
    return None, body


def _split_annotations(arguments: ast.arguments) -> tuple[ast.AST, dict[str, ast.expr | None]]:
    """Return a function's parameters without their annotations, and those by name."""
    annotations: dict[str, ast.expr | None] = {}

    def bare(value: Any) -> Any:
        if isinstance(value, ast.arg):
            annotations[value.arg] = value.annotation
            return _altered(value, annotation=None)
        return list(map(bare, value)) if isinstance(value, list) else value

    fields = {name: bare(value) for name, value in ast.iter_fields(arguments)}
    return _altered(arguments, **fields), annotations


def _split_table(value: Any) -> tuple[Any, list[list[Any]]]:
    """Return a dict or a list of calls without its items, and those items. Others stay whole."""
    if isinstance(value, ast.Dict) and len(value.keys) <= _MOST_ITEMS and all(value.keys):
        return ast.Dict([], []), [list(pair) for pair in zip(value.keys, value.values, strict=True)]
    is_fixed_sequence = isinstance(value, ast.List | ast.Tuple) and len(value.elts) <= _MOST_ITEMS
    if is_fixed_sequence and all(isinstance(item, ast.Call) for item in value.elts):
        return _altered(value, elts=[]), [[item] for item in value.elts]
    return value, []


def _is_false_at_import(test: ast.expr) -> bool:
    """Return whether a condition is `__name__ == "__main__"` or `TYPE_CHECKING`."""
    match test:
        case ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")]):
            return True
        case ast.Name("TYPE_CHECKING") | ast.Attribute(attr="TYPE_CHECKING"):
            return True
    return False


def _is_constant(node: Any) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant


def _is_stored_elsewhere(target: ast.AST) -> bool:
    return any(isinstance(each, ast.Attribute | ast.Subscript) for each in ast.walk(target))


def _altered(node: ast.AST, **fields: object) -> ast.AST:
    altered = copy.copy(node)
    vars(altered).update(fields)
    return altered


def _lines_of(node: Any) -> tuple[int, int]:
    """Return the first and last line of a statement without its blocks."""
    blocks = BLOCKS[type(node)]
    if not blocks:
        return node.lineno, node.end_lineno
    return _first_line(node), max(_first_line(node), _first_line(getattr(node, blocks[0])[0]) - 1)


def _first_line(node: Any) -> int:
    if isinstance(node, ast.match_case):
        return node.pattern.lineno
    decorators = getattr(node, "decorator_list", None)
    return int(decorators[0].lineno if decorators else node.lineno)
