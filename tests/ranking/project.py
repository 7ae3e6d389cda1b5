"""A made-up project, whose runs a planner learns and orders."""

import random

import numpy as np

from pytest_dynamic_tcp.ranking.planner import Planner, Suite
from pytest_dynamic_tcp.ranking.summary import TrainingRun
from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.metrics import simulated_order
from pytest_dynamic_tcp.schedule.strategy import Strategy


def module(name, size=3):
    return [f"tests/test_{name}.py::test_{number}" for number in range(size)]


def run_of(tests, failing=(), seconds=0.01, **rest):
    failed = np.array([test in failing for test in tests], dtype=bool)
    return TrainingRun(tests, failed, np.zeros(len(tests)) + seconds, **rest)


class Project:
    def __init__(self, tests, **settings):
        self.tests = list(tests)
        self.planner = Planner(Strategy(**settings))

    def run(self, failing=(), *, only=None, times=1, **rest):
        for _ in range(times):
            self.planner.learn(run_of(self.tests if only is None else only, failing, **rest))

    def scores(self, changed=()):
        return self.planner.scores(Suite(self.tests, changed), self.planner.strategy)

    def static_order(self, changed=()):
        return [
            self.tests[test]
            for test in Engine(build_tree(len(self.tests)), self.scores(changed)).static_order()
        ]

    def order(self, failing=(), changed=()):
        """Return the order in which the next run would go."""
        engine = Engine(build_tree(len(self.tests)), self.scores(changed))
        return [
            self.tests[test]
            for test in simulated_order(engine, run_of(self.tests, failing).failed, to_the_end=True)
        ]


def eventful_runs(seed, count=30):
    """Yield partial runs, with new tests, changed files, skips and unknown durations."""
    source = random.Random(seed)
    names = "lexer", "parser", "printer"
    tests = [
        f"tests/test_{name}.py::TestIt::test_{n // 2}[{n}]" for name in names for n in range(5)
    ]
    paths = [*(f"src/{name}.py" for name in names), "tests/test_lexer.py", "README.md"]
    for number in range(count):
        tests.append(f"tests/test_{source.choice(names)}.py::test_added_{number}")
        skipped, *ran = source.sample(tests, source.randint(2, len(tests)))
        yield run_of(
            sorted(ran),
            source.sample(tests, source.randint(0, 6)),
            [source.choice([0.0, 0.01, 2.0, np.nan]) for _ in ran],
            changed=source.sample(paths, source.randint(0, 2)),
            skipped=[skipped],
        )
