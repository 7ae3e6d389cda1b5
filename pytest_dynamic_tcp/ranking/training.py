"""Training a `Planner` on the runs in a store, and caching what it has learned.

Start at `planner_for`. The cache is the note `Note.LEARNED`, and holds the bytes of `save_state`.
With it, a test run learns only the runs that were stored since, so start-up does not grow with the
history.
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

from ..schedule.arrays import Flags
from ..schedule.strategy import Strategy
from ..store.database import Note, Store, StoredRun
from ..store.keys import is_numbered
from ..store.run import TRACED_FROM, Run, Verdict
from ..store.schema import as_stored
from .planner import Planner
from .summary import RECORD, TrainingRun

# When `cp` first tunes itself on a store, it simulates only this many of the newest red runs.
_MAX_TUNED_RUNS = 60


def rows_with_verdict(run: Run) -> list[int]:
    """Return the rows of a run that have a verdict, one for each test, in collected order.

    A test with several such rows keeps the position of its first, and is represented by its last.
    """
    rows = np.flatnonzero(np.frombuffer(run.verdicts, dtype=np.uint8) != Verdict.NONE).tolist()
    return list(dict(zip(map(run.tests.__getitem__, rows), rows, strict=True)).values())


def training_run(run: Run) -> TrainingRun:
    """Convert a run to the form that the model learns from.

    Durations are rounded as in the store, so that the model learns the same from a run in a file as
    from that run after an import.
    """
    rows = rows_with_verdict(run)
    verdicts = np.frombuffer(run.verdicts, dtype=np.uint8)
    started = np.full(len(verdicts), run.order is None)
    started[np.asarray(run.order or (), dtype=np.intp)] = True
    is_left_out = ~started & bool(run.settings.get("budgeted"))
    return TrainingRun(
        tests=list(map(run.tests.__getitem__, rows)),
        failed=verdicts[rows] == Verdict.FAIL,
        seconds=np.array(as_stored(run.durations), dtype=float)[rows],
        changed=run.changed,
        skipped=list(compress(run.tests, (started & (verdicts == Verdict.NONE)).tolist())),
        left_out=list(compress(run.tests, is_left_out.tolist())),
        traced=TRACED_FROM in run.settings,
    )


def inherit_function_history(planner: Planner, tests: Sequence[str]) -> None:
    """Give each new numbered key, such as `test_get[#3]`, the history of its function.

    Call this before the tests are ordered or learned from. Their earlier runs are stored under
    other keys.
    """
    planner.summary.inherit_records(list(filter(is_numbered, tests)))


def planner_for(
    store: Store, strategy: Strategy, stored_runs: Sequence[StoredRun]
) -> tuple[Planner, bytes | None]:
    """Return a planner that has learned `stored_runs`, and the updated cache.

    The planner starts from the store's cache if that is usable. The second value is for the caller
    to store as `Note.LEARNED`, and is None if there was no run left to learn.
    """
    newest = max((stored.number for stored in stored_runs), default=0)
    try:
        planner, last_learned = restore_state(store.note(Note.LEARNED) or b"", strategy, newest)
    except ValueError:
        planner, last_learned = Planner(strategy), 0
    old = [stored for stored in stored_runs if stored.number <= last_learned]
    new = [stored for stored in stored_runs if stored.number > last_learned]
    # The recent runs that `cp` needs are not in the cache, so they are read again.
    if recent_count := planner.recent.maxlen:
        for stored in old[-recent_count:]:
            planner.remember(training_run(store.read(stored)))
    new_red = [stored for stored in new if stored.red]
    tuned = {stored.number for stored in new_red[-_MAX_TUNED_RUNS:]}
    for stored in new:
        run = training_run(store.read(stored))
        inherit_function_history(planner, run.tests)
        planner.learn(run, tune=stored.number in tuned)
    return planner, save_state(planner, newest) if new else None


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


# The cached state.

# Raise this when the meaning of anything that `save_state` saves changes. Older state is then
# rebuilt from the runs.
STATE_VERSION = 5
_FIELD_COUNT = len(RECORD.names or ())
_DIGEST_BYTES = hashlib.sha256().digest_size
# A saved number of this size marks the state as damaged. No real count, duration or sum comes near.
_MAX_MAGNITUDE = 1e12


def save_state(planner: Planner, last_learned: int) -> bytes:
    """Return what a planner has learned as bytes, except for its `recent` runs.

    `last_learned` is the number of the newest stored run that it has learned. The bytes are a
    SHA-256 digest of the rest, a line of JSON, and then the arrays, whose shapes follow from that
    line. Pickle would be unsafe, since the bytes may come back from a CI cache.
    """
    summary, red = planner.summary, planner.summary.red_runs
    header = {
        "version": STATE_VERSION,
        "last_learned": last_learned,
        "tuned_for": _tuned_for(planner.strategy),
        "totals": planner.tuner.totals.tolist(),
        "keys": list(summary.known.row_of),
        "runs": summary.runs,
        "changes": summary.changes,
        "suspects": red.suspects,
    }
    arrays: list[NDArray[Any]] = [
        # The records compress better field by field than test by test.
        summary.records.view("<f4").reshape(-1, _FIELD_COUNT).T,
        np.packbits(red.ran, axis=1),
        np.packbits(red.failed, axis=1),
        red.ages.astype("<f8"),
    ]
    state = b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays)])
    return hashlib.sha256(state).digest() + state


def restore_state(saved: bytes, strategy: Strategy, newest: int) -> tuple[Planner, int]:
    """Return the planner and the `last_learned` from which `save_state` made these bytes.

    Raises ValueError if the state is damaged, comes from another release, was not tuned for the
    strategy, or has learned a run with a number above `newest`.
    """
    digest, state = saved[:_DIGEST_BYTES], saved[_DIGEST_BYTES:]
    if hashlib.sha256(state).digest() != digest:
        raise ValueError("the state is damaged")
    stream = io.BytesIO(state)
    try:
        header = json.loads(stream.readline())
        if header["version"] != STATE_VERSION or header["last_learned"] > newest:
            raise ValueError("the state is of another release, or of later runs")
        return _read_planner(header, stream, strategy), header["last_learned"]
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"the state is unreadable: {error!r}") from error


def _read_planner(header: dict[str, Any], stream: io.BytesIO, strategy: Strategy) -> Planner:
    planner = Planner(strategy)
    if strategy.self_tuning:
        if header["tuned_for"] != _tuned_for(strategy):
            raise ValueError("the state was not tuned for this strategy")
        planner.tuner.totals[:] = header["totals"]
    summary, red = planner.summary, planner.summary.red_runs
    size = len(summary.rows(header["keys"]))
    by_field = _read_array(stream, "<f4", _FIELD_COUNT, size)
    summary.records.view("<f4").reshape(-1, _FIELD_COUNT)[:] = by_field.T
    summary.runs = int(header["runs"])
    summary.changes = {path: int(run) for path, run in header["changes"].items()}
    red.suspects = [list(paths) for paths in header["suspects"]]
    red.ran = _read_flags(stream, len(red.suspects), size)
    red.failed = _read_flags(stream, len(red.suspects), size)
    red.ages = _read_array(stream, "<f8", len(red.suspects))
    if not red.failed.any(axis=1).all() or (red.failed > red.ran).any():
        raise ValueError("the state holds impossible runs")
    return planner


def _read_flags(stream: io.BytesIO, runs: int, tests: int) -> Flags:
    """Read a table of booleans that was packed into bits, with a row per run."""
    packed = _read_array(stream, "u1", runs, math.ceil(tests / 8))
    return np.unpackbits(packed, axis=1, count=tests).view(bool)


def _read_array(stream: io.BytesIO, dtype: str, *shape: int) -> NDArray[Any]:
    """Read an array. Raises ValueError if it is cut short, or has a value out of range."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    array = np.frombuffer(stream.read(size), dtype=dtype).reshape(shape)
    # NaN fails every comparison.
    if array.size and not 0 <= float(array.min()) <= float(array.max()) < _MAX_MAGNITUDE:
        raise ValueError("the state holds impossible numbers")
    return array


def _tuned_for(strategy: Strategy) -> list[object] | None:
    """Return the settings that the tuner's totals depend on, or None if nothing is tuned."""
    if not strategy.self_tuning:
        return None
    return [strategy.static, strategy.objective, strategy.k, strategy.history_length]
