"""The rules that lead from a changed piece of code to all tests that it can have broken.

Each rule takes one thing that is now different, adds the tests that meet it, and names what is
different in turn:

    statements     the tests that executed them; the imports that did; the caches in front of them
    a definition   the function, class and names that it makes; if it may do more, its module
    a name         the statements that refer to it: by name, in a string, or through its module
    a class        the tests of its methods, and its name
    a description  the statements that pass the described thing on, or read descriptions
    a module       all that use it or a module that imports it, which may be every test

A word is matched wherever it may be meant, so a namesake can only add tests.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ..store.footprints.fingerprints import (
    ALL_STATEMENTS,
    ANY_MODULE,
    FIXTURE,
    HEADER,
    IMPORT,
    TEXT,
    Definition,
    Function,
    Role,
    Trait,
    Use,
    statements_of,
    word_of,
)
from ..store.notes.impact import SESSION, Loader
from .caches import Statements
from .fingerprinting import DOCSTRING, EXPORTS, module_name
from .project_model import ProjectModel

_MOST_STEPS_FOR_THE_ORDER = 200
"""Once every test must run, further steps only refine the order, so they end at this number."""
_READ_BY_PYTEST = (
    "pytest_",
    "pytestmark",
    "collect_ignore",
    "setup",
    "setUp",
    "teardown",
    "tearDown",
    "__test__",
)
"""The beginnings of the module-level names that pytest or unittest looks for."""
_OWN_NAMESPACE = tuple(map(Use.NAME.of, ("globals", "eval", "exec")))
_BY_WORD = (Use.NAME, Use.ATTRIBUTE, Use.STRING)
_READING_ANNOTATIONS = tuple(
    use.of(word)
    for use in _BY_WORD
    for word in ("__annotations__", "get_annotations", "get_type_hints")
)
_READING_DESCRIPTIONS = (
    *_READING_ANNOTATIONS,
    *(use.of(word) for use in _BY_WORD for word in ("__doc__", "getdoc")),
)
_LISTING_SUBCLASSES = Use.ATTRIBUTE.of("__subclasses__")
_OF_ANY_CLASS = (
    *map(Use.NAME.of, ("getattr", "type", "self", "cls")),
    Use.ATTRIBUTE.of("__class__"),
)


class Link(Enum):
    """How tests are linked to a change. The order trusts the earlier ones more."""

    COVERS = auto()  # They execute, name or read the changed thing.
    CACHE = auto()  # A cache may have served them its result.
    CLASS = auto()  # They use the class that it is a member of.
    IMPORT = auto()  # They use a module whose import it alters.
    NAMESAKE = auto()  # They use something of the same name, or look names up at run time.
    PROCESS = auto()  # They start a process, in which nothing is traced.


@dataclass
class Tests:
    """Tests, as the entries of their footprints or as their keys."""

    entries: set[int] = field(default_factory=set)
    keys: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.entries or self.keys)


@dataclass
class Extent:
    """All that one change can have broken."""

    tests: dict[Link, Tests] = field(default_factory=lambda: defaultdict(Tests))
    fallback: str = ""
    """Why more tests are taken than are known to cover the change, in the user's words."""
    is_everything: bool = False
    must_import: set[str] = field(default_factory=set)
    """The modules whose import may now fail, and that the run must therefore import."""
    other_imports: set[str] = field(default_factory=set)
    """The modules whose import may now run other code than it did."""
    collects_all: bool = False
    """Whether every file must be collected again, since any may now fail or hold other tests."""

    @property
    def leads_to_tests(self) -> bool:
        """Whether any test is affected for another reason than that it starts a process."""
        linked = (tests for link, tests in self.tests.items() if link is not Link.PROCESS)
        return self.is_everything or any(linked)

    @property
    def needs_a_run(self) -> bool:
        """Whether any test must run, or any module must be imported."""
        return self.is_everything or bool(self.must_import) or any(self.tests.values())

    def add_everything(self, fallback: str) -> None:
        """Take every test, for a reason that completes "it changed, and ..."."""
        if not self.is_everything:
            self.is_everything, self.fallback = True, fallback


def _calls_of(name: str) -> tuple[str, str]:
    return Use.NAME.of(name), Use.ATTRIBUTE.of(name)


