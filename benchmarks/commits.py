"""Compare `--tcp-affected` with pytest-testmon over the real commits of some projects.

Usage: python -m benchmarks.commits [PROJECT...]. Prints Markdown.

Each project is cloned, and installed in an environment of its own. Plain pytest and both tools then
run on one commit after the other, each tool with its own history.

A commit that changes both the tests and other files also gives three half-done states. If plain
pytest has a new failure in one, the state is *red*, and a tool that is green there has a *miss*.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path
from statistics import mean
from typing import NamedTuple
from xml.etree import ElementTree

from .measure import ENVIRONMENT

CHECKOUT = Path(__file__).parents[1]
TOOLS = {
    "plain": ["-p", "no:pytest-testmon"],
    "affected": ["-p", "no:pytest-testmon", "-p", "dynamic_tcp", "--tcp-affected"],
    "testmon": ["--testmon", "--testmon-forceselect"],
}
SELECTING = ("affected", "testmon")
TESTS, NOT_TESTS = ["tests"], [".", ":!tests"]
TIMEOUT_SECONDS = 600
QUICK_PASSWORDS = """
def pytest_sessionstart():
    from django.conf import settings
    settings.PASSWORD_HASHERS.insert(0, "django.contrib.auth.hashers.MD5PasswordHasher")
"""
"""A plugin without which a Django suite spends nearly all its time on hashing passwords."""


class Project(NamedTuple):
    repository: str
    """The owner and the name on GitHub."""
    first: str
    """The commit on which the tools learn. The comparison starts with the next one."""
    last: str
    arguments: str = ""
    requirements: str = ""
    only: str = "."
    """Commits that change nothing below this path are passed over."""
    plugin: str = ""


PROJECTS = {
    "click": Project(
        "pallets/click", "b67832c2", "2c8cd3ac", "--ignore=tests/test_stream_lifecycle.py"
    ),
    "sqlparse": Project("andialbrecht/sqlparse", "939b129", "5753f15"),
    "tomlkit": Project(
        "python-poetry/tomlkit", "11e22ae", "8cd44f5", "--ignore=tests/test_toml_tests.py", "pyyaml"
    ),
    "django-oauth-toolkit": Project(
        "jazzband/django-oauth-toolkit",
        "9561866",
        "467ab44",
        "-o addopts= -o pythonpath=. --ds=tests.settings"
        " --deselect=tests/test_oauth2_validators.py::TestOAuth2ValidatorErrorResourceToken"
        " --deselect=tests/test_commands.py::CreateApplicationTest::test_validation_failed_message",
        "django<6 pytest-django==4.11.1 pytest-mock djangorestframework requests",
        only="oauth2_provider",
        plugin=QUICK_PASSWORDS,
    ),
}


class Result(NamedTuple):
    """One run of pytest."""

    tests: list[str]
    """The tests that ran, in their order."""
    failed: set[str]
    is_green: bool
    cpu_seconds: float

    def share_of(self, plain):
        return len(set(self.tests) & set(plain.tests)) / len(plain.tests)

    def share_until(self, failures):
        """Return the share of the tests that ran up to the first of these failures."""
        places = (place for place, test in enumerate(self.tests, 1) if test in failures)
        return next(places, len(self.tests)) / len(self.tests)


class RedState(NamedTuple):
    kind: str
    missed_by: list[str]
    places: tuple[float, float] | None
    """`share_until` for plain pytest, and for a run of the plugin with no history."""


class Clone:
    """A working copy of a project, with its environment and the histories of both tools."""

    def __init__(self, project, scratch, python):
        self._project, self._scratch, self._python = project, scratch, python
        self.root, self._histories = scratch / "project", scratch / "histories"
        self._histories.mkdir()
        (scratch / "benchmark_plugin.py").write_text(project.plugin)

    def git(self, *arguments):
        return subprocess.check_output(["git", *arguments], cwd=self.root, text=True).splitlines()

    def check_out(self, commit):
        self.git("checkout", "--quiet", "--force", "--detach", commit)

    def run(self, tool, *more):
        report = self._scratch / "report.xml"
        report.unlink(missing_ok=True)
        command = [self._python, "-m", "pytest", "-p", "benchmark_plugin", *TOOLS[tool], *more]
        command += [f"--junitxml={report}", f"--override-ini=cache_dir={self._histories / tool}"]
        if tool == "affected":
            command.append(f"--tcp-dir={self._histories / 'dynamic_tcp'}")
        environment = ENVIRONMENT | {
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "",
            "PYTHONPATH": str(self._scratch),
            "TESTMON_DATAFILE": str(self._histories / "testmondata"),
        }
        before = _children_cpu_seconds()
        done = subprocess.run(
            [*command, *self._project.arguments.split()],
            cwd=self.root,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_SECONDS,
        )
        seconds = _children_cpu_seconds() - before
        for line in done.stdout.splitlines():
            if line.startswith("dynamic-tcp: warning"):
                print(line, file=sys.stderr)
        return Result(*_read_report(report), done.returncode in (0, 5), seconds)

    @contextmanager
    def histories_set_aside(self, *, keep_copy):
        """Run the block on a copy of the histories or on none, and then put them back."""
        saved = self._histories.rename(self._scratch / "saved")
        if keep_copy:
            shutil.copytree(saved, self._histories)
        yield
        shutil.rmtree(self._histories, ignore_errors=True)
        saved.rename(self._histories)

    def try_state(self, kind, commit, paths, known_failures):
        """Give `paths` their content in `commit`, and return a `RedState` if that is one."""
        self.git("restore", "--staged", "--worktree", f"--source={commit}", "--", *paths)
        plain = self.run("plain")
        new_failures = plain.failed - known_failures
        state = None
        if new_failures:
            with self.histories_set_aside(keep_copy=True):
                missed_by = [tool for tool in SELECTING if self.run(tool).is_green]
            places = None
            if kind != "source only" and len(plain.tests) > len(plain.failed):
                with self.histories_set_aside(keep_copy=False):
                    first_run = self.run("affected", "--tcp-guard=off", "--tcp-readonly")
                places = plain.share_until(new_failures), first_run.share_until(new_failures)
            state = RedState(kind, missed_by, places)
        self.check_out("HEAD")
        return state


def _children_cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _read_report(report):
    """Return the tests in a JUnit XML report, and those of them that failed."""
    if not report.exists():
        return [], {"pytest could not start"}
    tests, failed = [], set()
    for case in ElementTree.parse(report).iter("testcase"):
        tests.append(f"{case.get('classname')}::{case.get('name')}")
        if any(child.tag in ("failure", "error") for child in case):
            failed.add(tests[-1])
    return tests, failed


def install(project, scratch):
    """Clone a project at its first commit, and install it with both tools."""
    url = f"https://github.com/{project.repository}"
    subprocess.run(["git", "clone", "--quiet", url, scratch / "project"], check=True)
    venv.create(scratch / "venv", with_pip=True)
    clone = Clone(project, scratch, scratch / "venv/bin/python")
    clone.check_out(project.first)
    packages = [CHECKOUT, "pytest-testmon", *project.requirements.split(), "-e", clone.root]
    subprocess.run([scratch / "venv/bin/pip", "install", "--quiet", *packages], check=True)
    return clone


def step_through(clone, project):
    """Return each commit's results by tool, and the red states."""
    selection = f"{project.first}..{project.last}", "--", project.only
    commits = clone.git("rev-list", "--first-parent", "--reverse", *selection)
    previous, results = project.first, {tool: clone.run(tool) for tool in TOOLS}
    rows, states = [], []
    for commit in commits:
        known_failures = results["plain"].failed
        halves = (
            clone.git("diff", previous, commit, "--name-only", "--", *x) for x in (TESTS, NOT_TESTS)
        )
        has_halves = all(halves)
        if has_halves:
            states.append(clone.try_state("tests only", commit, TESTS, known_failures))
            states.append(clone.try_state("source only", commit, NOT_TESTS, known_failures))
        clone.check_out(commit)
        clone.run("plain", "--collect-only")  # No tool pays for compiling the changed files.
        results = {tool: clone.run(tool) for tool in TOOLS}
        rows.append(results)
        if has_halves:
            known_failures |= results["plain"].failed
            states.append(clone.try_state("source undone", previous, NOT_TESTS, known_failures))
        print(commit[:8], *(len(each.tests) for each in results.values()), file=sys.stderr)
        previous = commit
    return rows, list(filter(None, states))


