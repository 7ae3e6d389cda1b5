"""Small runs, stores and journals for the tests of the history."""

import sqlite3
from contextlib import closing

from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.journal import Journal, JournalHeader
from pytest_dynamic_tcp.store.run import NO_WORKER, Run, Verdict


def make_run(name, verdicts="pp", started=None, tests=None, **more):
    """Return a run that has one test for each letter of `verdicts`: `p` passes and `f` fails."""
    tests = tests or [f"t{number}" for number in range(len(verdicts))]
    column = bytes(map("pf".index, verdicts))
    return Run(name, name, tests, column, [0.5] * len(tests), started, **more)


def stored(path, *runs):
    folder = StoreFolder(path)
    with folder.writing() as store:
        for run in runs:
            store.add(run)
    return folder


def read(folder):
    with folder.reading() as store:
        return list(store.runs())


def alter(folder, script):
    """Run SQL on the store in a folder, past all of the plugin's checks."""
    with closing(sqlite3.connect(folder / "history.sqlite3")) as db:
        db.executescript(script)


def leave_journal(folder, tests=("a", "b"), run_id="killed"):
    """Write the journal of a run that died in its second test, and return the journal's path."""
    folder.mkdir(exist_ok=True)
    path = folder / f"run-{run_id}.journal"
    journal = Journal.create(path, JournalHeader(run_id, tests))
    journal.start(0, NO_WORKER)
    journal.finish(0, Verdict.PASS, 0.25)
    journal.start(1, NO_WORKER)
    unended = path.read_bytes()
    journal.end()
    path.write_bytes(unended)
    return path


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
