"""A check is small, and it is not a test run."""

import pytest

from tests.plugin.guard.guarded import module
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
    exception_interact sessionfinish
""".split()  # noqa: SIM905


def noted(project, where):
    """What was noted in the `run`, or in checks, where the variable is `1`."""
    lines = (line.partition(" ") for line in (project.root / "notes").read_text().splitlines())
    return [text for process, _, text in lines if process == where]


def test_a_plugin_with_every_reporting_hook_hears_nothing(project):
    hooks = "".join(f"def pytest_{name}(): note({name!r})\n" for name in REPORTING_HOOKS)
    warns = "import warnings; warnings.warn('old')"
    project.write(ide=NOTE + hooks, test_m=checked("a", "b", "left_out", body=warns))
    assert project.run("-p", "ide", "-k", "not left_out", fail="test_b").checks
    assert (set(noted(project, "run")), noted(project, "1")) == (set(REPORTING_HOOKS), [])


@pytest.mark.parametrize(
    ("hook", "is_called"),
    [
        ("pytest_sessionfinish(session, exitstatus): note('the server is stopped')", True),
        ("pytest_unconfigure(): note('the server is stopped')", True),
        ("pytest_sessionfinish(exitstatus): note('the result is', exitstatus)", False),
        ("pytest_sessionfinish(session): note(session.testsfailed, 'failed')", False),
    ],
)
def test_a_hook_at_the_end_is_called_to_clean_up_but_not_to_publish(project, hook, is_called):
    project.write(conftest=f"{NOTE}def {hook}", test_m=checked("a", "b"))
    assert len(project.run(fail="test_b").checks) == 1
    assert len(noted(project, "1")) == is_called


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
    assert project.run(fail="test_b").checks
    shots = {file.name: file.read_text() for file in project.root.glob("shots/*")}
    assert shots == {"run.png": "run", "1.png": "1", "last.png": "1"}


@pytest.mark.parametrize("named", [[], ["test_a.py", "test_m.py", "test_z.py"]], ids=str)
def test_only_the_files_that_it_runs_are_collected(project, named):
    slow_import = f"{NOTE}import time; time.sleep(0.5); note('a')\n"
    project.write(test_a=slow_import + checked("a"), test_z=f"{NOTE}note('z')\n" + checked("z"))
    project.write(test_m=checked("b", "c"))
    project.run()
    project.write(test_m=checked("b", "c") + "# An edit.")
    result = project.run(*named, fail="test_c")
    assert ([check.names for check in result.checks], noted(project, "1")) == ([["b", "c"]], [])


def test_all_files_are_collected_if_a_test_is_missing_otherwise(project):
    cases = "@pytest.mark.parametrize('x', sorted(state))\ndef test_case(x): assert 0"
    project.write(test_a=module() + "state.add(1)", test_m=module(first="pass") + cases)
    project.write(test_z=checked("z"))
    result = project.run()
    assert [check.names for check in result.checks] == [[], ["first", "case[1]"]]


def test_an_ordered_block_is_finished(project):
    project.write(test_m=checked("create", "use", "delete"), test_z=checked("z"))
    project.ini("dynamic_tcp_keep_order = test_m.py")
    result = project.run(fail="test_use")
    assert [check.names for check in result.checks] == [["create", "use", "delete"]]


def test_cheap_tests_ride_along_and_those_with_a_like_footprint_first(project):
    lib = "rates = {}\ndef table(): return rates\ndef convert(): return table()['EUR'] * 1"
    slow = "time.sleep(0.25)"
    project.write(lib=lib, test_a=module(load=f"import lib; lib.table()['EUR'] = 2; {slow}"))
    project.write(test_b=module(other=slow), test_c=module(use="import lib; lib.convert()"))
    project.run(reverse=False)
    project.write(lib=lib + ".0")
    result = project.run("-x", reverse=False)
    assert (result.code, result.names, result.checks[0].names) == (0, ["use"], ["load", "use"])


def test_a_test_that_needs_a_slow_fixture_does_not_ride_along(project):
    server = "@pytest.fixture(scope='session')\ndef server(): time.sleep(0.6)\n"
    project.write(test_a=module(quick="pass") + server + "def test_dear(server): pass")
    project.write(test_b=checked("b"))
    project.run()
    project.write(test_b=checked("b") + "# An edit.")
    assert [check.names for check in project.run(fail="test_b").checks] == [["quick", "b"]]
