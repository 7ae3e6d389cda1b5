"""Recovering the node ids of the test cases in a pytest report.

pytest writes `tests/api.v2/test_a.py::TestB::test_c` with the classname
`tests.api.v2.test_a.TestB`, perhaps after a `--junit-prefix`. Only the checkout, the stored tests
or a `file` attribute can say which dots were slashes.

In this module, *parts* are a classname split at its dots, and a *scope* is a node id without the
test's own name, such as `tests/api.v2/test_a.py::TestB`.
"""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

from ...nodeids import file_of, has_file
from ...store.keys import storable
from ..values import normalize
from .parsing import XmlCase

Parts = tuple[str, ...]

_TEST_MODULE = re.compile(r"test_\w*|\w+_test")
_GROUP_SUFFIX = re.compile(r"@[^\]@]*$")  # Added by pytest-xdist 3.8 under `--dist loadgroup`.
_ESCAPED_CONTROL = re.compile(r"#x(0[0-8BCEF]|1[0-9A-F]|7F)")  # Such as `#x1B` for ESC.
_MAX_CLASSNAME_SPLITS = 64


class NodeIds:
    """Recovers node ids from the files below `root` and from the tests that are already known."""

    def __init__(self, root: Path, known_tests: Collection[str]) -> None:
        self._root = root
        self._known_tests = frozenset(known_tests)
        self._known_files: dict[Parts, list[str]] = defaultdict(list)
        for path in sorted({file_of(key) for key in self._known_tests if has_file(key)}):
            # Other runners' names, such as `com.example.Suite::test`, do not begin with a path.
            if os.path.splitext(path)[1] and (path.endswith(".py") or "/" in path):
                self._known_files[_path_parts(path)].append(path)
        # Every report of a suite asks about the same folders and classnames.
        self._listing = cache(self._list_folder)
        self._scopes = cache(self._find_scopes)

    def resembles_pytest(self, case: XmlCase) -> bool:
        """Return whether a case looks like a Python test, judging by its file, name and classname.

        This recognizes a pytest report whose suite was renamed with `junit_suite_name`.
        """
        if case.file.endswith(".py"):
            return True
        if not case.name.startswith("test") or "/" in case.classname:
            return False
        parts = _parts(case.classname)
        if any(map(_TEST_MODULE.fullmatch, parts)):
            return True
        return any(".py" in scope for scope in self._scopes(parts))

    def resolve(self, cases: Sequence[XmlCase]) -> Iterator[tuple[str, bool]]:
        """Yield the node id of each case, and whether it is a guess from naming conventions.

        Pass all cases of one suite together, since a `--junit-prefix` is inferred from them all.
        """
        files = {case.classname: case.file.replace("\\", "/") for case in cases}
        prefix_length = self._prefix_length(files)
        parts = {classname: _parts(classname)[prefix_length:] for classname in files}
        scopes = {name: self._best_scopes(file, parts[name]) for name, file in files.items()}
        for case in cases:
            if found := scopes[case.classname]:
                yield self._choose(case.name, found), False
            else:
                yield _node_id(_guess_scope(parts[case.classname]), _restored(case.name)), True

    def _best_scopes(self, file: str, parts: Parts) -> list[str]:
        """Return a classname's possible scopes. Its `file` attribute wins if that file exists."""
        from_attribute = _scopes_from_attribute(file, parts)
        if from_attribute and os.path.isfile(self._root / file):
            return from_attribute
        return self._scopes(parts) or from_attribute

    def _choose(self, name: str, scopes: Sequence[str]) -> str:
        """Join a test's name to one of its scopes, preferring a node id that is already known."""
        keys = [_node_id(scope, _restored(name)) for scope in scopes]
        # What looked like an escape may be literal text. So may an `@`, outside Python files.
        keys += [_node_id(scope, name) for scope in scopes if "@" not in name or ".py" not in scope]
        return next((key for key in keys if key in self._known_tests), keys[0])

    def _prefix_length(self, files: dict[str, str]) -> int:
        """Return how many leading parts of the classnames are a `--junit-prefix`.

        `files` maps each classname to its `file` attribute. Only parts that all classnames share
        can be a prefix. The shortest prefix that resolves the most classnames is chosen.
        """
        classnames = [(_parts(classname), file) for classname, file in files.items()]
        levels = zip(*(parts[:-1] for parts, _ in classnames), strict=False)
        shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))

        def resolved(length: int) -> int:
            return sum(
                bool(self._scopes(parts[length:]) or _scopes_from_attribute(file, parts[length:]))
                for parts, file in classnames
            )

        return max(range(shared + 1), key=resolved)

    def _find_scopes(self, parts: Parts) -> list[str]:
        """Return the scopes that the checkout and the known tests allow, likeliest first.

        The more parts a scope's path accounts for, the likelier the scope is.
        """
        known = (
            (path, end)
            for end in range(1, len(parts) + 1)
            for path in self._known_files.get(parts[:end], ())
        )
        files = sorted([*self._files_on_disk("", parts, 0), *known], key=lambda file: -file[1])
        return [_scope(path, parts[end:]) for path, end in files if _can_be_classes(parts[end:])]

    def _files_on_disk(self, folder: str, parts: Parts, start: int) -> Iterator[tuple[str, int]]:
        """Yield `(path, end)` for each file below the folder that matches `parts[start:end]`."""
        entries = self._listing(folder)
        for end in range(start + 1, len(parts) + 1):
            dotted = ".".join(parts[start:end])
            for name, is_folder in filter(None, (entries.get(f"{dotted}.py"), entries.get(dotted))):
                if is_folder:
                    yield from self._files_on_disk(f"{folder}{name}/", parts, end)
                elif "." in name:
                    yield folder + name, end

    def _list_folder(self, folder: str) -> dict[str, tuple[str, bool]]:
        """Map each normalized name in a folder to its name on disk, and whether it is a folder."""
        try:
            with os.scandir(self._root / folder) as entries:
                return {normalize(entry.name): (entry.name, entry.is_dir()) for entry in entries}
        except OSError:
            return {}


