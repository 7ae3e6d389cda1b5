"""The project's caches, and the functions whose results each may hold.

A tracer sees such a function only in the test that filled the cache, although every later user of
the cache depends on it. So the calls that filling a cache may lead to are followed by name, through
the statements that have been seen to run. A cache that calls what it is given, as a decorator
does, may also hold the results of all that its users name.
"""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, reduce
from operator import or_
from typing import NamedTuple

from ..store.footprints.fingerprints import (
    ALL_STATEMENTS,
    HEADER,
    Definition,
    Function,
    Role,
    Trait,
    Use,
    statements_of,
    word_of,
)
from ..tracing.events import SEES_LINES
from .code_map import CodeMap

_COMMON_MEMBERS = frozenset(
    name for kind in (str, list, dict, set, io.StringIO, re.Pattern, re.Match) for name in dir(kind)
)
"""Python's own types have these members, so such a name alone leads to no method of the project."""
_STAR = word_of("*")
_CLS, _GETATTR = Use.NAME.of("cls"), Use.NAME.of("getattr")


class Statements(NamedTuple):
    """Some statements of one function, or of a top level."""

    path: str
    function: Function
    mask: int


class Cache(NamedTuple):
    """A place where results outlive the test that has worked them out."""

    users: Statements
    """The statements that ask the cache, or the assignment that makes it."""
    functions: set[int]
    """The numbers of the functions that filling the cache may call by name."""
    fills: list[int]
    """The entries by which a test shows that it has filled the cache."""


def find_caches(
    code: CodeMap, modules: Mapping[str, list[str]], outlives_test: Callable[[str, Function], bool]
) -> Iterator[Cache]:
    """Yield the project's caches.

    `modules` has the paths of each module name. `outlives_test` says whether a function's cache
    can outlive a test.
    """
    names = _Names(code, modules)
    for path, function, mask in code.references(Trait.CACHED, Trait.FILLS_CACHE):
        masks = []
        if function.is_made_up:  # Such as `parse = lru_cache(64)(_parse)`.
            masks = [1 << statement for statement in statements_of(mask, len(function.digests))]
        elif _has_served(function, mask) and outlives_test(path, function):
            nested = function.mask_of(Trait.NESTED)
            masks = [ALL_STATEMENTS if mask & ~nested else nested]
        for users in (Statements(path, function, each) for each in masks):
            called = list(_Calls(code, names, users).functions())
            fills = function.entries(mask)
            if function.is_made_up and called:
                fills += called[0].entries()
            yield Cache(users, {each.number for each in called}, fills)


def _has_served(function: Function, filling: int) -> bool:
    """Return whether a function has filled its cache, and may also have done without that."""
    fills = [bool(route & filling) for route in function.routes]
    shows_hits = SEES_LINES and not function.mask_of(Trait.CACHED)
    return any(fills) and not (shows_hits and all(fills))


class _Target(NamedTuple):
    """A definition that a name may stand for."""

    place: Statements
    """The function's statements, or the statement that defines anything else."""
    definition: Definition


class _Names:
    """Resolves the names in the project's code.

    Many caches lead to the same functions, so each answer is worked out once.
    """

    def __init__(self, code: CodeMap, modules: Mapping[str, list[str]]) -> None:
        self._code = code
        self._modules = {word_of(name): paths for name, paths in modules.items()}
        self.targets_of = cache(self._targets_of)
        self.resolve_global = cache(self._resolve_global)
        self._members_named = cache(self._find_members)

    def _targets_of(self, path: str, function: Function, mask: int) -> list[_Target]:
        """Return the definitions that some statements may name."""
        keys = function.references_in(mask)
        targets: list[_Target] = []
        modules: set[str] = set()
        attributes = [key[1:] for key in keys if key[0] == Use.ATTRIBUTE]
        for word in (key[1:] for key in keys if key[0] == Use.NAME):
            found, named_modules = self.resolve_global(path, word)
            targets += found
            modules |= named_modules
        if modules:  # An attribute of a package may be a module.
            modules.update(path for word in attributes for path in self._modules.get(word, ()))
        for word in attributes:
            for module in modules:
                targets += self.resolve_global(module, word)[0]
            targets += self._members_named(word)
        return list({target.place: target for target in targets}.values())

    def _resolve_global(self, path: str, word: str) -> tuple[list[_Target], set[str]]:
        """Return what a name at a module's top level stands for, and the modules that it may be."""
        found = [each for each in self._code.definitions_in(path, word) if not each[2].owner]
        imports = [each for *_, each in found if each.role is Role.IMPORT]
        origins = [word_of(x.rpartition(".")[2]) for each in imports for x in each.sources]
        if not found and _STAR in self._code.fingerprint(path).statements_by_word:
            origins = [word]
        found += (
            x for origin in origins for x in self._code.definitions_of(origin) if not x[2].owner
        )
        modules = {module for origin in origins for module in self._modules.get(origin, ())}
        return self.targets(found), modules

    def _find_members(self, word: str) -> list[_Target]:
        return self.targets(each for each in self._code.definitions_of(word) if each[2].owner)

    def targets(self, found: Iterable[tuple[str, int, Definition]]) -> list[_Target]:
        """Return the functions, classes and assignments among some statements at a top level."""
        targets = []
        for path, statement, definition in found:
            fingerprint = self._code.fingerprint(path)
            place = Statements(path, fingerprint.top_level, 1 << statement)
            if definition.role is Role.FUNCTION:
                place = Statements(path, fingerprint.functions[definition.function], ALL_STATEMENTS)
            if definition.role in (Role.FUNCTION, Role.CLASS, Role.ASSIGNMENT):
                targets.append(_Target(place, definition))
        return targets


