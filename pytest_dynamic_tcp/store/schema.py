"""The store's tables, and the encoding of a run as rows of those tables.

Any change to the format needs a new `SCHEMA_VERSION` and a migration.
"""

from __future__ import annotations

import json
import struct
import sys
import zlib
from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, chain
from operator import sub
from typing import Any

from .run import Run, Verdict, migrated_settings

# Packing columns of numbers into small byte strings.
#
# A verdict is one byte, the value of `Verdict`. Other columns hold 32-bit little-endian numbers,
# and test ids are stored as differences from the one before. Such a column is cut into planes (all
# first bytes, then all second bytes, ...), because the high bytes of neighbours are nearly always
# alike. Every column is then compressed with zlib.

_ITEM_BYTES = 4
# A float32 has 23 bits of mantissa. Ten of them keep a duration within 0.1%: all of the first byte
# and five bits of the second are dropped.
KEPT_BITS = 0xFFFFE000
_TRUNCATE_SECOND_BYTE = bytes(byte & 0xE0 for byte in range(256))


def pack_bytes(data: bytes) -> bytes:
    """Compress data with zlib, at its fastest level."""
    return zlib.compress(data, 1)


def unpack_bytes(packed: bytes, limit: int) -> bytes:
    """Decompress what `pack_bytes` returned.

    Raises ValueError if the data is corrupt or cut short, or would unpack to more than `limit`
    bytes.
    """
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(packed, limit + 1)
    except zlib.error as error:
        raise ValueError(f"packed data is corrupt ({error})") from error
    if not stream.eof or len(data) > limit:
        raise ValueError("packed data has the wrong length")
    return data


def little_endian(column: array[Any]) -> array[Any]:
    """Convert a column in place between this machine's byte order and the stored one."""
    if sys.byteorder == "big":
        column.byteswap()
    return column


def pack_integers(values: Iterable[int]) -> bytes:
    """Compress a column of signed 32-bit integers."""
    return _pack_planes(_planes(array("i", values)))


def unpack_column(typecode: str, packed: bytes, count: int) -> array[Any]:
    """Decompress a column of integers (typecode `i`) or of durations (`f`).

    Raises ValueError unless the data holds exactly `count` values.
    """
    planes = unpack_bytes(packed, count * _ITEM_BYTES)
    if len(planes) != count * _ITEM_BYTES:
        raise ValueError("a packed column has the wrong length")
    return _column_from_planes(typecode, planes)


def as_stored(seconds: Sequence[float]) -> array[float]:
    """Return the durations with the precision that they have after a trip through the store."""
    return _column_from_planes("f", b"".join(_duration_planes(seconds)))


def shortest_decimal(seconds: float) -> str:
    """Return the shortest decimal text that is stored as the same duration as `seconds`.

    For example, the stored value 0.0999755859375 gives `0.1`.
    """
    bits = _stored_bits(seconds)
    # All values from `low` to `high` are stored alike, since they differ only in dropped bits.
    dropped_bits = ~KEPT_BITS & 0xFFFFFFFF
    low, high = struct.unpack("<2f", struct.pack("<2I", bits, bits + dropped_bits))
    for digits in range(1, 9):
        for candidate in (low, (low + high) / 2):
            rounded = float(f"{candidate:.{digits}g}")
            if _stored_bits(rounded) == bits:
                return repr(rounded)
    return repr(low)


def _stored_bits(seconds: float) -> int:
    return int.from_bytes(struct.pack("<f", seconds), "little") & KEPT_BITS


def _duration_planes(seconds: Iterable[float]) -> list[bytes]:
    """Return the planes of the durations as float32, with all but `KEPT_BITS` set to zero."""
    first, second, *rest = _planes(array("f", seconds))
    return [bytes(len(first)), second.translate(_TRUNCATE_SECOND_BYTE), *rest]


def _planes(column: array[Any]) -> list[bytes]:
    """Split a column into byte planes, lowest first. A big-endian machine alters `column`."""
    data = little_endian(column).tobytes()
    return [data[plane::_ITEM_BYTES] for plane in range(_ITEM_BYTES)]


