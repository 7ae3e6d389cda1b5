"""Explaining each difference as a `Change`: which rule applies, and what else guides the order."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import deepcopy
from enum import Enum
from pathlib import PurePosixPath
from typing import NamedTuple

from ..store.footprints.fingerprints import (
    ALL_STATEMENTS,
    ANY_MODULE,
    HEADER,
    SUBPROCESS,
    TEXT,
    Definition,
    Fingerprint,
    Function,
    Role,
    Trait,
    Use,
    statements_of,
    word_of,
)
from ..store.notes.impact import Loader
from ..tracing.project import BINARIES
from .comparison import Alignment, Edit, TopLevelAlignment
from .differences import FileDifference
from .fingerprinting import EXPORTS, module_name
from .project_model import CONFTEST, ProjectModel
from .propagation import Extent, Link, Propagation, Tests

# The tests that cover a change share a weight of 1 in the order. Other groups share these weights.
LINKS = {Link.CACHE: 0.3, Link.CLASS: 0.3, Link.IMPORT: 0.1, Link.NAMESAKE: 0.1}
"""For the tests that have each indirect link to the change."""
SAME_FUNCTION = 0.05
"""For the tests that run other statements of the changed function."""
SAME_KEY = 1.0
"""For the tests that name a changed file, or the key of a changed item of a dict."""
SAME_FILE = 0.02
"""For the tests that run anything in the changed file."""
NAMED = 1.0
"""If no test covers the change, for those that run something which the changed code names."""
START_PROCESSES = 0.05
"""For the tests that start a process, in which nothing is traced."""
NEVER_RUN = 0.3
"""The weight of a change to code that no test has run."""
DESCRIPTION = 0.05
"""The weight of a change to a docstring or an annotation."""
_INERT = "<inert>"
"""In the place of a name, it stands for the statements that bind nothing and have no effect."""
PROSE = re.compile(
    r"\.(md|rst|adoc|png|jpe?g|gif|svg|pdf|pyc)$|(^|/)\.(git[^/]*|editorconfig|pre-commit[^/]*)(/|$)"
    r"|(^|/)(README|LICEN[CS]E|COPYING|CHANGE(S|LOG)|HISTORY|NEWS|AUTHORS|NOTICE)(\.txt)?$"
)
"""Such a file gets no weight in the order unless a test names it. It is never left out for that."""
_COMPILED = (".pyx", ".pxd", ".c", ".cc", ".cpp", ".h", ".hpp", ".rs", ".f90", *BINARIES)
_MOST_WORDS = 30
"""At most this many words of a changed statement give signals for the order."""
_MOST_FILES = 20
"""A word that more files use, such as `get`, tells no test from another."""
_MOST_NAMESAKES = 3
"""A name with more definitions than this gives no signal."""
_WORD_USES = (Use.NAME, Use.ATTRIBUTE, Use.STRING, Use.KEYWORD)


class Kind(Enum):
    """What has changed. The values are the nouns by which changes are counted."""

    FUNCTION = "function"
    NAME = "module or class name"
    FILE = "file"
    PACKAGE = "installed package"
    SETTING = "setting"
    FALLBACK = ""  # It is no change, but a reason why changes cannot be told.


class Signal(NamedTuple):
    """Tests that a change makes more likely to fail. A signal only affects the order."""

    weight: float
    tests: Tests


class Change(NamedTuple):
    """One thing that has changed, with all tests that it can have broken."""

    kind: Kind
    name: str
    """As users read it: `money.Cart.total`, or a file's path."""
    extent: Extent
    weight: float = 1.0
    signals: Sequence[Signal] = ()
    is_exact: bool = False
    """Whether it is probably true that no test covers it, if no footprint says that one does."""
    words: Collection[str] = ()
    """The digests of the words that the change has added to its statements, or removed."""

    @classmethod
    def of_everything(cls, kind: Kind, name: str, fallback: str = "") -> Change:
        """Return a change that every test may depend on."""
        return cls(kind, name, Extent(fallback=fallback, is_everything=True), is_exact=True)

    @classmethod
    def of_declared(cls, name: str, keys: Iterable[str]) -> Change:
        """Return the change of a file or a variable that `depends` ties to some tests."""
        extent = Extent()
        extent.tests[Link.COVERS].keys.update(keys)
        return cls(Kind.FILE, name, extent, is_exact=True)

    @property
    def covering(self) -> Tests:
        """The tests that have executed, named or read the changed thing."""
        return self.extent.tests[Link.COVERS]

    @property
    def short_name(self) -> str:
        """The part of the name that a test of the changed thing is likely to use."""
        if self.kind is Kind.FILE:
            return PurePosixPath(self.name).stem
        parts = self.name.split(".")
        # A test of a method such as `__init__` names the class.
        return " ".join(parts[-2:] if parts[-1].startswith("__") else parts[-1:])

    @property
    def reason(self) -> str:
        """A clause that says what has happened."""
        if self.kind is Kind.FALLBACK:
            return self.name
        return f"{self.name} changed" if self.kind is Kind.SETTING else f"`{self.name}` changed"


