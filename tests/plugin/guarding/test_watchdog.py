"""The thread that keeps the time of running tests, alone and in real runs."""

import signal
import time

import pytest

from pytest_dynamic_tcp.guard.rules import Timeout
from pytest_dynamic_tcp.plugin.guarding import watchdog
from tests.plugin.guarding.guarded import module, totals, wait_until

HANGS_ONCE = "os.path.exists('ran') or (os.mkdir('ran'), state.add('hung'), time.sleep(600))"
DEAF = "import signal; signal.signal(signal.SIGINT, lambda *_: 0)"
HANGS_IN_TEARDOWN_TOO = """
@pytest.fixture(autouse=True, scope="session")
def stuck():
    yield
    if "hung" in state:
        time.sleep(600)
"""


class OverdueTest:
    """A watchdog on test 7, which is overdue at once, with a record of what the watchdog does."""

    def __init__(self):
        self.ticks = 0
        self.events = []
        self.watchdog = watchdog.Watchdog(
            self._running,
            lambda test: Timeout(0.0, 0.0),
            lambda test, timeout: self.events.append(f"mention {test}"),
            lambda: self.events.append("take over"),
        )

    def _running(self):
        self.ticks += 1
        return [7]


@pytest.fixture
def overdue(monkeypatch):
    monkeypatch.setattr(watchdog, "_TICK", 0.01)
    test = OverdueTest()
    original = signal.signal(signal.SIGINT, lambda *_: test.events.append("interrupt"))
    yield test
    test.watchdog.stop()
    signal.signal(signal.SIGINT, original)


def test_an_overdue_test_is_named_and_interrupted_before_the_watchdog_takes_over(overdue):
    overdue.watchdog.start()
    wait_until(lambda: "take over" in overdue.events)
    assert (overdue.events[0], "interrupt" in overdue.events) == ("mention 7", True)
    assert overdue.watchdog.hung == 7


def test_a_background_job_that_ignores_ctrl_c_is_interrupted_too(overdue, monkeypatch):
    def hang():
        overdue.watchdog.start()
        time.sleep(60)

    monkeypatch.setattr(watchdog, "_GRACE_TICKS", 6000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with pytest.raises(KeyboardInterrupt):
        hang()


def test_nothing_is_a_hang_while_a_debugger_is_on_the_stack(overdue):
    def wait():
        overdue.watchdog.start()
        wait_until(lambda: overdue.ticks > 5 or overdue.events)
        overdue.watchdog.stop()
        return list(overdue.events)

    assert eval("wait()", {"__name__": "bdb", "wait": wait}) == []


# In real runs. tests/plugin/test_portable.py has the hang that the order causes.


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        (module(slow=f"{DEAF}; {HANGS_ONCE}", other="pass"), []),
        (module(slow=HANGS_ONCE, other="pass") + HANGS_IN_TEARDOWN_TOO, []),
        (module(slow=HANGS_ONCE, other="pass"), ["-p", "xdist", "-n", "1"]),
    ],
    ids=["deaf to Ctrl-C", "in the teardown too", "on a worker"],
)
def test_a_hang_is_ended_and_stays_red_if_it_does_not_come_again(project, source, flags):
    project.write(test_m=source)
    project.be_impatient()
    result = project.run(*flags)
    assert (result.code, totals(result)) == (1, "2 passed"), result.out
    assert "stays red: in the first attempt, test_m.py::test_slow hung" in result.out


def test_a_test_that_has_merely_become_slow_passes_in_the_rerun(project):
    slow = """
def test_slow(pytestconfig):
    time.sleep(1 if pytestconfig.pluginmanager.has_plugin("dynamic_tcp_rerun") else 600)
def test_other(): pass
"""
    project.write(test_m=module() + slow)
    project.be_impatient()
    result = project.run()
    assert (result.code, totals(result), project.dependencies()) == (0, "2 passed", [])


def test_in_the_mode_report_a_slow_test_gets_one_line_and_runs_to_its_end(project):
    project.write(test_m=module(slow="time.sleep(1.5)", other="pass"))
    project.be_impatient(hang_limit=0.2)
    result = project.run("--tcp-guard=report")
    assert (totals(result), result.verifications) == ("2 passed", [])
    assert sum("test_slow has run for" in line for line in result.ours) == 1


def test_nothing_is_a_hang_at_a_breakpoint(project):
    project.write({".pdbrc": "time.sleep(1.5)\ncontinue\n"})
    project.write(test_m=module(stop="breakpoint()", other="pass"))
    project.be_impatient()
    result = project.run()
    assert (result.code, result.verifications, "PDB" in result.out) == (0, [], True)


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
