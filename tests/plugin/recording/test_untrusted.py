"""A history folder comes from a CI cache, and may hold anything. All files here are the test's."""

import json
import os
import shutil
import sqlite3
import struct
from contextlib import closing

import pytest

from pytest_dynamic_tcp.impact.files import state_of
from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.footprints.fingerprints import Fingerprint
from pytest_dynamic_tcp.store.footprints.tables import FileState
from pytest_dynamic_tcp.store.journal import MAX_JOURNAL_BYTES
from pytest_dynamic_tcp.store.run import Run
from tests.project import checked

SECRET = b"def outside_name():\n    return 1\n"
MARK = bytes.fromhex("d9d505f920a163d7")


@pytest.fixture
def outside(project, tmp_path):
    project.write(test_m=checked("a", "b"), test_lib="def gone(): pass\ndef test_c(): gone()")
    project.run()
    (tmp_path / "outside.py").write_bytes(SECRET)
    return tmp_path / "outside.py"


@pytest.mark.parametrize("how", ["absolute", "relative", "link"])
@pytest.mark.parametrize("where", ["fingerprint", "changed file", "import"])
def test_a_stored_path_leads_to_no_file_outside_the_project(project, outside, how, where):
    (project.root / "link.py").symlink_to(outside)
    path = {"absolute": str(outside), "relative": "../outside.py", "link": "link.py"}[how]
    with StoreFolder(project.store).writing() as store:
        if where == "fingerprint":
            store.footprints.set_fingerprint(path, FileState("", ""), Fingerprint())
        elif where == "changed file":
            files = store.json_note(Note.FILES)
            store.set_note(Note.FILES, files | {"ids": files["ids"] | {path: "0"}})
        else:
            store.set_note(Note.IMPORTS, {"entries": {}, "loaders": {path: 0}})
    project.write(test_lib="def test_c(): pass")
    assert project.run("--tcp-trace=all").code == 0
    with StoreFolder(project.store).reading() as store:
        digests = [state.digest for state in store.footprints.files().values()]
    assert state_of(outside).digest not in digests


def test_a_journal_is_not_read_through_a_link_or_past_its_limit(project, outside):
    header = {"version": 2, "id": "planted", "tests": ["x"]}
    outside.write_text(json.dumps(header) + '\n["start",0,-1]\n["verdict",0,0,1]\n')
    (project.store / "run-1.journal").symlink_to(outside)
    assert "a link or a special file" in project.run(warns=True).warnings[0]
    shutil.copy(outside, project.store / "run-2.journal")
    os.truncate(project.store / "run-2.journal", MAX_JOURNAL_BYTES + 1)
    assert "over the limit of 512 MiB" in project.run(warns=True).warnings[0]
    assert "planted" not in [run.id for run in project.runs()]


def test_nothing_is_written_through_a_link(project, outside):
    other = shutil.move(project.store / "history.sqlite3", outside.with_name("other.sqlite3"))
    before = other.read_bytes()
    (project.store / "history.sqlite3").symlink_to(other)
    (project.store / ".gitignore").unlink()
    (project.store / ".gitignore").symlink_to(outside.with_name("made"))
    assert "set aside" in project.run(warns=True).warnings[0]
    assert (other.read_bytes(), outside.with_name("made").exists()) == (before, False)


def hot_journal(project):
    """What a writer would leave that is killed while it deletes all runs."""
    with closing(sqlite3.connect(project.store / "history.sqlite3", isolation_level=None)) as db:
        db.executescript("PRAGMA synchronous = OFF; BEGIN; DELETE FROM runs")
        return (project.store / "history.sqlite3-journal").read_bytes()


def test_sqlite_deletes_no_file_that_a_stray_journal_names(project, outside):
    name = os.fsencode(outside)
    record = struct.pack(">I", 0) + name + struct.pack(">II", len(name), sum(name)) + MARK
    (project.store / "history.sqlite3-journal").write_bytes(hot_journal(project) + record)
    assert project.run("--tcp-readonly", warns=True).code == 0
    assert project.run().code == 0
    assert outside.read_bytes() == SECRET


def test_a_journal_without_its_store_is_not_played_into_a_new_one(project, outside):
    journal = hot_journal(project)
    (project.store / "history.sqlite3").unlink()
    (project.store / "history.sqlite3-journal").write_bytes(journal)
    project.run()
    assert len(project.runs()) == 1


def test_no_stored_or_printed_text_is_a_command_to_a_ci_runner(project, outside):
    order = "##[warning]x\n::warning::y"
    with StoreFolder(project.store).writing() as store:
        store.add(Run(order, order, [order, "::warning::z"], b"\1\1", [1, 1], 4e9, (order,), order))
    project.write(test_n=f"def test_d(): raise ValueError({order!r})")
    texts = [
        "\n".join(project.run("--tb=no", "-rN").ours),
        *(project.command(*args).stdout for args in [["runs"], ["runs", "--json"], ["why", order]]),
        project.command("why", "::warning::z").stdout,
        project.command("why", "warning", code=2).stderr,
    ]
    for text in texts:
        assert "##[" not in text
        assert not any(line.lstrip().startswith("::") for line in text.splitlines())
    assert order in [run["commit"] for run in json.loads(texts[2])]
