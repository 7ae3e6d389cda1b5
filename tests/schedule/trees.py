"""Random demands on an order, and random scores."""

import numpy as np
from hypothesis import strategies as st

from pytest_dynamic_tcp.ranking.planner import Planner, Suite
from pytest_dynamic_tcp.ranking.summary import TrainingRun
from pytest_dynamic_tcp.schedule.blocks import Group
from pytest_dynamic_tcp.schedule.strategy import Scheduler, Static, Strategy


def _group(tests, ordered, pinned):
    return Group(tests, ordered, "reason", pinned=pinned)


@st.composite
def demands(draw):
    """Draw the number of tests, groups of them, and tiers."""
    size = draw(st.integers(1, 16))
    tests = st.sets(st.integers(0, size - 1), max_size=5).map(sorted)
    groups = st.builds(_group, tests, st.booleans(), st.booleans())
    tiers = st.lists(st.integers(0, 3), min_size=size, max_size=size).map(sorted)
    return size, draw(st.lists(groups, max_size=4)), draw(st.none() | tiers)


def random_scores(size, scheduler, seed):
    strategy = Strategy(Static.RANDOM, Scheduler(scheduler), seed=seed)
    planner, random = Planner(strategy), np.random.default_rng(seed)
    tests = [f"m{test % 3}.py::t{test}" for test in range(size)]
    for _ in range(4):
        planner.learn(TrainingRun(tests, random.random(size) < 0.4, random.random(size)))
    return planner.scores(Suite(tests), strategy)
