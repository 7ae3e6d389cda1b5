"""Which tests a verification run holds, and how long all of them may take."""

from dataclasses import replace

import pytest

from pytest_dynamic_tcp.guard import verification
from pytest_dynamic_tcp.guard.diagnosis import Investigation
from pytest_dynamic_tcp.guard.messages import about_unverified
from pytest_dynamic_tcp.guard.verification import ProcessVerifier, Selection
from tests.guard.simulated import Suite, broken


@pytest.mark.parametrize(("pinned", "tests"), [((), [1, 2]), ({1, 2, 3, 4}, [1, 2, 3, 4])])
def test_a_slow_block_is_finished_only_if_it_is_pinned(pinned, tests):
    snapshot = Suite(5, {}).snapshot([2], blocks=[[1, 2, 3, 4]], pinned=pinned)
    assert Selection(snapshot).with_rest_of_blocks([1, 2]) == tests


def test_a_block_that_spans_files_runs_from_its_start():
    snapshot = Suite(30, {}).snapshot([21], blocks=[[3, 21, 25]])
    assert Selection(snapshot).own_file(21) == [3, 20, 21]


def test_a_read_only_job_takes_more_candidates():
    snapshot = Suite(30, {}).snapshot([20])
    assert Selection(snapshot).candidates_for(20, [20]) == set()
    assert Selection(replace(snapshot, history=None)).candidates_for(20, [20]) >= {18, 19}


def quick_suite(**costs):
    """Return the snapshot of a suite in which there is time for one candidate state-setter."""
    snapshot = Suite(30, {}).snapshot([20])
    return replace(snapshot, costs=replace(snapshot.costs, tests=[0.25] * 30, **costs))


def test_the_candidate_with_the_most_similar_footprint_is_preferred_and_then_the_nearest():
    assert Selection(quick_suite()).candidates_for(20, [20]) == {19}
    snapshot = replace(quick_suite(), similarity={20: [test == 4 for test in range(30)]})
    assert Selection(snapshot).candidates_for(20, [20]) == {4}


def test_a_test_whose_file_is_slow_to_collect_is_no_candidate():
    assert Selection(quick_suite(files={"test_1.py": 0.5})).candidates_for(20, [20]) == {9}


def test_no_process_is_started_that_would_exceed_the_time_limit(monkeypatch):
    monkeypatch.setattr(verification, "time_limit", lambda snapshot: 2.0)
    snapshot = Suite(10, {5: broken}).snapshot([5])
    diagnosis = Investigation(snapshot, ProcessVerifier(snapshot, limited=True), print).run()
    (line,) = about_unverified(snapshot, diagnosis)
    assert "is not known, since verifying would take over 2.0 s; the result stands" in line
