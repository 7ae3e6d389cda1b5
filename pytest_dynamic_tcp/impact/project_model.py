"""What the rules know of the project as a whole: its tests, imports, classes and caches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache, cached_property
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from ..nodeids import file_of, names_of
from ..store.footprints.fingerprints import (
    ANY_ROUTE,
    FIXTURE,
    LAST_ROUTE,
    ROUTE_BITS,
    Definition,
    Function,
    Role,
    Trait,
    Use,
    statements_of,
    word_of,
)
from ..store.notes.impact import SHARED_FIXTURES, Imports, Inventory, Loader
from .caches import Cache, Statements, find_caches
from .code_map import CodeMap
from .fingerprinting import EXPORTS, module_name

if TYPE_CHECKING:
    from .search import FootprintSearch

CONFTEST = "conftest.py"
_OF_FIXTURES = (FIXTURE, SHARED_FIXTURES)


class ProjectModel:
    """Answers questions about the project's code as it is now. Each answer is worked out once."""

    def __init__(
        self,
        code: CodeMap,
        imports: Imports,
        inventory: Inventory,
        keys: Iterable[str],
        test_names: Sequence[str],
        footprints: Callable[[], FootprintSearch],
    ) -> None:
        """`keys` are all known tests, and `test_names` is pytest's option `python_functions`."""
        self._footprints = footprints
        self.code = code
        self.imports = imports
        self.inventory = inventory
        self._test_names = test_names
        self.keys_by_file: dict[str, list[str]] = {path: [] for path in inventory.files}
        for key in keys:
            self.keys_by_file.setdefault(file_of(key), []).append(key)
        self.importers_of = cache(self._importers_of)
        self.spellings_of = cache(self._spellings_of)
        self.files_naming = cache(self._files_naming)
        self._direct_importers = cache(self._find_direct_importers)

    # Tests.

    def holds_tests(self, path: str) -> bool:
        """Return whether pytest collects tests from a file."""
        return path in self.keys_by_file and PurePosixPath(path).name != CONFTEST

    def is_plugin(self, path: str) -> bool:
        """Return whether pytest loads a module that holds no tests, such as a conftest."""
        is_loaded = self.imports.loaders.get(path) is Loader.PYTEST
        return (is_loaded or PurePosixPath(path).name == CONFTEST) and not self.holds_tests(path)

    def is_test(self, path: str, name: str) -> bool:
        """Return whether pytest takes a function of some file for a test."""
        has_doctests = path in self.inventory.files and self.inventory.files[path].has_others
        return self.holds_tests(path) and self.looks_like_test(name) and not has_doctests

    def looks_like_test(self, name: str) -> bool:
        """Return whether a name matches pytest's option `python_functions`."""
        return any(name.startswith(each) or fnmatchcase(name, each) for each in self._test_names)

    def tests_named(self, path: str, name: str) -> list[str]:
        """Return the tests of a file that have a function or a class of some name."""
        return [key for key in self.keys_by_file.get(path, ()) if name in names_of(key)]

    @cached_property
    def tests_without_code(self) -> list[str]:
        """The tests in files with doctests or the like, whose text may refer to any name."""
        return [
            key for file in self.inventory.files.values() if file.has_others for key in file.keys
        ]

    # Imports.

    @cached_property
    def modules(self) -> Mapping[str, list[str]]:
        """The project's modules, by the last part of their names."""
        modules = defaultdict(list)
        for path in self.code.files:
            if path.endswith(".py"):
                modules[module_name(path)].append(path)
        return dict(modules)

    def display_name(self, path: str, name: str = "") -> str:
        """Return a name such as `money.Cart.total`, with the package if that is ambiguous."""
        parts = PurePosixPath(path.removesuffix("/__init__.py")).with_suffix("").parts
        has_namesakes = len(self.modules.get(module_name(path), ())) > 1
        return ".".join(filter(None, [*parts[-1 - has_namesakes :], name])).lstrip(".")

    @cached_property
    def module_folders(self) -> set[str]:
        """The folders that hold an imported module, directly or further down."""
        paths = map(PurePosixPath, self.imports.loaders)
        return {folder.as_posix() for path in paths for folder in path.parents}

    def _importers_of(self, path: str) -> list[str]:
        """Return a module, and all whose import leads to its import. Namesakes count too."""
        found, seen = [path], {path}
        for imported in found:  # It grows meanwhile.
            new = [each for each in self._direct_importers(imported) if each not in seen]
            seen.update(new)
            found += new
        return found

    def _find_direct_importers(self, path: str) -> list[str]:
        key = Use.MODULE.of(module_name(path))
        referring = self.code.files_with(key)
        return [each for each in referring if self.code.fingerprint(each).top_level.mask_of(key)]

    def _spellings_of(self, name: str) -> set[str]:
        """Return the name of a module or a class, and the aliases that imports give it."""
        spellings = {name}
        for path, function, mask in self.code.references(Use.MODULE.of(name)):
            if function.is_made_up:
                definitions = self.code.fingerprint(path).definitions
                for each in map(definitions.__getitem__, statements_of(mask, len(definitions))):
                    if any(source.rpartition(".")[2] == name for source in each.sources):
                        spellings.update(each.names)
        return spellings

    def _files_naming(self, name: str) -> set[str]:
        """Return the files that refer to a module or a class, also by an alias of an import."""
        uses = Use.NAME, Use.ATTRIBUTE, Use.STRING, Use.MODULE
        keys = [use.of(spelling) for use in uses for spelling in self.spellings_of(name)]
        return {path for key in keys for path in self.code.files_with(key)}

    def exports(self, path: str, name: str) -> bool:
        """Return whether `import *` from a module may bind a name."""
        fingerprint = self.code.fingerprint(path)
        references = fingerprint.top_level.mask_of(Use.NAME.of(EXPORTS))
        statements = fingerprint.statements_by_word.get(word_of(EXPORTS), [])
        if len(statements) != 1 or references != 1 << statements[0]:
            return True
        keys = fingerprint.top_level.references_in(references) - {Use.NAME.of(EXPORTS)}
        is_literal = all(key[0] == Use.STRING for key in keys)
        is_certain = is_literal and not fingerprint.top_level.depths[statements[0]]
        return not is_certain or Use.STRING.of(name) in keys

    def imports_that_run(self, entries: Iterable[int]) -> set[str]:
        """Return the modules whose import executes any of some entries."""
        return {each for each in self._running(entries) if not each.startswith(_OF_FIXTURES)}

    def teardowns_that_run(self, entries: Iterable[int]) -> set[str]:
        """Return the made-up files of the shared fixtures whose teardown executes some entries."""
        return {each for each in self._running(entries) if each.startswith(FIXTURE)}

    def _running(self, entries: Iterable[int]) -> set[str]:
        return {path for entry in entries for path in self._imports_by_entry.get(entry, ())}

    @cached_property
    def _imports_by_entry(self) -> Mapping[int, list[str]]:
        found = defaultdict(list)
        for path, entries in self.imports.entries.items():
            for entry in {*entries, *(entry & ~LAST_ROUTE | ANY_ROUTE for entry in entries)}:
                found[entry].append(path)
        return found

    @cached_property
    def untraced_imports(self) -> list[str]:
        """The modules whose import may run any function, since no tracer has seen what it does."""
        return [path for path in sorted(self.imports.untraced()) if self.has_effects(path)]

    def has_effects(self, path: str) -> bool:
        """Return whether the import of a module may do more than bind names."""
        fingerprint = self.code.fingerprint(path)
        effects = (self.has_effect(path, each) for each in fingerprint.definitions)
        return not fingerprint.tree or any(effects)

    def has_effect(self, path: str, definition: Definition) -> bool:
        """Return whether a statement at a top level may do more than bind its names."""
        if definition.role is Role.CLASS:
            return not self._is_plain_class(definition, ())
        is_test = definition.role is Role.FUNCTION and self.is_test(path, definition.names[0])
        return definition.has_effect and not is_test

    # Classes and decorators.

    def own_definitions(self, source: str) -> list[tuple[str, Definition]]:
        """Return the project's functions and classes that one of `Definition.sources` may be."""
        package, _, name = source.partition(":")
        if package and package not in self._top_names:
            return []
        found = self.code.definitions_of(word_of(name))
        return [(path, each) for path, _, each in found if each.role in (Role.CLASS, Role.FUNCTION)]

    @cached_property
    def _top_names(self) -> set[str]:
        folders = {part for path in self.code.files for part in PurePosixPath(path).parent.parts}
        return folders | self.modules.keys()

    def _is_plain_class(self, definition: Definition, subclasses: Sequence[Definition]) -> bool:
        """Return whether making a class runs no code but Python's, and so registers it nowhere."""
        if definition.has_effect or definition.role is not Role.CLASS:
            return False
        subclasses = [*subclasses, definition]
        for source in definition.sources:
            bases = [pair for pair in self.own_definitions(source) if pair[1] not in subclasses]
            for path, base in bases:
                hook = f"{base.qualified_name}.__init_subclass__"
                if hook in self.code.fingerprint(path).functions:
                    return False
            if not bases or not all(self._is_plain_class(base, subclasses) for _, base in bases):
                return False
        return True

    # Caches.

    def caches_in_front_of(self, function: Function) -> list[Statements]:
        """Return the caches that may hold what a function has worked out."""
        return [cache.users for cache in self._caches if function.number in cache.functions]

    def caches_filled_with(self, entries: Sequence[int]) -> list[Statements]:
        """Return the caches that were filled by a test which has any of some entries."""
        return [
            cache.users
            for cache in (self._caches if entries else ())
            if self._footprints().have_common_test(cache.fills, entries)
        ]

    @cached_property
    def _caches(self) -> list[Cache]:
        return list(find_caches(self.code, self.modules, self._cache_outlives_test))

    def _cache_outlives_test(self, path: str, function: Function) -> bool:
        """Return whether a function's cache outlives a test.

        A cache in an instance or a closure does so if an import or a shared fixture has made it.
        """
        if self.is_test(path, function.short_name):
            return False
        if function.mask_of(Trait.CACHED, Trait.FILLS_CACHE) & ~function.mask_of(Trait.OF_INSTANCE):
            return True
        fingerprint = self.code.fingerprint(path)
        methods = [function, *fingerprint.methods_of(function.owner)]
        if any(method.number << ROUTE_BITS in self._imports_by_entry for method in methods):
            return True
        mask = fingerprint.top_level.mask_of(Use.NAME.of(function.owner))
        naming = statements_of(mask, len(fingerprint.definitions))
        return any(fingerprint.definitions[each].role is Role.ASSIGNMENT for each in naming)
