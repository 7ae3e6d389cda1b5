"""Adding another store's footprints, and all that is kept in step with them, to a store's own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..store.database import Note, Store
from ..store.footprints.fingerprints import ROUTE_BITS, TOP_LEVEL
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
from .comparison import Alignment, TopLevelAlignment, align_modules

_OF_OTHER_CODE = Invalidation("its footprint was merged from a history of other code", True)
_STATE = (Note.FILES, Note.PACKAGES, Note.SETUP)
_Sides = list[tuple[Store, bool]]
"""Each store, and whether it has seen the state of the project that the merged one gets."""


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
    numbers: dict[int, int] = {}
    for path, state in other.files.items():
        fingerprint = other.fingerprint(path).without_footprints()
        if path in other.lost:
            continue
        if path not in code.files or (are_newer and code.files[path].digest != state.digest):
            align_modules(code.fingerprint(path), fingerprint)
            code.put(path, state, fingerprint)
        numbers.update(_renumbered(code, other, path))
    code.lost |= other.lost

    sides = [(ours, is_same or not are_newer), (theirs, is_same or are_newer)]
    ours.set_note(Note.PENDING, pending_to_note(_merge_tests(ours, sides, numbers)))
    ours.set_note(Note.IMPORTS, _merge_imports(ours, sides, numbers).to_note())
    older, newer = (ours, theirs) if are_newer else (theirs, ours)
    first, second = (Inventory.from_note(side.json_note(Note.INVENTORY)) for side in (older, newer))
    inventory = first if is_same else first.all_outdated()
    ours.set_note(Note.INVENTORY, inventory.updated(second).to_note())
    for note in _STATE:
        ours.set_note(note, newer.json_note(note))
    code.write()


def _renumbered(code: CodeMap, other: CodeMap, path: str) -> Iterator[tuple[int, int]]:
    """Yield each of the other store's entries in a file, with the entry that it has in ours."""
    functions = code.fingerprint(path).functions
    for name, theirs in other.fingerprint(path).functions.items():
        if name not in functions:
            continue
        alignment = (TopLevelAlignment if name == TOP_LEVEL else Alignment)(theirs, functions[name])
        for index, route in enumerate(theirs.routes, 1):
            if entry := code.entry(path, functions[name], alignment.carried(route)):
                yield theirs.number << ROUTE_BITS | index, entry


def _state_of(store: Store) -> list[object]:
    """Return what tests depend on, without the stamps, which differ from machine to machine."""
    files, packages, setup = map(store.json_note, _STATE)
    identities = {name: row[1:] for name, row in packages.items()}
    return [files.get("ids"), identities, setup]


def _merge_tests(ours: Store, sides: _Sides, numbers: Mapping[int, int]) -> Pending:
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
                    entries = filter(None, map(numbers.get, unpack_entries(footprint.entries)))
                    taken[key] = footprint._replace(entries=pack_entries(entries))
    ours.footprints.set_footprints(taken)
    return {key: invalidation for key, (_, invalidation) in best.items() if invalidation}


def _merge_imports(ours: Store, sides: _Sides, numbers: Mapping[int, int]) -> Imports:
    """Return the loaders of both stores, and the footprints of the imports that are current."""
    merged = Imports()
    for store, is_current in sides:
        imports = Imports.from_note(store.json_note(Note.IMPORTS)) or Imports()
        for path, loader in imports.loaders.items():
            merged.add_loader(path, loader)
        for path, entries in imports.entries.items() if is_current else ():
            own = entries if store is ours else filter(None, map(numbers.get, entries))
            merged.entries[path] = sorted({*merged.entries.get(path, ()), *own})
    return merged
