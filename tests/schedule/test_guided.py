"""Scores from footprints, beside their plain definitions."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.ranking.planner import Planner, Suite
from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.guided import FootprintIndex, ImpactShares, PrioritySignals
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.footprints.fingerprints import ROUTE_BITS
from pytest_dynamic_tcp.store.footprints.tables import pack_entries
from pytest_dynamic_tcp.store.run import Verdict

suites = st.lists(st.sets(st.integers(1, 8)), min_size=2, max_size=12)


def index_of(functions):
    return FootprintIndex([pack_entries(f << ROUTE_BITS | 1 for f in each) for each in functions])


def engine_of(functions, chances):
    signals = PrioritySignals(
        index_of(functions), np.array(chances, float), *np.zeros((2, len(chances)), bool)
    )
    suite = Suite([f"t{test}" for test in range(len(chances))], signals=signals)
    return Engine(build_tree(len(chances)), Planner(Strategy()).scores(suite, Strategy()))


def play(engine, failing=(), *, guess_wrong=False):
    order = []
    while (test := engine.peek()) is not None:
        engine.take(test)
        if guess_wrong:
            engine.peek_after(test, Verdict.of(test not in failing))
        engine.observe(test, Verdict.of(test in failing))
        order.append(test)
    return order


@given(suites)
def test_similarity_is_the_squared_cosine_of_weighted_functions(functions):
    def length(some):
        users = (sum(f in each for each in functions) for f in some)
        return sum(math.log(len(functions) / count) ** 2 for count in users)

    own = functions[0]
    expected = [length(own & it) ** 2 / (length(own) * length(it) or 1) for it in functions]
    assert np.allclose(index_of(functions).similarity(0), expected, atol=1e-6)


@given(suites, st.sets(st.integers(0, 11)), st.sets(st.integers(0, 11)))
def test_each_test_runs_once_and_a_wrong_guess_leaves_no_trace(functions, covering, failing):
    chances = [0.1 * (test in covering) for test in range(len(functions))]
    order = play(engine_of(functions, chances), failing)
    assert sorted(order) == list(range(len(functions)))
    assert play(engine_of(functions, chances), failing, guess_wrong=True) == order


@given(suites, st.sets(st.integers(0, 11)))
def test_a_green_run_ends_with_the_unaffected_tests_in_collected_order(functions, covering):
    tests = range(len(functions))
    others = [test for test in tests if test not in covering]
    order = play(engine_of(functions, [0.1 * (test in covering) for test in tests]))
    assert order[len(order) - len(others) :] == others


def test_a_pass_counts_only_for_the_changes_that_it_covers():
    groups = [(0.1, np.array([0, 1, 2])), (0.3, np.array([2, 3]))]
    impact_shares = ImpactShares(groups, np.array([0.1, 0.1, 0.4, 0.3, 0]))
    assert np.allclose(impact_shares.shared_with(0), [1, 1, 0.25, 0, 1])


def test_a_pass_sends_similar_tests_back_and_a_failure_brings_them_forward():
    functions, chances = [{1}, {1}, {2}, {3}, {1}], [0.4, 0.3, 0.2, 0, 0]
    assert play(engine_of(functions, chances)) == [0, 2, 1, 3, 4]
    assert play(engine_of(functions, chances), {0, 1}) == [0, 1, 4, 2, 3]
