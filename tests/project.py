"""A scratch project, in which tests run real pytest and the real command as processes."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import textwrap
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from pytest_dynamic_tcp.ranking.training import refresh_cache
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.keys import storable
from pytest_dynamic_tcp.store.run import Run
from tests import warm

CHECKOUT = Path(__file__).parents[1]
_READ_AT_START = ("PYTHON", "LC_", "PYTEST_DISABLE_PLUGIN_AUTOLOAD", "PYTEST_PLUGINS")

# A test that calls `check()` fails when its name, or `file::name`, is in the variable FAIL.
CHECK = """
import os

def check():
    test = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
    assert not {test, test.rpartition("::")[2]} & set(os.environ.get("FAIL", "").split())
"""


def checked(*names, body=""):
    """The source of a module with these tests."""
    return CHECK + "".join(
        f"\ndef test_{name}():\n    {body or 'pass'}\n    check()\n" for name in names
    )


def marked(*tests):
    """Like `checked`, from `name` or `name mark(arguments)`."""
    source = CHECK + "import pytest\n"
    for test in tests:
        name, _, mark = test.partition(" ")
        if mark:
            source += f"@pytest.mark.{mark}\n"
        source += f"def test_{name}(): check()\n"
    return source


def short(node_id):
    """`test_a.py::test_x` is `x`."""
    return node_id.rpartition("::")[2].removeprefix("test_")


@dataclass
class Result:
    code: int
    out: str
    events: list
    """Those of the first process, and its workers."""
    verifications: list = field(default_factory=list)
    """A `Result` for each verification run."""
    rerun: "Result | None" = None
    pid: int | None = None

    @classmethod
    def from_log(cls, code, output, log):
        out = output.decode(errors="replace")
        first = cls(code, out, [])
        lines = log.read_text().splitlines() if log.exists() else ()
        by_pid = {}
        for verification, *event in map(json.loads, lines):
            if event[0] == "rerun":
                first.rerun = cls(code, out, [], pid=event[1])
            elif event[0] == "verification":
                by_pid[verification] = cls(code, out, [], pid=verification)
                first.verifications.append(by_pid[verification])
            else:
                by_pid.get(verification, first.final).events.append(event)
        return first

    @property
    def final(self):
        """The process whose results count."""
        return self.rerun or self

    @property
    def last_line(self):
        return self.out.splitlines()[-1].strip("= ")

    def _of(self, kind):
        return [event[1:] for event in self.events if event[0] == kind]

    @property
    def order(self):
        return [node_id for node_id, _ in self._of("start")]

    @property
    def names(self):
        return [short(node_id) for node_id in self.order]

    @property
    def by_worker(self):
        orders = {}
        for node_id, worker in self._of("start"):
            orders.setdefault(worker, []).append(node_id)
        return orders

    @property
    def reports(self):
        return Counter(tuple(report[:3]) for report in self._of("report"))

    @property
    def setups(self):
        return Counter(name for name, _ in self._of("setup"))

    @property
    def ours(self):
        """The lines that the plugin printed."""
        return [
            line.removeprefix("dynamic-tcp: ")
            for line in self.out.splitlines()
            if line.startswith("dynamic-tcp")
        ]

    @property
    def warnings(self):
        return [line for line in self.ours if line.startswith("warning")]


class Project:
    reverse = False
    """The static order is the reverse of collected order, so that whatever may move does move."""
    may_rerun = False
    """The guard may rerun. Otherwise a rerun fails the test, since it would hide a bad order."""
    cold = not hasattr(os, "fork")
    """Each run starts an interpreter. Set it where imports, signals or limits matter."""

    def __init__(self, root):
        self.root = root
        self.store = root / ".dynamic_tcp"
        self._logs = count()
        self.write({"pytest.ini": "[pytest]\n"})

    def write(self, files=None, **modules):
        for name, text in (
            {f"{name}.py": text for name, text in modules.items()} | (files or {})
        ).items():
            path = self.root / name
            path.parent.mkdir(parents=True, exist_ok=True)
            # Python would miss an edit that keeps the size, within the same second.
            shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
            path.write_text(textwrap.dedent(text), encoding="utf-8")

    def ini(self, *lines):
        self.write({"pytest.ini": "\n".join(["[pytest]", *lines, ""])})

    def environment(self, **more):
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("PYTEST_", "GIT_", "GITHUB_")) and name != "CI"
        }
        ours = {
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "PYTHONPATH": str(CHECKOUT / "tests"),
            # As in an activated environment, in which printed commands start with a bare `python`.
            "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
            "COLUMNS": "200",
            "PYTHONDONTWRITEBYTECODE": None,  # Compiling everything anew would double each run.
        }
        return {
            name: value for name, value in (inherited | ours | more).items() if value is not None
        }

    def _invocation(self, args, on=True, fail="", reverse=None, cwd=".", env=None):
        """Our options have their defaults. Only the plugins named with -p are loaded."""
        reverse = self.reverse if reverse is None else reverse
        log = self.root.parent / f"{self.root.name}-{next(self._logs)}.log"
        variables = {
            "SPY_LOG": str(log),
            "FAIL": fail,
            "SPY_REVERSE": "1" * (reverse and on),
            **(env or {}),
        }
        args = ["-p", "spy", *(["-p", "dynamic_tcp"] if on else []), *args]
        return args, {"cwd": self.root / cwd, "env": self.environment(**variables)}, log

    def start(self, *args, popen=None, **how):
        """In a new interpreter. `popen` has more arguments for `subprocess.Popen`."""
        args, place, log = self._invocation(args, **how)
        process = subprocess.Popen(
            [sys.executable, "-m", "pytest", *args],
            stderr=subprocess.STDOUT,
            **place,
            **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | (popen or {}),
        )
        process.log = log
        return process

    def finish(self, process, typed=None, timeout=180):
        try:
            out, _ = process.communicate(typed, timeout=timeout)
        finally:
            process.kill()
        return Result.from_log(process.returncode, out or b"", process.log)

    def run(self, *args, warns=False, may_rerun=False, **how):
        if self._needs_new_interpreter(how):
            result = self.finish(self.start(*args, **how))
        else:
            args, place, log = self._invocation(args, **how)
            out = log.with_suffix(".screen")
            code = warm.run("pytest", args, stdout=out, stderr=out, **place)
            result = Result.from_log(code, out.read_bytes(), log)
        assert "INTERNALERROR" not in result.out, result.out
        assert len(result.warnings) == warns, result.out
        assert may_rerun or self.may_rerun or not result.rerun, result.out
        return result

    def _needs_new_interpreter(self, how):
        at_start = any(name.startswith(_READ_AT_START) for name in how.get("env") or ())
        return self.cold or at_start or "popen" in how

    def plain(self, *args, **how):
        return self.run(*(arg for arg in args if not arg.startswith("--tcp-")), on=False, **how)

    def as_plain(self, *args, reverse=True, **how):
        """Run with the plugin, and check the promise against a run without it."""
        plain, ours = self.plain(*args, **how), self.run(*args, reverse=reverse, **how)
        assert (ours.code, ours.reports) == (plain.code, plain.reports), ours.out
        assert Counter(ours.order) == Counter(plain.order)
        assert not ours.setups - plain.setups
        return ours

    def command(self, *args, cwd=".", code=0):
        place = {"cwd": self.root / cwd, "env": self.environment()}
        if self.cold:
            line = [sys.executable, "-m", "pytest_dynamic_tcp", *map(str, args)]
            done = subprocess.run(line, capture_output=True, encoding="utf-8", check=False, **place)
        else:
            files = [self.root.parent / f"{self.root.name}-{next(self._logs)}.screen" for _ in "12"]
            ended = warm.run("pytest_dynamic_tcp", args, stdout=files[0], stderr=files[1], **place)
            done = subprocess.CompletedProcess(args, ended, *(f.read_text("utf-8") for f in files))
        assert done.returncode == code, done.stderr
        return done

    def exported(self, *args):
        return list(csv.DictReader(io.StringIO(self.command("export", *args).stdout)))

    def runs(self):
        with StoreFolder(self.store).reading() as store:
            return list(store.runs())

    def verdicts(self, run=-1):
        return {
            short(test): verdict.name.lower() for test, verdict, _ in self.runs()[run].results()
        }

    def learn(self, *failures, tests, seconds=0.01):
        """Add undated runs, as `import` would: one for each string of short names that failed."""
        keys = [storable(test) for test in tests]
        with StoreFolder(self.store).writing() as store:
            before = store.stored_runs()
            for number, failed in enumerate(failures, len(before)):
                verdicts = bytes(short(test) in failed.split() for test in tests)
                store.add(Run(f"{number:032}", str(number), keys, verdicts, [seconds] * len(keys)))
            refresh_cache(store, before)

    def git(self, *args, cwd="."):
        identity = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.com",
            "-c",
            "commit.gpgsign=false",
        ]
        done = subprocess.run(
            ["git", *identity, *args],
            cwd=self.root / cwd,
            env=self.environment(),
            check=True,
            capture_output=True,
        )
        return done.stdout.decode().strip()

    def commit(self, cwd="."):
        self.git("add", "-A", cwd=cwd)
        self.git("commit", "-qm", "change", "--allow-empty", cwd=cwd)
