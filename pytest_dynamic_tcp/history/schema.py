"""The store's tables, and how a run becomes rows of them and back.

A change here needs a migration.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import Any

from . import packing
from .run import Run, Verdict, migrated_settings

APPLICATION_ID = 0x44544350  # "DTCP"
SCHEMA_VERSION = 3
FORMAT_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
BEGIN;

-- Each key stands once. Runs refer to it by id.
CREATE TABLE tests (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE);

-- Narrow, so that runs can be counted and sorted without touching their results.
CREATE TABLE runs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,  -- the order of arrival
    id TEXT NOT NULL UNIQUE,
    started REAL,  -- NULL sorts first: undated runs stand before dated ones
    executed INTEGER NOT NULL,  -- how many tests were started
    red INTEGER NOT NULL
);

CREATE TABLE results (
    run INTEGER PRIMARY KEY,  -- runs.number
    details TEXT NOT NULL,  -- JSON: label, commit, settings
    size INTEGER NOT NULL,  -- the length of the next three columns
    tests BLOB NOT NULL,
    verdicts BLOB NOT NULL,
    durations BLOB NOT NULL,
    execution BLOB,  -- NULL: as the rows stand
    workers BLOB,  -- NULL: no xdist
    changed BLOB NOT NULL
);

-- Runs that were joined into another as shards, and must not come back on their own.
CREATE TABLE shards (id TEXT PRIMARY KEY) WITHOUT ROWID;

-- What can be lost without losing a verdict: see `Note`.
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);

COMMIT;
"""

# Format 2 is format 1 and these tables, all of which can be made anew. See `footprint_tables.py`.
ADDED_IN_FORMAT_2 = (
    """footprints (
        test INTEGER PRIMARY KEY,  -- tests.id
        entries BLOB NOT NULL,
        traced_at REAL NOT NULL,
        alters_shared INTEGER NOT NULL
    )""",
    """outlines (
        path TEXT PRIMARY KEY,  -- relative to rootdir
        stamp TEXT NOT NULL,
        digest TEXT NOT NULL,
        names BLOB NOT NULL,
        outline BLOB NOT NULL
    )""",
    "changes (found_at REAL PRIMARY KEY, changes BLOB NOT NULL)",
    "footprint_version (writes INTEGER NOT NULL, functions INTEGER NOT NULL)",
)

# Format 3 has the same tables. Its outlines hold digests where those of format 2 held words.

MOST_TESTS_IN_A_RUN = 20_000_000
LARGEST_DOCUMENT = 1 << 29


def pack_json(value: Any) -> bytes:
    return packing.pack_bytes(json.dumps(value, separators=(",", ":")).encode())


def unpack_json(packed: bytes, limit: int = LARGEST_DOCUMENT) -> Any:
    return json.loads(packing.unpack_bytes(packed, limit))


def encode(run: Run, ids: Sequence[int]) -> tuple[Any, ...]:
    """The columns of `results` after the first."""
    return (
        json.dumps({"label": run.label, "commit": run.commit, "settings": run.settings}),
        len(ids),
        packing.pack_steps(ids),
        packing.pack_bytes(run.verdicts),
        packing.pack_durations(run.durations),
        None if run.order is None else packing.pack_integers(run.order),
        None if run.workers is None else packing.pack_integers(run.workers),
        pack_json(run.changed),
    )


def decode(row: Sequence[Any], keys_of: Callable[[list[int]], list[str]]) -> Run:
    """A run from `id, started, executed` and the columns of `results` after the first.

    The file is not trusted.
    """
    (
        run_id,
        started,
        executed,
        details,
        size,
        tests,
        verdicts,
        durations,
        execution,
        workers,
        changed,
    ) = row
    if not 0 <= executed <= size <= MOST_TESTS_IN_A_RUN:
        raise ValueError("a run has an impossible size")
    details = json.loads(details)
    run = Run(
        id=str(run_id),
        label=str(details["label"]),
        tests=keys_of(packing.unpack_steps(tests, size)),
        verdicts=packing.unpack_bytes(verdicts, size),
        durations=packing.unpack_durations(durations, size),
        started=None if started is None else float(started),
        changed=tuple(map(str, unpack_json(changed))),
        commit=details["commit"],
        order=None if execution is None else packing.unpack_integers(execution, executed),
        workers=None if workers is None else packing.unpack_integers(workers, executed),
        settings=migrated_settings(dict(details["settings"])),
    )
    if len(run.verdicts) != size or run.verdicts.translate(None, bytes(Verdict)):
        raise ValueError("a run has impossible verdicts")
    if run.order and not 0 <= min(run.order) <= max(run.order) < size:
        raise ValueError("a run has an impossible order")
    return run
