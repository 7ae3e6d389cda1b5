"""What audit events say of files, and which of those files tests could share."""

import os

import pytest

from pytest_dynamic_tcp.tracing.file_access import Access, FileLog, accesses


@pytest.mark.parametrize(
    ("event", "arguments", "expected"),
    [
        ("open", ("a", "r", os.O_RDONLY), [Access.READ]),
        ("open", (b"a", "r+", os.O_RDWR), [Access.READ, Access.CHANGE]),
        ("open", ("a", "a", os.O_WRONLY | os.O_CREAT), [Access.CHANGE]),
        ("open", ("a", "w", os.O_WRONLY | os.O_TRUNC), [Access.REPLACE]),
        ("open", (3, "r", os.O_RDONLY), []),
        ("os.rename", ("b", "a", -1, -1), [Access.REPLACE]),
        ("os.rename", ("b", "a", 3, 3), []),
        ("os.truncate", ("a", 0), [Access.CHANGE]),
        ("tempfile.mkstemp", ("a",), [Access.TEMPORARY]),
        ("os.listdir", ("a",), [Access.CONSULT]),
        ("sqlite3.connect", (":memory:",), []),
    ],
)
def test_an_event_gives_the_absolute_path_and_what_is_done_to_it(event, arguments, expected):
    assert list(accesses(event, arguments)) == [(os.path.abspath("a"), each) for each in expected]


def logged(root, *steps):
    log = FileLog(root)
    for name, access in steps:
        log.add(str(root / name), access)
    return log.take()


def test_a_file_has_the_same_digest_in_any_checkout(tmp_path):
    read, _ = logged(tmp_path / "one", ("a.txt", Access.READ))
    assert len(read) == 1
    assert logged(tmp_path / "two", ("a.txt", Access.CHANGE)) == ([], read)


def test_reading_back_what_the_test_has_written_is_no_read(tmp_path):
    read, written = logged(tmp_path, ("a.txt", Access.REPLACE), ("a.txt", Access.READ))
    assert (len(read), len(written)) == (0, 1)


@pytest.mark.parametrize("name", ["m.py", "a.log", ".cache/a.txt", "made/a.txt"])
def test_source_logs_and_temporary_or_cache_files_are_not_shared(tmp_path, name):
    assert logged(tmp_path, ("made", Access.TEMPORARY), (name, Access.REPLACE)) == ([], [])
