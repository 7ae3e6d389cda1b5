"""From what tracers saw to footprints."""

from __future__ import annotations

import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path

from ..history.footprint_tables import FileState, Footprint, pack_entries
from ..history.outlines import HEADER, SUBPROCESS, Function, Outline
from .code_map import CodeMap, read_file, stamp_of
from .outlining import outline_of

MOST_ENTRIES = 12_000_000
"""For a whole suite. Each test gets an equal share, past which files stand in for functions."""
_LEAST_SHARE = 10
_CLOCK_SLACK = 60.0  # Seconds. A file that is dated later still was not written by this run.

Visit = tuple[str, tuple[int, ...]]
"""A file, and the lines that ran in one piece of its code. No lines, if it was only opened."""


class Traces:
    """Holds the traces of a run until its end. Most visits come again, and are held only once."""

    def __init__(self, suite_size: int) -> None:
        self._most_visits = max(MOST_ENTRIES // max(suite_size, 1), _LEAST_SHARE)
        self._numbers: dict[Visit, int] = defaultdict(count().__next__)
        self._tests: dict[str, tuple[array[int], bool]] = {}
        self.imported: set[str] = set()
        """They are outlined too, since a file of constants has no function to run."""
        self.cut_short: set[str] = set()
        """The tests that have failed or skipped."""

    def __len__(self) -> int:
        return len(self._tests)

    def keys(self) -> Collection[str]:
        return self._tests.keys()

    def add(self, key: str, visits: Sequence[Visit], *, alters_shared: bool) -> None:
        if len(visits) > self._most_visits:
            visits = _coarser(visits, self._most_visits)
        self._tests[key] = array("I", map(self._numbers.__getitem__, visits)), alters_shared

    def footprints(
        self, code: CodeMap, root: Path, looked_at: float, traced_at: float
    ) -> dict[str, Footprint]:
        """Adds the outlines that are missing. `looked_at` is when the run looked for changes."""
        paths = {path for path, _ in self._numbers}
        for path in sorted((paths | self.imported) - code.files.keys()):
            _add_outline(code, root, path, looked_at)
        lines = {path: _LineMap(code.outline(path)) for path in paths & code.files.keys()}
        entries = [
            code.entry(path, *lines[path].route_of(seen)) if path in lines else None
            for path, seen in self._numbers
        ]
        footprints = {}
        while self._tests:
            key, (numbers, alters_shared) = self._tests.popitem()
            packed = pack_entries(set(filter(None, map(entries.__getitem__, numbers))))
            footprints[key] = Footprint(packed, traced_at, alters_shared)
        return footprints


def _coarser(visits: Sequence[Visit], most: int) -> list[Visit]:
    """The files with the most visits give up theirs first, for one visit to the whole file."""
    visits = list(dict.fromkeys(visits))
    excess = len(visits) - most
    whole = set()
    for path, size in Counter(path for path, _ in visits).most_common():
        if excess > 0:
            whole.add(path)
            excess -= size - 1
    kept = [visit for visit in visits if visit[0] not in whole]
    return [*kept, *((path, ()) for path in sorted(whole))][:most]


def _add_outline(code: CodeMap, root: Path, path: str, began: float) -> None:
    if path == SUBPROCESS:
        code.put(path, FileState("", ""), Outline())
        return
    stamp = stamp_of(root / path)
    # A file that was written meanwhile is a test's output, or is no longer what was traced.
    if stamp is None or began < stamp[1] < time.time() + _CLOCK_SLACK or not path.isprintable():
        return
    state, content = read_file(root / path, stamp[0])
    outline = outline_of(content) if content is not None and path.endswith(".py") else None
    code.put(path, state, outline or Outline())


class _LineMap:
    def __init__(self, outline: Outline) -> None:
        self._top_level = outline.top_level
        self._statements: dict[int, tuple[Function, int]] = {}
        for function in outline.functions.values():
            spans = zip(function.first_lines, function.last_lines, strict=True)
            for statement, (first, last) in enumerate(spans):
                for line in range(first, last + 1):
                    owner, mask = self._statements.get(line, (function, 0))
                    self._statements[line] = function, (mask * (owner is function)) | 1 << statement

    def route_of(self, lines: Sequence[int]) -> tuple[Function, int]:
        """Lines that no statement has count for the file as a whole."""
        found = list(filter(None, map(self._statements.get, lines)))
        function = found[0][0] if found else self._top_level
        route = 0 if function is self._top_level else HEADER
        for owner, mask in found:
            if owner is function:
                route |= mask
        return function, route