class _Calls:
    """The functions that filling one cache may run.

    A method counts if the cache's code leads to its class. If the cache takes arguments, which may
    be of any class, the method's name is enough, unless Python's own types have that name too.
    """

    def __init__(self, code: CodeMap, names: _Names, cache: Statements) -> None:
        self._names = names
        self._code = code
        path, function, _ = cache
        parameters = {key for key in function.references_in(HEADER) if key[0] == Use.KEYWORD}
        self._takes_objects = bool(parameters - {Use.KEYWORD.of("cls")}) and not function.is_made_up
        self._places = [cache]
        self._seen = {cache}
        self._classes = {(path, function.owner)}
        self._waiting: dict[tuple[str, str], list[Statements]] = defaultdict(list)
        """For each class that has not been met, its members that have been named."""
        if self._takes_objects and function.mask_of(Trait.CALLS_VALUE):
            self._add_arguments(function)

    def _add_arguments(self, cache: Function) -> None:
        """Add the functions that are passed to the cache's function, or are decorated with it."""
        name = cache.short_name
        if name == "__call__":
            name = cache.owner.rpartition(".")[2]
        calls = Use.NAME.of(name), Use.ATTRIBUTE.of(name)
        for path, function, mask in self._code.references(*calls):
            for key in function.references_in(mask):
                if key[0] == Use.VALUE:
                    self._add_targets(self._names.resolve_global(path, key[1:])[0])
            definitions = self._code.fingerprint(path).definitions if function.is_made_up else []
            decorated = [(path, x, definitions[x]) for x in statements_of(mask, len(definitions))]
            self._add_targets(self._names.targets(decorated))

    def functions(self) -> Iterator[Function]:
        """Yield each function once, the cache's own first."""
        for path, function, mask in self._places:  # It grows meanwhile.
            if not function.is_made_up:
                yield function
                mask = reduce(or_, function.routes, 0)  # The statements that were seen to run.
            self._add_unnamed_methods(path, function, mask)
            self._add_targets(self._names.targets_of(path, function, mask))

    def _add_unnamed_methods(self, path: str, function: Function, mask: int) -> None:
        """Add the methods of its own class that a method may run through `cls` or `getattr`."""
        makes_instance = function.mask_of(_CLS) & mask
        looks_up = function.mask_of(_GETATTR) & mask
        if function.owner and (makes_instance or looks_up):
            for method in self._code.fingerprint(path).methods_of(function.owner):
                if looks_up or method.short_name.startswith("__"):
                    self._add(Statements(path, method, ALL_STATEMENTS))

    def _add_targets(self, targets: Iterable[_Target]) -> None:
        """Add some definitions. A member of a class may have to wait until its class is met."""
        for place, definition in targets:
            if place in self._seen:
                continue
            if definition.role is Role.CLASS:
                self._add_class(place.path, definition.qualified_name)
            owner = place.path, definition.owner
            is_distinct = self._takes_objects and _COMMON_MEMBERS.isdisjoint(definition.names)
            if definition.owner and not is_distinct and owner not in self._classes:
                self._waiting[owner].append(place)
            else:
                self._add(place)

    def _add_class(self, path: str, name: str) -> None:
        """Add the members of a class that have been named, and its special methods."""
        self._classes.add((path, name))
        for place in self._waiting.pop((path, name), ()):
            self._add(place)
        for method in self._code.fingerprint(path).methods_of(name):
            if method.short_name.startswith("__"):  # Python calls these without naming them.
                self._add(Statements(path, method, ALL_STATEMENTS))

    def _add(self, place: Statements) -> None:
        if place not in self._seen and (place.function.number or place.function.is_made_up):
            self._seen.add(place)
            self._places.append(place)
