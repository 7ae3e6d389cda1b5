import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from pytest_dynamic_tcp.cli.html_report import charts, render_report
from pytest_dynamic_tcp.cli.html_report.charts import Strip, bands_to_map, staircase
from pytest_dynamic_tcp.cli.html_report.findings import find_groups, find_suspects
from pytest_dynamic_tcp.cli.html_report.results import Results, run_name
from pytest_dynamic_tcp.store.run import History, Run, Verdict
from pytest_dynamic_tcp.wording import duration, percent

LETTERS = {".": Verdict.PASS, "F": Verdict.FAIL, "r": Verdict.FLAKY, "s": Verdict.NONE}


def history_of(lines, seconds=None, **columns):
    """From a line of letters per test. Each keyword gives a field of `Run` for every run."""
    runs = []
    for number, letters in enumerate(zip(*lines.values(), strict=True)):
        fields = {"label": f"run {number}"} | {
            name: values[number] for name, values in columns.items()
        }
        verdicts = bytes(LETTERS[letter] for letter in letters)
        durations = seconds or [1.0] * len(lines)
        runs.append(
            Run(str(number), tests=list(lines), verdicts=verdicts, durations=durations, **fields)
        )
    return History("suite", runs)


class Page(HTMLParser):
    def __init__(self, history):
        super().__init__()
        self.tags, self.attributes, self._section, self._texts = set(), [], "header", {}
        self.feed(render_report(history))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs
        if tag == "section":
            self._section = dict(attrs)["id"]
        if tag in ("td", "th"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._texts[self._section] = self._texts.get(self._section, "") + data

    def __getitem__(self, section):
        return " ".join(self._texts[section].split())


def gain_of(history):
    return charts.measure_gain(history, Results.of(history), lambda: None)


def suspects_of(history):
    results = Results.of(history)
    return [
        (results.tests[s.row], s.reruns, s.unexplained, s.flips) for s in find_suspects(results)
    ]


def groups_of(lines):
    results = Results.of(history_of(lines))
    return [
        (
            results.tests[group.lead],
            [(results.tests[m.row], m.both, m.either) for m in group.others],
        )
        for group in find_groups(results)
    ]


def test_the_simulation_is_compared_with_collected_order_and_the_optimum():
    # Of 10 s, the failures end at 8 s and 10 s as collected, and at 2 s and 5 s at best.
    page = Page(history_of({"a": "." * 20, "b": "F" * 20, "c": "F" * 20}, seconds=[5.0, 3.0, 2.0]))
    assert "Collected order 80% 0% 0% 0% 0.225" in page["gain"]
    assert "Optimum 20% 0% 50% 100% 0.775" in page["gain"]
    assert "This is a simulation" in page["gain"]
    assert "every test moves alone" in page["gain"]


def test_our_order_learns_from_earlier_runs():
    page = Page(history_of({"a": "." * 20, "b": "." * 20, "c": "." * 20, "d": "F" * 20}))
    assert "after 25% of the time on average, against 100% in collected order" in page["gain"]


@pytest.mark.parametrize(("runs", "simulated"), [(20, 5), (40, 25), (230, 200)])
def test_the_runs_after_the_warm_up_are_simulated_as_far_as_the_page_shows_them(runs, simulated):
    assert gain_of(history_of({"a": "." * runs, "b": "F" * runs})).runs == simulated


@pytest.mark.parametrize(("affordable", "simulated"), [(0, 1), (3, 3)])
def test_a_costly_history_simulates_only_its_newest_runs(monkeypatch, affordable, simulated):
    monkeypatch.setattr(charts, "MOST_UPDATES", affordable * 2 * (1 + charts.PASS_BATCHES))
    assert gain_of(history_of({"a": "." * 20, "b": "F" * 20})).runs == simulated


@pytest.mark.parametrize("line", ["." * 20, "F" * 20])
def test_progress_ticks_once_for_each_run(line):
    ticks = []
    render_report(history_of({"a": line, "b": "." * 20}), lambda: ticks.append(None))
    assert len(ticks) == 20


@pytest.mark.parametrize("line", ["F", "F" * 19, "FF" + "." * 38, "." * 40])
def test_with_too_few_red_runs_nothing_is_simulated(line):
    page = Page(history_of({"a": "." * len(line), "b": line}))
    assert "too few runs for a simulation" in page["gain"]
    assert "%" not in page["gain"]


@pytest.mark.parametrize("lines", [{}, {"a": "ss"}])
def test_a_history_without_verdicts_gives_a_page_that_says_so(lines):
    assert "nothing to show yet" in Page(history_of(lines))["header"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seconds", [math.nan, 0.0])
def test_without_durations_the_curves_count_tests(seconds):
    page = Page(history_of({"a": "." * 20, "b": "F" * 20}, seconds=[seconds] * 2))
    assert "Share of the run's tests" in page["gain"]
    assert "no durations" in page["slowest"]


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


def test_the_map_of_a_large_suite_names_the_tests_that_fail_most():
    lines = {f"t{number:02}": "F.." for number in range(60)} | {"worst": "FFF", "zero": "..."}
    named, _, _ = Page(history_of(lines))["map"].partition("The whole suite")
    assert re.findall(r"(\w+) \d of 3\b(?! failed)", named) == [
        f"t{number:02}" for number in range(39)
    ] + ["worst"]


@pytest.mark.parametrize(
    ("files", "sizes"), [(2, [50, 50]), (1, [3] * 33 + [1]), (50, [3] * 33 + [1])]
)
def test_bands_hold_every_test_once(files, sizes):
    bands = bands_to_map(
        Results.of(history_of({f"f{n % files}.py::t{n}": "." for n in range(100)}))
    )
    assert [len(band.rows) for band in bands] == sizes
    assert sorted(row for band in bands for row in band.rows) == list(range(100))


def test_a_strip_draws_the_worst_verdict_of_each_run():
    strip = Strip.of(Results.of(history_of({"a": ".rFsF", "b": "..sss", "c": "s.FsF"})), [0, 1])
    assert strip == Strip(
        passed="M0.5 100v-15", passed_on_rerun="M1.5 65v-45", failed="M2.5 100v-100M4.5 100v-100"
    )


def test_a_curve_rises_only_where_a_failure_ends():
    assert staircase(np.array([0, 0, 0.5, 0.5, 1]), 40, 10) == "M0 10H20.0V5.0H40.0V0.0H40"


def test_tests_that_fail_in_nearly_the_same_runs_form_a_group():
    lines = {
        "lead": "FFFF....",
        "near": "FFF.....",
        "twin": "FFFF....",
        "far": "FF......",
        "pair 1": ".....FF.",
        "pair 2": ".....FF.",
        "once 1": ".......F",
        "once 2": ".......F",
    }
    assert groups_of(lines) == [
        ("lead", [("twin", 4, 4), ("near", 3, 4)]),
        ("pair 1", [("pair 2", 2, 2)]),
    ]


def test_a_test_that_is_near_two_groups_joins_one():
    assert groups_of({"a": "FFF..", "b": "FFF..", "c": "FFFF.", "d": ".FFF."}) == [
        ("a", [("b", 3, 3), ("c", 3, 4)])
    ]


def test_a_large_group_says_how_many_tests_it_leaves_unnamed():
    text = Page(history_of({f"t{number}": "FF" for number in range(50)}))["groups"]
    assert len(re.findall(r"\bt\d+", text)) == 31
    assert "And 19 more tests." in text


def test_reruns_rank_above_flips_that_the_code_may_explain():
    lines = {"flips": "F.F.F.", "mended": "..FF..", "rerun": ".r...r", "skipped": "FsFsFs"}
    assert suspects_of(history_of(lines)) == [("rerun", 2, 0, 0), ("flips", 0, 0, 5)]


@pytest.mark.parametrize(
    ("commits", "changed", "flaky"),
    [
        ("aaaa", [(), (), (), ()], True),
        ("aabb", [(), (), (), ()], False),
        ("aaaa", [(), (), ("x.py",), ()], False),
        ([None] * 4, [(), ("x.py",), (), ()], True),
        ([None] * 4, [(), (), (), ()], False),
        (["a", None, None, None], [("x.py",), (), (), ()], False),
    ],
    ids=[
        "same-commit",
        "new-commit",
        "edited",
        "outside-git",
        "nothing-known",
        "imported-after-recorded",
    ],
)
def test_one_flip_is_flaky_only_if_the_code_is_known_to_be_the_same(commits, changed, flaky):
    history = history_of({"a": "..sF"}, commit=commits, changed=changed)
    assert suspects_of(history) == ([("a", 0, 1, 1)] if flaky else [])


@pytest.mark.parametrize(
    ("other", "summary"),
    [("r....", "1 flaky test and 1 suspect"), (".....", "1 test may be flaky")],
)
def test_the_summary_tells_flaky_tests_from_suspects(other, summary):
    assert summary in Page(history_of({"flips": "F.F.F", "other": other}))["header"]


def test_the_slowest_tests_are_ranked_by_their_median():
    seconds = [[1.0, 3.0, math.nan], [90.0, 3.0, math.nan], [1.0, math.inf, math.nan]]
    runs = [
        Run(str(n), str(n), ["spiky", "slow", "unknown"], bytes(3), each)
        for n, each in enumerate(seconds)
    ]
    assert Page(History("suite", runs))["slowest"].endswith(
        "slow 3.0 s 3.0 s 75% spiky 1.0 s 90.0 s 25%"
    )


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
    monkeypatch.setattr(charts, "MOST_UPDATES", 0)
    random = np.random.default_rng(0)
    tests = [f"{number}.py::{'&' * 490}" for number in range(2000)]
    failed = np.repeat(random.random((200, 10)) < 0.5, 200, axis=1)
    runs = [
        Run(str(n), "<" * 5000, tests, row.tobytes(), [1.0] * 2000) for n, row in enumerate(failed)
    ]
    assert len(render_report(History("suite", runs)).encode()) < 5_000_000


def test_small_and_large_shares_are_not_rounded_to_none_or_all():
    shares = [0, 0.0001, 0.034, 0.5, 0.996, 0.9999, 1]
    assert list(map(percent, shares)) == ["0%", "<0.1%", "3.4%", "50%", "99.6%", ">99.9%", "100%"]


def test_durations_get_a_fitting_unit():
    assert list(map(duration, [0.0123, 0.9999, 150, 9000])) == [
        "12.3 ms",
        "1.0 s",
        "2.5 min",
        "2.5 h",
    ]


@pytest.mark.parametrize(
    ("started", "name"), [(86400.0, "01234567 (1970-01-02 00:00 UTC)"), (1e30, "01234567")]
)
def test_a_recorded_run_is_named_by_its_short_id_and_any_sensible_date(started, name):
    assert run_name(Run("0123456789abcdef", "0123456789abcdef", [], b"", [], started)) == name


@pytest.mark.parametrize(("line", "commits"), [(".F.F.", None), (".F.F.F.", "abcdefg")])
def test_a_test_that_was_broken_and_mended_again_is_not_called_flaky(line, commits):
    history = history_of({"mended": line}, **({"commit": list(commits)} if commits else {}))
    assert find_suspects(Results.of(history)) == []
