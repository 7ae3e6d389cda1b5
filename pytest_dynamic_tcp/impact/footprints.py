"""Turning the visits that a tracer has reported into the entries of footprints."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from itertools import count
from pathlib import Path

from ..store.footprints.fingerprints import HEADER, IMPORT, SUBPROCESS, TEXT, Fingerprint, Function
from ..store.footprints.tables import FileState
from ..store.notes.impact import Imports
from ..tracing.events import Visit
from ..tracing.tracer import IMPORTED, ImportTrace
from .code_map import CodeMap
from .files import state_of
from .fingerprinting import read_fingerprint

MOST_ENTRIES = 12_000_000
"""The limit for a suite. Each test gets an equal share, past which files stand in for functions."""
_LEAST_SHARE = 10
_MOST_DEPTH = 40
"""Library calls that are further from a read are not told apart."""


class Traces:
    """Holds the traces of a run until its end. Most visits come again, and are held only once."""

    def __init__(self, suite_size: int) -> None:
        self._most_visits = max(MOST_ENTRIES // max(suite_size, 1), _LEAST_SHARE)
        self._numbers: dict[Visit, int] = defaultdict(count().__next__)
        self._tests: dict[str, array[int]] = {}
        self.altering: set[str] = set()
        """The tests that have altered what they share with their module or class."""

    def __len__(self) -> int:
        return len(self._tests)

    def add(self, key: str, visits: Sequence[Visit]) -> None:
        """Add a test's visits."""
        if len(visits) > self._most_visits:
            visits = _coarser(visits, self._most_visits)
        self._tests[key] = array("I", map(self._numbers.__getitem__, visits))

    def entries(self, numbering: Numbering) -> Iterable[tuple[str, set[int]]]:
        """Yield each test with the entries of its footprint."""
        entries = numbering.entries_of(list(self._numbers))
        for key, numbers in self._tests.items():
            yield key, set(map(entries.__getitem__, numbers))


def _coarser(visits: Sequence[Visit], most: int) -> list[Visit]:
    """Return at most `most` visits, which are affected by any change that affects the given ones.

    The visits to a file are replaced by one read of that file, the busiest file first. The test
    then also counts as one that starts a process, which any change affects.
    """
    visits = list(dict.fromkeys(visits))
    excess = len(visits) - most
    whole = set()
    for path, size in Counter(path for path, _ in visits).most_common():
        if excess > 0:
            whole.add(path)
            excess -= size - 1
    kept = [*(x for x in visits if x[0] not in whole), *((path, ()) for path in sorted(whole))]
    return [(SUBPROCESS, ()), *kept][:most] if whole else kept


class Numbering:
    """Turns visits into entries, and adds the fingerprints that are missing."""

    def __init__(self, code: CodeMap, root: Path) -> None:
        self._code = code
        self._root = root
        self._line_map = cache(lambda path: _LineMap(code.fingerprint(path)))

    def _add_file(self, path: str) -> None:
        """Give a file a fingerprint, if it has none."""
        if path in self._code.files or not path.isprintable():
            return
        state, fingerprint = FileState("", ""), None
        if not path.startswith("<"):
            state = state_of(self._root / path)
            fingerprint = read_fingerprint(self._root, path) if path.endswith(".py") else None
        self._code.put(path, state, fingerprint or Fingerprint())

    def entries_of(self, visits: Collection[Visit]) -> list[int]:
        """Return the entry of each visit. One that cannot be numbered counts as a new process."""
        return [self._entry_of(*visit) or self._entry_of(SUBPROCESS, ()) or 0 for visit in visits]

    def _entry_of(self, path: str, lines: Sequence[int]) -> int | None:
        self._add_file(path)
        if path not in self._code.files:
            return None
        return self._code.entry(path, *self._line_map(path).route_of(lines))

    def add_imports(self, traces: Iterable[ImportTrace], imports: Imports) -> None:
        """Note who imports each module, and what that runs where this is not known yet.

        What the session and the shared fixtures run adds to what is known of them.
        """
        visited: dict[str, set[Visit]] = defaultdict(set)
        for path, loader, visits in traces:
            is_module = not path.startswith("<")
            if is_module:
                self._add_file(path)
                imports.add_loader(path, loader)
            if visits is not None and not (is_module and path in imports.entries):
                visited[path].update((file, tuple(lines)) for file, lines in visits)
        for path, new in visited.items():
            imports.entries[path] = sorted({*imports.entries.get(path, ()), *self.entries_of(new)})


class _LineMap:
    """Finds the statements that some lines of a file belong to."""

    def __init__(self, fingerprint: Fingerprint) -> None:
        self._functions = fingerprint.functions
        self._statements: dict[int, dict[Function, int]] = defaultdict(dict)
        for function in fingerprint.functions.values():
            spans = zip(function.first_lines, function.last_lines, strict=True)
            for statement, (first, last) in enumerate(spans):
                for line in range(first, last + 1):
                    masks = self._statements[line]
                    masks[function] = masks.get(function, 0) | 1 << statement

    def route_of(self, lines: Sequence[int]) -> tuple[Function, int]:
        """Return the function and route of a visit. Unknown lines count as a read of the file."""
        if lines == IMPORTED:
            return self._functions[IMPORT], HEADER
        if lines and lines[0] < 0:
            return self._functions[TEXT], 1 << min(-lines[0], _MOST_DEPTH)
        found = list(filter(None, map(self._statements.get, lines)))
        if not found:
            return self._functions[TEXT], HEADER
        function = next(reversed(found[0]))  # On a shared line, a function comes after its class.
        route = 0 if function.is_made_up else HEADER
        for masks in found:
            route |= masks.get(function, 0)
        return function, route
