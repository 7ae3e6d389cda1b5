"""Starting pytest again as the user started it, and leaving no process behind."""

import signal
import subprocess
import sys

import pytest

from pytest_dynamic_tcp.guard.process import Command, Reaper, verification_process
from tests.plugin.guarding.guarded import (
    HEARS_CTRL_C,
    SHARING_A_FILE,
    is_alive,
    module,
    totals,
    wait_until,
)


def test_a_verification_run_that_ignores_ctrl_c_is_killed(tmp_path):
    deaf = (
        "import signal, time; signal.signal(2, signal.SIG_IGN); print(flush=True); time.sleep(600)"
    )
    command, screen = Command([sys.executable, "-S", "-c", deaf]), tmp_path / "screen"
    with (
        Reaper(command) as reaper,
        screen.open("wb") as output,
        verification_process(command, reaper, None, output, teardown_seconds=0.05) as process,
    ):
        wait_until(screen.read_text)
    assert (process.returncode, reaper.scratch.exists()) == (-signal.SIGKILL, False)


def test_a_fresh_process_meets_no_fixture_lock_folder_or_variable_of_the_first(project):
    conftest = """
        import fcntl, os, pytest
        lock = open("lock", "a")
        os.set_inheritable(lock.fileno(), True)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock.write(os.environ.get("DYNAMIC_TCP_CHECK", "r"))

        @pytest.fixture(scope="session", autouse=True)
        def port(request):
            port = request.config.rootpath / "port"
            port.open("x").close()
            assert "TOUCHED" not in os.environ
            yield
            port.unlink()
    """
    polluter = "state.add(1); os.environ['TOUCHED'] = '1'; os.chdir('/')"
    project.write({"sub/test_m.py": module(victim="assert not state", polluter=polluter)})
    project.write(conftest=conftest)
    result = project.run("test_m.py", cwd="sub")
    assert (result.code, totals(result)) == (0, "2 passed")
    flushed = (project.root / "sub/lock").read_text()
    assert flushed.startswith("r" + "1" * len(result.verifications))


def test_a_fresh_process_inherits_no_umask_signal_or_limit_from_the_tests(project):
    state = "os.umask(0o22), getsignal(SIGCHLD), getrlimit(RLIMIT_NOFILE), pthread_sigmask(0, [])"
    imports = "import os\nfrom resource import *\nfrom signal import *\n"
    changes = (
        "os.umask(0o77); signal(SIGCHLD, SIG_IGN); pthread_sigmask(0, [SIGUSR1]); "
        "setrlimit(RLIMIT_NOFILE, (99, getrlimit(RLIMIT_NOFILE)[1]))"
    )
    project.write(
        conftest=f"{imports}print({state}, file=open('starts', 'a'), flush=True)",
        test_m=imports + module(real="assert 0", other=changes),
    )
    project.cold = True
    assert project.run().code == 1
    in_the_run, in_verification = (project.root / "starts").read_text().splitlines()
    assert in_verification == in_the_run


def test_a_tool_that_wraps_pytest_gets_the_rerun_alone(project):
    project.write(conftest="pytest_dynamic_tcp_static_scores = lambda: [1, 2]")
    project.write(test_m=SHARING_A_FILE)
    for arguments in "run -m pytest -x -p dynamic_tcp", "report --include=test_* --fail-under=100":
        command = [sys.executable, "-m", "coverage", *arguments.split()]
        assert subprocess.call(command, cwd=project.root, env=project.environment()) == 0


def slow_in(process):
    """A suite that lingers in the guard's process of that kind, and says which process that is."""
    return (
        SHARING_A_FILE
        + f"""
@pytest.fixture(autouse=True)
def linger(request):
    if request.config.pluginmanager.has_plugin("dynamic_tcp_{process}"):
        with open("pid", "w") as file:
            file.write(str(os.getpid()))
        time.sleep(600)
"""
    )


@pytest.mark.parametrize(
    ("ending", "code"), [(signal.SIGINT, 1), (signal.SIGTERM, -signal.SIGTERM)]
)
def test_no_verification_run_outlives_the_run(project, ending, code):
    project.write(test_m=slow_in("verification"))
    run = project.start(popen=HEARS_CTRL_C)
    child = project.wait_for("pid")
    run.send_signal(ending)
    result = project.finish(run)
    assert (result.code, "Traceback" in result.out) == (code, False), result.out
    wait_until(lambda: not is_alive(child))


def test_the_rerun_has_the_users_process_id_and_so_gets_every_signal(project):
    project.write(test_m=slow_in("rerun"))
    run = project.start(popen=HEARS_CTRL_C)
    rerun = project.wait_for("pid")
    run.send_signal(signal.SIGINT)
    result = project.finish(run)
    assert (rerun, result.code, "Traceback" in result.out) == (run.pid, 2, False), result.out


def test_ctrl_c_lets_a_verification_run_tear_down_and_a_second_one_kills_it(project):
    slow_teardown = """
@pytest.fixture(scope="session", autouse=True)
def container():
    yield
    if "DYNAMIC_TCP_CHECK" in os.environ:
        print(1, file=open("tearing_down", "a"), flush=True)
        time.sleep(600)
"""
    project.write(test_m=slow_in("verification") + slow_teardown)
    run = project.start(popen=HEARS_CTRL_C)
    child = project.wait_for("pid")
    run.send_signal(signal.SIGINT)
    project.wait_for("tearing_down")
    assert (run.poll(), is_alive(child)) == (None, True)
    run.send_signal(signal.SIGINT)
    assert (project.finish(run).code, is_alive(child)) == (1, False)
