"""A verification run is small, and it is not a test run."""

from xml.etree import ElementTree

import pytest

from tests.plugin.guarding.guarded import FAILS_ONCE, POLLUTED, module, totals
from tests.project import checked

NOTE = """
import os
def note(*words):
    with open("notes", "a") as file:
        print(os.environ.get("DYNAMIC_TCP_CHECK", "run"), *words, file=file)
"""
REPORTING_HOOKS = """
    collectreport deselected report_header report_collectionfinish report_teststatus
    terminal_summary warning_recorded runtest_logstart runtest_logreport runtest_logfinish
    exception_interact
""".split()  # noqa: SIM905


def noted(project, where):
    """What was noted in the `run`, or in verification runs, where the variable is `1`."""
    lines = (line.partition(" ") for line in (project.root / "notes").read_text().splitlines())
    return [text for process, _, text in lines if process == where]


def test_a_plugin_with_every_reporting_hook_hears_nothing(project):
    hooks = "".join(f"def pytest_{name}(): note({name!r})\n" for name in REPORTING_HOOKS)
    warns = "import warnings; warnings.warn('old')"
    project.write(ide=NOTE + hooks, test_m=checked("a", "b", "left_out", body=warns))
    assert project.run("-p", "ide", "-k", "not left_out", fail="test_b").verifications
    assert (set(noted(project, "run")), noted(project, "1")) == (set(REPORTING_HOOKS), [])


def test_hooks_at_the_end_clean_up_but_overwrite_nothing_and_hear_the_runs_exit_code(project):
    conftest = """
        import atexit, os, pathlib
        who = os.environ.get("DYNAMIC_TCP_CHECK", "run")
        def publish(): pathlib.Path("published").write_text(who)
        def pytest_sessionstart(): pathlib.Path("server.pid").touch(exist_ok=False)
        def pytest_sessionfinish(exitstatus):
            pathlib.Path(f"heard-{int(exitstatus)}").touch()
            publish()
        def pytest_unconfigure(): os.remove("server.pid")
        atexit.register(publish)
    """
    project.write(conftest=conftest, test_m=module(once=FAILS_ONCE, other="pass"))
    assert len(project.run().verifications) > 1
    assert (project.root / "published").read_text() == "run"
    assert [file.name for file in project.root.glob("[hs]e[ar]*")] == ["heard-1"]


def test_a_verification_run_leaves_the_reports_of_the_run_alone(project):
    project.write(test_m=checked("a", "b"), test_n=checked("c", "d"))
    result = project.run("--junitxml=out.xml", "--log-file=log", fail="test_a test_c")
    assert result.verifications
    assert ElementTree.parse(project.root / "out.xml").find("testsuite").get("tests") == "4"
    assert project.plain("--lf").names == ["a", "c"]


def test_a_shuffle_is_the_same_in_every_process(project):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run("-p", "randomly", fail=" ".join(f"test_{name}" for name in "abcdefgh"))
    assert result.verifications[0].names == result.names[::-1]
    assert totals(result) == "8 failed"


def test_a_setup_that_fails_only_there_is_named_with_its_error(project):
    once = "@pytest.fixture(scope='session', autouse=True)\ndef database(): os.mkdir('db')"
    project.write(test_m=POLLUTED + once)
    result = project.run()
    (line,) = (line for line in result.ours if "could not set the test up" in line)
    assert (result.code, "FileExistsError" in line) == (1, True)


def test_it_stops_at_its_first_new_failure(project):
    project.write(test_a=checked("broken", "later"))
    project.write(test_b=checked("last"))
    tests = ["test_a.py::test_broken", "test_a.py::test_later", "test_b.py::test_last"]
    project.learn("", tests=tests, seconds=0.4)
    result = project.run("-x", fail="test_broken test_last")
    assert (result.code, result.verifications[-1].names) == (1, ["broken"])
    assert "test_a.py::test_broken fails in a verification run" in result.out


def test_a_flag_of_the_project_is_left_alone_whatever_its_name(project):
    conftest = "def pytest_addoption(parser): parser.addoption('--update-snapshots', nargs='?')"
    failing = "def test_a(pytestconfig): assert not pytestconfig.option.update_snapshots\n"
    project.write(conftest=conftest, test_m=failing + checked("b"))
    result = project.run("--update-snapshots=yes")
    assert (len(result.verifications), "flaky" in result.out) == (1, False)


@pytest.mark.parametrize("named", [[], ["test_a.py", "test_m.py", "test_z.py"]], ids=str)
def test_only_the_files_that_it_runs_are_collected(project, named):
    slow_import = f"{NOTE}import time; time.sleep(0.35); note('a')\n"
    project.write(test_a=slow_import + checked("a"), test_m=checked("b", "c"))
    project.write(test_z=f"{NOTE}note('z')\n" + checked("z"))
    project.run()
    project.write(test_m=checked("b", "c") + "# An edit.")
    result = project.run(*named, fail="test_c")
    assert [check.names for check in result.verifications] == [["b", "c"]]
    assert noted(project, "1") == []


def test_all_files_are_collected_if_a_test_is_missing_otherwise(project):
    cases = "@pytest.mark.parametrize('x', sorted(state))\ndef test_case(x): assert 0"
    project.write(test_a=module() + "state.add(1)", test_m=module(first="pass") + cases)
    project.write(test_z=checked("z"))
    result = project.run()
    assert [check.names for check in result.verifications] == [[], ["first", "case[1]"]]


def test_a_test_that_needs_a_slow_fixture_is_no_candidate(project):
    server = "@pytest.fixture(scope='session')\ndef server(): time.sleep(0.35)\n"
    project.write(test_a=module(quick="pass") + server + "def test_served(server): pass")
    project.write(test_b=checked("b"))
    project.run()
    project.write(test_b=checked("b") + "# An edit.")
    assert [check.names for check in project.run(fail="test_b").verifications] == [["quick", "b"]]
