"""The ids of imported runs. They rest on what a file says, not on its name or on how it was saved.

Stores hold these ids: a change here makes every file that was imported before count as new.
"""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..history.packing import KEPT_BITS


def name_digests(names: Iterable[str]) -> NDArray[np.uint64]:
    digests = (
        hashlib.blake2b(name.encode(errors="backslashreplace"), digest_size=8).digest()
        for name in names
    )
    return np.frombuffer(b"".join(digests), dtype=np.uint64)


def coarse(seconds: ArrayLike) -> bytes:
    """Durations as exact as a store keeps them, so that a run has the same id after an export."""
    numbers = np.asarray(seconds, dtype="<f4")
    bits = np.where(np.isnan(numbers), KEPT_BITS, numbers.view("<u4") & np.uint32(KEPT_BITS))
    return bits.astype("<u4").tobytes()


def run_id(*parts: bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return uuid.UUID(bytes=digest.digest()[:16], version=5).hex
