import numpy as np
import pytest

from pytest_dynamic_tcp.model import summary as knowledge_module
from pytest_dynamic_tcp.model.red_runs import MOST_RED_RUNS
from pytest_dynamic_tcp.model.summary import Knowledge

from .project import outcome


def knowing(*outcomes):
    knowledge = Knowledge()
    for each in outcomes:
        knowledge.learn(each)
    return knowledge


def field(knowledge, name, tests):
    rows = knowledge.rows(tests)
    return knowledge.records[name][rows].tolist()


def test_counts_follow_each_tests_own_runs():
    knowledge = knowing(outcome("abc", "ab"), outcome("ab", "a"), outcome("b"))
    assert field(knowledge, "runs", "abcd") == [2, 3, 1, 0]
    assert field(knowledge, "failures", "abcd") == [2, 1, 0, 0]
    assert field(knowledge, "streak", "abcd") == [2, 0, 0, 0]
    assert field(knowledge, "since_failure", "abcd") == [0, 2, 1, 0]


def test_a_skip_neither_ends_a_failure_nor_counts_as_a_run():
    knowledge = knowing(outcome("ab", "a"), outcome("b", skipped=["a"]))
    assert [field(knowledge, name, "a") for name in ("runs", "streak", "lately")] == [[1], [1], [1]]


def test_being_left_out_is_counted_until_the_test_starts():
    knowledge = knowing(outcome("a", left_out=list("bcd")), outcome("b", skipped=["c"], left_out=["d"]))
    assert field(knowledge, "left_out", "abcd") == [0, 0, 0, 2]


def test_a_duration_is_the_mean_at_first_and_a_moving_average_later():
    knowledge = knowing(*(outcome("a", seconds=seconds) for seconds in (1, np.nan, 2, 6)))
    assert knowledge.expected_seconds(knowledge.rows("a")) == pytest.approx([3])
    knowledge.learn(outcome("a", seconds=13))
    assert knowledge.expected_seconds(knowledge.rows("a")) == pytest.approx([6])


def test_passes_and_failures_are_timed_apart():
    knowledge = knowing(outcome("abc", "c", seconds=10), outcome("ab", "a", seconds=2))
    assert knowledge.seconds_given(knowledge.rows("abc"), np.full(3, 0.25)) == pytest.approx([8, 6, 9.98])


def test_an_untimed_test_is_expected_to_take_the_median_time():
    knowledge = knowing(outcome("abc", seconds=[1, 2, 90]))
    assert knowledge.expected_seconds(knowledge.rows("abcd"))[-1] == 2
    assert np.isnan(knowledge.expected_seconds(knowledge.rows("de"))).all()


def test_a_test_borrows_the_newest_record_of_its_function():
    knowledge = knowing(outcome(["m::f[1]", "m::f[2]"]), outcome(["m::f[1]", "m::g"], ["m::f[1]"]))
    tests = ["m::f[3]", "m::f[2]", "m::h[1]", "m::i"]
    knowledge.borrow(tests)
    assert field(knowledge, "runs", tests) == [2, 1, 0, 0]


def test_a_change_is_unseen_until_the_test_has_run():
    knowledge = knowing(outcome("ab"), outcome("a", changed=["x.py", "notes.md"]))
    assert list(knowledge.unseen_changes(knowledge.rows("b"), ["y.py"])) == ["y.py", "x.py", "notes.md"]
    assert list(knowledge.unseen_changes(knowledge.rows(["a", "new"]), ["y.py"])) == ["y.py"]


def test_the_oldest_changes_are_forgotten(monkeypatch):
    monkeypatch.setattr(knowledge_module, "MOST_CHANGED_PATHS", 2)
    assert list(knowing(*(outcome("a", changed=[path]) for path in "xyxz")).changes) == ["x", "z"]


def test_only_a_fresh_failure_makes_suspects_of_the_changes_that_it_had_not_met():
    knowledge = knowing(
        outcome("abc"), outcome("bc", changed=["x.py"]), outcome("abc", "a"), outcome("abc", "a", changed=["y.py"])
    )
    assert knowledge.red_runs.link("x.py").tolist() == [0.5, 0, 0]
    assert knowledge.red_runs.link("y.py") is None


def test_small_red_runs_push_out_each_other_before_a_full_one():
    knowledge = knowing(outcome("abcdefghij", "ij"), *[outcome("ab", "a")] * 200)
    assert len(knowledge.red_runs.ages) == MOST_RED_RUNS
    assert knowledge.red_runs.failure_counts(knowledge.rows("ij")) == [2]
