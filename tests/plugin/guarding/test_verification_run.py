"""A verification run is small, and it is not a test run."""

import pytest

from tests.plugin.guarding.guarded import POLLUTED, module, wait_until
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
    once = "first = not os.path.exists('ran'); open('ran', 'w').close(); assert not first"
    project.write(conftest=conftest, test_m=module(once=once, other="pass"))
    assert len(project.run().verifications) > 1
    assert (project.root / "published").read_text() == "run"
    assert [file.name for file in project.root.glob("[hs]e[ar]*")] == ["heard-1"]


def test_it_starts_when_the_run_has_let_go_of_its_locks_and_has_flushed_its_files(project):
    conftest = """
        import fcntl, os
        lock = open("lock", "a")
        os.set_inheritable(lock.fileno(), True)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock.write(os.environ.get("DYNAMIC_TCP_CHECK", "r"))
    """
    project.write(conftest=conftest, test_m=POLLUTED)
    result = project.run()
    assert result.code == 0
    assert (project.root / "lock").read_text().startswith("r" + "1" * len(result.verifications))


def test_a_setup_that_fails_only_there_is_named_with_its_error(project):
    once = "@pytest.fixture(scope='session', autouse=True)\ndef database(): os.mkdir('db')"
    project.write(test_m=POLLUTED + once)
    result = project.run()
    (line,) = (line for line in result.ours if "could not set the test up" in line)
    assert (result.code, "FileExistsError" in line) == (1, True)


def test_it_stops_at_its_first_new_failure(project):
    project.write(test_a=checked("broken", "later", body="import time; time.sleep(0.4)"))
    project.write(test_b=checked("last"))
    project.run()
    result = project.run("-x", fail="test_broken test_last")
    assert (result.code, result.verifications[-1].names) == (1, ["broken"])
    assert "test_a.py::test_broken fails in a verification run" in result.out


def test_a_flag_of_the_project_is_left_alone_whatever_its_name(project):
    conftest = "def pytest_addoption(parser): parser.addoption('--update-snapshots', nargs='?')"
    failing = "def test_a(pytestconfig): assert not pytestconfig.option.update_snapshots\n"
    project.write(conftest=conftest, test_m=failing + checked("b"))
    result = project.run("--update-snapshots=yes")
    assert (len(result.verifications), "flaky" in result.out) == (1, False)


def test_files_that_it_has_deleted_are_put_back_even_if_the_guard_is_killed(project):
    test = """
        import os, shutil, time
        def test_a():
            if "DYNAMIC_TCP_CHECK" in os.environ:
                os.rename("data", "aside")
                shutil.rmtree("aside")
                print(os.getpid(), file=open("pid", "w"), flush=True)
                time.sleep(600)
            assert False
        def test_b(): pass
    """
    project.write({"data/deep/notes.txt": "mine"}, test_m=test)
    run = project.start()
    project.wait_for("pid")
    run.kill()
    project.finish(run)
    notes = project.root / "data/deep/notes.txt"
    wait_until(lambda: notes.exists() and notes.read_text() == "mine")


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
    assert project.run(fail="test_b").verifications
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
    assert ([check.names for check in result.verifications], noted(project, "1")) == (
        [["b", "c"]],
        [],
    )


def test_all_files_are_collected_if_a_test_is_missing_otherwise(project):
    cases = "@pytest.mark.parametrize('x', sorted(state))\ndef test_case(x): assert 0"
    project.write(test_a=module() + "state.add(1)", test_m=module(first="pass") + cases)
    project.write(test_z=checked("z"))
    result = project.run()
    assert [check.names for check in result.verifications] == [[], ["first", "case[1]"]]


def test_an_ordered_block_is_finished(project):
    project.write(test_m=checked("create", "use", "delete"), test_z=checked("z"))
    project.ini("dynamic_tcp_keep_order = test_m.py")
    result = project.run(fail="test_use")
    assert [check.names for check in result.verifications] == [["create", "use", "delete"]]


def test_cheap_tests_run_as_candidate_state_setters_and_those_with_a_like_footprint_first(project):
    lib = "rates = {}\ndef table(): return rates\ndef convert(): return table()['EUR'] * 1"
    slow = "time.sleep(0.25)"
    project.write(lib=lib, test_a=module(load=f"import lib; lib.table()['EUR'] = 2; {slow}"))
    project.write(test_b=module(other=slow), test_c=module(use="import lib; lib.convert()"))
    project.run(reverse=False)
    project.write(lib=lib + ".0")
    result = project.run("-x", reverse=False)
    assert (result.code, result.names, result.verifications[0].names) == (
        0,
        ["use"],
        ["load", "use"],
    )


def test_a_test_that_needs_a_slow_fixture_is_no_candidate(project):
    server = "@pytest.fixture(scope='session')\ndef server(): time.sleep(0.6)\n"
    project.write(test_a=module(quick="pass") + server + "def test_dear(server): pass")
    project.write(test_b=checked("b"))
    project.run()
    project.write(test_b=checked("b") + "# An edit.")
    assert [check.names for check in project.run(fail="test_b").verifications] == [["quick", "b"]]
