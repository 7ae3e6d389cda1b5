"""The history survives anything, and its trouble never fails a run."""

import resource
import signal
import sqlite3
import time
from contextlib import closing

import filelock
import pytest

from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.project import checked

IN_ORDER = "--tcp-static=collected", "--tcp-scheduler=none"


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for(path):
    for _ in range(3000):
        if path.exists():
            return
        time.sleep(0.02)
    pytest.fail(f"{path} never appeared")


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b"))


@pytest.mark.parametrize(
    "stop", ["raise KeyboardInterrupt", "import pytest; pytest.exit('enough', 7)"]
)
def test_an_interrupted_test_has_no_verdict(project, stop):
    project.write(test_n=checked("c", body=stop) + checked("d"))
    project.as_plain(*IN_ORDER, fail="test_b")
    assert project.verdicts() == {"a": "pass", "b": "fail"}


def test_a_test_that_is_interrupted_in_its_teardown_has_not_passed(project):
    project.write(
        test_n="""
        import pytest
        @pytest.fixture
        def interrupting():
            yield
            raise KeyboardInterrupt
        def test_c(interrupting): pass
        """
    )
    project.as_plain(*IN_ORDER)
    assert project.verdicts() == {"a": "pass", "b": "pass"}


@pytest.mark.parametrize(
    "death",
    [
        "os._exit(0)",
        "os.kill(os.getpid(), 9)",
        "os.kill(os.getpid(), 15)",
        "import ctypes; ctypes.string_at(0)",
    ],
)
@pytest.mark.parametrize("static", ["learned", "recent-failure"])
def test_a_test_in_flight_at_the_death_has_no_verdict_and_runs_first_next_time(
    project, death, static
):
    project.write(test_n=checked("c", body=f"if os.environ['FAIL']: {death}"))
    project.run(*IN_ORDER, fail="nothing")
    assert project.run("-k", "test_a").names == ["a"]
    assert project.run(f"--tcp-static={static}").names[0] == "c"
    with StoreFolder(project.store).reading() as store:
        assert store.in_flight() == set()
    assert project.verdicts(0) == {"a": "pass", "b": "pass"}
    assert sorted(files_in(project.store)) == [".gitignore", "history.lock", "history.sqlite3"]


def test_the_journal_of_a_living_run_is_left_alone(project):
    wait = (
        "import time\n    open('waiting', 'w').close()\n"
        "    while not os.path.exists('go'): time.sleep(0.01)"
    )
    project.write(slow=checked("slow", body=wait))
    living = project.start("slow.py")
    try:
        wait_for(project.root / "waiting")
        project.run()
        assert len(project.runs()) == 1
    finally:
        project.write({"go": ""})
        project.finish(living)
    assert project.verdicts(0) == {"slow": "pass"}


def test_eight_runs_at_once_are_each_recorded_once(project):
    results = [
        project.finish(process)
        for process in [project.start("-p", "no:cacheprovider") for _ in range(8)]
    ]
    assert [result.code for result in results] == [0] * 8
    rows = project.exported()
    assert (len(rows), len({row["run"] for row in rows})) == (16, 8)


def test_behind_a_lock_that_is_never_released_the_run_is_ordered_and_its_journal_waits(project):
    project.run(fail="test_b")
    with filelock.FileLock(project.store / "history.lock"):
        result = project.run(warns=True)
        assert (result.code, result.names) == (0, ["b", "a"])
        assert "history.lock" in result.warnings[0]
    project.run()
    assert [run.red for run in project.runs()] == [True, False, False]


def test_readonly_takes_no_lock_and_creates_nothing(project):
    project.run("--tcp-readonly")
    assert not project.store.exists()
    project.run(fail="test_b")
    with filelock.FileLock(project.store / "history.lock"):
        before = files_in(project.store)
        assert project.run("--tcp-readonly").names == ["b", "a"]
        assert files_in(project.store) == before


def test_a_folder_that_cannot_be_made_costs_one_warning(project):
    result = project.run("--tcp-dir=pytest.ini/history", warns=True)
    assert result.code == 0
    assert "pytest.ini/history" in result.warnings[0]


