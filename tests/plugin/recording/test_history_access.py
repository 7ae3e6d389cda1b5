"""Trouble with the history costs one warning, and never fails a run."""

import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import ANY

import filelock
import pytest

from pytest_dynamic_tcp.plugin.notices import Notices
from pytest_dynamic_tcp.plugin.recording import history_access
from pytest_dynamic_tcp.plugin.recording.history_access import HistoryAccess
from pytest_dynamic_tcp.plugin.settings import Settings
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.notes.dependence import FixtureFacts
from pytest_dynamic_tcp.store.run import NO_WORKER, Verdict
from tests.project import checked
from tests.store.samples import alter, files_in, leave_journal, make_run, read, stored

TESTS = ["test_m.py::test_a", "test_m.py::test_b"]


def opened(path, **settings):
    """Return the opened history of a run, and that run's notices."""
    notices = Notices()
    history = HistoryAccess(Settings(dir=path, **settings), notices, recording=True)
    history.end_tests()  # This spares the helper process that would hold the lock.
    history.open()
    return history, notices


def record(path, verdict=Verdict.PASS, **settings):
    """Record a run of one test, and return the warnings of that run."""
    history, notices = opened(path, **settings)
    journal = history.open_journal(["a"], {})
    journal.start(0, NO_WORKER)
    journal.finish(0, verdict, 0.5)
    journal.end()
    history.store(journal.run(), FixtureFacts.empty())
    return list(notices.warnings.values())


def test_keep_limits_the_runs(tmp_path):
    for verdict in Verdict.PASS, Verdict.FAIL, Verdict.FLAKY:
        assert record(tmp_path, verdict, keep=2) == []
    assert [run.verdicts[0] for run in read(StoreFolder(tmp_path))] == [Verdict.FAIL, Verdict.FLAKY]
    assert sorted(files_in(tmp_path)) == [".gitignore", "history.lock", "history.sqlite3"]


def test_a_new_run_stands_last_even_if_the_clock_is_behind(tmp_path):
    folder = stored(tmp_path, make_run("future", started=4e9))
    record(tmp_path)
    assert [run.id == "future" for run in read(folder)] == [True, False]


