"""One run of each kind, with nothing that only POSIX has, so that `nox -s wine` can run them."""

import re
import subprocess
import sys

import pytest

from tests.plugin.guarding.guarded import POLLUTED_PAIR, GuardedProject, module
from tests.project import checked

WORKERS = ["-p", "xdist", "-n", "2"]


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "a project")


def test_a_real_failure_is_checked_and_the_printed_command_repeats_its_order(project):
    project.write(test_m=checked("a", "b", "c"))
    result = project.run("-k", "not (q or z)", fail="test_b")
    assert (result.code, len(result.verifications), result.rerun) == (1, 1, None)
    (line,) = re.findall(r"repeat this order with: python (.*)", result.out)
    environment = project.environment(SPY_LOG=str(project.root / "log"), FAIL="test_b")
    again = subprocess.run(
        f'"{sys.executable}" {line.strip()}',
        shell=True,
        cwd=project.root,
        env=environment,
        capture_output=True,
    )
    assert b"1 failed, 2 passed" in again.stdout


@pytest.mark.parametrize("args", [[], ["-p", "xdist", "-n", "1"]], ids=["one process", "xdist"])
def test_a_failure_of_the_orders_making_ends_green(project, args):
    project.write(test_m=POLLUTED_PAIR)
    result = project.run(*args)
    assert (result.code, project.dependencies()) == (0, [("harmed", "victim", "polluter")]), (
        result.out
    )


def test_a_sleep_that_the_order_causes_is_interrupted(project):
    waiting = "'gift' in state or time.sleep(600)"
    project.write(test_m=module(giver="state.add('gift')", taker=waiting))
    project.be_impatient()
    project.run(reverse=False)
    result = project.run()
    assert (result.code, result.rerun.names) == (0, ["giver", "taker"]), result.out
    assert "KeyboardInterrupt" in result.out
    assert project.dependencies() == [("needs", "taker", "giver")]


def test_workers_record_footprints_and_run_only_what_is_affected(project):
    project.write(
        lib="def f(): return 1",
        test_m=checked("a", "b"),
        test_n="import lib\ndef test_c(): lib.f()",
    )
    assert sorted(project.run(*WORKERS, reverse=False).names) == ["a", "b", "c"]
    project.write(lib="def f(): return 22")
    assert project.run("--tcp-affected", *WORKERS, reverse=False).names == ["c"]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has drive letters")
def test_a_module_is_the_projects_however_its_drive_is_spelled(project):
    conftest = (
        "import os, sys\nsys.path.insert(0, os.getcwd()[0].lower() + os.getcwd()[1:] + r'\\src')"
    )
    project.write({"src/lib.py": "def f(): return 1"}, conftest=conftest)
    project.write(test_m=checked("a", "b"), test_n="import lib\ndef test_c(): lib.f()")
    project.run(reverse=False)
    project.write({"src/lib.py": "def f(): return 22"})
    assert project.run("--tcp-affected", reverse=False).names == ["c"]
