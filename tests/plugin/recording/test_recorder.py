"""The recorder by itself, with real reports and a real store."""

import math

import pytest

from pytest_dynamic_tcp.plugin.notices import Notices
from pytest_dynamic_tcp.plugin.recording import verdicts
from pytest_dynamic_tcp.plugin.recording.history_access import HistoryAccess
from pytest_dynamic_tcp.plugin.recording.recorder import Recorder
from pytest_dynamic_tcp.plugin.settings import Settings
from pytest_dynamic_tcp.store.measurement import Measurement
from pytest_dynamic_tcp.store.run import Verdict


@pytest.fixture
def recorder(tmp_path):
    notices = Notices()
    history = HistoryAccess(Settings(tmp_path, seed=0), notices, recording=True)
    yield Recorder(["m.py::a", "m.py::b"], {}, history, None, notices)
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
        ("setup:passed call:failed teardown:passed", Verdict.FAIL, 3),
        ("setup:passed call:passed teardown:failed", Verdict.FAIL, 3),
        ("setup:failed teardown:passed", Verdict.FAIL, 2),
        ("setup:skipped teardown:passed", Verdict.NONE, 2),
        ("setup:passed call:failed call:passed teardown:passed", Verdict.FAIL, 3),
        ("setup:passed call:rerun setup:passed call:passed teardown:passed", Verdict.FLAKY, 3),
        ("setup:passed call:rerun setup:passed call:failed teardown:passed", Verdict.FAIL, 3),
        ("setup:passed ???:failed", Verdict.FAIL, math.nan),
    ],
)
def test_reports_add_up_to_one_verdict(recorder, story, verdict, seconds):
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
