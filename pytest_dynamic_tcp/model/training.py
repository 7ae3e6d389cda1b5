"""Where the history meets the engine: runs become outcomes, and a store becomes a planner."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..history.numbered_keys import is_numbered
from ..history.packing import as_stored
from ..history.run import TRACED_FROM, Run, Verdict
from ..history.store import Note, Store, StoredRun
from ..schedule.strategy import Strategy
from .cache import restore_state, save_state
from .outcome import Outcome
from .planner import Planner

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
    return Outcome(
        tests=list(map(run.tests.__getitem__, rows)),
        failed=verdicts[rows] == Verdict.FAIL,
        seconds=np.array(as_stored(run.durations), dtype=float)[rows],
        changed=run.changed,
        skipped=list(compress(run.tests, (started & (verdicts == Verdict.NONE)).tolist())),
        left_out=list(compress(run.tests, (~started).tolist()))
        if run.settings.get("budgeted")
        else (),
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
        if hashlib.sha256(state).digest() == digest and int(number) <= max(
            stored.number for stored in stored_runs
        ):
            restore_state(planner, saved)
            return planner, int(number)
    except ValueError:
        pass
    return Planner(strategy), 0
