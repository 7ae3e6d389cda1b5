"""Which tests a verification run holds, and how long all of them may take."""

from dataclasses import replace

import pytest

from pytest_dynamic_tcp.guard import verification
from pytest_dynamic_tcp.guard.diagnosis import Investigation
from pytest_dynamic_tcp.guard.messages import about_unverified
from pytest_dynamic_tcp.guard.verification import ProcessVerifier, Selection
from tests.guard.simulated import Suite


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


def test_no_process_is_started_that_would_exceed_the_time_limit(monkeypatch):
    monkeypatch.setattr(verification, "time_limit", lambda snapshot: 2.0)
    snapshot = Suite(10, {5: lambda before: True}).snapshot([5])
    diagnosis = Investigation(snapshot, ProcessVerifier(snapshot, limited=True), print).run()
    (line,) = about_unverified(snapshot, diagnosis)
    assert "is not known, since verifying would take over 2.0 s; the result stands" in line
