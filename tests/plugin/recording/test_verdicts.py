import math

import pytest

from pytest_dynamic_tcp.plugin.recording.verdicts import FINDINGS, LINE, ReportTotals
from pytest_dynamic_tcp.store.run import Verdict
from tests.project import checked


def totals_of(story, error=None, **findings):
    """Add up a `story` of reports that take one second each, and are written `phase:outcome`."""
    totals = ReportTotals()
    for word in story.split():
        when, outcome = word.split(":")
        extra = {FINDINGS: findings}
        totals.add(
            pytest.TestReport("m.py::a", ("", 0, ""), {}, outcome, error, when, (), 1, **extra)
        )
    return totals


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
def test_reports_add_up_to_one_verdict(story, verdict, seconds):
    totals = totals_of(story)
    assert totals.verdict() is verdict
    assert totals.seconds() == pytest.approx(seconds, nan_ok=True)


def test_a_failure_is_known_by_its_line_or_else_by_the_stable_part_of_its_error():
    def digest(error, **findings):
        return totals_of("call:failed", error, **findings).error_digest

    assert digest("lost 0x7f01 after 1.5 s") == digest("lost 0x7f02 after 2.5 s") != digest("other")
    assert digest("one", **{LINE: "test_a+1"}) == digest("other", **{LINE: "test_a+1"})


@pytest.mark.parametrize(("overhead", "seconds"), [(1, 2), (9, 1)])
def test_the_time_of_tracing_is_deducted_down_to_a_third(overhead, seconds):
    totals = totals_of("setup:passed call:passed teardown:passed")
    totals.discount(overhead)
    assert totals.seconds() == pytest.approx(seconds)


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_a_test_with_subtests_takes_the_time_of_them_all(project):
    loop = "    for _ in range(3):\n        with subtests.test(): time.sleep(0.02)"
    project.write(test_m=f"import time\ndef test_a(subtests):\n{loop}")
    project.run()
    assert project.runs()[0].durations[0] > 0.05


def test_a_rerun_by_the_flaky_plugin_is_marked(project):
    wobbly = "def test_b(tries=[]): tries.append(1); assert len(tries) > 1"
    project.write(test_m=checked("a") + f"import flaky\n@flaky.flaky\n{wobbly}")
    assert project.run("-p", "flaky").code == 0
    assert project.verdicts() == {"a": "pass", "b": "flaky"}
