import numpy as np
import pytest

from pytest_dynamic_tcp.ranking import summary as summary_module
from pytest_dynamic_tcp.ranking.summary import MOST_RED_RUNS, HistorySummary

from .project import outcome


def knowing(*outcomes):
    summary = HistorySummary()
    for each in outcomes:
        summary.learn(each)
    return summary


def field(summary, name, tests):
    rows = summary.rows(tests)
    return summary.records[name][rows].tolist()


def test_counts_follow_each_tests_own_runs():
    summary = knowing(outcome("abc", "ab"), outcome("ab", "a"), outcome("b"))
    assert field(summary, "runs", "abcd") == [2, 3, 1, 0]
    assert field(summary, "failures", "abcd") == [2, 1, 0, 0]
    assert field(summary, "streak", "abcd") == [2, 0, 0, 0]
    assert field(summary, "since_failure", "abcd") == [0, 2, 1, 0]


def test_a_skip_neither_ends_a_failure_nor_counts_as_a_run():
    summary = knowing(outcome("ab", "a"), outcome("b", skipped=["a"]))
    assert [field(summary, name, "a") for name in ("runs", "streak", "lately")] == [[1], [1], [1]]


def test_being_left_out_is_counted_until_the_test_starts():
    summary = knowing(
        outcome("a", left_out=list("bcd")), outcome("b", skipped=["c"], left_out=["d"])
    )
    assert field(summary, "left_out", "abcd") == [0, 0, 0, 2]


def test_a_duration_is_the_mean_at_first_and_a_moving_average_later():
    summary = knowing(*(outcome("a", seconds=seconds) for seconds in (1, np.nan, 2, 6)))
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([3])
    summary.learn(outcome("a", seconds=13))
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([6])


def test_passes_and_failures_are_timed_apart():
    summary = knowing(outcome("abc", "c", seconds=10), outcome("ab", "a", seconds=2))
    assert summary.seconds_given(summary.rows("abc"), np.full(3, 0.25)) == pytest.approx(
        [8, 6, 9.98]
    )


def test_an_untimed_test_is_expected_to_take_the_median_time():
    summary = knowing(outcome("abc", seconds=[1, 2, 90]))
    assert summary.expected_seconds(summary.rows("abcd"))[-1] == 2
    assert np.isnan(summary.expected_seconds(summary.rows("de"))).all()


def test_a_test_borrows_the_newest_record_of_its_function():
    summary = knowing(outcome(["m::f[1]", "m::f[2]"]), outcome(["m::f[1]", "m::g"], ["m::f[1]"]))
    tests = ["m::f[3]", "m::f[2]", "m::h[1]", "m::i"]
    summary.inherit_records(tests)
    assert field(summary, "runs", tests) == [2, 1, 0, 0]


def test_a_change_is_unseen_until_the_test_has_run():
    summary = knowing(outcome("ab"), outcome("a", changed=["x.py", "notes.md"]))
    assert list(summary.unseen_changes(summary.rows("b"), ["y.py"])) == ["y.py", "x.py", "notes.md"]
    assert list(summary.unseen_changes(summary.rows(["a", "new"]), ["y.py"])) == ["y.py"]


def test_the_oldest_changes_are_forgotten(monkeypatch):
    monkeypatch.setattr(summary_module, "MOST_CHANGED_PATHS", 2)
    assert list(knowing(*(outcome("a", changed=[path]) for path in "xyxz")).changes) == ["x", "z"]


def test_only_a_fresh_failure_makes_suspects_of_the_changes_that_it_had_not_met():
    summary = knowing(
        outcome("abc"),
        outcome("bc", changed=["x.py"]),
        outcome("abc", "a"),
        outcome("abc", "a", changed=["y.py"]),
    )
    assert summary.red_runs.link("x.py").tolist() == [0.5, 0, 0]
    assert summary.red_runs.link("y.py") is None


def test_small_red_runs_push_out_each_other_before_a_full_one():
    summary = knowing(outcome("abcdefghij", "ij"), *[outcome("ab", "a")] * 200)
    assert len(summary.red_runs.ages) == MOST_RED_RUNS
    assert summary.red_runs.failure_counts(summary.rows("ij")) == [2]
