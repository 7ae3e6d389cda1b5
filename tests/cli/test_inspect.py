import pytest

from tests.cli.samples import HEADER, TESTS, figures


def test_stats_counts_a_repeated_test_once_with_its_last_verdict(project, command):
    project.write({"h.csv": HEADER + "1,a,fail,1\n1,b,fail,1\n1,a,pass,1\n2,a,pass,1\n"})
    counts = {"tests": 2, "runs": 2, "verdicts": 3, "failed": 1, "raw_verdicts": 4, "raw_failed": 2}
    assert figures(command, "stats", "h.csv") == [{"history": "h", **counts}]
    command("import", "h.csv")
    assert figures(command, "stats") == [{"history": "store", **counts}]
    assert "3 (4) 33.3 (50.0)%" in " ".join(command("stats").stdout.split())


def test_report_writes_its_page_under_a_default_name(project, command):
    project.learn("a", tests=TESTS)
    assert command("report").stdout == "Wrote dynamic-tcp-report.html.\n"
    assert TESTS[0] in (project.root / "dynamic-tcp-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["test_b", "test_m.py::tset_b"])
def test_why_suggests_tests_for_a_near_miss(project, command, name):
    project.learn("a c", "a", tests=[f"test_m.py::test_{name}" for name in "abc"])
    assert "did you mean:\n  test_m.py::test_b" in command("why", name, code=2).stderr


def test_names_reach_the_terminal_as_text(project, command):
    project.learn("\x1b[2J", tests=["test_m.py::test_a", "test_m.py::test_\x1b[2J"])
    assert command("why", "test_m.py::test_\x1b[2J").stdout.startswith("test_m.py::test_\\x1b[2J\n")
