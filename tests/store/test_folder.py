import os
import shutil
import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import DamagedStoreError, HistoryError, StoreFolder, sqlite_uri
from pytest_dynamic_tcp.store.journal import MAX_JOURNAL_BYTES, JournalHeader
from pytest_dynamic_tcp.store.run import NO_WORKER
from tests.store.samples import files_in, leave_journal, make_run, read, stored

NOT_ON_WINDOWS = [] if sys.platform == "win32" else ["a?mode=ro", "\udcff"]
SQLITE_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
needs_links = pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")


def test_a_failed_transaction_stores_nothing(tmp_path):
    def add_then_fail():
        with StoreFolder(tmp_path).writing() as store:
            store.add(make_run("one"))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        add_then_fail()
    assert read(StoreFolder(tmp_path)) == []


@pytest.mark.parametrize("name", ["a b", "100%25", "#1", "größe", *NOT_ON_WINDOWS], ids=ascii)
def test_a_store_stays_in_its_folder_whatever_that_is_called(tmp_path, name):
    folder = stored(tmp_path / name, make_run("one"))
    assert [run.id for run in read(folder)] == ["one"]
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\wsl.localhost\Ubuntu\a b\h"), "file:////wsl.localhost/Ubuntu/a b/h"),
        (PureWindowsPath(r"C:\a\h"), "file:///C:/a/h"),
        (PurePosixPath("/a?b#c%/h"), "file:///a%3Fb%23c%25/h"),
    ],
)
def test_the_stores_uri_has_no_host(path, uri):
    assert sqlite_uri(path) == uri


def test_a_folder_is_hidden_from_git_unless_it_holds_a_file_of_the_users(tmp_path):
    stored(tmp_path / "ours")
    stored(tmp_path)
    assert (tmp_path / "ours/.gitignore").read_text() == "*\n"
    assert not (tmp_path / ".gitignore").exists()


def test_the_journal_of_a_dead_run_is_stored_with_the_test_that_was_in_flight(tmp_path):
    folder = StoreFolder(tmp_path)
    leave_journal(tmp_path)
    folder.recover_journals()
    with folder.reading() as store:
        assert (store.in_flight(), store.json_note(Note.CRASH)) == ({"b"}, {"run": "killed"})
    assert [test for test, _, _ in read(folder)[0].results()] == ["a"]
    assert not list(tmp_path.glob("run-*"))


def test_the_journal_of_a_living_run_is_left_alone(tmp_path):
    living, other = StoreFolder(tmp_path), StoreFolder(tmp_path)
    journal = living.open_journal(JournalHeader("living", ["a"]))
    journal.start(0, NO_WORKER)
    other.recover_journals()
    assert read(other) == []
    journal.end()
    living.release_journal(stored=False)
    other.recover_journals()
    assert [run.id for run in read(other)] == ["living"]


def test_a_folder_that_cannot_be_listed_has_no_journals(tmp_path, monkeypatch):
    def stale(*_):
        raise OSError("Stale file handle")

    leave_journal(tmp_path)
    monkeypatch.setattr(type(tmp_path), "glob", stale)
    assert StoreFolder(tmp_path).journals() == []


def test_the_journal_of_a_later_release_is_left_alone(tmp_path):
    path = tmp_path / "run-0.journal"
    path.write_text('{"version": 3}\n["start",0,-1]\n')
    StoreFolder(tmp_path).recover_journals()
    assert path.exists()


@pytest.mark.parametrize("header", ["[1]", '{"version": 1, "id": [], "tests": [7]}'])
def test_a_journal_of_rubbish_is_set_aside_and_the_store_is_not(tmp_path, header):
    folder = stored(tmp_path, make_run("one"))
    (tmp_path / "run-0.journal").write_text(header + '\n["start",0,-1]\n')
    with pytest.raises(HistoryError, match=r"it is now run-0\.damaged"):
        folder.recover_journals()
    assert (len(read(folder)), folder.journals()) == (1, [])


# A folder from a CI cache may hold anything.


@needs_links
def test_a_journal_is_not_read_through_a_link_or_past_its_limit(tmp_path):
    folder = stored(tmp_path / "history")
    outside = leave_journal(tmp_path)
    (folder.path / "run-1.journal").symlink_to(outside)
    with pytest.raises(HistoryError, match="a link or a special file"):
        folder.recover_journals()
    os.truncate(shutil.copy(outside, folder.path), MAX_JOURNAL_BYTES + 1)
    with pytest.raises(HistoryError, match="over the limit of 512 MiB"):
        folder.recover_journals()
    assert read(folder) == []


@needs_links
def test_nothing_is_written_through_a_link(tmp_path):
    outside = stored(tmp_path / "outside")
    before = files_in(outside.path)
    folder = StoreFolder(tmp_path / "history")
    folder.path.mkdir()
    folder.file.symlink_to(outside.file)
    (folder.path / ".gitignore").symlink_to(outside.path / "made")
    with pytest.raises(DamagedStoreError, match="a link or a special file"):
        stored(folder.path, make_run("one"))
    with pytest.raises(DamagedStoreError):
        read(folder)
    folder.set_aside()
    assert len(read(stored(folder.path, make_run("one")))) == 1
    assert files_in(outside.path) == before


def hot_journal(folder):
    """Return what a writer would leave that is killed while it deletes all runs."""
    with closing(sqlite3.connect(folder.file, isolation_level=None)) as db:
        db.executescript("PRAGMA synchronous = OFF; BEGIN; DELETE FROM runs")
        return (folder.path / "history.sqlite3-journal").read_bytes()


def test_sqlite_deletes_no_file_that_a_stray_journal_names(tmp_path):
    folder = stored(tmp_path / "history", make_run("one"))
    outside = tmp_path / "outside"
    outside.write_text("mine")
    name = os.fsencode(outside)
    record = struct.pack(">I", 0) + name + struct.pack(">II", len(name), sum(name))
    journal = hot_journal(folder) + record + SQLITE_JOURNAL_MAGIC
    (folder.path / "history.sqlite3-journal").write_bytes(journal)
    with pytest.raises(HistoryError, match="not a file of this plugin's"):
        read(StoreFolder(folder.path, readonly=True))
    assert (len(read(folder)), outside.read_text()) == (1, "mine")


def test_a_journal_without_its_store_is_not_played_into_a_new_one(tmp_path):
    folder = stored(tmp_path, make_run("old"))
    journal = hot_journal(folder)
    folder.file.unlink()
    (tmp_path / "history.sqlite3-journal").write_bytes(journal)
    assert [run.id for run in read(stored(tmp_path, make_run("new")))] == ["new"]
