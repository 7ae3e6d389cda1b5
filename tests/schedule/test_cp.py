import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_dynamic_tcp.ranking.planner import Planner, Suite
from pytest_dynamic_tcp.ranking.summary import TrainingRun
from pytest_dynamic_tcp.schedule.blocks import Group, build_tree
from pytest_dynamic_tcp.schedule.cp import ConditionalScores
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.metrics import simulated_order
from pytest_dynamic_tcp.schedule.strategy import Scheduler, Static, Strategy
from pytest_dynamic_tcp.store.run import Verdict
from tests.paper import paper_order
from tests.project import CHECKOUT


def cp_scores(tests, history, static_order, **settings):
    strategy = Strategy(Static.GIVEN, Scheduler.CP, **settings)
    planner = Planner(strategy)
    for run in history:
        failed = np.array([verdict == "fail" for verdict in run.values()], dtype=bool)
        planner.learn(TrainingRun(list(run), failed, np.ones(len(run))))
    return planner.scores(
        Suite(tests, given=[-static_order.index(test) for test in tests]), strategy
    )


@st.composite
def cases(draw):
    tests = [f"t{number}" for number in range(draw(st.integers(1, 12)))]
    run = st.dictionaries(
        st.sampled_from(tests), st.sampled_from(["pass", "fail"]), min_size=len(tests) // 2
    )
    return tests, draw(st.lists(run, max_size=20)), draw(st.permutations(tests)), draw(run)


@settings(max_examples=80)
@given(cases(), st.sampled_from([None, "0.01", "0.5", "2"]), st.sampled_from([None, 1, 4]))
def test_order_is_that_of_the_papers_algorithm(case, k, length):
    tests, history, static_order, verdicts = case
    scores = cp_scores(tests, history, static_order, k=k and float(k), history_length=length)
    engine, order = Engine(build_tree(len(tests)), scores), []
    while (test := engine.peek()) is not None:
        order.append(tests[test])
        engine.take(test)
        engine.peek_after(test, Verdict.PASS)
        engine.observe(
            test, Verdict.__members__.get(str(verdicts.get(tests[test])).upper(), Verdict.NONE)
        )
    assert order == paper_order(static_order, history, verdicts, k or "0.8", length or 15)


def test_a_tie_that_floats_would_break_goes_to_the_better_rank():
    # Once x passes, the test at rank 2 has 1/2 - 0.4 and ties with rank 10. In floats it is a
    # little lower.
    tests = ["x", "second", *"3456789", "tenth"]
    scores = cp_scores(tests, [{"x": "pass", "second": "pass"}, {"x": "pass"}], tests)
    order = simulated_order(
        Engine(build_tree(10), scores), np.zeros(10, dtype=bool), to_the_end=True
    )
    assert [tests[test] for test in order[-2:]] == ["second", "tenth"]


def test_a_block_competes_with_its_best_test():
    scores = cp_scores(list("abcd"), [{"a": "fail", "d": "fail"}], list("abcd"))
    engine = Engine(build_tree(4, [Group([2, 3], True, "")]), scores)
    assert simulated_order(engine, np.array([True, False, False, False]), to_the_end=True) == [
        0,
        2,
        3,
        1,
    ]


def test_memory_is_far_below_an_n_by_n_table():
    failed = np.random.default_rng(0).random((15, 2000)) < 0.5
    tracemalloc.start()
    engine = Engine(build_tree(2000), ConditionalScores(np.arange(2000), failed, ~failed, 0.8))
    simulated_order(engine, failed[0], to_the_end=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000  # One byte a pair.


def test_the_worked_example_in_the_docs_is_right():
    text = (
        (CHECKOUT / "docs/explanation/method.md")
        .read_text(encoding="utf-8")
        .partition("## A worked example")[2]
    )
    rows = [
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in re.findall(r"^\|.*", text, re.M)
    ]
    tests = list("ABCD")
    history = [
        {t: v for t, v in zip(tests, row[1:], strict=True) if v}
        for row in rows
        if row[0].startswith("Run ")
    ]
    start, *steps = [row for row in rows if re.fullmatch(r"Start|[A-D] (passes|fails)", row[0])]
    scores = cp_scores(tests, history, tests)
    engine = Engine(build_tree(4), scores)
    assert len(steps) == 3
    for verdict, *cells, following in [start, *steps]:
        if verdict != "Start":
            engine.take(tests.index(verdict[0]))
            engine.observe(tests.index(verdict[0]), Verdict.of(verdict.endswith("fails")))
        shown = {test: float(cell) for test, cell in enumerate(cells) if cell}
        assert {
            test: scores.score(test) for test in range(4) if engine.pending[test]
        } == pytest.approx(shown, abs=0.005)
        assert tests[engine.peek()] == following
