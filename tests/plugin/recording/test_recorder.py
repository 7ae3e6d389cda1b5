"""The recorder by itself, with real reports and a real store, and then in real runs."""

import errno
import math
import signal

import pytest

from pytest_dynamic_tcp.plugin.notices import Notices
from pytest_dynamic_tcp.plugin.recording import verdicts
from pytest_dynamic_tcp.plugin.recording.history_access import HistoryAccess
from pytest_dynamic_tcp.plugin.recording.recorder import OrderFile, Recorder
from pytest_dynamic_tcp.plugin.settings import Settings
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.measurement import Measurement
from pytest_dynamic_tcp.store.run import NO_WORKER, Verdict
from pytest_dynamic_tcp.unpatched import Unpatched
from tests.project import checked


def make_recorder(path, notices):
    history = HistoryAccess(Settings(dir=path), notices, recording=True)
    history.end_tests()  # This spares the helper process that would hold the lock.
    return Recorder(["m.py::a", "m.py::b"], {}, history, None, notices)


@pytest.fixture
def recorder(tmp_path):
    notices = Notices()
    yield make_recorder(tmp_path, notices)
    assert notices.warnings == {}


def measure(recorded):
    return Measurement(recorded.seconds, True, None, None, None)


def tell(recorder, story, test=0, **findings):
    """`story` lists reports of one second each, as `phase:outcome`."""
    for word in story.split():
        when, outcome = word.split(":")
        extra = {verdicts.FINDINGS: findings}
        report = pytest.TestReport("m.py::a", ("", 0, ""), {}, outcome, None, when, (), 1, **extra)
        recorder.add(test, report)


@pytest.mark.parametrize(
    ("story", "verdict", "seconds"),
    [
        ("setup:passed call:passed teardown:passed", Verdict.PASS, 3),
        ("setup:passed ???:failed", Verdict.FAIL, math.nan),
    ],
)
def test_a_finished_test_is_stored_with_its_verdict_and_duration(recorder, story, verdict, seconds):
    tell(recorder, story)
    assert recorder.finish(0) is verdict
    recorded = recorder.close(measure)
    assert recorded.stored
    assert list(recorded.run.verdicts) == [verdict, Verdict.NONE]
    assert recorded.run.durations[0] == pytest.approx(seconds, nan_ok=True)


@pytest.mark.parametrize(("call", "verdict"), [("passed", Verdict.NONE), ("failed", Verdict.FAIL)])
def test_without_its_teardown_a_failure_stands_and_a_pass_does_not(recorder, call, verdict):
    tell(recorder, f"setup:passed call:{call}")
    assert recorder.close(measure).run.verdicts[0] == verdict


@pytest.mark.parametrize(
    ("findings", "verdict"),
    [({}, Verdict.FAIL), ({verdicts.SHARED_TEARDOWN_ERROR: True}, Verdict.PASS)],
)
def test_a_late_teardown_error_fails_a_test_only_if_it_is_its_own(recorder, findings, verdict):
    tell(recorder, "setup:passed call:passed teardown:passed")
    recorder.finish(0)
    tell(recorder, "teardown:failed", **findings)
    assert recorder.close(measure).run.verdicts[0] == verdict


def test_the_first_failure_is_counted_in_the_order_of_execution(recorder):
    for test, outcome in (1, "passed"), (0, "failed"):
        tell(recorder, f"setup:passed call:{outcome} teardown:passed", test)
        recorder.finish(test)
    recorded = recorder.close(measure)
    assert (recorded.run.order, recorded.first_failure.position) == ([1, 0], 2)


@pytest.mark.parametrize(
    ("tests", "worker", "is_collected_order"),
    [([0, 1, 0], NO_WORKER, True), ([1], NO_WORKER, False), ([0, 1], 0, False)],
)
def test_collected_order_means_one_process_and_no_test_ahead_of_its_turn(
    recorder, tests, worker, is_collected_order
):
    for test in tests:
        recorder.start(test, worker)
        recorder.finish(test)
    assert recorder.is_in_collected_order() == is_collected_order
    assert recorder.close(measure).stored


