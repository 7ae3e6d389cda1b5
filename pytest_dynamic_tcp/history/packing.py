"""Columns of numbers as small byte strings. docs/store.md describes the format.

Each column is cut into planes (all first bytes, then all second bytes, ...) before it is
compressed, because the high bytes of neighbours are nearly always alike.
"""

from __future__ import annotations

import struct
import sys
import zlib
from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain
from operator import sub
from typing import Any

_WIDTH = 4
# A float32 has 23 bits of mantissa. Ten of them keep a duration within 0.1%: all of the first byte
# and five bits of the second are dropped.
KEPT_BITS = 0xFFFFE000
_CUT_SECOND_BYTE = bytes(byte & 0xE0 for byte in range(256))


def pack_bytes(data: bytes) -> bytes:
    return zlib.compress(data, 1)


def unpack_bytes(packed: bytes, limit: int) -> bytes:
    """Raises ValueError if the data is cut short, or would unpack to more than `limit` bytes."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(packed, limit + 1)
    except zlib.error as error:
        raise ValueError(f"packed data is corrupt ({error})") from error
    if not stream.eof or len(data) > limit:
        raise ValueError("packed data has the wrong length")
    return data


def pack_integers(values: Iterable[int]) -> bytes:
    return _pack_planes(_planes(array("i", values)))


def unpack_integers(packed: bytes, count: int) -> array[int]:
    return _unpack_column("i", packed, count)


def pack_steps(values: Sequence[int]) -> bytes:
    """For numbers that mostly count up, such as test ids in collected order."""
    return pack_integers(map(sub, values, chain([0], values)))


def unpack_steps(packed: bytes, count: int) -> list[int]:
    return list(accumulate(unpack_integers(packed, count)))


def pack_durations(seconds: Iterable[float]) -> bytes:
    return _pack_planes(_duration_planes(seconds))


def unpack_durations(packed: bytes, count: int) -> array[float]:
    return _unpack_column("f", packed, count)


def as_stored(seconds: Sequence[float]) -> array[float]:
    """The durations as they would come back from the store."""
    return _column("f", b"".join(_duration_planes(seconds)))


def shortest_decimal(seconds: float) -> str:
    """The shortest text that is stored as the same duration: `0.1`, and not `0.0999755859375`."""
    code = _code(seconds)
    low, high = struct.unpack("<2f", struct.pack("<2I", code, code + (~KEPT_BITS & 0xFFFFFFFF)))
    for digits in range(1, 9):
        for candidate in (low, (low + high) / 2):
            rounded = float(f"{candidate:.{digits}g}")
            if _code(rounded) == code:
                return repr(rounded)
    return repr(low)


def _code(seconds: float) -> int:
    return int.from_bytes(struct.pack("<f", seconds), "little") & KEPT_BITS


def _duration_planes(seconds: Iterable[float]) -> list[bytes]:
    first, second, *rest = _planes(array("f", seconds))
    return [bytes(len(first)), second.translate(_CUT_SECOND_BYTE), *rest]


def _planes(column: array[Any]) -> list[bytes]:
    if sys.byteorder == "big":
        column.byteswap()
    data = column.tobytes()
    return [data[plane::_WIDTH] for plane in range(_WIDTH)]


def _pack_planes(planes: list[bytes]) -> bytes:
    # Run-length coding with a table per plane is both quicker and smaller here than zlib's search
    # for repeats.
    stream = zlib.compressobj(strategy=zlib.Z_RLE)
    return (
        b"".join(stream.compress(plane) + stream.flush(zlib.Z_BLOCK) for plane in planes)
        + stream.flush()
    )


def _unpack_column(typecode: str, packed: bytes, count: int) -> array[Any]:
    planes = unpack_bytes(packed, count * _WIDTH)
    if len(planes) != count * _WIDTH:
        raise ValueError("a packed column has the wrong length")
    return _column(typecode, planes)


def _column(typecode: str, planes: bytes) -> array[Any]:
    count = len(planes) // _WIDTH
    data = bytearray(len(planes))
    for plane in range(_WIDTH):
        data[plane::_WIDTH] = planes[plane * count : (plane + 1) * count]
    column = array(typecode, data)
    if sys.byteorder == "big":
        column.byteswap()
    return column