def _pack_planes(planes: list[bytes]) -> bytes:
    # Run-length coding with a table per plane is both quicker and smaller here than zlib's search
    # for repeats.
    stream = zlib.compressobj(strategy=zlib.Z_RLE)
    blocks = [stream.compress(plane) + stream.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join(blocks) + stream.flush()


def _column_from_planes(typecode: str, planes: bytes) -> array[Any]:
    count = len(planes) // _ITEM_BYTES
    data = bytearray(len(planes))
    for plane in range(_ITEM_BYTES):
        data[plane::_ITEM_BYTES] = planes[plane * count : (plane + 1) * count]
    return little_endian(array(typecode, data))


# The tables. A new store is created in format 1, and then migrated like an old one.

APPLICATION_ID = 0x44544350  # "DTCP"
SCHEMA_VERSION = 5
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

# Format 2 adds these tables, all of whose rows can be rebuilt. See `footprints/`.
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
# Format 4 has no table of changes, and its table `outlines` holds fingerprints.
# Format 5 has the same tables. Its fingerprints hold more kinds of reference.

# Anything beyond these limits counts as damage, so that a forged store cannot exhaust memory.
MOST_TESTS_IN_A_RUN = 20_000_000
MAX_DOCUMENT_BYTES = 1 << 29


def pack_json(value: Any) -> bytes:
    """Return a value as compressed JSON."""
    return pack_bytes(json.dumps(value, separators=(",", ":")).encode())


def unpack_json(packed: bytes, limit: int = MAX_DOCUMENT_BYTES) -> Any:
    """Reverse `pack_json`. Raises ValueError if the text is corrupt or exceeds `limit` bytes."""
    return json.loads(unpack_bytes(packed, limit))


def encode(run: Run, ids: Sequence[int]) -> tuple[Any, ...]:
    """Return the run as a row of the table `results`, without the first column.

    `ids` holds the id in the table `tests` of each of `run.tests`.
    """
    return (
        json.dumps({"label": run.label, "commit": run.commit, "settings": run.settings}),
        len(ids),
        pack_integers(map(sub, ids, chain([0], ids))),  # Ids mostly count up, so steps pack well.
        pack_bytes(run.verdicts),
        _pack_planes(_duration_planes(run.durations)),
        None if run.order is None else pack_integers(run.order),
        None if run.workers is None else pack_integers(run.workers),
        pack_json(run.changed),
    )


def decode(
    run_id: Any,
    started: Any,
    executed: Any,
    columns: Sequence[Any],
    keys_of: Callable[[list[int]], list[str]],
) -> Run:
    """Build a run from three values of its row in `runs`, and the `columns` that `encode` gave.

    `keys_of` turns test ids into keys. The values are validated, since the file is not trusted. Bad
    ones raise one of `BAD_DATA_ERRORS`.
    """
    details, size, tests, verdicts, durations, execution, workers, changed = columns
    if not 0 <= executed <= size <= MOST_TESTS_IN_A_RUN:
        raise ValueError("a run has an impossible size")
    details = json.loads(details)
    run = Run(
        id=str(run_id),
        label=str(details["label"]),
        tests=keys_of(list(accumulate(unpack_column("i", tests, size)))),
        verdicts=unpack_bytes(verdicts, size),
        durations=unpack_column("f", durations, size),
        started=None if started is None else float(started),
        changed=tuple(map(str, unpack_json(changed))),
        commit=details["commit"],
        order=None if execution is None else unpack_column("i", execution, executed),
        workers=None if workers is None else unpack_column("i", workers, executed),
        settings=migrated_settings(dict(details["settings"])),
    )
    if len(run.verdicts) != size or run.verdicts.translate(None, bytes(Verdict)):
        raise ValueError("a run has impossible verdicts")
    if run.order and not 0 <= min(run.order) <= max(run.order) < size:
        raise ValueError("a run has an impossible order")
    return run
