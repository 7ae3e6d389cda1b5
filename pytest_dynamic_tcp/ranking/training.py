"""Training a `Planner` on the runs in a store, and caching what it has learned.

Start at `planner_for`. The cache is the note `Note.LEARNED`. With it, a test run learns only the
runs that were stored since, so start-up does not grow with the history. The cache holds a SHA-256
digest of all that follows, a line with the number of the last run learned, and the bytes of
`save_state`.
"""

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

from ..schedule.strategy import Strategy
from ..store.database import Note, Store, StoredRun
from ..store.keys import is_numbered
from ..store.run import TRACED_FROM, Run, Verdict
from ..store.schema import as_stored
from .features import FEATURES
from .planner import Planner
from .prior import PRIOR
from .summary import MOST_RED_RUNS, RECORD, HistorySummary, Outcome

# When `cp` first tunes itself on a store, it simulates only this many of the newest red runs.
_MAX_TUNED_RUNS = 60


def rows_with_verdict(run: Run) -> list[int]:
    """Return the rows of a run that have a verdict, one for each test, in collected order.

    A test with several such rows keeps the position of its first, and is represented by its last.
    """
    rows = np.flatnonzero(np.frombuffer(run.verdicts, dtype=np.uint8) != Verdict.NONE).tolist()
    return list(dict(zip(map(run.tests.__getitem__, rows), rows, strict=True)).values())


def outcome_of(run: Run) -> Outcome:
    """Convert a run to the form that the model learns from.

    Durations are rounded as in the store, so that the model learns the same from a run in a file as
    from that run after an import.
    """
    rows = rows_with_verdict(run)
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


def inherit_function_history(planner: Planner, tests: Sequence[str]) -> None:
    """Give each new numbered key, such as `test_get[#3]`, the history of its function.

    Call this before the tests are ordered or learned from. Their earlier runs are stored under
    other keys.
    """
    if "[#" in "".join(tests):
        planner.summary.inherit_records([test for test in tests if is_numbered(test)])


def planner_for(
    store: Store, strategy: Strategy, stored_runs: Sequence[StoredRun]
) -> tuple[Planner, bytes | None]:
    """Return a planner that has learned `stored_runs`, and the updated cache.

    The planner starts from the store's cache if that is usable. The second value is for the caller
    to store as `Note.LEARNED`, and is None if there was no run left to learn.
    """
    planner, last_learned = _from_cache(store, strategy, stored_runs)
    old = [stored for stored in stored_runs if stored.number <= last_learned]
    new = [stored for stored in stored_runs if stored.number > last_learned]
    # The recent runs that `cp` needs are not in the cache, so they are read again.
    if recent_count := planner.recent.maxlen:
        for stored in old[-recent_count:]:
            planner.remember(outcome_of(store.read(stored)))
    new_red = [stored for stored in new if stored.red]
    tuned = {stored.number for stored in new_red[-_MAX_TUNED_RUNS:]}
    for stored in new:
        outcome = outcome_of(store.read(stored))
        inherit_function_history(planner, outcome.tests)
        planner.learn(outcome, tune=stored.number in tuned)
    if not new:
        return planner, None
    state = b"%d\n%b" % (max(stored.number for stored in stored_runs), save_state(planner))
    return planner, hashlib.sha256(state).digest() + state


def refresh_cache(store: Store, runs_before: Sequence[StoredRun]) -> None:
    """Bring the store's cache up to date, after a command has added or removed runs.

    Test runs then start at once, even read-only ones, which cannot store a cache. `runs_before` is
    what `Store.stored_runs` returned before runs were added. If a new run is older than any of
    those, all runs are learned again.
    """
    stored_runs = store.stored_runs()
    if stored_runs[: len(runs_before)] != list(runs_before):  # Some new run belongs in the past.
        store.set_note(Note.LEARNED, b"")
    # The settings of the newest run say which strategy `cp` should stay tuned for.
    settings = store.read(stored_runs[-1]).settings if stored_runs else {}
    _, cache = planner_for(store, Strategy.from_settings(settings), stored_runs)
    if cache is not None:
        store.set_note(Note.LEARNED, cache)


def _from_cache(
    store: Store, strategy: Strategy, stored_runs: Sequence[StoredRun]
) -> tuple[Planner, int]:
    """Return the cached planner, and the number of the last run that it has learned.

    If the cache is missing, damaged, unusable for the strategy, or ahead of `stored_runs`, the
    result is a new planner and 0.
    """
    cache = store.note(Note.LEARNED) or b""
    digest, state = cache[:32], cache[32:]
    planner = Planner(strategy)
    try:
        number, _, saved = state.partition(b"\n")
        is_intact = hashlib.sha256(state).digest() == digest
        if is_intact and int(number) <= max(stored.number for stored in stored_runs):
            restore_state(planner, saved)
            return planner, int(number)
    except ValueError:
        pass
    return Planner(strategy), 0


