"""Where the history meets the engine: runs become outcomes, and a store becomes a planner."""

from __future__ import annotations

import hashlib
import io
import json
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..history.keys import is_numbered
from ..history.run import TRACED_FROM, Run, Verdict
from ..history.schema import as_stored
from ..history.store import Note, Store, StoredRun
from ..schedule.strategy import Strategy
from .features import FEATURES
from .planner import Planner
from .prior import PRIOR
from .summary import MOST_RED_RUNS, RECORD, HistorySummary, Outcome

# When `cp` first tunes itself on a store, it simulates only this many of the newest red runs.
TUNED_RUNS = 60


def judged_rows(run: Run) -> list[int]:
    """The rows with a verdict.

    A test that stands twice keeps its first position and its last verdict.
    """
    rows = np.flatnonzero(np.frombuffer(run.verdicts, dtype=np.uint8) != Verdict.NONE).tolist()
    return list(dict(zip(map(run.tests.__getitem__, rows), rows, strict=True)).values())


def outcome_of(run: Run) -> Outcome:
    """Durations are rounded as in the store, so that a file and its import teach the same."""
    rows = judged_rows(run)
    verdicts = np.frombuffer(run.verdicts, dtype=np.uint8)
    started = np.full(len(verdicts), run.order is None)
    started[np.asarray(run.order or (), dtype=np.intp)] = True
    left_out = []
    if run.settings.get("budgeted"):
        left_out = list(compress(run.tests, (~started).tolist()))
    return Outcome(
        tests=list(map(run.tests.__getitem__, rows)),
        failed=verdicts[rows] == Verdict.FAIL,
        seconds=np.array(as_stored(run.durations), dtype=float)[rows],
        changed=run.changed,
        skipped=list(compress(run.tests, (started & (verdicts == Verdict.NONE)).tolist())),
        left_out=left_out,
        traced=TRACED_FROM in run.settings,
    )


def introduce(planner: Planner, tests: Sequence[str]) -> None:
    """Give each numbered key its function's history, before it is ordered or learned from."""
    if "[#" in "".join(tests):
        planner.summary.borrow([test for test in tests if is_numbered(test)])


def planner_for(
    store: Store, strategy: Strategy, stored_runs: Sequence[StoredRun]
) -> tuple[Planner, bytes | None]:
    """A planner that has learned these runs, and a new cache if the store's is out of date."""
    planner, learned = _from_cache(store, strategy, stored_runs)
    old = [stored for stored in stored_runs if stored.number <= learned]
    new = [stored for stored in stored_runs if stored.number > learned]
    if wanted := planner.recent.maxlen:
        for stored in old[-wanted:]:
            planner.remember(outcome_of(store.read(stored)))
    tuned = {stored.number for stored in [stored for stored in new if stored.red][-TUNED_RUNS:]}
    for stored in new:
        outcome = outcome_of(store.read(stored))
        introduce(planner, outcome.tests)
        planner.learn(outcome, tune=stored.number in tuned)
    if not new:
        return planner, None
    state = b"%d\n%b" % (max(stored.number for stored in stored_runs), save_state(planner))
    return planner, hashlib.sha256(state).digest() + state


def refresh_cache(store: Store, runs_before: Sequence[StoredRun]) -> None:
    """After an import or a merge, so that test runs start at once, read-only ones too."""
    stored_runs = store.stored_runs()
    if stored_runs[: len(runs_before)] != list(runs_before):  # Some new run belongs in the past.
        store.set_note(Note.LEARNED, b"")
    # The newest run that was ordered here says what `cp` should stay tuned for.
    settings = store.read(stored_runs[-1]).settings if stored_runs else {}
    _, cache = planner_for(store, Strategy.from_settings(settings), stored_runs)
    if cache is not None:
        store.set_note(Note.LEARNED, cache)


def _from_cache(
    store: Store, strategy: Strategy, stored_runs: Sequence[StoredRun]
) -> tuple[Planner, int]:
    """The planner, and the number of the last run that it has learned."""
    cache = store.note(Note.LEARNED) or b""
    digest, state = cache[:32], cache[32:]
    planner = Planner(strategy)
    try:
        number, _, saved = state.partition(b"\n")
        is_whole = hashlib.sha256(state).digest() == digest
        if is_whole and int(number) <= max(stored.number for stored in stored_runs):
            restore_state(planner, saved)
            return planner, int(number)
    except ValueError:
        pass
    return Planner(strategy), 0


# A planner's learned state as bytes, and back. No pickle: the bytes may come from a CI cache.
#
# A line of JSON, then the arrays in a fixed order. Their shapes follow from that line.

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
    by_field = summary.records.view("<f4").reshape(-1, _FIELDS).T  # That compresses better.
    arrays = [
        by_field,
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
    red.ran = _read_flags(stream, len(red.suspects), size)
    red.failed = _read_flags(stream, len(red.suspects), size)
    red.ages = _read(stream, "<f8", len(red.suspects)).astype(float)
    all_are_red = red.failed.any(axis=1).all()
    if len(red.ages) > MOST_RED_RUNS or not all_are_red or (red.failed > red.ran).any():
        raise ValueError("the state holds impossible runs")


def _read_flags(stream: io.BytesIO, runs: int, tests: int) -> NDArray[np.bool_]:
    packed = _read(stream, "u1", runs, math.ceil(tests / 8))
    return np.unpackbits(packed, axis=1, count=tests).view(bool)


def _read(stream: io.BytesIO, dtype: str, *shape: int, least: float = 0) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    array = np.frombuffer(stream.read(size), dtype=dtype).reshape(shape)
    # NaN fails every comparison.
    if array.size and not least <= float(array.min()) <= float(array.max()) < _LARGEST:
        raise ValueError("the state holds impossible numbers")
    return array


def _tuned_for(planner: Planner) -> list[object] | None:
    strategy = planner.strategy
    if not strategy.self_tuning:
        return None
    return [strategy.static, strategy.objective, strategy.k, strategy.history_length]
