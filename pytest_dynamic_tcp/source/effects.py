"""All tests that a change can have broken, for `--tcp-affected`.

`changes.py` guesses where a failure is likely, and a wrong guess costs seconds. Here a wrong
guess would hide a failure. So whatever is not known to be narrow is taken to be wide:

    a statement in a function is replaced    the tests that ran that statement
    any other edit in a function             the tests that ran the function
    a function that ran at import            also the tests of the file that was being imported
    a name at module or class level          the tests that use it, or a name that is made of it
    anything else in a file of tests         the tests of that file, and of those that import it
    anything else                            all tests
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ..history.footprints.outlines import (
    CACHED,
    EXPORTS,
    HEADER,
    KEEPS,
    SIDE_EFFECT,
    SUBPROCESS,
    TOP_LEVEL,
    Function,
    Outline,
    bits_of,
    digest_of,
)
from ..history.notes.affected import EVERY_FILE, Effect, Inventory
from .changed_files import read_source
from .changes import is_prose
from .code_map import CodeMap, Mentions, Name, module_name
from .differences import Alignment, Differences, Edit, Pair, display_name, mask_of, mentioned_in
from .outlining import outline_of

_MOST_NAMES = 200
"""That are made of a changed one."""
_READ_BY_OTHERS = ("conftest", "settings")
"""Modules whose names pytest or a framework reads, where no outline shows it."""


@dataclass
class _Reach:
    """An effect in the making."""

    entries: set[int] = field(default_factory=set)
    files: set[str] = field(default_factory=set)
    doubt: str = ""
    """Completes "it changed, and ..."."""

    def take_all(self, doubt: str) -> None:
        if EVERY_FILE not in self.files:
            self.files.add(EVERY_FILE)
            self.doubt = doubt

    @property
    def is_empty(self) -> bool:
        return not self.entries and not self.files


class EffectFinder:
    """Use it after `compare`, which has carried the footprints over to the new outlines."""

    def __init__(
        self, code: CodeMap, root: Path, differences: Differences, inventory: Inventory
    ) -> None:
        self._code = code
        self._root = root
        self._differences = differences
        self._inventory = inventory
        self._mentions = Mentions(code)
        self.outdated: set[str] = set()
        """The files that may now hold other tests, or skip other ones. `effects` fills it in."""

    def effects(self, is_declared: Callable[[str], bool]) -> list[Effect]:
        """`is_declared` tells the files whose tests `depends` names."""
        found = list(self._reaches(is_declared))
        for path in self._differences.paths & self._inventory.files.keys():
            self.outdated |= self._with_importers(path)
        effects = []
        for name, reach in found:
            reason = f"`{name}` changed"
            if reach.doubt:
                reason += f", and {reach.doubt}"
            self.outdated |= reach.files
            if not reach.is_empty:
                entries, files = sorted(reach.entries), sorted(reach.files)
                effects.append(Effect(reason, entries, files, bool(reach.doubt)))
        if effects and SUBPROCESS in self._code.files:
            first = next(name for name, reach in found if not reach.is_empty)
            reason = f"`{first}` changed, and it starts a process"
            effects.append(Effect(reason, self._code.outline(SUBPROCESS).entries()))
        return effects

    def _reaches(self, is_declared: Callable[[str], bool]) -> Iterator[tuple[str, _Reach]]:
        differences = self._differences
        for pair, alignment in differences.alignments:
            if pair.old.name == TOP_LEVEL:
                for edit in alignment.edits:
                    yield _label_of(pair, edit), self._in_top_level(pair, edit)
            elif alignment.edits or pair.old_path:
                yield display_name(pair.path, pair.new.name), self._in_function(pair, alignment)
        for path in differences.before:
            yield path, self._as_data(path, is_declared)
        for path in differences.broken:
            yield path, self._or_nearby(_Reach(), path, "it cannot be parsed")
        for path in differences.strangers:
            reach = _Reach()
            if path in self._inventory.files or path in self._inventory.used:
                self._add_text_readers(reach, path)
            elif not (is_prose(path) or is_declared(path) or self._has_tests(path)):
                reach.take_all("no test is known to use it")
            yield path, reach

    # Functions.

    def _in_function(self, pair: Pair, alignment: Alignment) -> _Reach:
        old, new, reach = pair.old, pair.new, _Reach()
        self._add_importers(reach, pair.old_path or pair.path, old)
        is_test = new.is_test and self._inventory.holds_test_functions(pair.path)
        if pair.old_path or old.name != new.name or not (old.digests and new.digests):
            self._add_coming_or_going(reach, pair, is_test=is_test)
        elif any(0 in edit.old or 0 in edit.new for edit in alignment.edits):
            reach.entries.update(old.entries())
            if not is_test:
                self._add_header(reach, pair)
        else:
            self._add_statements(reach, pair, alignment.edits)
        if new.mentioning(CACHED):  # Only the first of its callers was seen to run it.
            self._add_namers(reach, new)
        self._add_names(reach, self._made_at_import_by(pair))
        if is_test:
            return reach
        if not old.number:
            self._add_possible_callers(reach, pair)
        return self._or_nearby(reach, pair.path, "no test is known to reach it")

    def _add_statements(self, reach: _Reach, pair: Pair, edits: Iterable[Edit]) -> None:
        for edit in edits:
            is_narrow = _keeps_shape(pair, edit) and not pair.new.mentioning(KEEPS)
            entries = pair.old.entries(mask_of(edit.old)) if is_narrow else []
            reach.entries.update(entries or pair.old.entries())

    def _add_header(self, reach: _Reach, pair: Pair) -> None:
        """Decorators and default values take effect at import."""
        self._add_namers(reach, pair.new)
        is_fixture = (pair.old.mentioning("fixture") | pair.new.mentioning("fixture")) & HEADER
        if is_fixture or pair.old.decorators != pair.new.decorators:
            self._add_unknown(reach, pair.path, "its decorator may concern any test")

    def _add_coming_or_going(self, reach: _Reach, pair: Pair, *, is_test: bool) -> None:
        """It is new, gone, renamed or moved."""
        old, new, old_path = pair.old, pair.new, pair.old_path or pair.path
        reach.entries.update(old.entries())
        if new.digests and new.class_name:  # It may override a method, or a test.
            self._add_namers(reach, new)
        if is_test:
            return
        for path, function in (old_path, old), (pair.path, new):
            is_found_by_name = function.short_name.startswith("pytest_") or function.decorators
            if is_found_by_name or self._is_read_by_others(path):
                self._add_unknown(reach, path, "may concern any test")
        if new.digests:
            self._add_possible_callers(reach, pair)
        if old.digests and not old.class_name:
            self._add_stranded_importers(reach, old_path, [old.short_name])

    def _add_possible_callers(self, reach: _Reach, pair: Pair) -> None:
        """Of a function that no test has run. A library may call a method, or pytest a hook."""
        function = pair.new
        if function.short_name.startswith("pytest_"):
            self._add_unknown(reach, pair.path, "may concern any test")
        self._add_namers(reach, function)
        if function.class_name and not pair.old.digests:
            self._add_names(reach, [digest_of(function.class_name)])

    def _add_namers(self, reach: _Reach, function: Function) -> None:
        name = Name(function.short_name, "", function.class_name).as_users_spell_it()
        reach.entries.update(self._mentions.naming(digest_of(name.text)))

    def _made_at_import_by(self, pair: Pair) -> list[str]:
        """The names that it may have a part in, beyond what the watch on imports has seen."""
        top_level = self._outline(pair.path).top_level
        mask = top_level.mentioning(pair.new.short_name)
        if pair.path in self._inventory.modules:
            mask &= top_level.mentioning(CACHED)
        statements = bits_of(mask, len(top_level.defines))
        return [digest_of(name) for each in statements for name in _names_of(top_level, each)]

    # Names at module and class level.

    def _in_top_level(self, pair: Pair, edit: Edit) -> _Reach:
        old, new, path, reach = pair.old, pair.new, pair.path, _Reach()
        old_names = {name for each in edit.old for name in _names_of(old, each)}
        new_names = {name for each in edit.new for name in _names_of(new, each)}
        words = mentioned_in(old, edit.old) | mentioned_in(new, edit.new)
        if old_names | new_names == {EXPORTS}:
            exported = mentioned_in(old, edit.old) ^ mentioned_in(new, edit.new)
            self._add_names(reach, [*exported, digest_of(EXPORTS)])
            return reach
        if digest_of(SIDE_EFFECT) in words or self._is_read_by_others(path):
            self._add_unknown(reach, path, "what that does at import may concern any test")
        reach.entries.update(old.entries(mask_of(edit.old)))  # As in a lambda.

        names = old_names | new_names
        classes = [
            *(old.classes[each] for each in edit.old),
            *(new.classes[each] for each in edit.new),
        ]
        is_new = not edit.old and names.isdisjoint(name for each in old.defines for name in each)
        if any(classes):
            files = None
        elif is_new:
            files = {path}
        else:
            files = self._files_that_see(names, path)
        self._add_names(reach, map(digest_of, names), files)
        still_there = {name for names in new.defines for name in names}
        self._add_stranded_importers(reach, path, old_names - still_there)
        if reach.is_empty:
            reach.take_all("no test is known to use it")
        return reach

    def _files_that_see(self, names: Collection[str], origin: str) -> set[str] | None:
        """None for any file: one that imports such a name may hand it on under its own."""
        module = module_name(origin)
        files = set(self._code.mentioning(digest_of(module))) - {origin}
        for path in files:
            top_level = self._code.outline(path).top_level
            imports = top_level.mentioning(module)
            if any(imports & top_level.mentioning(name) for name in (*names, "*")):
                return None
        # Within a package, `from . import name` does not spell the package out.
        return None if origin.endswith("__init__.py") else {origin, *files}

    def _add_names(
        self, reach: _Reach, digests: Iterable[str], files: Collection[str] | None = None
    ) -> None:
        """The users of these names in these files, and of all that is made of them at import."""
        given = set(digests)
        names = sorted(given)
        for digest in names:  # It grows meanwhile.
            if len(names) > _MOST_NAMES:
                reach.take_all("very much is made of it at import")
            if EVERY_FILE in reach.files:
                return
            for path in self._code.mentioning(digest):
                if files is None or path in files or digest not in given:
                    made = self._add_uses_in(reach, path, digest)
                    names += sorted(set(map(digest_of, made)).difference(names))

    def _add_uses_in(self, reach: _Reach, path: str, digest: str) -> Iterator[str]:
        """Gives the names that this file makes of the name."""
        outline = self._code.outline(path)
        for function in outline.functions.values():
            mask = function.mentions.get(digest, 0)
            if function.class_name and digest_of(function.class_name) == digest:
                reach.entries.update(function.entries())
            if not mask:
                continue
            reach.entries.update(function.entries(mask))
            self._add_importers(reach, path, function)
            if function.is_test and mask & HEADER:  # As in `skipif` or `parametrize`.
                self.outdated.add(path)
            if function.mentioning(CACHED):
                yield function.short_name
        top_level = outline.top_level
        for statement in bits_of(top_level.mentions.get(digest, 0), len(top_level.defines)):
            if digest in map(digest_of, top_level.defines[statement]):
                continue  # An import of the name, or a namesake.
            has_side_effect = top_level.mentioning(SIDE_EFFECT) >> statement & 1
            if has_side_effect or self._is_read_by_others(path):
                self._add_unknown(reach, path, f"{path} uses it at import")
            yield from _names_of(top_level, statement)

    def _add_stranded_importers(self, reach: _Reach, origin: str, gone: Collection[str]) -> None:
        """A file that still imports a name which is gone can no longer be imported itself."""
        for name in gone:
            for path in self._code.mentioning(digest_of(name)):
                top_level = self._code.outline(path).top_level
                if top_level.mentioning(name) & top_level.mentioning(module_name(origin)):
                    self._add_unknown(reach, path, f"{path} may still import it")

    # Files.

    def _as_data(self, path: str, is_declared: Callable[[str], bool]) -> _Reach:
        """A module too is data, to a test that opens it."""
        reach = _Reach(set(self._differences.before[path].entries_of_readers()))
        self._add_text_readers(reach, path)
        is_known = path.endswith(".py") or path in self._inventory.files or is_declared(path)
        if reach.is_empty and not is_known and not is_prose(path):
            reach.take_all("no test is known to use it")
        return reach

    def _add_text_readers(self, reach: _Reach, path: str) -> None:
        """Those that read it during collection."""
        for module in self._inventory.used.get(path, ()):
            self._add_unknown(reach, module, "it is read at import")
        if path in self._inventory.files and self._inventory.files[path].has_others:
            reach.files.add(path)

    def _has_tests(self, path: str) -> bool:
        """A file that collection has not met. Its tests are new, and run for that reason."""
        if not path.endswith(".py") or module_name(path) == "conftest":
            return False
        outline = outline_of(read_source(self._root / path) or b"") or Outline()
        return any(function.is_test for function in outline.functions.values())

    def _is_read_by_others(self, path: str) -> bool:
        file = PurePosixPath(path)
        is_special = file.stem.endswith(_READ_BY_OTHERS) or file.parent.name in _READ_BY_OTHERS
        return is_special or self._inventory.holds_test_functions(path)

    def _add_importers(self, reach: _Reach, path: str, function: Function) -> None:
        """Python 3.10 knows a running function only by its short name."""
        for name in function.name.partition("#")[0], function.short_name:
            for module in self._inventory.used.get(f"{path}::{name}", ()):
                self._add_unknown(reach, module, "it takes effect at import")

    def _add_unknown(self, reach: _Reach, module: str, doubt: str) -> None:
        """This module may be anything after its import. One of tests concerns only its own."""
        file = self._inventory.files.get(module)
        if file is None or (module.endswith(".py") and not file.has_functions):
            reach.take_all(doubt)
            return
        for path in self._with_importers(module):
            reach.files.add(path)
            reach.entries.update(self._outline(path).entries())

    def _with_importers(self, path: str) -> set[str]:
        """A file of tests may take a base class, or cases, from another."""
        if not self._inventory.holds_test_functions(path):
            return {path}
        paths = [path]
        for imported in paths:  # It grows meanwhile.
            name = module_name(imported)
            for other in self._code.mentioning(digest_of(name)):
                if other not in paths and self._code.outline(other).top_level.mentioning(name):
                    paths.append(other)
        return set(paths)

    def _or_nearby(self, reach: _Reach, path: str, doubt: str) -> _Reach:
        """If no test is known, those that run anything in the file, and failing that all."""
        if not reach.is_empty:
            return reach
        reach.doubt = doubt
        if not self._is_read_by_others(path):
            reach.entries.update(self._outline(path).entries())
        if reach.is_empty:
            self._add_unknown(reach, path, doubt)
        return reach

    def _outline(self, path: str) -> Outline:
        if path in self._code.files:
            return self._code.outline(path)
        return self._differences.before.get(path, Outline())


def _keeps_shape(pair: Pair, edit: Edit) -> bool:
    """Whether just the tests that ran the old statements will run the new ones."""
    old = [(pair.old.depths[each], pair.old.keys[each : each + 1]) for each in edit.old]
    new = [(pair.new.depths[each], pair.new.keys[each : each + 1]) for each in edit.new]
    return old == new or not new


def _names_of(top_level: Function, statement: int) -> list[str]:
    """Those that it defines, and those of the classes that it stands in."""
    names = [*top_level.defines[statement], top_level.classes[statement]]
    depth = top_level.depths[statement]
    while depth:
        statement -= 1
        if top_level.depths[statement] < depth:
            depth = top_level.depths[statement]
            names.append(top_level.classes[statement])
    return list(filter(None, names))


def _label_of(pair: Pair, edit: Edit) -> str:
    version, statement = (pair.new, edit.new[0]) if edit.new else (pair.old, edit.old[0])
    names = [version.classes[statement], *version.defines[statement][:1]]
    return display_name(pair.path, ".".join(filter(None, names)))
