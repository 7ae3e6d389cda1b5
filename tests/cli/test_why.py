"""The commands `why` and `report`. `analysis/test_explanation.py` checks what `why` says."""

import pytest


@pytest.fixture(autouse=True)
def history(project):
    project.learn("a c", "a", tests=[f"test_m.py::test_{name}" for name in "abc"])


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
