"""Digests of tests' source, by which an order dependency lapses when a test is edited."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Iterable
from functools import cache

from ..nodeids import file_of, names_of
from ..store.notes.dependence import OrderDependency
from ..tracing.project import ProjectFiles, read_source
from .syntax import parse

_LENGTH = 12
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


class SourceDigests:
    """Gives a digest of the source of tests, and reads each file only once.

    Stores hold these digests, so any change to how they are made lets every order dependency lapse.
    """

    def __init__(self, project: ProjectFiles) -> None:
        self._project = project
        self._read = cache(self._read_file)

    def of(self, *tests: str) -> str:
        """Return one digest of the source of some tests. Indentation does not count."""
        digest = hashlib.sha256()
        for test in filter(None, tests):
            digest.update(b"\n".join(line.strip() for line in self._lines_of(test)))
        return digest.hexdigest()[:_LENGTH]

    def in_force(self, dependencies: Iterable[OrderDependency]) -> list[OrderDependency]:
        """Return the order dependencies whose two tests have not been edited since."""
        return [
            dependency
            for dependency in dependencies
            if dependency.fingerprint == self.of(dependency.test, dependency.cause)
        ]

    def _lines_of(self, test: str) -> list[bytes]:
        """Return the lines of a test's function, or else of its class or its whole file."""
        lines, body = self._read(file_of(test))
        found = lines
        for name in names_of(test):
            named = [node for node in body if isinstance(node, _Definition) and node.name == name]
            if not named:
                break
            found = lines[named[-1].lineno - 1 : named[-1].end_lineno]
            body = named[-1].body
        return found

    def _read_file(self, file: str) -> tuple[list[bytes], list[ast.stmt]]:
        source = (
            read_source(self._project.root / file) if self._project.holds(file) else None
        ) or b""
        tree = parse(source)
        return source.splitlines(), tree.body if tree else []
