"""Keeping the files that a verification run deletes, and putting them back."""

import os
import shutil

import pytest

from pytest_dynamic_tcp.guard import cleanup
from tests.plugin.guarding.guarded import is_alive, wait_until
from tests.project import checked


@pytest.fixture
def older(tmp_path):
    """A file that was last changed before the present tick of the file system's clock."""
    file, clock = tmp_path / "data" / "older.txt", tmp_path / "clock"
    file.parent.mkdir()
    file.write_text("mine")

    def has_ticked():
        clock.touch()
        return clock.stat().st_ctime_ns > file.stat().st_ctime_ns

    wait_until(has_ticked)
    return file


@pytest.fixture
def keeper(older, tmp_path):
    return cleanup.FileKeeper(tmp_path)


def test_a_file_is_copied_where_it_cannot_be_linked(older, keeper, tmp_path, monkeypatch):
    def refuse(source, target):
        raise OSError("another file system")

    monkeypatch.setattr(os, "link", refuse)
    keeper.on_audit_event("os.remove", (older, -1))
    older.unlink()
    cleanup.put_files_back(tmp_path)
    assert older.read_text() == "mine"


def test_a_file_that_is_newer_than_the_verification_run_is_not_put_back(older, keeper, tmp_path):
    older.with_name("newer.txt").touch()
    keeper.on_audit_event("shutil.rmtree", (older.parent, None))
    shutil.rmtree(older.parent)
    cleanup.put_files_back(tmp_path)
    assert list(older.parent.iterdir()) == [older]


def test_at_the_end_an_older_file_may_be_read_but_not_overwritten(older, keeper):
    writing = "open", (older, "w", os.O_WRONLY)
    keeper.on_audit_event(*writing)
    keeper.refuses_writes = True
    keeper.on_audit_event("open", (older, "r", os.O_RDONLY))
    for event in writing, ("os.truncate", (older, 0)), ("os.rename", ("new", older, -1, -1)):
        with pytest.raises(PermissionError):
            keeper.on_audit_event(*event)


def test_if_the_guard_is_killed_the_verification_run_ends_and_files_are_put_back(project):
    test = """
        import os, shutil, time
        def test_a():
            if "DYNAMIC_TCP_CHECK" in os.environ:
                os.rename("data", "aside")
                shutil.rmtree("aside")
                print(os.getpid(), file=open("pid", "w"), flush=True)
                time.sleep(600)
            assert False
        def test_b(): pass
    """
    project.write({"data/deep/notes.txt": "mine"}, test_m=test)
    run = project.start()
    child = project.wait_for("pid")
    run.kill()
    project.finish(run)
    notes = project.root / "data/deep/notes.txt"
    wait_until(lambda: notes.exists() and notes.read_text() == "mine")
    wait_until(lambda: not is_alive(child))


def test_a_deleted_file_is_put_back_and_nothing_else_is_undone(project):
    conftest = """
        import os, pathlib, shutil, pytest
        @pytest.fixture(scope="session", autouse=True)
        def artifacts():
            who = os.environ.get("DYNAMIC_TCP_CHECK", "run")
            shutil.rmtree("shots", ignore_errors=True)
            os.mkdir("shots")
            for name in f"{who}.png", "last.png":
                pathlib.Path("shots", name).write_text(who)
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    assert project.run(fail="test_b").verifications
    shots = {file.name: file.read_text() for file in project.root.glob("shots/*")}
    assert shots == {"run.png": "run", "1.png": "1", "last.png": "1"}
