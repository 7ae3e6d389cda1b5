"""Runs that do not end by themselves, and the guard's own thread and processes."""

import signal
import subprocess

import pytest

from tests.plugin.guarding.guarded import is_alive, module, totals, wait_until
from tests.project import checked

HANGS = "state and time.sleep(600)"
DEAF = "import signal; state and (signal.signal(signal.SIGINT, lambda *_: 0), time.sleep(600))"
HANGS_IN_TEARDOWN_TOO = """
@pytest.fixture(autouse=True, scope="session")
def stuck():
    yield
    if "hung" in state:
        time.sleep(600)
"""

HEARS_CTRL_C = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}


@pytest.mark.parametrize(
    "source",
    [
        module(victim=HANGS, polluter="state.add(1)"),
        module(victim=DEAF, polluter="state.add(1)"),
        module(victim=f"state and state.add('hung'); {HANGS}", polluter="state.add(1)")
        + HANGS_IN_TEARDOWN_TOO,
    ],
    ids=["in the test", "deaf to Ctrl-C", "in the teardown too"],
)
def test_a_hang_that_the_order_causes_ends_green(project, source):
    project.cold = DEAF in source  # A check that ignores Ctrl-C must be killed.
    project.write(test_m=source)
    project.be_impatient()
    result = project.run()
    assert (result.code, totals(result)) == (0, "2 passed"), result.out
    assert project.dependencies() == [("harmed", "victim", "polluter")]


def test_a_hang_on_a_worker_ends_green(project):
    project.write(test_m=module(victim=HANGS, polluter="state.add(1)"))
    project.be_impatient()
    result = project.run("-p", "xdist", "-n", "1")
    assert (result.code, totals(result)) == (0, "2 passed"), result.out


def test_a_test_that_has_merely_become_slow_passes(project):
    project.write(test_m=module(slow="time.sleep(4.5)", other="pass"))
    project.be_impatient()
    result = project.run()
    assert (result.code, totals(result), project.dependencies()) == (0, "2 passed", [])


def test_a_hang_that_does_not_come_again_stays_red(project):
    once = "os.path.exists('ran') or (os.mkdir('ran'), time.sleep(600))"
    project.write(test_m=module(other="pass", slow=once))
    project.write(test_z=module(first="pass"))
    project.be_impatient()
    result = project.run()
    assert (result.code, totals(result)) == (1, "3 passed")
    assert "stays red: in the first attempt, test_m.py::test_slow hung" in result.out


def test_under_report_a_slow_test_gets_one_line_and_runs_to_its_end(project):
    project.write(test_m=module(slow="time.sleep(4.5)", other="pass"))
    project.be_impatient()
    result = project.run("--tcp-guard=report")
    assert (totals(result), result.verifications) == ("2 passed", [])
    assert sum("test_slow has run for 1.0 s" in line for line in result.ours) == 1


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


def test_after_a_crash_the_next_run_starts_with_the_verification(project):
    project.write(test_m=module(victim="state and os._exit(9)", polluter="state.add(1)"))
    assert project.run().code == 9
    result = project.run()
    assert (result.code, totals(result)) == (0, "2 passed")
    assert "test_m.py::test_polluter pollutes it" in result.out
    assert not any(run.red for run in project.runs())


def slow_in(process):
    """A suite that lingers in the guard's process of that kind, and says which process that is."""
    return (
        module(victim="assert not state", polluter="state.add(1)")
        + f"""
@pytest.fixture(autouse=True)
def linger(request):
    if request.config.pluginmanager.has_plugin("dynamic_tcp_{process}"):
        with open("pid", "w") as file:
            file.write(str(os.getpid()))
        time.sleep(600)
"""
    )


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
@pytest.mark.parametrize("process", ["verification", "rerun"])
def test_no_process_outlives_the_run(project, process, ending):
    project.write(test_m=slow_in(process))
    run = project.start(popen=HEARS_CTRL_C)
    child = project.wait_for("pid")
    run.send_signal(ending)
    result = project.finish(run)
    after_ctrl_c = {"verification": 1, "rerun": 2}[process]
    assert result.code == (after_ctrl_c if ending == signal.SIGINT else -ending), result.out
    assert "Traceback" not in result.out
    wait_until(lambda: not is_alive(child))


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


def test_ctrl_c_in_the_run_itself_starts_no_verification_run(project):
    project.write(test_m=module(stop="raise KeyboardInterrupt") + checked("a"))
    result = project.run(fail="test_a")
    assert (result.code, result.verifications) == (2, [])


def test_tests_do_not_notice_the_watchdog(project):
    project.write(
        test_m="import signal, threading\n"
        + module(
            alone="assert len(threading.enumerate()) == 1",
            fork="os.waitpid(os.fork() or os._exit(0), 0)",
            blocked="signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1]); "
            "os.kill(os.getpid(), signal.SIGUSR1); time.sleep(0.05); "
            "signal.sigwait([signal.SIGUSR1])",
        )
    )
    result = project.run("-W", "always", env={"OPENBLAS_NUM_THREADS": "1"})
    assert (totals(result), result.verifications) == ("3 passed", [])


def test_nothing_is_a_hang_under_a_debugger(project):
    project.write(test_m=module(stop="breakpoint()", other="pass"))
    project.be_impatient()
    run = project.start(popen={"stdin": subprocess.PIPE})
    with pytest.raises(subprocess.TimeoutExpired):
        run.wait(7)
    result = project.finish(run, typed=b"continue\n")
    assert (result.code, result.verifications) == (0, [])
