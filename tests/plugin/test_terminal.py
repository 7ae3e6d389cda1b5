"""What the plugin says after the last test."""

import re
import shlex

import pytest

from pytest_dynamic_tcp.plugin.collection.plan import Plan, Selection
from pytest_dynamic_tcp.plugin.session import LeftOut
from pytest_dynamic_tcp.plugin.terminal import about_affected
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.notes.impact import Invalidation
from tests.project import checked


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b", body="import time; time.sleep(0.1)") + checked("c", "d"))


def test_a_red_run_says_when_it_first_failed_and_how_to_repeat_it(project):
    *_, gain, repeat = project.run(reverse=True, fail="test_c").ours
    match = re.fullmatch(
        r"first failure at test 2 of 4, after .*; in collected order: "
        r"test 3, after an estimated (.*) (m?s)",
        gain,
    )
    assert float(match[1]) >= {"ms": 200, "s": 0.2}[match[2]]
    assert repeat.endswith(f" --tcp-replay={project.runs()[0].id[:8]}")
    words = shlex.split(repeat.removeprefix("repeat this order with: python -m pytest "))
    assert project.run(*words, on=False).names == ["d", "c", "b", "a"]


def test_no_time_is_estimated_for_tests_that_have_never_run(project):
    gain = project.run("-x", reverse=True, fail="test_c").ours[-2]
    assert gain.endswith("in collected order: test 3")


def test_a_read_only_run_offers_its_order_file(project):
    result = project.run("--tcp-readonly", "--tcp-order-file=o.txt", "-k", "test_c", fail="test_c")
    assert result.ours[-1].endswith("-k test_c --tcp-replay=o.txt")


def test_quiet_is_respected(project):
    assert project.run("-q", "-k", "test_c", fail="test_c").ours == []


def plan_for(*invalidations):
    tests = range(len(invalidations))
    selection = Selection(dict(enumerate(invalidations)))
    return Plan([f"t.py::test_{test}" for test in tests], Strategy(), tests, selection=selection)


def test_with_no_affected_test_the_skipped_files_are_counted():
    assert list(about_affected(None, LeftOut(1, 4, files=2))) == [
        "0 tests affected, 5 left out (2 files not collected): "
        "nothing that they depend on has changed"
    ]


def test_the_reasons_add_up_with_the_largest_first_and_fallbacks_last():
    reasons = [Invalidation(f"{name} changed") for name in "abbcdefg"]
    plan = plan_for(Invalidation("x is unknown", is_fallback=True), *reasons)
    assert list(about_affected(plan, LeftOut(3, disables_cov_fail_under=True))) == [
        "9 tests affected, 3 left out, so this is no verdict on the whole suite",
        "  2 since b changed",
        *(f"  1 since {name} changed" for name in "acde"),
        "  2 for 2 other reasons",
        "  1 as a fallback, since x is unknown",
        "--cov-fail-under is not applied, since tests were left out",
    ]


def test_it_says_when_git_cannot_list_the_files(project):
    project.write({".git": "This is no repository."})
    assert any("git cannot list the files" in line for line in project.run("--tcp-affected").ours)