def _restored(name: str) -> str:
    """Undo what a report does to a test's name: xdist's group suffix, and escaped controls."""
    name = _GROUP_SUFFIX.sub("", name)
    return _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), name)


def _node_id(scope: str, name: str) -> str:
    return storable(f"{scope}::{name}" if scope else name)


def _parts(classname: str) -> Parts:
    return tuple(classname.replace("\\", ".").split(".", _MAX_CLASSNAME_SPLITS))


def _path_parts(path: str) -> Parts:
    """Return the parts with which the classnames of a file's tests begin."""
    return _parts(normalize(path).removesuffix(".py").replace("/", "."))


def _scope(path: str, classes: Parts) -> str:
    return "::".join((path, *classes))


def _can_be_classes(parts: Parts) -> bool:
    """Return False for parts like `test_a.TestB`, where `test_a` is rather a deleted module."""
    return not any(map(_TEST_MODULE.fullmatch, parts[:-1]))


def _scopes_from_attribute(file: str, parts: Parts) -> list[str]:
    """Return the one scope that a `file` attribute gives, or none if it contradicts the parts.

    That happens for an inherited test, whose attribute names the file of the base class.
    """
    module = _path_parts(file)
    # unittest names a module from the folder where discovery began, so try each tail of the path.
    for start in range(len(module) if file else 0):
        size = len(module) - start
        if parts[:size] == module[start:]:
            return [_scope(file, parts[size:])]
    return []


def _guess_scope(parts: Parts) -> str:
    """Guess a scope from naming conventions alone.

    The module is the last part that is named like a test module, or else the last that is not
    capitalized, or else the first.
    """
    if not any(parts):
        return ""
    modules = [end for end, part in enumerate(parts, 1) if _TEST_MODULE.fullmatch(part)]
    lower_case = [end for end, part in enumerate(parts, 1) if not part[:1].isupper()]
    end = (modules or lower_case or [1])[-1]
    return _scope("/".join(filter(None, parts[:end])) + ".py", parts[end:])