def test_a_run_whose_journal_cannot_be_written_is_stored_with_a_warning(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    notices = Notices()
    recorder = make_recorder(tmp_path, notices)
    monkeypatch.setattr(Unpatched, "write", staticmethod(full))
    tell(recorder, "setup:passed call:passed teardown:passed")
    assert recorder.close(measure).stored
    assert "the journal cannot be written" in notices.warnings["history"]


def test_an_order_file_replaces_the_files_of_an_earlier_runs_workers(tmp_path):
    (tmp_path / "order.gw7.txt").write_text("stale")
    order_file = OrderFile(tmp_path / "order.txt", Notices())
    order_file.add("a", 0)
    order_file.add("b", 1)
    order_file.close()
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written == {"order.txt": "a\nb\n", "order.gw0.txt": "a\n", "order.gw1.txt": "b\n"}


# Real runs, which have no history and so keep collected order.

INTERRUPTING_TEARDOWN = """
import pytest
@pytest.fixture
def interrupting():
    yield
    raise KeyboardInterrupt
def test_c(interrupting): pass
"""


@pytest.mark.parametrize(
    ("source", "code"),
    [
        (checked("c", body="raise KeyboardInterrupt"), pytest.ExitCode.INTERRUPTED),
        (checked("c", body="import pytest; pytest.exit('enough', 7)"), 7),
        (INTERRUPTING_TEARDOWN, pytest.ExitCode.INTERRUPTED),
    ],
    ids=["ctrl-c", "exit", "teardown"],
)
def test_an_interrupted_test_has_no_verdict(project, source, code):
    project.write(test_m=checked("a", "b"), test_n=source, test_z=checked("d"))
    result = project.run(fail="test_b")
    assert (result.code, result.names) == (code, ["a", "b", "c"])
    assert project.verdicts() == {"a": "pass", "b": "fail"}


@pytest.mark.parametrize(
    ("death", "code"),
    [
        ("os._exit(0)", 0),
        ("os.kill(os.getpid(), 9)", -signal.SIGKILL),
        ("os.kill(os.getpid(), 15)", -signal.SIGTERM),
        ("import ctypes; ctypes.string_at(0)", -signal.SIGSEGV),
    ],
)
def test_a_death_ends_the_run_as_ever_and_loses_no_verdict(project, death, code):
    project.write(test_m=checked("a", "b"), test_n=checked("c", body=death))
    assert project.run(fail="test_b").code == code
    folder = StoreFolder(project.store)
    folder.recover_journals()
    assert project.verdicts() == {"a": "pass", "b": "fail"}
    with folder.reading() as store:
        assert store.in_flight() == {"test_n.py::test_c"}


CHANGES_TO_THE_PROCESS = [
    "import multiprocessing as m; p = m.get_context('fork').Process(target=int)",
    "p.start(); p.join()",
    "import numpy; numpy.seterr(all='raise')",
    "os.environ['PATH'] = os.environ['HOME'] = os.environ['TMPDIR'] = '/nowhere'",
    "os.chdir('/')",
    "os.write = None",
]


@pytest.mark.parametrize(
    "body",
    ["; ".join(CHANGES_TO_THE_PROCESS), "import shutil; shutil.rmtree('.dynamic_tcp')"],
    ids=["process", "history"],
)
def test_tests_may_change_the_process_or_delete_the_history(project, body):
    undo = "import posix; os.write = posix.write"
    project.write(
        test_a=checked("first", body=body),
        test_m=checked("a", "b"),
        test_z=checked("last", body=undo),
    )
    assert project.run("--tcp-static=collected", "--tcp-scheduler=cp", fail="test_b").code == 1
    assert project.verdicts() == {"first": "pass", "a": "pass", "b": "fail", "last": "pass"}
