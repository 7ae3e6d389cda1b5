"""Adding another store's footprints to a store's own."""

from __future__ import annotations

from collections.abc import Iterable

from ..history.changes import Change
from ..history.footprint_tables import Footprint, FootprintTables, pack_entries, unpack_entries
from ..history.outlines import ANY_ROUTE, LAST_ROUTE, ROUTE_BITS, Function
from .alignment import Alignment
from .code_map import CodeMap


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
    for name, old in code.outline(path).functions.items() if is_known else ():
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
