"""What `why` says of a test."""

import pytest

from pytest_dynamic_tcp.cli.analysis.explanation import explain
from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.project import checked


@pytest.fixture(autouse=True)
def suite(project):
    held = "import pytest\npytestmark = pytest.mark.keep_order\n"
    project.write(test_m=checked("a", "b", "c"), test_n=held + checked("d", "e"))
    project.learn("a c", "a", tests=[f"test_m.py::test_{name}" for name in "abc"])


def why(project, key):
    with StoreFolder(project.store).reading() as store:
        return "\n".join(explain(store, key, [], verbose=True))


def test_why_gives_place_moves_and_co_failures(project):
    project.run("--tcp-static=collected", "--tcp-scheduler=cp", fail="test_a test_c")
    out = project.command("why", "-v", "test_m.py::test_c").stdout
    assert "Test 2 of 5 in the last run" in out
    assert "Rank 3 of 5" in out
    assert "raised 0.40 by the failure of test_m.py::test_a (test 1)" in out
    assert "test_m.py::test_a: in 2 of its 2 failures" in out
    assert "It moves alone." in out


def test_why_names_the_reasons_for_a_learned_score_and_the_block(project):
    project.run()
    assert "had failed in 2 of its 2 earlier runs" in why(project, "test_m.py::test_a")
    out = why(project, "test_n.py::test_e")
    assert " by being new" in out
    assert (
        "One of 2 tests that run together, in collected order, because of keep_order on test_n.py"
        in out
    )


def test_why_goes_back_to_the_last_run_that_had_the_test(project):
    project.learn("", tests=["test_n.py::test_d"])
    out = why(project, "test_m.py::test_b")
    assert "1 run before the last" in out
    assert "the run was imported" in out


def test_a_test_in_no_kept_run_gets_one_line(project):
    assert why(project, "gone") == "gone\nNone of the runs that are still kept has this test."
