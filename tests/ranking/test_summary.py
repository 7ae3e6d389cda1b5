import numpy as np
import pytest

from pytest_dynamic_tcp.ranking import summary as summary_module
from pytest_dynamic_tcp.ranking.summary import MOST_RED_RUNS, HistorySummary

from .project import run_of


def knowing(*runs):
    summary = HistorySummary()
    for each in runs:
        summary.learn(each)
    return summary


def field(summary, name, tests):
    rows = summary.rows(tests)
    return summary.records[name][rows].tolist()


def test_counts_follow_each_tests_own_runs():
    summary = knowing(run_of("abc", "ab"), run_of("ab", "a"), run_of("b"))
    assert field(summary, "runs", "abcd") == [2, 3, 1, 0]
    assert field(summary, "failures", "abcd") == [2, 1, 0, 0]
    assert field(summary, "streak", "abcd") == [2, 0, 0, 0]
    assert field(summary, "since_failure", "abcd") == [0, 2, 1, 0]


def test_a_skip_neither_ends_a_failure_nor_counts_as_a_run():
    summary = knowing(run_of("ab", "a"), run_of("b", skipped=["a"]))
    assert [field(summary, name, "a") for name in ("runs", "streak", "lately")] == [[1], [1], [1]]


def test_being_left_out_is_counted_until_the_test_starts():
    summary = knowing(run_of("a", left_out=list("bcd")), run_of("b", skipped=["c"], left_out=["d"]))
    assert field(summary, "left_out", "abcd") == [0, 0, 0, 2]


def test_a_duration_is_the_mean_at_first_and_a_moving_average_later():
    summary = knowing(*(run_of("a", seconds=seconds) for seconds in (2, np.nan, 3, 4)))
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([3])
    summary.learn(run_of("a", seconds=6))
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([3.9])


def test_a_short_pause_hardly_counts_but_a_slower_test_does():
    summary = knowing(run_of("abc", seconds=0.001), run_of("abc", "a", seconds=[0.02, 0.06, 3.1]))
    expected = summary.expected_seconds(summary.rows("abc"))
    assert expected == pytest.approx([0.0015, 0.0015, 1.5005])


def test_a_test_that_has_become_a_little_slower_reaches_its_new_duration():
    summary = knowing(run_of("a", seconds=0.001), *[run_of("a", seconds=0.05)] * 30)
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([0.05], rel=0.05)


def test_a_first_duration_that_was_traced_is_replaced_by_the_next():
    summary = knowing(run_of("a", seconds=9, traced=True), run_of("a", seconds=1, traced=True))
    assert summary.expected_seconds(summary.rows("a")) == pytest.approx([1], abs=0.01)


def test_an_untimed_test_is_expected_to_take_the_median_time():
    summary = knowing(run_of("abc", seconds=[1, 2, 90]))
    assert summary.expected_seconds(summary.rows("abcd"))[-1] == 2
    assert np.isnan(summary.expected_seconds(summary.rows("de"))).all()


def test_a_test_borrows_the_newest_record_of_its_function():
    summary = knowing(run_of(["m::f[1]", "m::f[2]"]), run_of(["m::f[1]", "m::g"], ["m::f[1]"]))
    tests = ["m::f[3]", "m::f[2]", "m::h[1]", "m::i"]
    summary.inherit_records(tests)
    assert field(summary, "runs", tests) == [2, 1, 0, 0]


def test_a_change_is_unseen_until_the_test_has_run():
    summary = knowing(run_of("ab"), run_of("a", changed=["x.py", "notes.md"]))
    assert list(summary.unseen_changes(summary.rows("b"), ["y.py"])) == ["y.py", "x.py", "notes.md"]
    assert list(summary.unseen_changes(summary.rows(["a", "new"]), ["y.py"])) == ["y.py"]


def test_the_oldest_changes_are_forgotten(monkeypatch):
    monkeypatch.setattr(summary_module, "MOST_CHANGED_PATHS", 2)
    assert list(knowing(*(run_of("a", changed=[path]) for path in "xyxz")).changes) == ["x", "z"]


def test_only_a_fresh_failure_makes_suspects_of_the_changes_that_it_had_not_met():
    summary = knowing(
        run_of("abc"),
        run_of("bc", changed=["x.py"]),
        run_of("abc", "a"),
        run_of("abc", "a", changed=["y.py"]),
    )
    assert summary.red_runs.link("x.py").tolist() == [0.5, 0, 0]
    assert summary.red_runs.link("y.py").tolist() == [0, 0, 0]


def test_small_red_runs_push_out_each_other_before_a_full_one():
    summary = knowing(run_of("abcdefghij", "ij"), *[run_of("ab", "a")] * 200)
    assert len(summary.red_runs.ages) == MOST_RED_RUNS
    assert summary.red_runs.failure_counts(summary.rows("ij")) == [2]