def test_on_a_full_disk_the_run_is_ordered_and_the_store_stays_whole(project):
    project.run(fail="test_b")

    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    result = project.run(
        "-p",
        "no:cacheprovider",
        warns=True,
        popen={"preexec_fn": fill_the_disk},
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (result.code, result.names) == (0, ["b", "a"])
    project.run()
    assert [run.red for run in project.runs()] == [True, False, False]


@pytest.mark.parametrize("damage", ["empty", "truncated", "text", "foreign", "overwritten"])
def test_a_damaged_store_is_set_aside_and_a_new_one_starts(project, damage):
    project.run()
    file = project.store / "history.sqlite3"
    whole = file.read_bytes()
    content = {
        "truncated": whole[:6000],
        "text": b"<html>" * 99,
        "overwritten": whole[:8192].ljust(len(whole), b"x"),
    }
    file.write_bytes(content.get(damage, b""))
    if damage == "foreign":
        with closing(sqlite3.connect(file)) as db:
            db.executescript("CREATE TABLE other (x); PRAGMA user_version = 9")
    damaged = file.read_bytes()
    assert project.run("--tcp-readonly", warns=True).code == 0
    assert file.read_bytes() == damaged
    assert "set aside" in project.run(warns=True).warnings[0]
    assert [path.read_bytes() for path in project.store.glob("*.damaged-*")] == [damaged]
    assert len(project.runs()) == 1


def test_a_newer_store_is_left_untouched(project):
    project.run()
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db:
        db.execute("PRAGMA user_version = 99")
    before = files_in(project.store)
    result = project.run(warns=True)
    assert (result.code, files_in(project.store)) == (0, before)
    assert "newer format 99" in result.warnings[0]


def test_notes_that_cannot_be_read_are_made_anew(project):
    project.run(fail="test_b")
    project.run(fail="test_b")
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db, db:
        db.execute("UPDATE notes SET value = x'0102'")
    assert project.run().names == ["b", "a"]


@pytest.mark.parametrize("header", ["[1]", '{"version": 1, "id": [], "tests": [7]}'])
def test_a_journal_of_rubbish_is_set_aside_and_the_store_is_not(project, header):
    project.run()
    project.write({".dynamic_tcp/run-0.journal": header + '\n["start",0,-1]\n'})
    assert "run-0.damaged" in project.run(warns=True).warnings[0]
    assert len(project.runs()) == 2


def test_a_run_with_no_verdict_at_all_is_learned_from_like_any_other(project):
    project.write(skipped="import pytest\ndef test_x(): pytest.skip()\ndef test_y(): pytest.skip()")
    project.run(fail="test_b")
    project.run("skipped.py")
    assert project.run("--tcp-scheduler=cp").names == ["b", "a"]


def test_keep_limits_the_runs(project):
    for failing in "test_a", "test_b", "":
        project.run("--tcp-keep=2", fail=failing)
    assert [list(run.verdicts) for run in project.runs()] == [[0, 1], [0, 0]]


@pytest.mark.parametrize(
    "mischief",
    [
        "os.chdir('/')",
        "os.environ['PATH'] = os.environ['HOME'] = os.environ['TMPDIR'] = '/nowhere'",
        "os.write = None",
        "import shutil; shutil.rmtree('.dynamic_tcp')",
        "import multiprocessing as m; p = m.get_context('fork').Process(target=int); "
        "p.start(); p.join()",
        "import numpy; numpy.seterr(all='raise')",
    ],
)
def test_tests_may_change_the_process_under_us(project, mischief):
    undo = "import posix; os.write = posix.write"
    project.write(test_a=checked("first", body=mischief), test_z=checked("last", body=undo))
    assert project.run("--tcp-static=collected", "--tcp-scheduler=cp", fail="test_b").code == 1
    assert project.verdicts() == {"first": "pass", "a": "pass", "b": "fail", "last": "pass"}


def test_a_descriptor_that_a_test_has_taken_over_is_not_written_to(project):
    takeover = """
    import glob, os
    def test_takes_over():
        (journal,) = map(os.stat, glob.glob(".dynamic_tcp/*.journal"))
        mine = os.open("mine", os.O_WRONLY | os.O_CREAT)
        (taken,) = (n for n in range(3, mine) if os.path.samestat(os.fstat(n), journal))
        os.dup2(mine, taken)
    """
    project.write(test_a=takeover)
    assert project.run(*IN_ORDER).code == 0
    assert ((project.root / "mine").read_bytes(), len(project.verdicts())) == (b"", 3)


def test_tests_see_the_same_random_numbers_and_environment(project):
    project.write(
        conftest="import random, numpy; random.seed(1); numpy.random.seed(1)",
        test_n="""
        import os, random, threading, numpy
        def test_sees():
            numbers = random.random(), numpy.random.random()
            print("SEES", numbers, len(os.environ), threading.active_count())
        """,
    )
    seen = [
        run("-s", "--tcp-static=random").out.partition("SEES")[2].split("\n")[0]
        for run in (project.plain, project.run)
    ]
    assert seen[0] == seen[1] != ""


def test_a_run_of_one_test_reads_no_earlier_run(project):
    project.learn("a", "b", tests=["test_m.py::test_a", "test_m.py::test_b"])
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as db, db:
        # Reading either run would now be reported as damage.
        db.execute("UPDATE results SET tests = x'00'")
    assert project.run("-k", "test_a").code == 0
    assert project.run().names == ["b", "a"]
