"""Small suites whose tests depend on each other, and a project that runs them with the guard."""

import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.project import Project, Result, short

IMPATIENT = """
from pytest_dynamic_tcp.guard import rules, snapshot
from pytest_dynamic_tcp.plugin.guarding import watchdog
rules.HANG_FACTOR, snapshot._SLOWDOWN = 2.0, 0.0
watchdog._TICK, watchdog._GRACE_TICKS = 0.1, 10
"""
"""A conftest under which, with a low `hang_limit`, a hang takes only a second."""

HEARS_CTRL_C = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
"""Arguments for `Popen`. A background job of a shell would otherwise hand on that it is ignored."""


def module(**bodies):
    """Tests with these one-line bodies. `state` is a set that all files share."""
    tests = "".join(f"def test_{name}():\n    {body}\n" for name, body in bodies.items())
    return f"import os, time, pytest\nfrom hidden import state\n{tests}"


POLLUTED = module(victim="assert 'dirt' not in state", other="pass", polluter="state.add('dirt')")
NEEDY = module(giver="state.add('gift')", other="pass", taker="assert 'gift' in state")
POLLUTED_PAIR = module(victim="assert not state", polluter="state.add(1)")
WRITE, READ = "open('out', 'w').close()", "open('out').close()"
SHARING_A_FILE = module(writer=WRITE, reader=READ)
"""The suite that the guard reruns soonest, since it finds the cause with no bisection."""
FAILS_ONCE = "first = not os.path.exists('ran'); open('ran', 'w').close(); assert not first"


class GuardedProject(Project):
    """Unless it is told otherwise, it runs in reverse whatever may move."""

    reverse = True
    may_rerun = True

    def __init__(self, root):
        super().__init__(root)
        self.write(hidden="state = set()")

    def ends_as_plain(self, *args, **how):
        plain, ours = self.plain(*args, **how), self.run(*args, **how)
        assert (ours.code, ours.final.reports) == (plain.code, plain.reports), ours.out
        assert totals(ours) == totals(plain), ours.out
        return ours

    def run_at_terminal(self, *args):
        ours, theirs = os.openpty()
        process = self.start(*args, popen={"stdout": theirs}, env={"CI": None})
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # That is its end.
            while text := terminal.read(4096):
                screen += text
        return replace(self.finish(process), out=screen.decode())

    def paste(self, command, cwd=".", **variables):
        """Run a printed command in a shell, as a user would."""
        log = self.root.parent / f"pasted-{next(self._logs)}.log"
        env = self.environment(SPY_LOG=str(log), SPY_REVERSE="", **variables)
        done = subprocess.run(
            command, shell=True, cwd=self.root / cwd, env=env, capture_output=True
        )
        return Result.from_log(done.returncode, done.stdout + done.stderr, log)

    def be_impatient(self, hang_limit=0.7):
        self.write(conftest=IMPATIENT)
        self.ini(f"dynamic_tcp_hang_limit = {hang_limit}")

    def dependencies(self):
        with StoreFolder(self.store).reading() as store:
            return [(x.kind.value, short(x.test), short(x.cause)) for x in store.dependencies()]

    def wait_for(self, name):
        """The number that a test writes into this file."""
        path = self.root / name
        wait_until(lambda: path.exists() and path.read_text())
        return int(path.read_text())


def totals(result):
    """pytest's last line, without the time."""
    return re.sub(r" in [\d.]+s.*", "", result.last_line)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never came to pass")


def is_alive(pid):
    try:
        os.kill(pid, 0)
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
