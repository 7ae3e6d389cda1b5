"""`runs` and `forget`, and what `import`, `stats` and `evaluate` make of unusual input."""

import json
import subprocess
import sys

import pytest

from tests.plugin.guarding.guarded import POLLUTED, GuardedProject
from tests.project import checked

TESTS = ["test_m.py::test_a", "test_m.py::test_b"]
UNITTEST = """
import unittest
class TestLib(unittest.TestCase):
    def test_ok(self): pass
    def test_sub(self):
        for i in 0, 1.5, 2:
            with self.subTest(i=i): self.assertEqual(i, 0)
class TestDb(unittest.TestCase):
    @classmethod
    def setUpClass(cls): raise OSError
    def test_query(self): pass
"""


def listed(project):
    return json.loads(project.command("runs", "--json").stdout)


def test_a_listed_id_can_be_replayed_and_forgotten_with_all_that_it_taught(project):
    project.write(test_m=checked("a", "b"))
    project.run()
    project.run(fail="test_b")
    red = project.command("runs").stdout.splitlines()[-1].split()[0]
    project.run(f"--tcp-replay={red}", fail="test_b")
    facts = [(run["tests"], run["failed"], run["order"]) for run in listed(project)]
    assert facts == [(2, 0, "chosen"), (2, 1, "chosen"), (2, 1, "replayed")]

    assert "there is no run 'abcdefg'" in project.command("forget", red, "abcdefg", code=2).stderr
    assert project.command("forget", red, "last").stdout == "Forgot 2 runs.\n"
    assert (len(listed(project)), project.run().names) == (1, ["a", "b"])


def test_lessons_or_everything_can_be_forgotten_but_not_by_accident(tmp_path):
    project = GuardedProject(tmp_path / "project")
    project.write(test_m=POLLUTED)
    project.run()
    project.command("forget", code=2)
    assert project.command("forget", "--lessons").stdout == "Forgot 1 order dependency.\n"
    assert (project.dependencies(), len(listed(project))) == ([], 2)
    project.command("forget", "--all")
    assert project.runs() == []


def test_stats_takes_a_history_folder(project):
    project.learn("a", "", tests=TESTS)
    assert project.command("stats", ".dynamic_tcp").stdout == project.command("stats").stdout
    assert "dynamic-tcp merge" in project.command("import", ".dynamic_tcp", code=2).stderr


def test_evaluate_fits_80_columns(project):
    project.learn(*["a", "b"] * 10, tests=TESTS)
    out = project.command(
        "evaluate",
        "--strategy=recent-failure+adaptive",
        "--strategy=learned+adaptive",
        "--strategy=collected",
    ).stdout
    assert 60 < max(map(len, out.splitlines())) <= 80


def test_a_table_with_other_headers_is_imported_by_naming_them(project):
    project.write({"t.csv": "Build no.;Case;Test;Result;Took\n7;a;junk;passed;1,5\n"})
    columns = "--column=run=Build no.", "--column=test=case"
    project.command("import", "t.csv", *columns, "--column=duration=Took")
    assert project.exported() == [{"run": "7", "test": "a", "verdict": "pass", "duration": "1.5"}]
    refusal = project.command("import", "t.csv", *columns, "--column=duration=Time", code=2).stderr
    assert "t.csv, line 1: the header has no column Time" in refusal


@pytest.mark.parametrize("column", ["colour=Red", "run=", "run"])
def test_a_bad_column_says_what_is_accepted(project, column):
    assert "NAME=HEADER" in project.command("import", "t.csv", "--column", column, code=2).stderr


def test_a_report_of_unittest_xml_reporting_gets_pytests_ids_and_its_own_date(project):
    project.write({"tests/test_lib.py": UNITTEST})
    xmlrunner = [sys.executable, "-m", "xmlrunner", "discover", "-s", "tests"]
    subprocess.run([*xmlrunner, "--output-file", "r.xml"], cwd=project.root, capture_output=True)
    project.command("import", "r.xml")
    assert {row["test"]: row["verdict"] for row in project.exported()} == {
        "tests/test_lib.py::TestLib::test_ok": "pass",
        "tests/test_lib.py::TestLib::test_sub": "fail",
    }
    assert listed(project)[0]["started"] > "2020"