class ChangeFinder:
    """Turns differences into changes. Routes must already be those of the new fingerprints."""

    def __init__(self, project: ProjectModel, changed: Collection[str]) -> None:
        self._project = project
        self._code = project.code
        self._changed = changed
        self._processes = Tests(set(self._code.fingerprint(SUBPROCESS).entries()))

    def changes_in(self, difference: FileDifference) -> list[Change]:
        """Return the changes that account for a difference, falling back to its whole module."""
        changes = list(self._as_file(difference))
        if not (difference.is_known and difference.path.endswith(".py")):
            return changes
        explained = list(self._as_module(difference))
        changes += explained
        is_unexplained = difference.old.tree != difference.new.tree and not explained
        if difference.fallback or is_unexplained:
            changes.append(self._whole_module(difference))
        return changes

    def _signals(self, extent: Extent, *own: Signal) -> list[Signal]:
        """Return a change's signals: those of its extent, its `own`, and that of child processes.

        The tests that start a process are also added to the extent, since the child may use
        anything.
        """
        linked = [
            Signal(LINKS[link], tests)
            for link, tests in extent.tests.items()
            if link in LINKS and not (link is Link.IMPORT and extent.is_everything)
        ]
        extent.tests[Link.PROCESS] = self._processes
        return [x for x in (*linked, *own, Signal(START_PROCESSES, self._processes)) if x.tests]

    # A file as a whole.

    def _as_file(self, difference: FileDifference) -> Iterator[Change]:
        """Yield the change for those who read a file, look for it, or may load it unseen."""
        path, text = difference.path, difference.old.functions[TEXT]
        is_module = difference.is_known and path.endswith(".py")
        propagation = Propagation(self._project)
        signals = [*self._nearest_readers(text)]
        if not is_module:
            propagation.add_references(*self._names_of(difference))
            naming = propagation.finish().tests
            signals += (Signal(SAME_KEY, deepcopy(naming[x])) for x in (Link.COVERS, Link.CLASS))
            signals += self._as_unseen_file(difference, propagation)
        propagation.add_readers(path, text)
        collected = self._project.inventory.files.get(path)
        if collected is not None and (collected.has_others or not difference.is_known):
            propagation.extent.tests[Link.COVERS].keys.update(collected.keys)
        extent = propagation.finish()
        if is_module and not extent.leads_to_tests:
            return
        signals = self._signals(extent, *signals)
        is_uncovered = not (is_module or extent.tests[Link.COVERS])
        names = [function.short_name for function in difference.new.functions.values()]
        has_tests = any(map(self._project.looks_like_test, names))
        if is_uncovered and (has_tests or (PROSE.search(path) and len(signals) <= 1)):
            yield Change(Kind.FILE, path, extent, 0.0, is_exact=True)
        else:
            weight = NEVER_RUN if is_uncovered and path.endswith(".py") else 1.0
            yield Change(Kind.FILE, path, extent, weight, signals)

    def _nearest_readers(self, text: Function) -> Iterator[Signal]:
        """Yield the tests that a library may have served the file, by nearness to the read."""
        routes = sorted(route for route in text.routes if route > HEADER)
        for rank, route in enumerate(routes, 1):
            yield Signal(SAME_KEY / rank**2, Tests(set(text.entries(route))))

    def _names_of(self, difference: FileDifference) -> list[str]:
        """Return the references by which code may name a file, or the folder that it lies in."""
        file = PurePosixPath(difference.path)
        names = [file.name]
        if difference.has_come_or_gone or not difference.is_known:
            for folder in file.parents:
                is_nearest = folder == file.parent and file.suffix != ".py"
                if is_nearest or folder.as_posix() not in self._project.module_folders:
                    names.append(folder.name)
        return [Use.STRING.of(name) for name in names if name not in ("", "..")]

    def _as_unseen_file(self, difference: FileDifference, propagation: Propagation) -> list[Signal]:
        """Apply the rules for uses that no trace shows, and return their signals for the order."""
        path, extent = difference.path, propagation.extent
        file, name = PurePosixPath(path), module_name(path)
        users = Signal(NAMED, Tests(set(self._code.entries_with(*_keys_of(word_of(name))))))
        if path.endswith(_COMPILED):
            propagation.add_module_indirectly(path)
            return [users]
        if file.suffix != ".py":
            if not difference.is_known and file.parent.name:
                propagation.add_listers(file.parent.as_posix())
            return []
        if difference.has_come_or_gone:
            extent.collects_all = True  # Its name may collide with that of another file of tests.
            self._add_new_module(path, propagation)
        references = {key for each in difference.new.functions.values() for key in each.references}
        return [users._replace(weight=LINKS[Link.CACHE]), *self._named(references)]

    def _add_new_module(self, path: str, propagation: Propagation) -> None:
        """Add what may find a new module by itself: pytest, an existing import, or a library."""
        file = PurePosixPath(path)
        folder = f"{file.parent}/".removeprefix("./")
        loaders = self._project.imports.loaders
        beside = [loaders[other] for other in loaders if PurePosixPath(other).parent == file.parent]
        if file.name in (CONFTEST, "__init__.py") and any(x.startswith(folder) for x in loaders):
            propagation.extent.add_everything("it may concern any test")
        elif Loader.DYNAMIC in beside and Loader.PYTEST not in beside:
            propagation.extent.add_everything("a library loads the modules beside it")
        imports = Use.MODULE.of(module_name(path)), Use.MODULE.of(ANY_MODULE)
        for other, function, mask in self._code.references(*imports):
            if not function.is_made_up:
                propagation.add_statements(other, function, mask)
            elif other not in self._changed:
                propagation.add_module_indirectly(other)

    def _whole_module(self, difference: FileDifference) -> Change:
        """Return the fallback for a module whose difference cannot be explained."""
        path = difference.path
        propagation = Propagation(self._project)
        for function in difference.old.functions.values():
            propagation.add_statements(path, function, ALL_STATEMENTS)
        propagation.add_module_indirectly(path)
        extent = propagation.finish()
        extent.fallback, extent.collects_all = difference.fallback or "no rule explains how", True
        return Change(Kind.FILE, path, extent, signals=self._signals(extent))

    # A module's functions.

    def _as_module(self, difference: FileDifference) -> Iterator[Change]:
        """Yield the changes in a module's functions and at its top level."""
        if difference.alignment is None:
            return
        for function in difference.alignment.functions:
            yield from (self._in_function(difference, function, edit) for edit in function.edits)
        if difference.old.tree:
            yield from self._in_top_level(difference, difference.alignment.top_level)
        if not difference.compiles_cleanly:
            yield self._of_import(difference.path)

    def _of_import(self, path: str) -> Change:
        """Return a change that can break nothing but the import of a module."""
        propagation = Propagation(self._project)
        propagation.add_import(path)
        name = self._project.display_name(path)
        return Change(Kind.NAME, name, propagation.finish(), 0.0, is_exact=True)

    def _in_function(self, difference: FileDifference, alignment: Alignment, edit: Edit) -> Change:
        """Return the change for one edit inside a function."""
        path, old, new = difference.path, alignment.old, alignment.new
        propagation = Propagation(self._project)
        propagation.add_statements(path, old, edit.reached)
        if edit.old & HEADER:
            propagation.add_signature(path, new)
        if not old.number and not self._project.is_test(path, new.short_name):
            propagation.add_callers(new.short_name)
            propagation.add_references(Use.VALUE.of(new.short_name))
        if new.short_name.startswith("pytest_"):  # Most hooks are called while no test runs.
            propagation.extent.add_everything("pytest may call it as a hook")
        extent = propagation.finish()

        covering = extent.tests[Link.COVERS]
        signals = [Signal(SAME_FUNCTION, Tests(set(old.entries()))), _same_file(difference)]
        if not old.number and not covering:
            signals += self._named(new.references)
        return Change(
            Kind.FUNCTION,
            self._project.display_name(path, new.qualified_name),
            extent,
            # Ten edits in one function are more suspect than one, but not ten times as much.
            weight=(1.0 if old.number else NEVER_RUN) / math.sqrt(len(alignment.edits)),
            signals=self._signals(extent, *signals),
            is_exact=bool(old.number) and not self._project.imports_that_run(covering.entries),
            words=_words_in(old, edit.old) ^ _words_in(new, edit.new),
        )

    # A module's top level.

    def _in_top_level(
        self, difference: FileDifference, alignment: TopLevelAlignment
    ) -> Iterator[Change]:
        """Yield one change for each name whose definition is new, gone or different."""
        old, new = difference.old, difference.new
        removed, added = _by_name(old, alignment.removed), _by_name(new, alignment.added)
        names = [name for name in added | removed if name != _INERT]
        for name in names:
            masks = removed.get(name, 0), added.get(name, 0)
            yield self._definition(difference, name, *masks, 1 / math.sqrt(len(names)))
        if (added or removed) and not names:
            yield self._of_import(difference.path)
        # A function whose decorators differ counts as removed and added, but is still the same one.
        redefined = {old.definitions[x].function: x for x in alignment.removed}
        pairs = list(alignment.kept.items())
        for after in alignment.added:
            function = new.definitions[after].function
            if function and function in redefined:
                pairs.append((redefined[function], after))
        for before, after in pairs:
            if old.definitions[before].description != new.definitions[after].description:
                yield self._description(difference.path, after)

    def _description(self, path: str, statement: int) -> Change:
        """Return the change of a definition's docstring or annotations."""
        definition = self._code.fingerprint(path).definitions[statement]
        propagation = Propagation(self._project)
        propagation.add_description(path, statement)
        extent = propagation.finish()
        extent.tests[Link.PROCESS] = self._processes  # A command may print it as its help.
        name = self._project.display_name(path, definition.qualified_name)
        weight = DESCRIPTION if extent.tests[Link.COVERS] else 0.0
        return Change(_kind_of(definition), name, extent, weight, is_exact=True)

    def _definition(
        self, difference: FileDifference, name: str, removed: int, added: int, weight: float
    ) -> Change:
        """Return the change of a name, given the masks of its old and its new statements."""
        path, old, new = difference.path, difference.old, difference.new
        versions = [(old, x) for x in statements_of(removed, len(old.definitions))]
        versions += [(new, x) for x in statements_of(added, len(new.definitions))]
        fingerprint, statement = versions[0]
        first = fingerprint.definitions[statement]
        words = _words_in(old.top_level, removed) ^ _words_in(new.top_level, added)
        was_there = any(each.qualified_name == name for each in old.definitions)
        is_there = any(each.qualified_name == name for each in new.definitions)
        propagation = Propagation(self._project)
        for fingerprint, statement in versions:
            self._add_version(difference, fingerprint, statement, propagation, is_new=not was_there)
        for each in _exported_differently(difference, words) if name == EXPORTS else ():
            propagation.add_name(path, each)
            propagation.add_star_importers(path, each)
        extent = propagation.finish()
        # Any module may still import a name that is gone, or use it in an annotation.
        extent.collects_all |= was_there and not is_there
        if was_there and not extent.leads_to_tests:
            self._add_for_unreferenced(difference, first, extent)
        propagation.add_import(path)  # An import alone is no reference, so this comes afterwards.
        if not extent.tests[Link.COVERS]:  # A library may be all that reads a member of a class.
            extent.tests[Link.COVERS] = extent.tests.pop(Link.CLASS, Tests())

        signals = [_same_file(difference)]
        references = old.top_level.references_in(removed) | new.top_level.references_in(added)
        if first.role is Role.ASSIGNMENT:
            strings = sorted(key for key in references if key[0] == Use.STRING)[:_MOST_WORDS]
            rare = [key for key in strings if len(self._code.files_with(key)) <= _MOST_FILES]
            signals.append(Signal(SAME_KEY, Tests(set(self._code.entries_with(*rare)))))
        if not extent.tests[Link.COVERS]:
            signals += self._named(references)
        is_new_test = False
        if first.role is Role.FUNCTION and not was_there:
            # A new test gets a weight of its own in the order, and concerns no other test.
            is_new_test = self._project.is_test(path, first.names[0])
            weight *= 0.0 if is_new_test else NEVER_RUN
        name = self._project.display_name(path, name)
        signals = self._signals(extent, *signals)
        return Change(_kind_of(first), name, extent, weight, signals, is_new_test, words)

    def _add_version(
        self,
        difference: FileDifference,
        fingerprint: Fingerprint,
        statement: int,
        propagation: Propagation,
        *,
        is_new: bool,
    ) -> None:
        """Apply the rules to the old or the new version of a statement at the top level."""
        path, definition = difference.path, fingerprint.definitions[statement]
        if definition.names != [EXPORTS] or definition.has_effect:
            propagation.add_definition(path, definition, is_new=is_new)
        else:
            propagation.add_references(Use.ATTRIBUTE.of(EXPORTS), Use.STRING.of(EXPORTS))
        if fingerprint is difference.old:
            propagation.add_statements(path, fingerprint.top_level, 1 << statement)
            if function := fingerprint.functions.get(definition.function):
                propagation.add_statements(path, function, ALL_STATEMENTS)
        is_autouse = fingerprint.top_level.mask_of(Trait.AUTOUSE) >> statement & 1
        if is_autouse or self._loads_more_or_less(difference, fingerprint, definition):
            propagation.add_module_indirectly(path)

    def _loads_more_or_less(
        self, difference: FileDifference, fingerprint: Fingerprint, definition: Definition
    ) -> bool:
        """Return whether a statement is an import that may matter apart from the name it binds."""
        if definition.role is not Role.IMPORT or not definition.sources:
            return False
        *packages, last = definition.sources[0].split(".")
        module = last if last in self._project.modules or not packages else packages[-1]
        key = Use.MODULE.of(module)
        if difference.old.top_level.mask_of(key) and difference.new.top_level.mask_of(key):
            return False
        own = self._project.modules.get(module, [])
        if own and not any(map(self._project.has_effects, own)):
            return False
        name = Use.NAME.of(definition.names[0])
        is_used = any(function.mask_of(name) for function in fingerprint.functions.values())
        return not is_used or self._code.files_with(key) in ([], [difference.path])

    def _add_for_unreferenced(
        self, difference: FileDifference, definition: Definition, extent: Extent
    ) -> None:
        """Add a module's tests for a public name that only data or a library can refer to."""
        is_public = not definition.qualified_name.startswith("_")
        is_test = self._project.holds_tests(difference.path)
        if is_public and not is_test and definition.role in (Role.ASSIGNMENT, Role.CLASS):
            extent.tests[Link.NAMESAKE].entries.update(difference.old.entries())
            extent.fallback = "no code is known to refer to it"

    # Installed distributions.

    def of_package(self, name: str, modules: Sequence[str]) -> Change:
        """Return the change of a distribution. The tests of the code that imports it go first."""
        extent = self._importers_of(modules)
        extent.is_everything, extent.fallback = True, "any test may depend on it"
        return Change(Kind.PACKAGE, name, extent, signals=self._signals(extent))

    def of_own_version(self) -> Change:
        """Return the change of the version in the project's metadata."""
        extent = self._importers_of(["metadata", "pkg_resources"])
        return Change(Kind.SETTING, "the project's version", extent, 0.0, is_exact=True)

    def _importers_of(self, modules: Iterable[str]) -> Extent:
        """Return all that follows from the statements that import one of some modules."""
        propagation = Propagation(self._project)
        propagation.add_references(*map(Use.MODULE.of, modules))
        return propagation.finish()

    # Signals for the order.

    def _named(self, references: Iterable[str]) -> list[Signal]:
        """Return a signal for each function or class that some references name.

        This leads, for example, from a changed URL pattern to the tests of its view.
        """
        groups: list[Tests] = []
        for word in sorted({key[1:] for key in references if key[0] in _WORD_USES}):
            found = [(path, x) for path, _, x in self._code.definitions_of(word)]
            found = [(path, x) for path, x in found if x.role in (Role.FUNCTION, Role.CLASS)]
            if not 0 < len(found) <= _MOST_NAMESAKES or len(groups) >= _MOST_WORDS:
                continue
            entries = set(self._code.entries_with(*_keys_of(word)))
            for path, definition in found:
                for function in self._code.fingerprint(path).functions.values():
                    is_method = function.name.startswith(f"{definition.qualified_name}.")
                    if is_method or function.name == definition.function:
                        entries.update(function.entries())
            if entries:
                groups.append(Tests(entries))
        return [Signal(NAMED / len(groups), tests) for tests in groups]


