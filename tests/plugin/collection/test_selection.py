"""Which tests `--tcp-affected` runs. Whole runs with the flag are among the scenarios."""

import sqlite3
from contextlib import closing

import pytest

from pytest_dynamic_tcp.plugin.collection.selection import Affected, with_needed_tests
from pytest_dynamic_tcp.schedule.blocks import Group
from pytest_dynamic_tcp.store.footprints.tables import Footprint
from pytest_dynamic_tcp.store.notes.impact import Invalidation
from tests.project import checked

SHARING = Group([0, 1, 2, 3], True, "a fixture")


def chosen(affected, *groups, altering=(), always=()):
    footprints = [Footprint(b"", 1.0, test in altering) for test in range(6)]
    return with_needed_tests(affected, groups, always, footprints)


def test_a_test_runs_if_it_is_pending_or_was_never_traced():
    pending = {"pending": Invalidation("edit"), "passed": Invalidation("edit", has_passed=True)}
    affected = Affected(pending, traced={"pending", "passed", "old"})
    keys = ["pending", "passed", "old", "new"]
    assert list(filter(affected.invalidation_of, keys)) == ["pending", "new"]


@pytest.mark.parametrize(
    ("altering", "expected"), [([], {2}), ([0, 3], {0, 2}), ([2], {2, 3})], ids=str
)
def test_a_test_that_alters_shared_state_runs_with_the_tests_behind_it(altering, expected):
    assert chosen({2}, SHARING, altering=altering) == expected


def test_a_free_group_needs_none_of_its_other_tests():
    assert chosen({2}, SHARING._replace(ordered=False), altering=[0, 2]) == {2}


def test_a_pinned_group_runs_whole_and_brings_what_its_tests_need():
    pinned = Group([3, 5], True, "a marker", pinned=True)
    assert chosen({5}, SHARING, pinned, altering=[1]) == {1, 3, 5}


def test_a_test_with_a_given_place_runs_only_if_another_does():
    assert (chosen({2}, always=[5]), chosen(set(), always=[5])) == ({2, 5}, set())


def test_footprints_without_any_run_cause_no_fault(project):
    project.write(test_m=checked("a", "b"))
    project.run()
    with closing(sqlite3.connect(project.store / "history.sqlite3")) as store, store:
        store.execute("DELETE FROM runs")
    assert project.run().warnings == []


def test_an_option_that_only_looks_like_one_that_deletes_snapshots_makes_every_test_run(project):
    conftest = (
        "def pytest_addoption(parser): parser.addoption('--golden-prune', action='store_true')"
    )
    project.write(conftest=conftest, test_m=checked("a", "b", body="import time; time.sleep(0.02)"))
    result = project.run("--golden-prune", "--tcp-budget=0.001s")
    assert result.names == ["a", "b"]
    assert "since the option golden_prune might delete its snapshots" in result.out
