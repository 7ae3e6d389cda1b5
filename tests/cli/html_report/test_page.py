import re

import numpy as np
import pytest

from pytest_dynamic_tcp.cli.html_report import charts
from pytest_dynamic_tcp.store.run import History, Run
from tests.cli.html_report.histories import Page, history_of, rendered


@pytest.mark.parametrize("lines", [{}, {"a": "ss"}])
def test_a_history_without_verdicts_gives_a_page_that_says_so(lines):
    assert "nothing to show yet" in Page(history_of(lines))["header"]


def test_a_large_group_says_how_many_tests_it_leaves_unnamed():
    text = Page(history_of({f"t{number}": "FF" for number in range(50)}))["groups"]
    assert len(re.findall(r"\bt\d+", text)) == 31
    assert "And 19 more tests." in text


@pytest.mark.parametrize(
    ("other", "summary"),
    [("r....", "1 flaky test and 1 suspect"), (".....", "1 test may be flaky")],
)
def test_the_summary_tells_flaky_tests_from_suspects(other, summary):
    assert summary in Page(history_of({"flips": "F.F.F", "other": other}))["header"]


def test_names_and_labels_stay_text():
    name = "<script>\"'&\x1b[31m\n\udc80\u202e"
    spelled = "<script>\"'&\\x1b[31m\\n\\udc80\\u202e"
    runs = history_of({f"{name}::{name}": "FrF", name: "F.F", "b": "..."}, label=[name] * 3).runs
    page = Page(History(name, runs))
    assert "script" not in page.tags
    assert ("title", f"{spelled}::{spelled}") in page.attributes
    assert f"{spelled}: test report" in page["header"]
    for section in ("header", "map", "groups", "flaky", "slowest"):
        assert spelled in page[section]
        assert page[section].isprintable()


def test_the_page_refers_to_nothing_outside_itself():
    page = Page(history_of({"a": "FrF", "b": "F.F", "c": "..."}))
    links = [value for name, value in page.attributes if name in ("href", "src")]
    assert sorted(links) == ["#flaky", "#gain", "#groups", "#map", "#slowest"]
    assert not re.search(r"url\(|@import", page["header"])


def test_a_large_history_with_long_names_stays_under_five_megabytes(monkeypatch):
    # Each list on the page is full at this size, so more tests would add nothing.
    monkeypatch.setattr(charts, "MAX_UPDATES", 0)
    random = np.random.default_rng(0)
    tests = [f"{number}.py::{'&' * 490}" for number in range(400)]
    failed = np.repeat(random.random((200, 10)) < 0.5, 40, axis=1)
    runs = [
        Run(str(n), "<" * 5000, tests, row.tobytes(), [1.0] * 400) for n, row in enumerate(failed)
    ]
    assert len(rendered(History("suite", runs)).encode()) < 5_000_000