# Raise this when the meaning of anything that `save_state` saves changes. Older state is then
# rebuilt from the runs.
STATE_VERSION = 4
_FIELD_COUNT = len(RECORD.names or ())
# A saved number of this size marks the state as damaged. No real count, duration or sum comes near.
_MAX_MAGNITUDE = 1e12


def save_state(planner: Planner) -> bytes:
    """Return what a planner has learned as bytes, except for its `recent` runs.

    The bytes are a line of JSON, and then the arrays in a fixed order, whose shapes follow from
    that line. Pickle would be unsafe, since the bytes may come back from a CI cache.
    """
    summary, red = planner.summary, planner.summary.red_runs
    header = {
        "made_by": [STATE_VERSION, PRIOR],
        "tuned_for": _tuned_for(planner),
        "totals": planner.tuner.totals.tolist(),
        "keys": list(summary.known.row_of),
        "runs": summary.runs,
        "changes": summary.changes,
        "suspects": red.suspects,
    }
    # The records compress better field by field than test by test.
    by_field = summary.records.view("<f4").reshape(-1, _FIELD_COUNT).T
    arrays = [
        by_field,
        *(np.packbits(table, axis=1) for table in (red.ran, red.failed)),
        *(array.astype("<f8") for array in (red.ages, planner.model.curvature, planner.model.pull)),
    ]
    return b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays)])


def restore_state(planner: Planner, state: bytes) -> None:
    """Load the bytes of `save_state` into a planner that has learned nothing yet.

    Raises ValueError if the state is damaged, comes from another release, or was not tuned for the
    planner's strategy. The planner may then be half filled, and must be thrown away.
    """
    try:
        _restore(planner, io.BytesIO(state))
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"unreadable state: {error!r}") from error


def _restore(planner: Planner, stream: io.BytesIO) -> None:
    header = json.loads(stream.readline())
    if header["made_by"] != [STATE_VERSION, PRIOR]:
        raise ValueError("another release made the state")
    if planner.strategy.self_tuning:
        if header["tuned_for"] != _tuned_for(planner):
            raise ValueError("the state was not tuned for this strategy")
        planner.tuner.totals[:] = header["totals"]
    _restore_summary(planner.summary, header, stream)
    size = len(FEATURES)
    planner.model.curvature[:] = _read_array(stream, "<f8", size, size, least=-_MAX_MAGNITUDE)
    planner.model.pull[:] = _read_array(stream, "<f8", size, least=-_MAX_MAGNITUDE)
    # A curvature that cannot be solved raises ValueError here, not in the test run.
    planner.model.weights()


def _restore_summary(summary: HistorySummary, header: dict[str, Any], stream: io.BytesIO) -> None:
    size, red = len(summary.rows(header["keys"])), summary.red_runs
    by_field = _read_array(stream, "<f4", _FIELD_COUNT, size)
    summary.records.view("<f4").reshape(-1, _FIELD_COUNT)[:] = by_field.T
    summary.runs = int(header["runs"])
    summary.changes = {path: int(run) for path, run in header["changes"].items()}
    red.suspects = [list(paths) for paths in header["suspects"]]
    red.ran = _read_flags(stream, len(red.suspects), size)
    red.failed = _read_flags(stream, len(red.suspects), size)
    red.ages = _read_array(stream, "<f8", len(red.suspects)).astype(float)
    all_are_red = red.failed.any(axis=1).all()
    if len(red.ages) > MOST_RED_RUNS or not all_are_red or (red.failed > red.ran).any():
        raise ValueError("the state holds impossible runs")


def _read_flags(stream: io.BytesIO, runs: int, tests: int) -> NDArray[np.bool_]:
    """Read a table of booleans that was packed into bits, with a row per run."""
    packed = _read_array(stream, "u1", runs, math.ceil(tests / 8))
    return np.unpackbits(packed, axis=1, count=tests).view(bool)


def _read_array(stream: io.BytesIO, dtype: str, *shape: int, least: float = 0) -> NDArray[Any]:
    """Read an array. Raises ValueError if it is cut short, or has a value out of range."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    array = np.frombuffer(stream.read(size), dtype=dtype).reshape(shape)
    # NaN fails every comparison.
    if array.size and not least <= float(array.min()) <= float(array.max()) < _MAX_MAGNITUDE:
        raise ValueError("the state holds impossible numbers")
    return array


def _tuned_for(planner: Planner) -> list[object] | None:
    """Return the settings that the tuner's totals depend on, or None if nothing is tuned."""
    strategy = planner.strategy
    if not strategy.self_tuning:
        return None
    return [strategy.static, strategy.objective, strategy.k, strategy.history_length]
