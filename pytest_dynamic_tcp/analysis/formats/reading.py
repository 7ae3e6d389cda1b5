"""From paths to histories."""

from __future__ import annotations

import hashlib
from array import array
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import pandas as pd

from pytest_dynamic_tcp.analysis.formats.errors import InputError
from pytest_dynamic_tcp.history.keys import storable
from pytest_dynamic_tcp.history.run import History, Run

FORMATS = ("csv", "abb", "westermo", "junit")


def read_histories(
    paths: Sequence[Path],
    *,
    format: str | None = None,
    one_run: bool = False,
    root: Path,
    known_tests: Collection[str] = (),
    notify: Callable[[str], None],
) -> list[History]:
    return [_read_csv(path) for path in paths]


def _read_csv(path: Path) -> History:
    name = path.name.removesuffix(".gz").removesuffix(".csv")
    changes = path.with_name(f"{name}.changes.csv")
    try:
        frame = pd.read_csv(path, dtype={"run": str, "test": str}, keep_default_na=False, na_values={"duration": [""]})
        changed = (
            pd.read_csv(changes, dtype=str).groupby("run")["path"].agg(tuple).to_dict() if changes.exists() else {}
        )
        runs = []
        for label, rows in frame.groupby("run", sort=False):
            tests = [storable(test) for test in rows["test"].tolist()]
            verdicts = (rows["verdict"] == "fail").to_numpy().tobytes()
            run_id = hashlib.sha256(repr((label, tests, verdicts)).encode()).hexdigest()[:32]
            durations = array("d", rows["duration"].tolist())
            runs.append(Run(run_id, str(label), tests, verdicts, durations, changed=changed.get(label, ())))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(str(error), str(path)) from error
    return History(name, runs)
