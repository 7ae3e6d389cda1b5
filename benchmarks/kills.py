"""Kills real runs at random moments, and checks that the store has lost no verdict.

Run it as `python -m benchmarks.kills [KILLS]`.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.project import Project, checked

TESTS = 200
FAILING = " ".join(f"test_{number}" for number in range(0, TESTS, 50))


def wait_until(condition, process):
    """Wait until the condition holds or the process ends. A sleep would miss a short write."""
    while process.poll() is None and not condition():
        pass


def kill_one(project, source, length):
    """Start a run and kill it. Return its result, and whether it died in a write to the store.

    Half of the runs die at a random share of `length`, the seconds of a whole run. The others die
    during a transaction, which is under way while SQLite's rollback journal exists.
    """
    process = project.start("--tcp-keep=0", "--tb=no", fail=FAILING)
    rollback = project.store / "history.sqlite3-journal"
    if source.random() < 0.5:
        time.sleep(source.uniform(0.2, 1.0) * length)
    else:
        # Most kills wait for a test to start. The rest hit the first write, which stores the
        # journal of the run that was killed before.
        if source.random() < 0.7:
            wait_until(process.log.exists, process)
        wait_until(rollback.exists, process)
        time.sleep(source.uniform(0, 0.002))
    process.kill()
    return project.finish(process), rollback.exists()


def reported(result):
    """Return the verdict of each test whose teardown pytest has reported."""
    failed = {test for test, _, outcome in result.reports if outcome == "failed"}
    return {
        test: "FAIL" if test in failed else "PASS"
        for test, when, _ in result.reports
        if when == "teardown"
    }


def check(project, results):
    """Assert that every reported verdict is stored exactly once, and return how many there are."""
    StoreFolder(project.store).recover_journals()
    runs, verdicts = project.runs(), 0
    for result in results:
        expected = reported(result)
        # A run killed just after a test started may have been stored or not: no verdict was
        # reported either way.
        if expected or (
            runs and len(runs[0].order) == 1 == len(result.order) and not any(runs[0].results())
        ):
            run = runs.pop(0)
            stored = {test: verdict.name for test, verdict, _ in run.results()}
            assert len(set(run.order)) == len(run.order), "a test stands twice"
            assert expected.items() <= stored.items(), "a reported verdict is lost"
            assert len(stored) <= len(expected) + 1, "a verdict was made up"
            verdicts += len(expected)
    assert not runs, "a run stands twice"
    assert not list(project.store.glob("*damaged*"))
    return verdicts


def main(kills=200):
    source = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder, "project"))
        project.cold = True  # So that a whole run takes as long as those that are killed.
        project.write(test_m=checked(*range(TESTS), body="import time; time.sleep(0.001)"))
        start = time.perf_counter()
        results = [project.run(fail=FAILING)]
        length, moments = time.perf_counter() - start, Counter()
        for _ in range(kills):
            result, writing = kill_one(project, source, length)
            results.append(result)
            moments[
                "too late" if result.code >= 0 else "in a write" if writing else "elsewhere"
            ] += 1
        print(
            f"{kills} kills {dict(moments)}: "
            f"all {check(project, results):,} reported verdicts are stored, once"
        )

        project = Project(Path(folder, "crowd"))
        project.write(test_m=checked(*range(TESTS)))
        results = [
            project.finish(process) for process in [project.start(fail=FAILING) for _ in range(8)]
        ]
        print(f"8 runs at once: all {check(project, results):,} verdicts are stored, once")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
