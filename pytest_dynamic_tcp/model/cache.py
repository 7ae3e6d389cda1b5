"""A planner's learned state as bytes, and back. No pickle: the bytes may come from a CI cache.

A line of JSON, then the arrays in a fixed order. Their shapes follow from that line.
"""

from __future__ import annotations

import io
import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .features import FEATURES
from .planner import Planner
from .prior import PRIOR
from .red_runs import MOST_RED_RUNS
from .summary import RECORD, HistorySummary

# Raise it when the meaning of anything saved here changes: older state is then rebuilt.
STATE_VERSION = 4
_FIELDS = len(RECORD.names or ())
_LARGEST = 1e12  # No count, duration or sum comes near it.


def save_state(planner: Planner) -> bytes:
    summary, red = planner.summary, planner.summary.red_runs
    facts = {
        "made_by": [STATE_VERSION, PRIOR],
        "tuned_for": _tuned_for(planner),
        "totals": planner.tuner.totals.tolist(),
        "keys": list(summary.known.row_of),
        "runs": summary.runs,
        "changes": summary.changes,
        "suspects": red.suspects,
    }
    arrays = [
        summary.records.view("<f4")
        .reshape(-1, _FIELDS)
        .T,  # Field by field, which compresses better.
        *(np.packbits(table, axis=1) for table in (red.ran, red.failed)),
        *(array.astype("<f8") for array in (red.ages, planner.model.curvature, planner.model.pull)),
    ]
    return b"".join([json.dumps(facts).encode(), b"\n", *(array.tobytes() for array in arrays)])


def restore_state(planner: Planner, state: bytes) -> None:
    """Fill a new planner.

    Raises ValueError if the state does not serve, and the planner must then be thrown away.
    """
    try:
        _restore(planner, io.BytesIO(state))
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"unreadable state: {error!r}") from error


def _restore(planner: Planner, stream: io.BytesIO) -> None:
    facts = json.loads(stream.readline())
    if facts["made_by"] != [STATE_VERSION, PRIOR]:
        raise ValueError("another release made the state")
    if planner.strategy.self_tuning:
        if facts["tuned_for"] != _tuned_for(planner):
            raise ValueError("the state was not tuned for this strategy")
        planner.tuner.totals[:] = facts["totals"]
    _restore_summary(planner.summary, facts, stream)
    planner.model.curvature[:] = _read(stream, "<f8", len(FEATURES), len(FEATURES), least=-_LARGEST)
    planner.model.pull[:] = _read(stream, "<f8", len(FEATURES), least=-_LARGEST)
    # A curvature that cannot be solved raises ValueError here, not in the test run.
    planner.model.weights()


def _restore_summary(summary: HistorySummary, facts: dict[str, Any], stream: io.BytesIO) -> None:
    size, red = len(summary.rows(facts["keys"])), summary.red_runs
    summary.records.view("<f4").reshape(-1, _FIELDS)[:] = _read(stream, "<f4", _FIELDS, size).T
    summary.runs = int(facts["runs"])
    summary.changes = {path: int(run) for path, run in facts["changes"].items()}
    red.suspects = [list(paths) for paths in facts["suspects"]]
    red.ran, red.failed = (
        np.unpackbits(
            _read(stream, "u1", len(red.suspects), (size + 7) // 8), axis=1, count=size
        ).view(bool)
        for _ in range(2)
    )
    red.ages = _read(stream, "<f8", len(red.suspects)).astype(float)
    if (
        len(red.ages) > MOST_RED_RUNS
        or not red.failed.any(axis=1).all()
        or (red.failed > red.ran).any()
    ):
        raise ValueError("the state holds impossible runs")


def _read(stream: io.BytesIO, dtype: str, *shape: int, least: float = 0) -> NDArray[Any]:
    array = np.frombuffer(
        stream.read(math.prod(shape) * np.dtype(dtype).itemsize), dtype=dtype
    ).reshape(shape)
    if array.size and not (
        np.isfinite(array).all() and least <= float(array.min()) <= float(array.max()) < _LARGEST
    ):
        raise ValueError("the state holds impossible numbers")
    return array


def _tuned_for(planner: Planner) -> list[object] | None:
    strategy = planner.strategy
    return (
        [strategy.static, strategy.objective, strategy.k, strategy.history_length]
        if strategy.self_tuning
        else None
    )
