"""`why` and `report`, on stores that real runs made."""

import pytest

from tests.project import checked


@pytest.fixture(autouse=True)
def suite(project):
    held = "import pytest\npytestmark = pytest.mark.keep_order\n"
    project.write(test_m=checked("a", "b", "c"), test_n=held + checked("d", "e"))
    project.learn("a c", "a", tests=[f"test_m.py::test_{name}" for name in "abc"])


def test_why_gives_place_moves_and_companions(project):
    project.run("--tcp-static=collected", "--tcp-scheduler=cp", fail="test_a test_c")
    out = project.command("why", "-v", "test_m.py::test_c").stdout
    assert "Test 2 of 5 in the last run" in out
    assert "Rank 3 of 5" in out
    assert "raised 0.40 by the failure of test_m.py::test_a (test 1)" in out
    assert "test_m.py::test_a: in 2 of its 2 failures" in out
    assert "It moves alone." in out


def test_why_names_the_reasons_for_a_learned_score_and_the_block(project):
    project.run()
    assert (
        "had failed in 2 of its 2 earlier runs"
        in project.command("why", "-v", "test_m.py::test_a").stdout
    )
    out = project.command("why", "-v", "test_n.py::test_e").stdout
    assert " by being new" in out
    assert (
        "One of 2 tests that run together, in collected order, because of keep_order on test_n.py"
        in out
    )


def test_why_goes_back_to_the_last_run_that_had_the_test(project):
    project.run("test_n.py")
    out = project.command("why", "test_m.py::test_b").stdout
    assert "1 run before the last" in out
    assert "the run was imported" in out


@pytest.mark.parametrize("name", ["test_b", "test_m.py::tset_b"])
def test_a_near_miss_gets_suggestions(project, name):
    assert "did you mean:\n  test_m.py::test_b" in project.command("why", name, code=2).stderr


def test_names_reach_the_terminal_as_text(project):
    project.learn("\x1b[2J", tests=["test_m.py::test_a", "test_m.py::test_\x1b[2J"])
    assert project.command("why", "test_m.py::test_\x1b[2J").stdout.startswith(
        "test_m.py::test_\\x1b[2J\n"
    )


def test_report_writes_a_page_about_the_store(project):
    project.command("report", "-o", "page.html")
    assert "test_m.py::test_a" in (project.root / "page.html").read_text(encoding="utf-8")
