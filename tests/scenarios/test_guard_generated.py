"""Random suites with hidden dependencies of every kind, in random orders, beside plain pytest."""

import os
import random
import shutil

import pytest

from tests.plugin.guarding.guarded import GuardedProject, module
from tests.project import short

SUITES = int(os.environ.get("DYNAMIC_TCP_TEST_SUITES", "1"))
"""One is enough by default, since tests/guard/test_session.py simulates many more."""
RUNS = 6
# What the earlier test of a pair does, and what the later one does. All pass in collected order.
KINDS = {
    "needs": ("state.add({0})", "assert {0} in state"),
    "skips without": ("state.add({0})", "{0} in state or pytest.skip()"),
    "is harmed by": ("assert {0} not in state", "state.add({0})"),
    "skips after": ("{0} not in state or pytest.skip()", "state.add({0})"),
}


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "project")


def generate(seed):
    """Returns the files, and how many pairs of tests depend on each other."""
    source = random.Random(seed)
    tests = [(f"test_{file}", f"{file}{n}") for file in "abc" for n in range(source.randint(2, 4))]
    steps = {test: ["pass"] for test in tests}
    pairs = source.randint(1, 3)
    for number in range(pairs):
        kind = list(KINDS.values())[(seed + number) % len(KINDS)]
        for test, step in zip(sorted(source.sample(tests, 2)), kind, strict=True):
            steps[test].append(step.format(number))
    if seed % 2:
        steps[source.choice(tests)].append("assert False, 'real'")
    files = {}
    for (file, name), body in steps.items():
        files.setdefault(file, {})[name] = "; ".join(body)
    return {file: module(**bodies) for file, bodies in files.items()}, pairs


@pytest.mark.parametrize("seed", range(SUITES))
def test_generated_dependencies_never_change_the_result_and_reruns_stop(project, seed):
    files, pairs = generate(seed)
    project.write(**files)
    plain = project.plain()
    reruns = 0
    for run in range(RUNS):
        flags = ["--tcp-static=random", f"--tcp-seed={seed * RUNS + run}"]
        ours = project.run(*flags, reverse=False)
        assert (ours.code, ours.final.reports) == (plain.code, plain.reports), ours.out
        reruns += ours.rerun is not None
    assert reruns <= pairs + 1


# Random jobs under the default order: one that is red in plain pytest is never green.

JOBS = 5
FAULTS = ["real", "flaky", "first time", "at the end", "only in order"]
HIDDEN = """
import os
state = set()

def fault(name):
    return name in os.environ["FAULTS"].split(",")

def once(name, folder):
    if not fault(name) or os.path.exists(f"{folder}/{name}"):
        return False
    open(f"{folder}/{name}", "w").close()
    return True
"""
CONFTEST = """
from hidden import once
def pytest_sessionfinish(session):
    if once("at the end", "checkout"):
        session.exitstatus = 1
"""
# Its fixture makes each file an ordered block, which an edit then sets free.
HEADING = """
import hidden, lib, pytest
@pytest.fixture(scope="module", autouse=True)
def shared(): return 1
"""


class RandomProject:
    def __init__(self, project, seed):
        self.project = project
        self.random = source = random.Random(seed)
        self.tests = [f"{file}{n}" for file in "abc" for n in range(source.randint(2, 4))]
        self.versions = dict.fromkeys(self.tests, 0)
        steps = {test: [f"lib.{test}()"] for test in self.tests}
        for number in range(source.randint(1, 3)):
            kind = source.choice(list(KINDS.values()))
            for test, step in zip(sorted(source.sample(self.tests, 2)), kind, strict=True):
                steps[test].append(step.format(number).replace("state", "hidden.state"))
        polluter, self.victim = sorted(source.sample(self.tests, 2))
        steps[polluter].insert(0, "hidden.state.add('dirt')")
        self.other_tests = [test for test in self.tests if test != self.victim]
        steps[self.victim].append("assert not (hidden.fault('only in order') and dirty())")
        for step in "fault('real')", "once('flaky', '../world')", "once('first time', 'checkout')":
            steps[source.choice(self.other_tests)].append(f"assert not hidden.{step}")
        files = dict.fromkeys("abc", HEADING + "dirty = lambda: 'dirt' in hidden.state\n")
        for test, body in steps.items():
            files[test[0]] += f"def test_{test}(): {'; '.join(body)}\n"
        project.write(hidden=HIDDEN, conftest=CONFTEST)
        project.write(**{f"test_{file}": text for file, text in files.items()})
        self.edit(0)

    def edit(self, count):
        """Harmlessly. An edit that the victim executes could as well be its cure."""
        for test in self.random.sample(self.other_tests, count):
            self.versions[test] += 1
        lib = (f"def {test}(): return {version}\n" for test, version in self.versions.items())
        self.project.write(lib="".join(lib))

    def job(self, run, faults, *flags):
        """Each starts from a clean checkout, and meets a flaky test at a bad moment."""
        for folder in self.project.root / "checkout", self.project.root.parent / "world":
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        return run(*flags, reverse=False, env={"FAULTS": ",".join(faults)})


def failures(result):
    return {short(test) for test, _, outcome in result.reports if outcome == "failed"}


@pytest.mark.parametrize("seed", range(SUITES))
def test_generated_jobs_that_are_red_in_plain_pytest_are_never_green(project, seed):
    suite = RandomProject(project, seed)
    lasting = ["only in order"] * (seed % 3 == 0)
    suite.job(project.run, lasting)
    was_seen = bool(lasting)
    has_moved = False
    for _ in range(JOBS):
        suite.edit(suite.random.randint(0, 3))
        faults = lasting + suite.random.sample(FAULTS, 1)
        flags = suite.random.choice([[], ["-x"]])
        plain, ours = suite.job(project.plain, faults), suite.job(project.run, faults, *flags)
        is_excused = failures(plain) == {suite.victim} and not was_seen
        assert ours.code or not plain.code or (is_excused and "at the end" not in faults), ours.out
        was_seen = bool(lasting) or (suite.victim in failures(ours.final))
        has_moved |= ours.order != sorted(ours.order)
    assert has_moved
