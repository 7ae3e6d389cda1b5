"""The loop by itself, in this process, with real items and a real engine."""

import numpy as np
import pytest

from pytest_dynamic_tcp.plugin.collection.plan import Forecast, Plan
from pytest_dynamic_tcp.plugin.loop.runtestloop import Deadline, Loop
from pytest_dynamic_tcp.plugin.notices import Notices
from pytest_dynamic_tcp.plugin.recording.verdicts import ReportAnnotator
from pytest_dynamic_tcp.plugin.settings import Budget
from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.cp import ConditionalScores
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.run import Verdict


class Driver:
    """The static order is c, b, a, and c has failed together with a."""

    def __init__(self, seconds=None):
        self.deadline, self.notices = Deadline(seconds), Notices()
        self.handed_over, self.finished, self.heard, self.failed = [], [], [], set()

    def pytest_runtestloop(self, session):
        failed = np.array([[True, False, True]])
        engine = Engine(build_tree(3), ConditionalScores(np.array([2, 1, 0]), failed, ~failed, 1))
        plan = Plan("abc", Strategy(), engine.static_order(), engine=engine)
        session.items.reverse()
        self.loop = Loop(session, plan, self.deadline, self.notices)
        annotator = ReportAnnotator(Notices())
        annotator.add_listener(self.loop.on_report)
        annotator.add_listener(lambda item, report: self.heard.append(report.when))
        session.config.pluginmanager.register(annotator)
        self.loop.run(self.finish)
        return True

    def finish(self, test):
        self.finished.append(test)
        return Verdict.of(test in self.failed)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.add(self.loop.test)

    def pytest_runtest_teardown(self, item, nextitem):
        self.handed_over.append(item.name[-1] + (nextitem.name[-1] if nextitem else "."))


def drive(inline, body, *args, **how):
    inline.makepyfile(
        f"import pytest\ndef test_a(): pass\ndef test_b(): pass\n"
        f"def test_c(request):\n    items = request.session.items\n    {body}"
    )
    driver = Driver(**how)
    inline.inline_run("--tb=no", *args, plugins=[driver])
    return driver


@pytest.mark.parametrize(
    ("body", "handed_over", "finished"),
    [
        ("pass", ["cb", "ba", "a."], [2, 1, 0]),
        ("pytest.skip()", ["cb", "ba", "a."], [2, 1, 0]),
        ("assert False", ["ca", "ab", "b."], [2, 0, 1]),
    ],
)
def test_each_teardown_is_told_the_item_that_really_follows(inline, body, handed_over, finished):
    driver = drive(inline, body)
    assert (driver.handed_over, driver.finished) == (handed_over, finished)


def test_every_listener_hears_the_reports_before_teardown(inline):
    assert drive(inline, "pass").heard == ["setup", "call"] * 3


def test_exitfirst_stops_after_the_failure(inline):
    assert drive(inline, "assert False", "-x").finished == [2]


def test_after_the_deadline_the_rest_is_left_out(inline):
    driver = drive(inline, "pass", seconds=0)
    assert driver.handed_over == ["c."]
    assert [item.name for item in driver.loop.left_out()] == ["test_b", "test_a"]


@pytest.mark.parametrize(
    ("change", "order"),
    [
        ("del items[1]", "ca"),
        ("del items[1:]", "c"),
        ("items.append(items[1])", "cbab"),
        ("items[2] = items[1]", "cbb"),
        ("items.reverse()", "cba"),
    ],
)
def test_each_listed_item_runs_once_when_a_plugin_changes_the_list(inline, change, order):
    assert "".join(pair[0] for pair in drive(inline, change).handed_over) == order


@pytest.mark.parametrize("method", ["take", "peek_after", "observe"])
def test_after_a_fault_in_the_engine_the_rest_runs_in_static_order(inline, monkeypatch, method):
    monkeypatch.setattr(Engine, method, lambda *args: 1 / 0)
    driver = drive(inline, "pass")
    assert driver.finished == [2, 1, 0]
    assert "ZeroDivisionError" in driver.notices.warnings["fault"]


@pytest.mark.parametrize(
    ("budget", "expected", "seconds"),
    [
        (None, [60.0, 40.0], None),
        (Budget(3.0, False, "3s"), None, 3.0),
        (Budget(0.1, True, "10%"), [60.0, 40.0], pytest.approx(5.0, abs=0.01)),
        (Budget(0.1, True, "10%"), None, None),
        (Budget(1.0, True, "100%"), [60.0, 40.0], None),
    ],
)
def test_a_share_is_taken_of_each_workers_expected_time_if_that_is_known(budget, expected, seconds):
    plan = Plan("ab", Strategy(), [0, 1], tree=build_tree(2), forecast=Forecast(expected))
    assert Deadline.of(budget, plan, workers=2).seconds == seconds
