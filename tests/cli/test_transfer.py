import shutil
import subprocess
import sys

import pytest

from tests.cli.samples import CSV, exported, figures
from tests.project import Project, checked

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


def test_a_file_comes_back_out_as_it_went_in_and_a_grown_one_adds_only_what_is_new(
    project, command
):
    project.write({"h.csv": CSV})
    assert "Added 2 runs" in command("import", "h.csv").stdout
    assert project.command("export").stdout == CSV.replace("=cmd", "'=cmd")
    project.write({"h.csv": CSV + "3,a,pass,1\n"})
    assert "Added 1 run to" in command("import", "h.csv").stdout


def test_a_recorded_run_does_not_come_back_as_a_second_one(project, command):
    project.write(test_m=checked("a", "b"))
    order = project.run(reverse=True).order
    assert [row["test"] for row in exported(command)] == order
    command("export", "-o", "h.csv")
    assert "Added 0 runs" in command("import", "h.csv").stdout


def test_one_bad_file_stops_the_whole_import(project, command):
    project.write({"good.csv": CSV, "bad.csv": CSV + "3,a,perhaps,1\n"})
    assert "bad.csv, line 5" in command("import", "good.csv", "bad.csv", code=2).stderr
    assert not project.store.exists()


def test_a_file_with_several_histories_needs_a_choice(project, command):
    header = (
        "jid system sessiontype rel sstarted sduration fgstate oid tid "
        "path parameters result ostarted oduration"
    )
    rows = [
        f"{n} system{n} N M 2020-01-01T00:00:00 1 x 1 t{n} p NULL 0 2020-01-01T00:00:00 1"
        for n in (1, 2)
    ]
    project.write({"test-results.csv": "\n".join([header, *rows]).replace(" ", "\t")})
    assert "system1, system2" in command("import", "test-results.csv", code=2).stderr
    command("import", "test-results.csv", "--history", "system2")
    assert [row["test"] for row in exported(command)] == ["t2"]


def test_a_table_with_other_headers_is_imported_by_naming_them(project, command):
    project.write({"t.csv": "Build no.;Case;Test;Result;Took\n7;a;junk;passed;1,5\n"})
    columns = "--column=run=Build no.", "--column=test=case"
    command("import", "t.csv", *columns, "--column=duration=Took")
    assert exported(command) == [{"run": "7", "test": "a", "verdict": "pass", "duration": "1.5"}]
    refusal = command("import", "t.csv", *columns, "--column=duration=Time", code=2).stderr
    assert "t.csv, line 1: the header has no column Time" in refusal


@pytest.mark.parametrize("column", ["colour=Red", "run=", "run"])
def test_a_bad_column_says_what_is_accepted(command, column):
    assert "NAME=HEADER" in command("import", "t.csv", "--column", column, code=2).stderr


def test_a_report_of_unittest_xml_reporting_gets_pytests_ids_and_its_own_date(project, command):
    project.write({"tests/test_lib.py": UNITTEST})
    xmlrunner = [sys.executable, "-m", "xmlrunner", "discover", "-s", "tests"]
    subprocess.run([*xmlrunner, "--output-file", "r.xml"], cwd=project.root, capture_output=True)
    command("import", "r.xml")
    assert {row["test"]: row["verdict"] for row in exported(command)} == {
        "tests/test_lib.py::TestLib::test_ok": "pass",
        "tests/test_lib.py::TestLib::test_sub": "fail",
    }
    assert figures(command, "runs")[0]["started"] > "2020"


def test_the_very_next_run_uses_an_imported_pytest_report(project, command):
    project.write(
        {
            "api.v2/test_m.py": checked("a")
            + "class TestIt:\n    def test_b(self): check()\n"
            + checked("c")
        }
    )
    project.plain("--junit-xml=report.xml", "--junit-prefix=linux", fail="test_b")
    command("import", "report.xml")
    assert project.run().names[0] == "b"


def test_import_drops_nothing_and_warns_past_keep(project, command):
    project.ini("dynamic_tcp_keep = 1")
    project.write({"h.csv": CSV})
    assert "holds 2 runs, and the next test run keeps 1" in command("import", "h.csv").stderr
    assert len(project.runs()) == 2


def test_older_runs_that_are_imported_later_are_learned_in_their_place(project):
    project.write(test_m=checked(*"abc"))
    project.run(fail="test_c")
    project.learn("b", tests=[f"test_m.py::test_{name}" for name in "abc"])
    assert project.run("--tcp-static=recent-failure", "--tcp-scheduler=none").names[0] == "c"


def test_a_sharded_pipeline_with_fresh_shallow_clones_learns_from_every_commit(
    project, command, tmp_path
):
    """As in docs/how-to/ci.md, with folders for the cache and the artifacts."""
    project.ini("dynamic_tcp_objective = count")
    project.write(**{f"test_{m}": checked(f"{m}1", f"{m}2") for m in "abcd"})
    project.git("init", "-q")
    cache = tmp_path / "cache"

    def job(name, *, restores=True):
        project.git("clone", "-q", "--depth=1", project.root.as_uri(), str(tmp_path / name))
        clone = Project(tmp_path / name)
        clone.ini("dynamic_tcp_objective = count")
        if restores and cache.exists():
            shutil.copytree(cache, clone.store)
        return clone

    def pipeline(name, *flags, fail=""):
        project.commit()
        shards = [job(f"{name}-{group}") for group in (1, 2)]
        split = "-p", "pytest-split", "--splits=2"
        results = [
            shard.run(*split, f"--group={n}", *flags, fail=fail)
            for n, shard in enumerate(shards, 1)
        ]
        if not flags:
            joiner = job(f"{name}-join", restores=False)
            command("merge", "--one-run", *(shard.store for shard in shards), cwd=joiner.root)
            shutil.copytree(joiner.store, cache, dirs_exist_ok=True)
        return " ".join(result.names[0] for result in results)

    pipeline("first", fail="test_b2")
    project.write(test_d=checked("d1", "d2", body="edited = 1"))
    expected = "b2 d1", "b2 d2"  # What failed, and in the green shard the edited file.
    assert pipeline("pull-request", "--tcp-readonly") in expected
    assert pipeline("second") in expected
    project.store = cache
    assert [(len(run.order), run.red, run.changed) for run in project.runs()] == [
        (8, True, ()),
        (8, False, ("test_d.py",)),
    ]
