"""Where a change has probably broken a test, for the order of a run."""

import math
import re
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

from ..history.footprints.outlines import (
    ALL_STATEMENTS,
    CACHED,
    HEADER,
    SUBPROCESS,
    TOP_LEVEL,
    Outline,
    digest_of,
)
from ..history.footprints.tables import Change, Hint, Kind
from .changed_files import read_source
from .code_map import CodeMap, Mentions, Name, module_name
from .differences import Alignment, Differences, Edit, Pair, display_name, mentioned_in
from .outlining import outline_of
from .project_files import BINARIES

# The tests that reach a change share a weight of 1. These further weights go to the tests that:
SAME_FUNCTION = 0.05  # run other statements of its function
SAME_WORD = 1.0  # reach it, and name its function, or a word that the edit has added or removed
NAMESAKE = 0.3  # use a name like the changed one, in a file that does not seem to know of it
SAME_CLASS = 0.3  # use the class of a changed attribute
SAME_KEY = 1.0  # name a changed data file, or the key of a changed item of a dict
SAME_FILE = 0.02  # run anything in its file
NAMED = 1.0  # run something that it names, if it seems to run only at import
START_PROCESSES = 0.05  # start a process, in which nothing is traced
NEVER_RUN = 0.3
"""The weight of a change in a function that no test has run. It may run at import."""
_PROSE = re.compile(
    r"\.(md|rst|adoc|png|jpe?g|gif|svg|pdf)$|(^|/)\.(git[^/]*|editorconfig|pre-commit[^/]*)(/|$)"
    r"|(^|/)__pycache__/"
    r"|(^|/)(README|LICEN[CS]E|COPYING|CHANGE(S|LOG)|HISTORY|NEWS|AUTHORS|NOTICE)(\.txt)?$"
)
_COMPILED = (".pyx", ".pxd", ".c", ".cc", ".cpp", ".h", ".hpp", ".rs", ".f90", *BINARIES)
_MOST_WORDS = 30


def find_changes(code: CodeMap, root: Path, differences: Differences) -> list[Change]:
    before = differences.before
    finder = _Finder(code, before)
    changes = []
    for pair, alignment in differences.alignments:
        changes += _or_unknown(pair.path, finder.changes_in(pair, alignment))
    for path in before:
        if before[path].is_data and (not path.endswith(".py") or before[path].entries()):
            changes += _or_unknown(path, finder.in_data(path))
    for path in differences.strangers:
        found = finder.in_module(root, path) if path.endswith(".py") else finder.in_data(path)
        changes += _or_unknown(path, found)
    return changes + [Change.unknown(path) for path in sorted(code.lost & before.keys())]


def is_prose(path: str) -> bool:
    """Such a file concerns no test, unless the project opens it or names it."""
    return _PROSE.search(path) is not None


def package_changes(code: CodeMap, modules: Mapping[str, Sequence[str]]) -> list[Change]:
    """`modules` has, for each installed package that has changed, the names that import it."""
    own = {PurePosixPath(part).stem for path in code.files for part in path.split("/")[:2]}
    mentions = Mentions(code)
    changes = []
    for package, names in modules.items():
        if own.isdisjoint(names):  # The project's own version may change with every commit.
            entries = mentions.users_of([Name(name, "") for name in names]).likely
            hints = [Hint(NAMESAKE, _in_files_naming(code, name)) for name in names]
            changes.append(Change(Kind.PACKAGE, package, 1.0, entries, _without_empty(hints)))
    return changes


def hints_behind_caches(code: CodeMap, numbers: Sequence[int]) -> list[Hint]:
    """`numbers` are those of the functions and files that only the tests of one change have run.

    A test that names one of them without running it has probably had its result from a cache, which
    one of those tests has filled. So has a test that runs the rest of a function that names one.
    """
    mentions = Mentions(code)
    naming: list[int] = []
    near: list[int] = []
    for path, function in filter(None, map(code.function_numbered, numbers)):
        is_file = function.name == TOP_LEVEL
        digest = digest_of(PurePosixPath(path).name if is_file else function.short_name)
        if is_file or mentions.is_rare(digest):
            naming += mentions.naming(digest)
            near += mentions.naming(digest, anywhere_in_function=True)
    return _without_empty([Hint(NAMESAKE, naming), Hint(SAME_FUNCTION, near)])


