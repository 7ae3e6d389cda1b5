import pytest

from pytest_dynamic_tcp.cli.html_report.results import run_name
from pytest_dynamic_tcp.store.run import History, Run, Verdict
from tests.cli.html_report.histories import Page, history_of


def test_rows_without_a_verdict_are_not_results():
    page = Page(history_of({"sometimes": "Fs.s", "never": "ssss"}))
    assert "sometimes 1 of 2" in page["map"]
    assert "never" not in page["map"] + page["slowest"]
    assert "the newest has no verdicts" in page["header"]


def test_a_test_that_stands_twice_counts_once_with_its_last_verdict():
    run = Run("1", "1", ["a", "a"], bytes([Verdict.PASS, Verdict.FAIL]), [1.0, 2.0])
    assert "a 1 of 1" in Page(History("suite", [run]))["map"]


def test_a_long_history_shows_its_newest_runs():
    page = Page(history_of({"a": "F" * 10 + "." * 200}))
    assert "The newest 200 of 210 runs, from run 10 to run 209." in page["header"]
    assert "a 0 of 200" in page["map"]


@pytest.mark.parametrize(
    ("started", "name"), [(86400.0, "01234567 (1970-01-02 00:00 UTC)"), (1e30, "01234567")]
)
def test_a_recorded_run_is_named_by_its_short_id_and_any_sensible_date(started, name):
    assert run_name(Run("0123456789abcdef", "0123456789abcdef", [], b"", [], started)) == name
