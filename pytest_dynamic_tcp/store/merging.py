"""Merging other stores into a store, as `dynamic-tcp merge` does.

A shard is the part of a suite that one CI job has run. Several shards can be joined into one run.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass

from .database import Note, Store
from .folder import StoreFolder
from .measurement import MEASUREMENT
from .run import BY_DIFF, Run, Verdict

_PER_SHARD_SETTINGS = (BY_DIFF, MEASUREMENT)
"""The settings that describe only one shard, and that a joined run therefore drops."""


@dataclass(frozen=True)
class Merged:
    """The counts of a merge: the runs that were added, and the shards that were joined into one."""

    runs: int
    shards: int


def merge(store: Store, sources: Sequence[StoreFolder], *, one_run: bool) -> Merged:
    """Add to `store` the runs that it lacks from the sources, and their notes about tests.

    With `one_run`, the newest run of each source is a shard, and all shards are joined into one
    run. A newest run is no shard if `store` knows it already, or if another source holds it as an
    older run. Footprints are not merged here, but in `impact/merging.py`.
    """
    added = 0
    newest: dict[str, Run] = {}
    for folder in sources:
        with folder.reading() as source:
            store.remember_shards(source.shards())
            _merge_notes(store, source)
            stored_runs = source.stored_runs()
            if one_run and stored_runs:
                last = stored_runs.pop()
                newest[last.id] = source.read(last)
            added += sum(
                store.add(source.read(stored))
                for stored in stored_runs
                if not store.knows(stored.id)
            )
    shards = [run for run in newest.values() if not store.knows(run.id)]
    if shards:
        added += store.add(_join_shards(shards))
        store.remember_shards(shard.id for shard in shards)
    return Merged(added, len(shards))


def _merge_notes(store: Store, source: Store) -> None:
    """Merge what the source knows of fixtures, order dependencies, file uses and outcomes."""
    store.add_fixture_facts(source.fixture_facts())
    store.add_dependencies(source.dependencies())
    store.add_file_uses(source.file_uses())
    store.set_note(Note.OUTCOMES, store.known_outcomes().updated(source.known_outcomes())._asdict())


def is_newer(source: Store, store: Store) -> bool:
    """Return whether the newest run of `source` started no earlier than that of `store`.

    If so, the source is taken to have seen the later state of the project's files.
    """
    return _newest_date(source) >= _newest_date(store)


def _newest_date(store: Store) -> float:
    return max((stored.started or 0.0 for stored in store.stored_runs()), default=0.0)


def _join_shards(shards: Sequence[Run]) -> Run:
    """Return one run that holds the shards' tests, one shard after another.

    The run's id depends only on the ids of the shards.
    """
    run_id = uuid.uuid5(uuid.NAMESPACE_OID, " ".join(sorted(shard.id for shard in shards))).hex
    tests: list[str] = []
    order: list[int] = []
    for shard in shards:
        order += (len(tests) + row for row in shard.executed)
        tests += shard.tests
    # Where shards overlap the last verdict counts, and a pass in one shard must not hide a failure
    # in another.
    failed = {
        test for shard in shards for test, verdict, _ in shard.results() if verdict is Verdict.FAIL
    }
    verdicts = zip(tests, b"".join(shard.verdicts for shard in shards), strict=True)
    return Run(
        id=run_id,
        label=run_id,
        tests=tests,
        verdicts=bytes(
            Verdict.FAIL if test in failed and verdict != Verdict.NONE else verdict
            for test, verdict in verdicts
        ),
        durations=[seconds for shard in shards for seconds in shard.durations],
        started=max((shard.started for shard in shards if shard.started is not None), default=None),
        changed=tuple(sorted({path for shard in shards for path in shard.changed})),
        commit=shards[0].commit,
        order=order,
        settings={
            name: value
            for name, value in shards[0].settings.items()
            if name not in _PER_SHARD_SETTINGS
        },
    )
