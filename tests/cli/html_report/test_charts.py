import math
import re

import numpy as np
import pytest

from pytest_dynamic_tcp.cli.html_report import charts
from pytest_dynamic_tcp.cli.html_report.charts import Strip, bands_to_map, staircase
from pytest_dynamic_tcp.cli.html_report.results import Results
from tests.cli.html_report.histories import Page, history_of, rendered


def gain_of(history):
    return charts.measure_gain(history, Results.of(history), lambda: None)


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
    monkeypatch.setattr(charts, "MAX_UPDATES", affordable * 2 * (1 + charts.PASS_BATCHES))
    assert gain_of(history_of({"a": "." * 20, "b": "F" * 20})).runs == simulated


def test_progress_ticks_once_for_each_run_of_a_simulation():
    ticks = []
    rendered(history_of({"a": "F" * 20, "b": "." * 20}), lambda: ticks.append(None))
    assert len(ticks) == 20


@pytest.mark.parametrize("line", ["F", "F" * 19, "FF" + "." * 38, "." * 40])
def test_with_too_few_red_runs_nothing_is_simulated(line):
    page = Page(history_of({"a": "." * len(line), "b": line}))
    assert "too few runs for a simulation" in page["gain"]
    assert "%" not in page["gain"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seconds", [math.nan, 0.0])
def test_without_durations_the_curves_count_tests(seconds):
    page = Page(history_of({"a": "." * 20, "b": "F" * 20}, seconds=[seconds] * 2))
    assert "Share of the run's tests" in page["gain"]
    assert "no durations" in page["slowest"]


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
