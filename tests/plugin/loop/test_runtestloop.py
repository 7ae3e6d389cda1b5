"""The loop by itself, in this process, with real items and a real engine."""

import numpy as np
import pytest

from pytest_dynamic_tcp.plugin.collection.plan import Plan
from pytest_dynamic_tcp.plugin.loop.runtestloop import Deadline, Loop
from pytest_dynamic_tcp.plugin.notices import Notices
from pytest_dynamic_tcp.plugin.recording.verdicts import ReportAnnotator
from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.cp import ConditionalScores
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.run import Verdict


class Driver:
    """The static order is c, b, a, and c has failed together with a."""

    def __init__(self, seconds=None):
        self.deadline = Deadline(seconds)
        self.handed_over, self.finished, self.heard, self.failed = [], [], [], set()

    def pytest_runtestloop(self, session):
        failed = np.array([[True, False, True]])
        engine = Engine(build_tree(3), ConditionalScores(np.array([2, 1, 0]), failed, ~failed, 1))
        plan = Plan("abc", Strategy(), engine.static_order(), engine=engine)
        session.items.reverse()
        self.loop = Loop(session, plan, self.deadline, Notices())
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
        f"import pytest\ndef test_a(): pass\ndef test_b(): pass\ndef test_c(): {body}"
    )
    driver = Driver(**how)
    inline.inline_run(*args, plugins=[driver])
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
