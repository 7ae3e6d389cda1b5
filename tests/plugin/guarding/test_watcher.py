"""Which runs are handed to the guard, and what the user sees meanwhile."""

import subprocess
import sys
from pathlib import Path

import pytest

from pytest_dynamic_tcp.plugin.guarding.watcher import is_pytest_itself
from tests.plugin.guarding.guarded import NEEDY, POLLUTED, module, totals
from tests.project import checked

REVERSING = "pytest_dynamic_tcp_static_scores = lambda items: range(len(items))"


@pytest.mark.parametrize(
    ("started_as", "program", "is_pytest"),
    [
        ("python bin/pytest -x", "bin/pytest -x", True),
        ("python -m pytest -x", "lib/pytest/__main__.py -x", True),
        ("python -m coverage run -m pytest -x", "lib/pytest/__main__.py -x", True),
        ("python -m pdb -m pytest -x", "lib/pytest/__main__.py -x", False),
        ("python runner.py -x", "runner.py -x", False),
        ("python runner.py", "pytest -x", False),
    ],
)
def test_only_pytest_itself_may_be_started_again(monkeypatch, started_as, program, is_pytest):
    monkeypatch.setattr(sys, "orig_argv", started_as.split())
    assert is_pytest_itself(program.split(), ["-x"]) is is_pytest


def test_a_green_run_starts_no_process(project):
    project.write(
        test_m=checked("a", "b") + module(c="pass") + "@pytest.mark.skip\ndef test_d(): pass"
    )
    result = project.run()
    assert (result.code, result.names, result.verifications) == (0, ["d", "c", "b", "a"], [])


def test_a_first_run_keeps_collected_order_and_says_so(project):
    project.write(test_m=POLLUTED, test_n=NEEDY)
    result = project.run(reverse=False)
    assert result.names == ["victim", "other", "polluter", "giver", "other", "taker"]
    assert result.verifications == []
    assert "collected order until the first failure" in result.ours[0]


def test_neither_off_nor_a_replay_is_guarded(project):
    project.write(test_m=POLLUTED)
    for flag in "--tcp-guard=off", "--tcp-replay=last":
        result = project.run(flag)
        assert (result.code, result.verifications) == (1, [])


def test_ctrl_c_in_the_run_itself_starts_no_verification_run(project):
    project.write(test_m=module(stop="raise KeyboardInterrupt") + checked("a"))
    result = project.run(fail="test_a")
    assert (result.code, result.verifications) == (2, [])


def test_a_real_failure_costs_the_start_of_its_file_and_is_shown_before_that(project):
    slow = checked("a", body="import time; time.sleep(0.35)")
    files = {"test_a": slow, "test_m": checked("b", "c", "d"), "test_z": checked("z")}
    project.write(**files)
    project.run()
    project.write(test_m=files["test_m"] + "# An edit.")
    result = project.run("-x", fail="test_c")
    assert (result.code, result.rerun) == (1, None)
    assert [check.names for check in result.verifications] == [["b", "c"]]
    assert result.out.index("FAILED test_m.py::test_c") < result.out.index("verifying in a fresh")
    assert f"first failure at test {len(result.names)} of 5" in result.out
    assert totals(result).startswith("1 failed")


def test_a_known_failure_is_said_to_be_so_and_starts_no_process(project):
    project.write(test_m=checked("b", "c", "d"))
    assert project.run(fail="test_c").verifications
    again = project.run(fail="test_c")
    assert (again.code, again.verifications, totals(again)) == (1, [], "1 failed, 2 passed")
    assert "not checked again: test_m.py::test_c; an earlier run saw" in again.out


def test_a_run_in_collected_order_suspects_the_tracer_and_not_the_order(project):
    project.write(test_m=checked("a", "b"))
    result = project.run(reverse=False, fail="test_b")
    assert "test_b failed because of tracing" in result.out
    assert [line for line in result.ours[1:] if "order" in line] == []


def test_at_a_terminal_a_failure_that_a_change_explains_is_verified_when_it_comes_again(project):
    project.write(test_m=module(a="pass", b="pass"))
    project.run(reverse=False)
    project.write(test_m=module(a="assert False", b="pass"))
    first = project.run_at_terminal()
    assert (first.code, first.verifications, "not checked yet" in first.out) == (1, [], True)
    assert project.run_at_terminal().verifications


def test_an_order_that_breaks_pytest_itself_ends_green(project):
    conftest = """
        from hidden import state
        def pytest_runtest_logfinish(nodeid):
            assert not (state and "victim" in nodeid)
    """
    project.write(test_m=module(victim="pass", polluter="state.add(1)"), conftest=conftest)
    result = project.finish(project.start())
    assert "INTERNALERROR" in result.out
    assert (result.code, totals(result)) == (0, "2 passed")


def test_a_run_of_the_pytest_script_is_verified(project):
    project.write(test_m=module(a="assert False", b="pass"), conftest=REVERSING)
    command = [Path(sys.executable).with_name("pytest"), "-p", "dynamic_tcp"]
    done = subprocess.run(command, cwd=project.root, env=project.environment(), capture_output=True)
    assert (done.returncode, b"verifying in a fresh process" in done.stdout) == (1, True)
    assert b"is not known" not in done.stdout


@pytest.mark.parametrize("plugins", ["[]", "[object()]"])
def test_a_program_that_calls_pytest_main_is_not_started_again(project, plugins):
    project.write(test_m=NEEDY, conftest=REVERSING)
    program = f"import pytest; print(int(pytest.main(['-p', 'dynamic_tcp'], plugins={plugins})))"
    out = subprocess.check_output(
        [sys.executable, "-c", program], cwd=project.root, env=project.environment(), text=True
    )
    assert out.endswith("\n1\n")
    assert "cannot be repeated" in out


def test_input_that_is_piped_in_keeps_collected_order(project):
    project.write(test_a=module(ask="assert input() == 'yes'"), test_m=NEEDY)
    result = project.finish(project.start("-s", popen={"stdin": subprocess.PIPE}), typed=b"yes\n")
    assert (result.code, result.names[0], result.verifications) == (0, "ask", [])


def test_an_exit_code_that_a_conftest_renumbers_is_kept(project):
    conftest = """
        import pytest
        @pytest.hookimpl(wrapper=True, tryfirst=True)
        def pytest_cmdline_main(): return 40 + (yield)
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    assert project.ends_as_plain(fail="test_b").verifications


def test_a_name_that_stdout_cannot_encode_is_escaped(project):
    project.write(test_m=module(a="assert False", b="pass").replace("test_a", "test_пусто"))
    result = project.run("--tb=no", env={"PYTHONIOENCODING": "cp1252"})
    assert r"whether test_m.py::test_\u043f" in result.out


def test_a_fault_in_the_guard_costs_a_warning(project):
    broken = """
        import os, tempfile
        def pytest_sessionfinish(): tempfile.tempdir = os.devnull
    """
    project.write(test_m=POLLUTED, conftest=broken)
    result = project.run(warns=1)
    assert (result.code, totals(result)) == (1, "1 failed, 2 passed")
    assert "the first result stands" in result.warnings[0]
