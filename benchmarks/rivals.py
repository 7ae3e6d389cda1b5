"""Simple orders to compare with, each worked out from the earlier runs alone.

Those named after a tool are models of its rule. The tools themselves cannot read a stored history.
"""

import re

import numpy as np

from pytest_dynamic_tcp.cli.analysis.simulation import WARM_UP_RUNS, true_seconds
from pytest_dynamic_tcp.ranking.training import training_run

RANKING_MEMORY = 50  # Runs since a failure, past which pytest-ranking stops counting.


def words(text):
    return set(re.findall(r"[a-z0-9]+", text.lower()))


def from_0_to_1(values):
    return (values - values.min()) / (np.ptp(values) or 1)


def scores_of(results, seconds, since_failure, last_seconds, failed_last):
    """Return each test's score, by the name of the rival. A higher score runs earlier."""
    tests = results.tests
    since = np.array([since_failure.get(test, 0) for test in tests], dtype=float)
    last = np.array([last_seconds.get(test, 0.0) for test in tests])
    changed = set().union(*(words(path) for path in results.changed if path.endswith(".py")))
    shared = np.array(
        [len(changed & words(test)) for test in tests] if changed else [0] * len(tests)
    )
    quick = 1 - from_0_to_1(last.round(3))
    recent = 1 - from_0_to_1(np.minimum(since, RANKING_MEMORY))
    typical = np.median(last[last > 0]) if last.any() else 1.0
    return {
        "plain pytest": np.zeros(len(tests)),
        "model of `pytest --ff`": np.array([test in failed_last for test in tests], dtype=float),
        "model of pytest-ranking, its default": quick,
        "model of pytest-ranking, weights 0-1-0": recent,
        "model of pytest-ranking, weights 1-1-1": quick + recent + from_0_to_1(shared),
        "latest failure per second": 1 / (1 + since) / np.where(last > 0, last, typical),
        "the optimum, which knows the results": results.failed / seconds,
    }


def play_rivals(history):
    """Yield, for each scored run, a rival's name with the verdicts and seconds in its order."""
    since_failure, last_seconds, failed_last = {}, {}, set()
    for number, run in enumerate(history.runs):
        results, seconds = training_run(run), true_seconds(run)
        if number >= WARM_UP_RUNS and results.mixed:
            rivals = scores_of(results, seconds, since_failure, last_seconds, failed_last)
            for name, scores in rivals.items():
                order = np.argsort(-scores, kind="stable")
                yield name, results.failed[order], seconds[order]
        for test, failed, taken in zip(results.tests, results.failed, seconds, strict=True):
            since_failure[test] = 0 if failed else since_failure.get(test, 0) + 1
            last_seconds[test] = taken
            (failed_last.add if failed else failed_last.discard)(test)
