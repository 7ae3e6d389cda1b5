"""How footprints get into a store: from what tracers saw, or from another store."""

from __future__ import annotations

import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from pathlib import Path

from ..history.footprints.outlines import (
    ANY_ROUTE,
    HEADER,
    LAST_ROUTE,
    ROUTE_BITS,
    SUBPROCESS,
    Function,
    Outline,
)
from ..history.footprints.tables import (
    Change,
    FileState,
    Footprint,
    FootprintTables,
    pack_entries,
    unpack_entries,
)
from .code_map import CodeMap, read_file, stamp_of
from .differences import Alignment
from .outlining import outline_of

# From what tracers saw to footprints.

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
                    if owner is not function:
                        mask = 0
                    self._statements[line] = function, mask | 1 << statement

    def route_of(self, lines: Sequence[int]) -> tuple[Function, int]:
        """Lines that no statement has count for the file as a whole."""
        found = list(filter(None, map(self._statements.get, lines)))
        function = found[0][0] if found else self._top_level
        route = 0 if function is self._top_level else HEADER
        for owner, mask in found:
            if owner is function:
                route |= mask
        return function, route


# Adding another store's footprints to a store's own.


def merge_footprints(ours: FootprintTables, theirs: FootprintTables, *, are_newer: bool) -> None:
    """Of two footprints of a test, the newer stays. `are_newer`: so do their outlines."""
    code, other = CodeMap(ours), CodeMap(theirs)
    if not other.files:
        return
    numbering = _Renumbering()
    for path in other.files:
        other.outline(path)
        if path not in other.lost:
            _take_outline(code, other, path, are_newer=are_newer)
            numbering.add_file(code, other, path)
    code.lost |= other.lost - code.files.keys()

    known = ours.footprints()
    newer: dict[str, Footprint] = {}
    for key, footprint in theirs.footprints().items():
        if key not in known or known[key].traced_at < footprint.traced_at:
            entries = numbering.of(unpack_entries(footprint.entries))
            newer[key] = footprint._replace(entries=pack_entries(entries))
    ours.set_footprints(newer)

    for found_at, changes in theirs.changes_since(ours.newest_change()):
        ours.add_changes(found_at, list(map(numbering.of_change, changes)))
    code.write()


def _take_outline(code: CodeMap, other: CodeMap, path: str, *, are_newer: bool) -> None:
    is_known = path in code.files
    if is_known and (not are_newer or code.files[path].digest == other.files[path].digest):
        return
    outline = other.outline(path).without_footprints()
    known = code.outline(path).functions if is_known else {}
    for name, old in known.items():
        if new := outline.functions.get(name):
            Alignment(old, new).hand_on()
    code.put(path, other.files[path], outline)


class _Renumbering:
    """From the other store's entries to ours."""

    def __init__(self) -> None:
        self._entries: dict[int, int] = {}

    def add_file(self, code: CodeMap, other: CodeMap, path: str) -> None:
        functions = code.outline(path).functions
        for name, theirs in other.outline(path).functions.items():
            if name in functions:
                self._add_function(code, path, theirs, functions[name])

    def of(self, entries: Iterable[int]) -> list[int]:
        return [self._entries[entry] for entry in entries if entry in self._entries]

    def of_change(self, change: Change) -> Change:
        hints = [hint._replace(entries=self.of(hint.entries)) for hint in change.hints]
        return change._replace(entries=self.of(change.entries), hints=hints)

    def _add_function(self, code: CodeMap, path: str, theirs: Function, ours: Function) -> None:
        alignment = Alignment(theirs, ours)
        first = theirs.number << ROUTE_BITS
        for index, route in enumerate(theirs.routes, 1):
            if (entry := code.entry(path, ours, alignment.carried(route))) is not None:
                self._entries[first | index] = entry
                self._entries[first | ANY_ROUTE] = entry & ~LAST_ROUTE
