"""`--tcp-replay`: finding an earlier order, and the collected tests in it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pytest

from ...history.keys import storable
from ...history.numbered_keys import numbered_key
from ...nodeids import function_of
from ...wording import printable
from ..recording.history_access import HistoryAccess
from ..recording.order_file import read_order_file

_SHORTEST_ID = 6


class Replay(NamedTuple):
    source: str
    names: Sequence[str]

    def match(self, node_ids: Sequence[str], keys: Sequence[str]) -> tuple[list[int], list[str]]:
        """The listed tests, in the listed order, and the names that are gone."""
        tests: dict[str, deque[int]] = defaultdict(deque)
        places: Counter[str] = Counter()
        for test, key in enumerate(keys):
            function = function_of(key)
            places[function] += 1
            for name in {
                key,
                printable(key),
                node_ids[test],
                numbered_key(function, places[function]),
            }:
                tests[name].append(test)
        order: dict[int, None] = {}
        gone = []
        for name in self.names:
            candidates = tests.get(name, tests.get(storable(name)))
            if candidates is None:
                gone.append(name)
            while candidates and candidates[0] in order:
                candidates.popleft()
            if candidates:
                order[candidates.popleft()] = None
        if not order:
            raise pytest.UsageError(
                f"--tcp-replay: none of the {len(self.names)} tests in {self.source} "
                f"is among the {len(keys)} collected"
            )
        return list(order), gone


def find_replay(wanted: str, history: HistoryAccess, folder: Path) -> Replay:
    """Find the order that `wanted` names.

    It is `last`, a run id or the start of one, each with an optional `:gw0`; or a file in `folder`.
    """
    name, worker = (
        match.groups() if (match := re.fullmatch(r"(.+):gw(\d+)", wanted)) else (wanted, None)
    )
    if name == "last":
        entries = history.entries[-1:]
    else:
        entries = [
            entry
            for entry in history.entries
            if len(name) >= _SHORTEST_ID and entry.id.startswith(name)
        ]
    if len(entries) > 1:
        raise pytest.UsageError(
            f"--tcp-replay: {len(entries)} run ids start with {name!r}; give more of it"
        )
    run = history.consult(lambda store: store.read(entries[0])) if entries else None
    if run is None:
        if (folder / wanted).exists():
            return Replay(wanted, read_order_file(folder / wanted))
        raise pytest.UsageError(
            f"--tcp-replay: {wanted!r} is not a file, "
            f"nor one of the {len(history.entries)} runs in the history; "
            "it takes last, a run id, or a file of node ids"
        )
    if worker is None:
        return Replay(f"run {run.id}", [run.tests[row] for row in run.executed])
    workers = run.workers or ()
    if int(worker) not in workers:
        had = ", ".join(f"gw{number}" for number in sorted(set(workers))) or "none"
        raise pytest.UsageError(
            f"--tcp-replay: run {run.id} had no worker gw{worker}; its workers: {had}"
        )
    rows = [row for row, number in zip(run.executed, workers, strict=True) if number == int(worker)]
    return Replay(f"worker gw{worker} of run {run.id}", [run.tests[row] for row in rows])