class Propagation:
    """Applies the rules for one change. Name what is different, and then call `finish`.

    Each `add_` method is one rule, and takes effect only once for the same arguments.
    """

    def __init__(self, project: ProjectModel) -> None:
        self._project = project
        self._code = project.code
        self.extent = Extent()
        self._link = Link.COVERS
        self._steps: deque[tuple[Link, Callable[..., None], tuple[Any, ...]]] = deque()
        self._seen: set[object] = set()
        self._added_importers: set[tuple[Link, str]] = set()
        """The modules whose users `add_module` has added. Most modules share their importers."""

    def finish(self) -> Extent:
        """Apply the rules until nothing more follows, and return the extent."""
        while self._steps:
            if self.extent.is_everything and len(self._seen) > _MOST_STEPS_FOR_THE_ORDER:
                break
            self._link, rule, arguments = self._steps.popleft()
            if (rule, arguments) not in self._seen:
                self._seen.add((rule, arguments))
                rule(*arguments)
        self._link = Link.COVERS
        return self.extent

    def _then(
        self, rule: Callable[..., None], *arguments: object, link: Link | None = None
    ) -> None:
        """Queue a rule. Its tests get the `link`, unless the present step is already indirect.

        The steps of covering tests come first, so that no weaker link claims their rules.
        """
        if self._link is not Link.COVERS:
            self._steps.append((self._link, rule, arguments))
        elif link is not None:
            self._steps.append((link, rule, arguments))
        else:
            self._steps.appendleft((Link.COVERS, rule, arguments))

    @property
    def _tests(self) -> Tests:
        return self.extent.tests[self._link]

    # Statements.

    def add_statements(self, path: str, function: Function, mask: int) -> None:
        """Add all that have executed some statements, or may have been served their result."""
        entries, calls = function.entries(mask), _calls_of(function.short_name)
        self._tests.entries.update(entries)
        for fixture in self._project.teardowns_that_run(entries):
            self._tests.entries.update(self._code.fingerprint(fixture).entries())
        for module in self._project.imports_that_run(entries):
            self._then(self.add_module, module, link=Link.IMPORT)
            # The names that are made from its result lead to the likeliest of those tests.
            top_level = self._code.fingerprint(module).top_level
            self._add_found([(module, top_level, top_level.mask_of(*calls))])
        if function.is_made_up or self._project.is_test(path, function.short_name):
            return
        for module in self._project.untraced_imports:
            self._then(self.add_module, module, link=Link.NAMESAKE)
        for cache in self._project.caches_in_front_of(function) if entries else ():
            is_its_own = cache.function.number == function.number and function.mask_of(Trait.CACHED)
            self._then(self._add_cache, cache, link=None if is_its_own else Link.CACHE)
        self._add_compiled_callers(function)

    def _add_compiled_callers(self, function: Function) -> None:
        """Add the wrapped callers that were never seen to run, as those that numba compiles."""
        if function.is_wrapped and not function.number:
            self._then(self.add_callers, function.short_name)
        for key in _calls_of(function.short_name):
            for other in self._code.files_with(f"!{key}"):
                for _, caller, _ in self._code.references_in(other, key):
                    if caller.is_wrapped and not caller.number:
                        self._then(self.add_statements, other, caller, ALL_STATEMENTS)

    def add_readers(self, path: str, text: Function) -> None:
        """Add all that have read a file or listed a folder, or may have been served its content."""
        self.add_statements(path, text, HEADER)
        self._then(self.add_statements, path, text, ALL_STATEMENTS, link=Link.CACHE)
        if not path.endswith(".py"):
            for cache in self._project.caches_filled_with(text.entries()):
                self._then(self._add_cache, cache, link=Link.CACHE)

    def add_listers(self, folder: str) -> None:
        """Add all that have listed a folder, and so may hand its files to code that is not seen."""
        listing = self._code.fingerprint(folder).functions[TEXT]
        self._then(self.add_statements, folder, listing, ALL_STATEMENTS, link=Link.NAMESAKE)

    def add_callers(self, name: str) -> None:
        """Add the functions that call a name, for a function that may have run unseen."""
        for path, function, mask in self._code.references(*_calls_of(name)):
            if not function.is_made_up:
                self._then(self.add_statements, path, function, mask)

    def _add_cache(self, cache: Statements) -> None:
        """Add all users of a cache, including those whose hit enters no traced code."""
        path, function, mask = cache
        self._then(self.add_statements, *cache)
        names = [function.short_name] if function.mask_of(Trait.CACHED) else []
        if function.is_made_up:
            names = self._code.fingerprint(path).definitions[mask.bit_length() - 1].names
        for name in names:
            self._then(self.add_callers, name)
            self._then(self.add_references, Use.VALUE.of(name))

    def add_references(self, *keys: str) -> None:
        """Add the statements, in any file, that have one of some references."""
        self._add_found(self._code.references(*keys))

    def _add_found(
        self, found: Iterable[tuple[str, Function, int]], link: Link | None = None
    ) -> None:
        """Add some statements that refer to something different, and what those define."""
        for path, function, mask in (each for each in found if each[2]):
            self._then(self.add_statements, path, function, mask, link=link)
            if function.is_made_up:
                for statement in statements_of(mask, len(function.digests)):
                    self._then(self._add_dependent, path, statement, link=link)
            elif mask & HEADER:  # The default value of a parameter is made at import.
                self._then(self.add_signature, path, function, link=link)

    # Definitions.

    def _add_dependent(self, path: str, statement: int) -> None:
        """Add an unchanged statement at a top level that refers to something different."""
        fingerprint = self._code.fingerprint(path)
        definition = fingerprint.definitions[statement]
        if definition.names == [EXPORTS]:
            return
        self.add_definition(path, definition)
        if definition.role is Role.OTHER:
            for inner in range(statement + 1, fingerprint.top_level.end_of(statement)):
                self._then(self._add_dependent, path, inner)

    def add_definition(self, path: str, definition: Definition, *, is_new: bool = False) -> None:
        """Add a statement at a top level that is new, is gone, or may now bind something else."""
        role, fingerprint = definition.role, self._code.fingerprint(path)
        if role is not Role.IMPORT:
            self.extent.must_import.add(path)
        if self._project.has_effect(path, definition):
            self._then(self.add_module, path, link=Link.IMPORT)
        if function := fingerprint.functions.get(definition.function):
            self._then(self.add_statements, path, function, ALL_STATEMENTS)
            self._add_fixture_or_test(path, definition)
        if role is Role.CLASS:
            self._then(self._add_class, path, definition.qualified_name)
            if definition.sources:
                self._then(self.add_references, _LISTING_SUBCLASSES, link=Link.NAMESAKE)
        for name in definition.names:
            if not definition.owner:
                self._then(self.add_name, path, name, role is Role.IMPORT)
            elif not (role is Role.FUNCTION and self._project.is_test(path, name)):
                self._add_member(path, definition.owner, name, is_new=is_new)

    def _add_member(self, path: str, owner: str, name: str, *, is_new: bool) -> None:
        """Add a class's member. A library may look it up, so all users of the class count."""
        self._then(self._add_class, path, owner, link=Link.CLASS)
        if is_new or name.startswith("__") or not self._classes_around(path, owner):
            return
        for other in {path, *self._project.files_naming(owner.rpartition(".")[2])}:
            for _, function, mask in self._code.references_in(other, Use.ATTRIBUTE.of(name)):
                self._tests.entries.update(function.entries(mask))

    def _add_class(self, path: str, name: str) -> None:
        """Add the tests of all methods of a class, and all that refers to the class."""
        fingerprint = self._code.fingerprint(path)
        for method in fingerprint.methods_of(name):
            self._then(self.add_statements, path, method, ALL_STATEMENTS)
        for definition in self._classes_around(path, name):
            if self._project.has_effect(path, definition):
                self._then(self.add_module, path, link=Link.IMPORT)
        self._then(self.add_name, path, name.partition(".")[0])

    def _classes_around(self, path: str, name: str) -> list[Definition]:
        """Return the class of a dotted name, and those that it stands in."""
        definitions = self._code.fingerprint(path).definitions
        classes = (each for each in definitions if each.role is Role.CLASS)
        return [each for each in classes if f"{name}.".startswith(f"{each.qualified_name}.")]

    def _add_fixture_or_test(self, path: str, definition: Definition) -> None:
        """Add the tests that pytest makes of a function or gives it to, run so far or not."""
        name = definition.names[0]
        if self._project.is_test(path, name):
            for module in self._project.importers_of(path):
                self._tests.keys.update(self._project.tests_named(module, name))
                self.extent.must_import.add(module)
        elif self._has_trait(name, Trait.FIXTURE):
            for each in definition.names:
                self._add_fixture(each)

    def _add_fixture(self, name: str) -> None:
        users = self._code.fingerprint(f"{FIXTURE}{name}").entries()
        self._tests.entries.update(users)
        self.extent.collects_all |= bool(users)  # A fixture's parameters make the tests' ids.

    def _has_trait(self, name: str, trait: str) -> bool:
        return any(
            self._code.fingerprint(path).top_level.mask_of(trait) >> statement & 1
            for path, statement, _ in self._code.definitions_of(word_of(name))
        )

    def add_signature(self, path: str, function: Function) -> None:
        """Add a function whose parameters differ. A call may have failed before it entered."""
        self._then(self.add_statements, path, function, ALL_STATEMENTS)
        called = function.short_name
        if called.startswith("__") and function.owner:
            called = function.owner.rpartition(".")[2]
        if not self._project.is_test(path, called):
            self._then(self.add_callers, called, link=Link.NAMESAKE)
        for statement, definition in enumerate(self._code.fingerprint(path).definitions):
            if definition.function == function.name:
                self._add_fixture_or_test(path, definition)
                self._then(self.add_description, path, statement, link=Link.NAMESAKE)

    def add_description(self, path: str, statement: int) -> None:
        """Add a definition whose docstring, annotations or signature differs."""
        fingerprint = self._code.fingerprint(path)
        definition = fingerprint.definitions[statement]
        self.extent.must_import.add(path)
        name = definition.names[0] if definition.names else ""
        if self._is_read_at_import(path, statement):
            self.add_definition(path, definition)
        elif name == DOCSTRING:
            self._add_found(self._code.references_in(path, Use.NAME.of(DOCSTRING)))
            self._then(self.add_references, Use.WHOLE.of(module_name(path)))
        elif not self._project.is_test(path, name):
            if definition.role is Role.ASSIGNMENT:
                name = definition.owner.rpartition(".")[2] or module_name(path)
            is_method = definition.role is Role.FUNCTION and bool(definition.owner)
            self._then(self.add_references, (Use.VALUE if is_method else Use.WHOLE).of(name))
            for other in path, *self._code.files_with(f"={word_of('*')}"):
                self._add_found(self._code.references_in(other, Use.VALUE.of(name)))
            self._add_readers_of_descriptions(path)
            if definition.role is Role.FUNCTION and definition.sources:
                self._then(self.add_callers, name)

    def _is_read_at_import(self, path: str, statement: int) -> bool:
        """Return whether a library is given a description as the module is imported."""
        fingerprint = self._code.fingerprint(path)
        definition = fingerprint.definitions[statement]
        reading = fingerprint.top_level.mask_of(Trait.READS_DESCRIPTION)
        if definition.role is Role.FUNCTION:
            is_foreign = not all(map(self._project.own_definitions, definition.sources))
            has_computed_default = definition.has_effect and not definition.sources
            return is_foreign or has_computed_default or bool(reading >> statement & 1)
        is_class = definition.role is Role.CLASS
        classes = [definition] if is_class else self._classes_around(path, definition.owner)[-1:]
        return any(
            self._project.has_effect(path, each)
            or (not is_class and reading >> fingerprint.definitions.index(each) & 1)
            for each in classes
        )

    def _add_readers_of_descriptions(self, path: str) -> None:
        """Add the code that may read the description of something that it does not name."""
        for other, function, mask in self._code.references(*_READING_DESCRIPTIONS):
            if other != path:
                mask &= function.mask_of(*_OF_ANY_CLASS)
            self.extent.tests[Link.NAMESAKE].entries.update(function.entries(mask))

    # Names.

    def add_name(self, path: str, name: str, is_imported: bool = False) -> None:
        """Add all that may refer to a name at a module's top level."""
        code, module = self._code, module_name(path)
        self._add_found(code.references_in(path, Use.NAME.of(name), Use.STRING.of(name)))
        self._add_found(code.references(Use.MEMBER.of(f"{module}:{name}")))
        if self._project.exports(path, name):
            self.add_star_importers(path, name, is_imported)
        for other in self._project.files_naming(module):
            self._add_found(code.references_in(other, Use.ATTRIBUTE.of(name), Use.STRING.of(name)))
        self._add_annotations(path, name)
        if not is_imported:  # The module may have come under another name.
            self._then(self.add_references, Use.ATTRIBUTE.of(name), link=Link.NAMESAKE)
        self._then(self._add_dynamic_access, path, link=Link.NAMESAKE)
        self._add_readers_of_module(path, name)

    def add_star_importers(self, path: str, name: str, is_imported: bool = False) -> None:
        """Add a name of a module as one of each module that imports `*` from it."""
        for other in self._code.files_with(Use.MEMBER.of(f"{module_name(path)}:*")):
            self._then(self.add_name, other, name, is_imported)

    def _add_annotations(self, path: str, name: str) -> None:
        """Add the definitions whose annotations have a name of a module.

        In another file, the annotations must name the module too. A bare name there is that file's
        own, and is followed through the import that binds it.
        """
        module = module_name(path)
        qualifiers = list(map(Use.ANNOTATION.of, self._project.spellings_of(module)))
        for other in {path, *self._project.files_naming(module)}:
            top_level = self._code.fingerprint(other).top_level
            annotated = top_level.mask_of(Use.ANNOTATION.of(name))
            if other != path:
                annotated &= top_level.mask_of(*qualifiers)
            for statement in statements_of(annotated, annotated.bit_length()):
                self._then(self._add_annotated, other, statement, link=Link.NAMESAKE)

    def _add_annotated(self, path: str, statement: int) -> None:
        """Add a definition whose annotations are the same, but name something different."""
        if self._is_read_at_import(path, statement):
            self.add_definition(path, self._code.fingerprint(path).definitions[statement])
        else:
            self._tests.entries.update(self._code.entries_with(*_READING_ANNOTATIONS))

    def _add_dynamic_access(self, path: str) -> None:
        """Add all that may reach any name of a module without spelling it out where we see it."""
        self.add_references(Use.WHOLE.of(module_name(path)), Use.WHOLE.of(ANY_MODULE))
        self._add_found(self._code.references_in(path, *_OWN_NAMESPACE))
        self._tests.keys.update(self._project.tests_without_code)

    def _add_readers_of_module(self, path: str, name: str) -> None:
        """Add what follows if pytest or a library has loaded a module, and reads its names."""
        project = self._project
        if project.holds_tests(path) or project.is_plugin(path):
            self.extent.must_import.add(path)
            self._tests.keys.update(project.tests_named(path, name))
            self._add_fixture(name)
            if name.startswith(_READ_BY_PYTEST) or self._has_trait(name, Trait.AUTOUSE):
                self._then(self.add_module, path, link=Link.IMPORT)
        if project.imports.loaders.get(path) is Loader.DYNAMIC and not name.startswith("_"):
            self.extent.add_everything(f"a library may read any name of {path}")

    # Modules.

    def add_module(self, path: str) -> None:
        """Add all that use a module, or one that imports it, since its import may do anything."""
        project, extent = self._project, self.extent
        extent.other_imports.add(path)
        if path == SESSION:
            extent.add_everything("it is used before the tests start")
            return
        if not project.holds_tests(path):
            extent.fallback = extent.fallback or f"it may alter what importing {path} does"
        for module in project.importers_of(path):
            if (self._link, module) in self._added_importers:
                continue
            extent.must_import.add(module)
            if project.is_plugin(module) or project.imports.loaders.get(module) is Loader.DYNAMIC:
                extent.add_everything(f"it may alter what importing {module} does")
                return
            self._added_importers.add((self._link, module))
            self._tests.keys.update(project.keys_by_file.get(module, ()))
            self._tests.entries.update(self._code.fingerprint(module).running_entries())
            for other, function, mask in self._code.references(Use.MODULE.of(module_name(module))):
                if not function.is_made_up:
                    self._then(self.add_statements, other, function, mask)

    def add_module_indirectly(self, path: str) -> None:
        """Queue `add_module`, whose tests then do not count as covering the change."""
        self._then(self.add_module, path, link=Link.IMPORT)

    def add_import(self, path: str) -> None:
        """Make sure that a module is imported, by collection or by a test, since that may fail."""
        self.extent.must_import.add(path)
        self.extent.tests[Link.IMPORT].entries.update(
            self._code.fingerprint(path).functions[IMPORT].entries()
        )
