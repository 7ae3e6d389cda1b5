import errno
import json
import math
import os
import sys

import pytest

from pytest_dynamic_tcp.store.journal import DIED_IN, Journal, JournalHeader, LogFile, read_journal
from pytest_dynamic_tcp.store.run import NO_WORKER, Verdict
from pytest_dynamic_tcp.unpatched import Unpatched
from tests.store.samples import leave_journal


def test_a_journal_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    path = tmp_path / "run.journal"
    journal = Journal.create(path, JournalHeader("id", ["a", "b", "c"]))
    expected = {path.stat().st_size: {}}
    journal.start(2, -1)
    expected[path.stat().st_size] = {"c": "in flight"}
    journal.finish(2, Verdict.PASS, 0.25)
    expected[path.stat().st_size] = {"c": Verdict.PASS}
    journal.start(0, -1)
    expected[path.stat().st_size] = {"c": Verdict.PASS, "a": "in flight"}
    journal.end()
    expected[path.stat().st_size] = {"c": Verdict.PASS}
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        run = read_journal(path)
        verdicts = {test: verdict for test, verdict, _ in run.results()} if run else {}
        if run:
            verdicts |= {run.tests[test]: "in flight" for test in run.settings.get("died_in", ())}
        assert verdicts == expected.get(
            max((size for size in expected if size <= length), default=0), {}
        )


def test_a_journal_with_an_infinite_number_is_refused_like_other_rubbish(tmp_path):
    path = tmp_path / "run.journal"
    Journal.create(path, JournalHeader("id", ["a"])).end()
    path.write_text(path.read_text().splitlines()[0] + '\n["start",0,1e999]\n')
    with pytest.raises(ValueError, match="not a journal"):
        read_journal(path)


def test_a_journal_has_the_documented_lines(tmp_path):
    journal = Journal.create(tmp_path / "journal", JournalHeader("id", ["a", "b"], 4e9))
    journal.start(1, 3)
    journal.finish(1, Verdict.FAIL, math.nan)
    journal.end()
    header, *events = (tmp_path / "journal").read_text().splitlines()
    assert json.loads(header) == {
        "id": "id",
        "tests": ["a", "b"],
        "started": 4e9,
        "changed": [],
        "commit": None,
        "settings": {},
        "version": 2,
    }
    assert events == ['["start",1,3]', '["verdict",1,1,-1]', '["end"]']


def test_a_line_that_is_not_json_ends_a_journal_and_blames_no_test(tmp_path):
    path = leave_journal(tmp_path)
    path.write_bytes(path.read_bytes() + b'\0\0\n["verdict",1,1,1]\n')
    run = read_journal(path)
    assert (list(run.verdicts), DIED_IN in run.settings) == ([Verdict.PASS, Verdict.NONE], False)


def test_after_a_failed_write_the_file_is_gone_and_the_run_goes_on_in_memory(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    journal = Journal.create(tmp_path / "journal", JournalHeader("id", ["a"]))
    monkeypatch.setattr(Unpatched, "write", staticmethod(full))
    journal.start(0, NO_WORKER)
    journal.finish(0, Verdict.FAIL, 1)
    journal.end()
    assert (os.listdir(tmp_path), journal.error.errno) == ([], errno.ENOSPC)
    assert journal.run().red


@pytest.mark.skipif(sys.platform == "win32", reason="the test needs inode numbers")
@pytest.mark.parametrize("is_reused", [True, False])
def test_a_log_whose_descriptor_a_test_has_closed_is_opened_again(tmp_path, is_reused):
    with (tmp_path / "mine").open("wb") as mine:
        number = os.dup(mine.fileno())  # The next file gets this number, once it is free again.
        os.close(number)
        log = LogFile(tmp_path / "log")
        log.append(b"a")
        assert os.path.samestat(os.fstat(number), (tmp_path / "log").stat())
        if is_reused:
            os.dup2(mine.fileno(), number)
        else:
            os.close(number)
        log.append(b"b")
        log.close()
        if is_reused:
            os.close(number)
    assert [(tmp_path / name).read_bytes() for name in ("mine", "log")] == [b"", b"ab"]