def _or_unknown(path: str, changes: Iterator[Change]) -> list[Change]:
    """A fault of ours in one file costs only the signal of that file."""
    try:
        return list(changes)
    except sqlite3.Error:
        raise
    except Exception:
        return [Change.unknown(path)]


def _in_files_naming(code: CodeMap, word: str) -> list[int]:
    return [
        entry for path in code.mentioning(digest_of(word)) for entry in code.outline(path).entries()
    ]


class _Finder:
    """Turns edits into changes. Footprints must already have been carried to the new outlines."""

    def __init__(self, code: CodeMap, before: dict[str, Outline]) -> None:
        self._code = code
        self._before = before
        self._mentions = Mentions(code)

    def changes_in(self, pair: Pair, alignment: Alignment) -> Iterator[Change]:
        if pair.old.name == TOP_LEVEL:
            yield from self._top_level_changes(pair, alignment)
        elif not pair.old.number or not pair.new.digests:
            if alignment.edits and not _is_new_test(pair):
                yield self._whole_function(pair)
        else:
            edits = [(alignment.reaching(edit), edit) for edit in alignment.edits]
            if pair.old_path:
                edits.append((HEADER, Edit(range(0), range(0))))
            # Ten edits in one function are more suspect than one, but not ten times as much.
            for mask, edit in edits:
                yield self._statements(pair, edit, mask, 1 / math.sqrt(len(edits)))

    def in_data(self, path: str) -> Iterator[Change]:
        name = PurePosixPath(path).name
        names = [name, name.partition(".")[0]] if name.endswith(_COMPILED) else [name]
        opening = self._before[path].entries() if path in self._before else []
        naming = self._mentions.users_of([Name(each, "") for each in names]).likely
        near = [entry for each in names for entry in _in_files_naming(self._code, each)]
        hints = [Hint(SAME_KEY, naming if opening else []), Hint(SAME_FILE, near)]
        if opening or naming or near or not is_prose(path):
            hints += self._in_child_processes()
            yield Change(Kind.FILE, path, 1.0, opening or naming, _without_empty(hints))

    def in_module(self, root: Path, path: str) -> Iterator[Change]:
        """It is new, or no test has loaded it. A child process may, or a framework."""
        functions = (outline_of(read_source(root / path) or b"") or Outline()).functions.values()
        if any(function.is_test for function in functions):
            return  # New tests are changes of their own.
        naming = self._mentions.users_of([Name(module_name(path), "")]).likely
        named = {digest for function in functions for digest in function.mentions}
        hints = [Hint(NAMESAKE, naming), *self._named(named), *self._in_child_processes()]
        yield Change(Kind.FILE, path, NEVER_RUN, [], _without_empty(hints))

    def _statements(self, pair: Pair, edit: Edit, mask: int, weight: float) -> Change:
        entries = pair.old.entries(mask)
        if pair.new.mentioning(CACHED):
            # Only the first of its callers was seen to run it.
            entries += self._mentions.users_of([_name_of(pair)]).likely
        hints = [Hint(SAME_FUNCTION, pair.old.entries()), *self._hints_for(pair.path)]
        # Of all that run a changed statement, those are about it that use a word that came or went.
        words = mentioned_in(pair.old, edit.old) ^ mentioned_in(pair.new, edit.new)
        for digest in [digest_of(_name_of(pair).text), *sorted(words)[:_MOST_WORDS]]:
            if naming := self._mentions.tests_naming(digest):
                hints.append(Hint(SAME_WORD, naming, narrows=True))
        name = display_name(pair.path, pair.new.name)
        return Change(Kind.FUNCTION, name, weight, entries, hints, is_exact=True)

    def _whole_function(self, pair: Pair) -> Change:
        """It is new, gone, or was never seen to run."""
        users = self._mentions.users_of([_name_of(pair)])
        hints = [Hint(NAMESAKE, users.possible), *self._hints_for(pair.path)]
        entries = pair.old.entries() + users.likely
        if not entries:
            hints += self._named(pair.new.mentions)
        name = display_name(pair.path, pair.new.name)
        weight = 1.0 if pair.old.number else NEVER_RUN
        return Change(Kind.FUNCTION, name, weight, entries, _without_empty(hints))

    def _top_level_changes(self, pair: Pair, alignment: Alignment) -> Iterator[Change]:
        is_run = len(self._before[pair.path].entries()) > 1
        was_opened = pair.old.number and pair.old.digests
        if alignment.edits and was_opened and not is_run:  # To its tests, it is data.
            yield Change(Kind.FILE, pair.path, 1.0, pair.old.entries())
        for edit in alignment.edits:
            names = list(dict.fromkeys(_names_in(pair, edit)))
            users = self._mentions.users_of([name.as_users_spell_it() for name in names])
            entries = users.likely + pair.old.entries(alignment.reaching(edit) if edit.old else 0)
            class_users = self._class_users(names)
            entries = entries or class_users
            hints = [Hint(NAMESAKE, users.possible), Hint(SAME_CLASS, class_users)]
            if not entries:
                hints += self._named(
                    mentioned_in(pair.old, edit.old) | mentioned_in(pair.new, edit.new)
                )
            hints += (Hint(SAME_KEY, self._mentions.naming(key)) for key in _keys_in(pair, edit))
            hints += self._hints_for(pair.path)
            label = ".".join(filter(None, (names[0].class_name, names[0].text))) if names else ""
            weight = 1 / math.sqrt(len(alignment.edits))
            name = display_name(pair.path, label)
            yield Change(Kind.NAME, name, weight, entries, _without_empty(hints))

    def _class_users(self, names: Sequence[Name]) -> list[int]:
        """A library may read the attribute, and then the project never mentions it."""
        classes = [Name(name.class_name, name.path) for name in names if name.class_name]
        entries = self._mentions.users_of(classes).likely
        for name in classes:
            for function in self._before[name.path].functions.values():
                if function.class_name == name.text:
                    entries += function.entries(ALL_STATEMENTS)
        return entries

    def _hints_for(self, path: str) -> list[Hint]:
        outline = self._before.get(path) or self._code.outline(path)
        return _without_empty([Hint(SAME_FILE, outline.entries()), *self._in_child_processes()])

    def _in_child_processes(self) -> list[Hint]:
        if SUBPROCESS not in self._code.files:
            return []
        return [Hint(START_PROCESSES, self._code.outline(SUBPROCESS).entries())]

    def _named(self, digests: Collection[str]) -> list[Hint]:
        """What no test names is read by a framework: a route leads to the tests of its view."""
        groups = list(filter(None, self._mentions.running(digests)))
        return [Hint(NAMED / len(groups), entries) for entries in groups]


def _is_new_test(pair: Pair) -> bool:
    """It is a place of its own, and concerns no other test."""
    return not pair.old.number and pair.new.is_test


def _names_in(pair: Pair, edit: Edit) -> Iterator[Name]:
    for version, statements in (pair.new, edit.new), (pair.old, edit.old):
        for statement in statements:
            for text in version.defines[statement]:
                yield Name(text, pair.path, version.classes[statement])


def _keys_in(pair: Pair, edit: Edit) -> list[str]:
    keys = {pair.new.keys[s] for s in edit.new} | {pair.old.keys[s] for s in edit.old}
    return sorted(keys - {""})


def _name_of(pair: Pair) -> Name:
    return Name(pair.new.short_name, pair.path, pair.new.class_name).as_users_spell_it()


def _without_empty(hints: Sequence[Hint]) -> list[Hint]:
    return [hint for hint in hints if hint.entries]
