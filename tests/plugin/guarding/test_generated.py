"""Random suites with hidden dependencies of every kind, in random orders, beside plain pytest."""

import os
import random

import pytest

from tests.plugin.guarding.guarded import module

SUITES = int(os.environ.get("DYNAMIC_TCP_TEST_SUITES", "4"))
RUNS = 6
# What the earlier test of a pair does, and what the later one does. All pass in collected order.
KINDS = {
    "needs": ("state.add({0})", "assert {0} in state"),
    "skips without": ("state.add({0})", "{0} in state or pytest.skip()"),
    "is harmed by": ("assert {0} not in state", "state.add({0})"),
    "skips after": ("{0} not in state or pytest.skip()", "state.add({0})"),
}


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
def test_generated_dependencies_never_change_the_result_and_repeats_stop(project, seed):
    files, pairs = generate(seed)
    project.write(**files)
    plain = project.plain()
    repeats = 0
    for run in range(RUNS):
        flags = ["--tcp-static=random", f"--tcp-seed={seed * RUNS + run}"]
        ours = project.run(*flags, reverse=False)
        assert (ours.code, ours.final.reports) == (plain.code, plain.reports), ours.out
        repeats += ours.rerun is not None
    assert repeats <= pairs + 1