def figures(rows, states):
    """Yield the cells of a project's row in the table."""
    yield len(rows)
    for tool in SELECTING:
        yield f"{mean(row[tool].share_of(row['plain']) for row in rows):.0%}"
    cpu_seconds = {tool: sum(row[tool].cpu_seconds for row in rows) for tool in TOOLS}
    for tool in SELECTING:
        yield f"{cpu_seconds[tool] / cpu_seconds['plain']:.2f}"
    yield len(states)
    for tool in SELECTING:
        yield sum(tool in state.missed_by for state in states)
    for kind in "tests only", "source undone":
        places = [state.places for state in states if state.kind == kind and state.places]
        yield ", ".join(f"{mean(column):.1%}" for column in zip(*places, strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("projects", nargs="*", help=f"of {', '.join(PROJECTS)}; by default all")
    names = parser.parse_args().projects or PROJECTS
    if unknown := set(names) - PROJECTS.keys():
        parser.error(f"unknown project: {', '.join(sorted(unknown))}")
    print(
        "| project | commits | share: affected | testmon | CPU: affected | testmon | red states "
        "| misses: affected | testmon | first failure with tests only: plain, first run "
        "| with source undone |"
    )
    print("|---" + "|--:" * 10 + "|")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            project = PROJECTS[name]
            cells = figures(*step_through(install(project, Path(scratch)), project))
        print("|", " | ".join(map(str, [name, *cells])), "|", flush=True)


if __name__ == "__main__":
    main()
