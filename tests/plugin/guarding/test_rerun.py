"""The rerun in collected order, beside whatever else the user's command asks for."""

import json
from xml.etree import ElementTree

import pytest

from tests.plugin.guarding.guarded import (
    FAILS_ONCE,
    POLLUTED_PAIR,
    READ,
    SHARING_A_FILE,
    WRITE,
    module,
    totals,
)
from tests.project import checked


def test_the_rerun_is_the_users_own_command(project):
    project.write(test_m=SHARING_A_FILE, test_n=checked("left_out"))
    result = project.run("-x", "-q", "-k", "not left_out")
    assert (result.code, totals(result)) == (0, "2 passed, 1 deselected")
    assert (result.names, result.rerun.names) == (["reader"], ["writer", "reader"])
    assert "session starts" not in result.out


def test_only_the_rerun_shows_in_junit_xml_coverage_and_the_cache(project):
    victim = "if state:\n        assert False"
    project.write(test_m=module(victim=victim, polluter="state.add(1)"))
    flags = ["--junitxml=out.xml", "-p", "pytest_cov", "--cov=.", "--cov-report=json"]

    def covered():
        return json.loads((project.root / "coverage.json").read_text())["files"]

    project.plain(*flags)
    plain = covered()
    assert project.run(*flags).code == 0
    assert covered() == plain
    suite = ElementTree.parse(project.root / "out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "0")
    assert project.plain("--lf").names == ["victim", "polluter"]


def test_under_last_failed_the_rerun_selects_the_same_tests(project):
    project.write(test_m=SHARING_A_FILE, test_n=checked("x"))
    project.write({".pytest_cache/v/cache/lastfailed": json.dumps({"test_m.py": True})})
    result = project.run("--lf")
    assert (result.code, result.rerun.names) == (0, ["writer", "reader"])


def test_under_a_budget_the_rerun_covers_the_files_that_ran(project):
    project.write(test_a=checked("never"))
    project.write(test_m=module(writer=WRITE, reader=f"time.sleep(0.05); {READ}"))
    result = project.run("--tcp-budget=0.02s")
    assert (result.code, result.names, result.rerun.names) == (0, ["reader"], ["writer", "reader"])
    assert "no verdict on the whole suite" in result.out.partition("repeating the run")[2]


def test_a_rerun_never_clears_a_failure_that_came_in_collected_order(project):
    project.write(test_a=module(once=FAILS_ONCE), test_m=SHARING_A_FILE)
    project.ini("dynamic_tcp_run_first = test_a.py")
    result = project.run()
    assert (result.code, totals(result)) == (1, "3 passed")
    assert "stays red: in the first attempt, test_a.py::test_once failed" in result.out


@pytest.mark.parametrize(
    ("body", "suite", "code"),
    [
        ("if not os.path.exists('ran'): os.mkdir('ran'); session.exitstatus = 1", POLLUTED_PAIR, 1),
        ("if session.testsfailed: session.exitstatus = 10", POLLUTED_PAIR, 0),
        ("if session.testsfailed: session.exitstatus = 10", SHARING_A_FILE, 0),
    ],
    ids=["its own failure", "a polluter", "a shared file"],
)
def test_a_rerun_clears_no_failure_that_the_end_of_the_session_has_added(
    project, body, suite, code
):
    project.write(test_m=suite)
    project.write(conftest=f"import os\ndef pytest_sessionfinish(session):\n    {body}")
    result = project.run()
    assert (result.code, bool(result.rerun)) == (code, True)
