import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.schedule.blocks import Group, build_tree
from pytest_dynamic_tcp.schedule.engine import Engine, FixedScores
from pytest_dynamic_tcp.schedule.metrics import simulated_order
from pytest_dynamic_tcp.schedule.strategy import Scheduler
from pytest_dynamic_tcp.store.run import Verdict
from tests.schedule.trees import demands, random_scores


@settings(max_examples=150)
@given(demands(), st.sampled_from(Scheduler), st.integers(0, 99))
def test_every_order_meets_every_demand(demand, scheduler, seed):
    size, groups, tiers = demand
    engine = Engine(build_tree(size, groups, tiers), random_scores(size, scheduler, seed))
    static = engine.static_order()
    played = simulated_order(
        engine, np.random.default_rng(seed).random(size) < 0.3, to_the_end=True
    )
    assert played[0] == static[0]
    for order in static, played:
        assert sorted(order) == list(range(size))
        if tiers:
            assert [tiers[test] for test in order] == tiers
        for group in groups:
            places = sorted(map(order.index, group.tests)) or [0]
            stretch = order[places[0] : places[-1] + 1] if group.tests else []
            # Other tests come between a group's tests only where they also do in collected order.
            if group.ordered or len(stretch) > len(group.tests):
                assert stretch == sorted(stretch) or _only_a_tier_border_splits(
                    stretch, group, tiers
                )


def _only_a_tier_border_splits(stretch, group, tiers):
    return not group.ordered and tiers and sorted(stretch) == group.tests


@given(st.integers(2, 100), st.sampled_from(Scheduler), st.integers(0, 99))
def test_looking_ahead_changes_nothing(size, scheduler, seed):
    failed = np.random.default_rng(seed).random(size) < 0.1
    expected = simulated_order(
        Engine(build_tree(size), random_scores(size, scheduler, seed)), failed, to_the_end=True
    )
    engine, guesses = (
        Engine(build_tree(size), random_scores(size, scheduler, seed)),
        random.Random(seed),
    )
    for test, following in zip(expected, [*expected[1:], None], strict=True):
        engine.take(test)
        engine.peek_after(test, guesses.choice(list(Verdict)))
        assert engine.peek_after(test, Verdict.of(failed[test])) == following
        engine.peek_after(test, guesses.choice(list(Verdict)))
        engine.observe(test, Verdict.of(failed[test]))


def test_a_second_worker_enters_an_ordered_block_only_when_nothing_else_is_left():
    engine = Engine(build_tree(4, [Group([0, 1, 2], True, "")]), FixedScores(range(4)))
    taken = []
    for worker in 0, 1, 1, 0:
        taken.append(engine.peek(worker))
        engine.take(taken[-1], worker)
    assert taken == [0, 3, 1, 2]
