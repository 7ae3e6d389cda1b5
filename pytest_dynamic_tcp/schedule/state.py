"""A planner's learned state as bytes, and back. No pickle: the bytes may come from a CI cache."""

from __future__ import annotations

import io
import json

import numpy as np

from .knowledge import RECORD, RedRun
from .planner import Planner
from .prior import PRIOR

STATE_VERSION = 1  # Raise it when the meaning of anything saved here changes: older state is then rebuilt.


def save_state(planner: Planner) -> bytes:
    knowledge = planner.knowledge
    ran, failed = knowledge.red_tables(np.arange(len(knowledge.roster)))
    facts = {
        "made_by": [STATE_VERSION, PRIOR],
        "tuned_for": _tuned_for(planner),
        "keys": list(knowledge.roster.row_of),
        "runs": knowledge.runs,
        "changes": knowledge.changes,
        "red_runs": [(run.changed, run.age) for run in knowledge.red_runs],
    }
    stream = io.BytesIO()
    stream.write(json.dumps(facts).encode() + b"\n")
    tables = np.packbits(ran, axis=1), np.packbits(failed, axis=1)
    for array in knowledge.records, *tables, planner.model.curvature, planner.model.pull, planner.tuner.totals:
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def restore_state(planner: Planner, state: bytes) -> None:
    """Fill a new planner. Raises ValueError if the state does not serve, and the planner must then be thrown away."""
    try:
        _restore(planner, io.BytesIO(state))
    except (LookupError, TypeError, AttributeError, EOFError, MemoryError) as error:
        raise ValueError(f"unreadable state: {error!r}") from error


def _restore(planner: Planner, stream: io.BytesIO) -> None:
    facts = json.loads(stream.readline())
    if facts["made_by"] != [STATE_VERSION, PRIOR]:
        raise ValueError("another release made the state")
    records, ran, failed, curvature, pull, totals = (np.load(stream, allow_pickle=False) for _ in range(6))
    knowledge, model = planner.knowledge, planner.model
    size = len(knowledge.rows(facts["keys"]))
    if records.dtype != RECORD or not all(np.isfinite(part).all() for part in (records.view("<f4"), curvature, pull)):
        raise ValueError("the state holds impossible numbers")
    knowledge.records[:] = records
    knowledge.runs = int(facts["runs"])
    knowledge.changes = {path: (int(run), int(count)) for path, (run, count) in facts["changes"].items()}
    ran, failed = (np.unpackbits(table, axis=1, count=size).view(bool) for table in (ran, failed))
    knowledge.red_runs = [
        RedRun(ran[index], failed[index], tuple(changed), float(age))
        for index, (changed, age) in enumerate(facts["red_runs"])
    ]
    model.curvature[:], model.pull[:] = curvature, pull
    if planner.strategy.self_tuning:
        if facts["tuned_for"] != _tuned_for(planner):
            raise ValueError("the state was not tuned for this strategy")
        planner.tuner.totals[:] = totals


def _tuned_for(planner: Planner) -> list[object] | None:
    strategy = planner.strategy
    return [strategy.static, strategy.objective, strategy.k, strategy.history_length] if strategy.self_tuning else None
