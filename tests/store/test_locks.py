import errno
import os
import platform
import subprocess
import sys

import pytest

from pytest_dynamic_tcp.store.locks import JournalLock, write_lock, write_lock_in_helper


@pytest.mark.parametrize(
    ("first", "second"), [(write_lock, write_lock_in_helper), (write_lock_in_helper, write_lock)]
)
def test_the_helper_holds_the_same_lock_as_a_writer_itself(tmp_path, first, second):
    with first(tmp_path / "lock", 0) as held, second(tmp_path / "lock", 0) as held_twice:
        assert (held, held_twice) == (True, False)
    with second(tmp_path / "lock", 0) as held:
        assert held


def test_a_journals_lock_has_one_holder_until_it_is_released(tmp_path):
    first = JournalLock(tmp_path / "run.journal")
    assert first.try_acquire()
    assert not JournalLock(tmp_path / "run.journal").try_acquire()
    first.release(delete_journal=False)
    second = JournalLock(tmp_path / "run.journal")
    assert second.try_acquire()
    second.release(delete_journal=False)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows always has locks")
def test_with_no_flock_the_lock_is_free_once_its_owner_is_dead(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def is_free_with(owner):
        (tmp_path / "run.lock").write_text(owner)
        lock = JournalLock(tmp_path / "run.journal")
        is_free = lock.try_acquire()
        if is_free:
            lock.release(delete_journal=False)
        return is_free

    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    (tmp_path / "run.journal").touch()
    monkeypatch.setattr("fcntl.flock", missing)
    assert is_free_with(f"{dead.pid} {platform.node()}")
    assert (tmp_path / "run.lock").read_text() == f"{os.getpid()} {platform.node()}"
    assert not is_free_with(f"{os.getpid()} {platform.node()}")
    assert not is_free_with(f"{dead.pid} another-host")