def _same_file(difference: FileDifference) -> Signal:
    return Signal(SAME_FILE, Tests(set(difference.old.entries())))


def _kind_of(definition: Definition) -> Kind:
    return Kind.FUNCTION if definition.role is Role.FUNCTION else Kind.NAME


def _by_name(fingerprint: Fingerprint, statements: Iterable[int]) -> dict[str, int]:
    """Group statements at a top level by the qualified name that they bind, each as a mask."""
    masks: dict[str, int] = {}
    for statement in statements:
        definition = fingerprint.definitions[statement]
        name = definition.qualified_name if definition.names or definition.has_effect else _INERT
        masks[name] = masks.get(name, 0) | 1 << statement
    return masks


def _exported_differently(difference: FileDifference, words: Collection[str]) -> set[str]:
    """Return the names that `import *` may bind with only one version of `__all__`.

    `words` are those that only one version of the list has.
    """
    old, new = difference.old, difference.new
    names = {name for each in (*old.definitions, *new.definitions) for name in each.names}
    has_both = all(word_of(EXPORTS) in each.statements_by_word for each in (old, new))
    # Without the list, `*` binds the names that the list leaves out too.
    return {name for name in names - {EXPORTS} if (word_of(name) in words) == has_both}


def _keys_of(word: str) -> list[str]:
    return [use.value + word for use in _WORD_USES]


def _words_in(function: Function, mask: int) -> set[str]:
    return {key[1:] for key in function.references_in(mask) if key[0] in _WORD_USES}
