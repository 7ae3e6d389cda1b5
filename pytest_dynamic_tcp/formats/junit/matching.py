"""Finding the node ids behind the cases of a pytest report.

pytest writes `tests/api.v2/test_a.py::TestB::test_c` as the classname `tests.api.v2.test_a.TestB`,
perhaps behind a `--junit-prefix`. Only the checkout, the stored tests or a `file` attribute can say
which dots were slashes.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ...history.keys import storable
from ...nodeids import file_of, has_file
from ..values import tidy
from .parsing import XmlCase

Parts = tuple[str, ...]

_TEST_MODULE = re.compile(r"test_\w*|\w+_test")
_GROUP_SUFFIX = re.compile(r"@[^\]@]*$")  # Added by pytest-xdist 3.8 under `--dist loadgroup`.
_ESCAPED_CONTROL = re.compile(r"#x(0[0-8BCEF]|1[0-9A-F]|7F)")
_MOST_PARTS = 64


@dataclass(frozen=True)
class Placed:
    key: str
    sure: bool


class NodeIds:
    def __init__(self, root: Path, known_tests: Collection[str]) -> None:
        self._root = root
        self._known = frozenset(known_tests)
        self._known_files: dict[Parts, list[str]] = defaultdict(list)
        for path in sorted({file_of(key) for key in self._known if has_file(key)}):
            if os.path.splitext(path)[1] and (path.endswith(".py") or "/" in path):
                self._known_files[_dotted(path)].append(path)
        self._listings: dict[str, dict[str, tuple[str, bool]]] = {}
        self._found: dict[Parts, list[str]] = {}

    def resembles_pytest(self, case: XmlCase) -> bool:
        """For a report whose suite was renamed with `junit_suite_name`."""
        if case.file.endswith(".py"):
            return True
        if not case.name.startswith("test") or "/" in case.classname:
            return False
        parts = _parts(case.classname)
        if any(map(_TEST_MODULE.fullmatch, parts)):
            return True
        return any(".py" in scope for scope in self._scopes(parts))

    def place(self, cases: Sequence[XmlCase]) -> list[Placed]:
        """The keys of one suite's cases.

        Those that are not sure follow pytest's naming conventions.
        """
        files = {case.classname: case.file.replace("\\", "/") for case in cases}
        skip = self._prefix_length(files)
        scopes = {}
        for classname, file in files.items():
            parts = _parts(classname)[skip:]
            scopes[classname] = (
                self._scopes_with(file, parts),
                _guess_scope(parts),
            )
        return [self._choose(case.name, *scopes[case.classname]) for case in cases]

    def _scopes_with(self, file: str, parts: Parts) -> list[str]:
        """A `file` attribute has the last word only if that file is here."""
        by_file = _scopes_in(file, parts)
        if by_file and os.path.isfile(self._root / file):
            return by_file
        return self._scopes(parts) or by_file

    def _choose(self, name: str, scopes: Sequence[str], guess: str) -> Placed:
        plain = _ESCAPED_CONTROL.sub(
            lambda match: chr(int(match[1], 16)), _GROUP_SUFFIX.sub("", name)
        )
        keys = [storable(f"{scope}::{plain}" if scope else plain) for scope in scopes or [guess]]
        if plain != name:
            keys += [
                storable(f"{scope}::{name}")
                for scope in scopes
                if "@" not in name or ".py" not in scope
            ]
        return Placed(next((key for key in keys if key in self._known), keys[0]), bool(scopes))

    def _prefix_length(self, files: dict[str, str]) -> int:
        """How many shared first parts to drop from the classnames, to place the most of them."""
        all_parts = [(_parts(classname), file) for classname, file in files.items()]
        levels = zip(*(parts[:-1] for parts, _ in all_parts), strict=False)
        shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))

        def placed(skip: int) -> int:
            return sum(
                bool(self._scopes(parts[skip:]) or _scopes_in(file, parts[skip:]))
                for parts, file in all_parts
            )

        return 0 if placed(0) == len(all_parts) else max(range(shared + 1), key=placed)

    def _scopes(self, parts: Parts) -> list[str]:
        """Each `path::Class` that these parts may stand for, the likeliest first."""
        if parts not in self._found:
            known = (
                (path, end)
                for end in range(1, len(parts) + 1)
                for path in self._known_files.get(parts[:end], ())
            )
            files = sorted([*self._on_disk("", parts, 0), *known], key=lambda file: -file[1])
            self._found[parts] = [
                _scope(path, parts[end:]) for path, end in files if _are_classes(parts[end:])
            ]
        return self._found[parts]

    def _on_disk(self, folder: str, parts: Parts, start: int) -> Iterator[tuple[str, int]]:
        """Files below the folder that account for `parts[start:end]`, each with its `end`."""
        entries = self._listing(folder)
        for end in range(start + 1, len(parts) + 1):
            dotted = ".".join(parts[start:end])
            for name, is_folder in filter(None, (entries.get(f"{dotted}.py"), entries.get(dotted))):
                if is_folder:
                    yield from self._on_disk(f"{folder}{name}/", parts, end)
                elif "." in name:
                    yield folder + name, end

    def _listing(self, folder: str) -> dict[str, tuple[str, bool]]:
        if folder not in self._listings:
            self._listings[folder] = {}
            with suppress(OSError), os.scandir(self._root / folder) as entries:
                self._listings[folder] = {
                    tidy(entry.name): (entry.name, entry.is_dir()) for entry in entries
                }
        return self._listings[folder]


def _parts(classname: str) -> Parts:
    return tuple(classname.replace("\\", ".").split(".", _MOST_PARTS))


def _dotted(path: str) -> Parts:
    return _parts(tidy(path).removesuffix(".py").replace("/", "."))


def _scope(path: str, classes: Parts) -> str:
    return "::".join((path, *classes))


def _are_classes(parts: Parts) -> bool:
    """False for `test_a.TestB`, which is a module that is gone rather than a class."""
    return not any(map(_TEST_MODULE.fullmatch, parts[:-1]))


def _scopes_in(file: str, parts: Parts) -> list[str]:
    """The scope that a `file` attribute gives.

    For an inherited test it names the base class's file, and gives none.
    """
    module = _dotted(file)
    # unittest names a module from the folder where discovery began.
    for start in range(len(module) if file else 0):
        size = len(module) - start
        if parts[:size] == module[start:]:
            return [_scope(file, parts[size:])]
    return []


def _guess_scope(parts: Parts) -> str:
    if not any(parts):
        return ""
    modules = [end for end, part in enumerate(parts, 1) if _TEST_MODULE.fullmatch(part)]
    lower_case = [end for end, part in enumerate(parts, 1) if not part[:1].isupper()]
    end = (modules or lower_case or [1])[-1]
    return _scope("/".join(filter(None, parts[:end])) + ".py", parts[end:])
