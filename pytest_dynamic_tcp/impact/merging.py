"""Adding another store's footprints, and all that is kept in step with them, to a store's own."""

from __future__ import annotations

from collections.abc import Iterable

from ..store.database import Note, Store
from ..store.footprints.fingerprints import ROUTE_BITS, TOP_LEVEL, Function
from ..store.footprints.tables import Footprint, pack_entries, unpack_entries
from ..store.notes.impact import (
    Imports,
    Invalidation,
    Inventory,
    Pending,
    pending_from_note,
    pending_to_note,
)
from .code_map import CodeMap
from .comparison import Alignment, TopLevelAlignment
from .differences import FileDifference, align

_OF_OTHER_CODE = Invalidation("its footprint was merged from a history of other code", True)
_STATE = (Note.FILES, Note.PACKAGES, Note.SETUP)


def merge_impact(ours: Store, theirs: Store, *, are_newer: bool) -> None:
    """Merge two stores. The project's state is that of the newer one.

    A test is valid if the store that its footprint comes from says so, and has seen that state.
    """
    code, other = CodeMap(ours.footprints), CodeMap(theirs.footprints)
    if not other.files:
        return
    is_same = _state_of(ours) == _state_of(theirs) and all(
        code.files[path].digest == other.files[path].digest
        for path in code.files.keys() & other.files
    )
    are_newer = are_newer or not code.files
    renumbering = _Renumbering()
    for path in other.files:
        other.fingerprint(path)
        if path not in other.lost:
            _take_fingerprint(code, other, path, are_newer=are_newer)
            renumbering.add_file(code, other, path)
    code.lost |= other.lost

    sides = [(ours, is_same or not are_newer), (theirs, is_same or are_newer)]
    pending = _merge_tests(ours, sides, renumbering)
    ours.set_note(Note.PENDING, pending_to_note(pending))
    ours.set_note(Note.IMPORTS, _merge_imports(sides, renumbering).to_note())
    older, newer = (ours, theirs) if are_newer else (theirs, ours)
    first, second = (Inventory.from_note(side.json_note(Note.INVENTORY)) for side in (older, newer))
    ours.set_note(
        Note.INVENTORY, (first if is_same else first.all_outdated()).updated(second).to_note()
    )
    for note in _STATE:
        ours.set_note(note, newer.json_note(note))
    code.write()


def _state_of(store: Store) -> list[object]:
    """Return what tests depend on, without the stamps, which differ from machine to machine."""
    files, packages, setup = map(store.json_note, _STATE)
    identities = {name: row[1:] for name, row in packages.items()}
    return [files.get("ids"), identities, setup]


def _merge_tests(
    ours: Store, sides: list[tuple[Store, bool]], renumbering: _Renumbering
) -> Pending:
    """Store the best footprint of each test, and return the tests that are pending."""
    best: dict[str, tuple[tuple[bool, bool, float, bool], Invalidation | None]] = {}
    taken: dict[str, Footprint] = {}
    for store, is_current in sides:
        pending = pending_from_note(store.json_note(Note.PENDING)) if is_current else None
        for key, footprint in store.footprints.footprints().items():
            invalidation = _OF_OTHER_CODE if pending is None else pending.get(key)
            has_passed = invalidation is None or invalidation.has_passed
            rank = is_current, invalidation is None, footprint.traced_at, has_passed
            if key not in best or best[key][0] < rank:
                best[key] = rank, invalidation
                if store is not ours:
                    entries = renumbering.of(unpack_entries(footprint.entries))
                    taken[key] = footprint._replace(entries=pack_entries(entries))
    ours.footprints.set_footprints(taken)
    return {key: invalidation for key, (_, invalidation) in best.items() if invalidation}


def _merge_imports(sides: list[tuple[Store, bool]], renumbering: _Renumbering) -> Imports:
    merged = Imports()
    for is_theirs, (store, is_current) in enumerate(sides):
        imports = Imports.from_note(store.json_note(Note.IMPORTS)) or Imports()
        for path, loader in imports.loaders.items():
            merged.add_loader(path, loader)
        for path, entries in imports.entries.items() if is_current else ():
            own = renumbering.of(entries) if is_theirs else entries
            merged.entries[path] = sorted({*merged.entries.get(path, ()), *own})
    return merged


def _take_fingerprint(code: CodeMap, other: CodeMap, path: str, *, are_newer: bool) -> None:
    if path in code.files and (
        not are_newer or code.files[path].digest == other.files[path].digest
    ):
        return
    fingerprint = other.fingerprint(path).without_footprints()
    align(FileDifference(path, code.fingerprint(path), fingerprint))
    code.put(path, other.files[path], fingerprint)


class _Renumbering:
    """From the other store's entries to ours."""

    def __init__(self) -> None:
        self._entries: dict[int, int] = {}

    def add_file(self, code: CodeMap, other: CodeMap, path: str) -> None:
        functions = code.fingerprint(path).functions
        for name, theirs in other.fingerprint(path).functions.items():
            if name in functions:
                self._add_function(code, path, theirs, functions[name])

    def of(self, entries: Iterable[int]) -> list[int]:
        return [self._entries[entry] for entry in entries if entry in self._entries]

    def _add_function(self, code: CodeMap, path: str, theirs: Function, ours: Function) -> None:
        alignment = (TopLevelAlignment if ours.name == TOP_LEVEL else Alignment)(theirs, ours)
        for index, route in enumerate(theirs.routes, 1):
            if (entry := code.entry(path, ours, alignment.carried(route))) is not None:
                self._entries[theirs.number << ROUTE_BITS | index] = entry