def test_behind_a_lock_that_is_never_released_the_history_is_read_and_the_journal_waits(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(history_access, "StoreFolder", partial(StoreFolder, lock_timeout=0.05))
    folder = stored(tmp_path, make_run("old"))
    with filelock.FileLock(tmp_path / "history.lock"):
        (warning,) = record(tmp_path, Verdict.FAIL)
        assert len(opened(tmp_path)[0].stored_runs) == 1
    assert "history.lock: another process has held this lock" in warning
    assert record(tmp_path) == []
    assert [run.red for run in read(folder)] == [False, True, False]


def test_a_folder_that_cannot_be_made_costs_one_warning(tmp_path):
    (tmp_path / "file").touch()
    (warning,) = record(tmp_path / "file/history")
    assert "file/history" in warning


@pytest.mark.parametrize("damage", ["empty", "truncated", "text", "foreign", "overwritten"])
def test_a_damaged_store_is_set_aside_and_a_new_one_starts(tmp_path, damage):
    folder = stored(tmp_path, make_run("old"))
    whole = folder.file.read_bytes()
    content = {
        "truncated": whole[:6000],
        "text": b"<html>" * 99,
        "overwritten": whole[:8192].ljust(len(whole), b"x"),
    }
    folder.file.write_bytes(content.get(damage, b""))
    if damage == "foreign":
        alter(tmp_path, "CREATE TABLE other (x); PRAGMA user_version = 9")
    damaged = folder.file.read_bytes()
    assert len(record(tmp_path, readonly=True)) == 1
    assert folder.file.read_bytes() == damaged
    (warning,) = record(tmp_path)
    assert "set aside" in warning
    assert [path.read_bytes() for path in tmp_path.glob("*.damaged-*")] == [damaged]
    assert len(read(folder)) == 1


def test_a_run_that_finds_damage_only_as_it_is_stored_starts_the_new_history(tmp_path):
    folder = stored(tmp_path, make_run("old"))
    alter(tmp_path, "DROP TABLE results")
    (warning,) = record(tmp_path)
    assert "set aside" in warning
    assert [run.tests for run in read(folder)] == [["a"]]


def test_a_journal_of_rubbish_costs_one_warning_and_not_the_run(tmp_path):
    (tmp_path / "run-0.journal").write_text("[1]\n[1]\n")
    (warning,) = record(tmp_path)
    assert "run-0.damaged" in warning
    assert len(read(StoreFolder(tmp_path))) == 1


def test_a_newer_store_is_left_untouched(tmp_path):
    stored(tmp_path)
    alter(tmp_path, "PRAGMA user_version = 99")
    leave_journal(tmp_path)
    before = files_in(tmp_path)
    (warning,) = record(tmp_path)
    assert "newer format 99" in warning
    assert files_in(tmp_path) == before


def test_readonly_creates_no_folder(tmp_path):
    assert record(tmp_path / "history", readonly=True) == []
    assert not (tmp_path / "history").exists()


@pytest.mark.parametrize(("is_complete", "warns"), [(True, True), (False, False)])
def test_a_whole_suite_that_the_history_does_not_know_costs_a_warning(tmp_path, is_complete, warns):
    stored(tmp_path, make_run("old", "p" * 10))
    history, notices = opened(tmp_path)
    history.numbered_keys([f"moved{number}" for number in range(10)], is_complete=is_complete)
    assert ("match" in notices.warnings) == warns


def test_a_test_is_new_unless_it_is_stored_or_numbered(tmp_path):
    stored(tmp_path, make_run("old"))
    assert opened(tmp_path)[0].new_tests(["t0", "t2", "t3[#1]"]) == {1}


# The same, in real runs.


@pytest.fixture
def suite(project):
    """A project with two tests, of which the second has failed in the only stored run."""
    project.write(test_m=checked("a", "b"))
    project.learn("b", tests=TESTS)
    return project


def test_a_run_on_a_damaged_store_ends_as_ever(suite):
    (suite.store / "history.sqlite3").write_text("<html>" * 99)
    result = suite.run(warns=True)
    assert (result.code, "set aside" in result.warnings[0], len(suite.runs())) == (0, True, 1)


@pytest.mark.parametrize("static", ["learned", "recent-failure"])
def test_a_test_that_was_in_flight_runs_first_when_it_next_runs(project, static):
    project.write(test_m=checked("a", "b"))
    leave_journal(project.store, TESTS)
    assert project.run("-k", "test_a").names == ["a"]
    assert project.run(f"--tcp-static={static}").names == ["b", "a"]
    with StoreFolder(project.store).reading() as store:
        assert store.in_flight() == set()


def test_eight_runs_at_once_are_each_recorded_once(project):
    project.write(test_m=checked("a", "b"))
    with ThreadPoolExecutor(8) as pool:
        # On a busy machine a run may give up waiting for the lock, warn, and leave its journal.
        runs = [pool.submit(project.run, warns=ANY) for _ in range(8)]
    assert [run.result().code for run in runs] == [0] * 8
    StoreFolder(project.store).recover_journals()
    assert [list(run.verdicts) for run in project.runs()] == [[Verdict.PASS] * 2] * 8


def test_readonly_orders_the_tests_and_takes_no_lock(suite):
    with filelock.FileLock(suite.store / "history.lock"):
        before = files_in(suite.store)
        assert suite.run("--tcp-readonly").names == ["b", "a"]
        assert files_in(suite.store) == before


def test_on_a_full_disk_the_run_is_ordered_and_the_store_stays_whole(suite):
    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    result = suite.run(
        "-p",
        "no:cacheprovider",
        warns=True,
        popen={"preexec_fn": fill_the_disk},
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (result.code, result.names) == (0, ["b", "a"])
    StoreFolder(suite.store).recover_journals()
    assert [run.red for run in suite.runs()] == [True, False]


def test_without_its_notes_a_run_is_ordered_by_the_verdicts_and_leaves_no_test_out(suite):
    suite.run()
    alter(suite.store, "UPDATE notes SET value = x'0102'")
    assert suite.run("--tcp-affected").names == ["b", "a"]


@pytest.mark.parametrize("note", ["pending", "setup", "packages"])
def test_when_a_part_of_the_last_state_is_lost_every_test_is_affected(suite, note):
    suite.run()
    assert suite.run("--tcp-affected").names == []
    alter(suite.store, f"DELETE FROM notes WHERE name = '{note}'")
    result = suite.run("--tcp-affected")
    assert sorted(result.names) == ["a", "b"]
    assert "the history cannot be compared with the code" in result.out


def test_a_run_with_no_verdict_at_all_is_learned_from_like_any_other(suite):
    stored(suite.store, make_run("skips")._replace(verdicts=bytes([Verdict.NONE] * 2)))
    assert suite.run("--tcp-scheduler=cp").names == ["b", "a"]


def test_a_run_of_one_test_reads_no_earlier_run(project):
    project.write(test_m=checked("a", "b"))
    project.learn("a", "b", tests=TESTS, seconds=0.0)
    # Reading either run would now be reported as damage.
    alter(project.store, "UPDATE results SET tests = x'00'")
    assert project.run("-k", "test_a").code == 0
    assert project.run().names == ["b", "a"]
