import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.schedule.blocks import Group, build_tree, pins_of
from pytest_dynamic_tcp.schedule.dispatch import Balance, Dispatcher
from pytest_dynamic_tcp.schedule.engine import Engine, FixedScores
from pytest_dynamic_tcp.schedule.strategy import Scheduler
from pytest_dynamic_tcp.store.run import Verdict
from tests.cluster import ours, simulate
from tests.schedule.trees import demands, random_scores


def dispatcher_for(seconds, groups=(), tiers=None, scores=None, setup=0.0):
    tree = build_tree(len(seconds), groups, tiers)
    engine = Engine(tree, scores or FixedScores(range(len(seconds))))
    order = engine.static_order()
    pins = pins_of(group.tests for group in groups if group.pinned)
    return Dispatcher(
        engine, order, pins, seconds, Balance(tree, order, seconds, lambda block: setup)
    )


def run(seconds, workers=2, **how):
    return simulate(
        ours(workers, dispatcher_for(seconds, **how), [False] * len(seconds)), workers, seconds
    )


@settings(max_examples=120)
@given(demands(), st.sampled_from(Scheduler), st.integers(1, 5), st.integers(0, 99))
def test_each_test_runs_once_and_each_worker_keeps_the_demands(demand, scheduler, workers, seed):
    size, groups, tiers = demand
    source = random.Random(seed)
    expected = [source.choice([0.0001, 0.01, 1, 20]) for _ in range(size)]
    real = [seconds * source.choice([0.1, 1, 1, 3]) for seconds in expected]
    dispatcher = dispatcher_for(
        expected, groups, tiers, random_scores(size, scheduler, seed), source.choice([0, 5])
    )
    ended = simulate(
        ours(workers, dispatcher, [source.random() < 0.3 for _ in real]), workers, real
    )
    assert sorted(test for _, test, _ in ended) == list(range(size))
    orders = [[test for _, test, where in ended if where == worker] for worker in range(workers)]
    for group in groups:
        shares = [
            share for order in orders if (share := [test for test in order if test in group.tests])
        ]
        assert not group.pinned or len(shares) <= 1
        assert not group.ordered or all(share == sorted(share) for share in shares)
    for order in orders if tiers else ():
        assert [tiers[test] for test in order] == sorted(tiers[test] for test in order)


def test_the_best_tests_are_dealt_out_in_turn():
    assert {(test, worker) for _, test, worker in run([1.0] * 9, workers=3)[:3]} == {
        (0, 0),
        (1, 1),
        (2, 2),
    }


@pytest.mark.parametrize(
    ("seconds", "shortest"),
    [
        ([0.1] * 100 + [10.0], 10.0),
        ([0.1] * 300 + [10.0], 20.0),
        ([0.01] * 100 + [1.0] * 11, 6.0),
        ([1.0, 1.0, 1.0, 3.0], 3.0),
    ],
)
def test_a_long_test_that_ranks_last_does_not_lengthen_the_run(seconds, shortest):
    assert run(seconds)[-1][0] <= 1.02 * shortest


def test_likely_failures_neither_wait_for_a_long_test_nor_queue_behind_it():
    ends = {test: end for end, test, _ in run([0.1] * 50 + [10.0])}
    assert max(ends[test] for test in range(5)) <= 0.6


def queue_lengths(seconds, failing=()):
    """Before each of 5,000 tests, on one worker. `failing` are places in the run."""
    dispatcher, lengths = dispatcher_for([seconds] * 5000), []
    dispatcher.add_worker(0)
    for place in range(5000):
        dispatcher.fill_queues([0], {})
        lengths.append(len(dispatcher.queue(0)))
        test = dispatcher.queue(0)[0]
        dispatcher.complete(0, test, seconds)
        dispatcher.observe(test, Verdict.of(place in failing))
    return lengths


def test_slow_tests_are_sent_two_at_a_time_and_quick_ones_in_batches():
    assert max(queue_lengths(0.05)) == 2
    assert max(queue_lengths(2**-10)[:500]) == 20


def test_a_queue_grows_to_four_batches_while_nothing_fails_and_shrinks_when_something_does():
    lengths = queue_lengths(2**-10, failing={3000})
    assert max(lengths[:3000]) == 80
    assert max(lengths[3080:3500]) == 20


def test_a_dead_workers_tests_go_to_its_replacement_in_order():
    dispatcher = dispatcher_for([1.0] * 4, [Group([0, 1, 2, 3], True, "", pinned=True)])
    dispatcher.add_worker(0)
    dispatcher.add_worker(1)
    dispatcher.fill_queues([0, 1], {})
    assert dispatcher.remove_worker(0) == 0
    dispatcher.add_worker(2)
    dispatcher.fill_queues([2], sent := {})
    assert sent == {2: [1, 2]}
