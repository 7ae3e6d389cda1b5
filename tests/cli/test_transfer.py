"""`import`, `export` and `merge`."""

import shutil

import pytest

from pytest_dynamic_tcp.formats import FORMATS
from tests.project import Project, checked

CSV = "run,test,verdict,duration\n1,a,pass,0.25\n1,=cmd(),fail,\n2,a,fail,1.5\n"


def test_a_file_comes_back_out_as_it_went_in_and_a_grown_one_adds_only_what_is_new(project):
    project.write({"h.csv": CSV})
    assert "Added 2 runs" in project.command("import", "h.csv").stdout
    assert project.command("export").stdout == CSV.replace("=cmd", "'=cmd")
    project.write({"h.csv": CSV + "3,a,pass,1\n"})
    assert "Added 1 run to" in project.command("import", "h.csv").stdout


def test_a_recorded_run_does_not_come_back_as_a_second_one(project):
    project.write(test_m=checked("a", "b"))
    order = project.run(reverse=True).order
    assert [row["test"] for row in project.exported()] == order
    project.command("export", "-o", "h.csv")
    assert "Added 0 runs" in project.command("import", "h.csv").stdout


def test_one_bad_file_stops_the_whole_import(project):
    project.write({"good.csv": CSV, "bad.csv": CSV + "3,a,perhaps,1\n"})
    assert "bad.csv, line 5" in project.command("import", "good.csv", "bad.csv", code=2).stderr
    assert not project.store.exists()


def test_a_file_with_several_histories_needs_a_choice(project):
    header = (
        "jid system sessiontype rel sstarted sduration fgstate oid tid "
        "path parameters result ostarted oduration"
    )
    rows = [
        f"{n} system{n} N M 2020-01-01T00:00:00 1 x 1 t{n} p NULL 0 2020-01-01T00:00:00 1"
        for n in (1, 2)
    ]
    project.write({"test-results.csv": "\n".join([header, *rows]).replace(" ", "\t")})
    assert "system1, system2" in project.command("import", "test-results.csv", code=2).stderr
    project.command("import", "test-results.csv", "--history", "system2")
    assert [row["test"] for row in project.exported()] == ["t2"]


def test_the_very_next_run_uses_an_imported_pytest_report(project):
    project.write(
        {
            "api.v2/test_m.py": checked("a")
            + "class TestIt:\n    def test_b(self): check()\n"
            + checked("c")
        }
    )
    project.plain("--junit-xml=report.xml", "--junit-prefix=linux", fail="test_b")
    project.command("import", "report.xml")
    assert project.run().names[0] == "b"


def test_import_drops_nothing_and_warns_past_keep(project):
    project.ini("dynamic_tcp_keep = 1")
    project.write({"h.csv": CSV})
    assert (
        "holds 2 runs, and the next test run keeps 1" in project.command("import", "h.csv").stderr
    )
    assert len(project.runs()) == 2


def test_older_runs_that_are_imported_later_are_learned_in_their_place(project):
    project.write(test_m=checked(*"abc"))
    project.run(fail="test_c")
    project.run(fail="test_c")
    project.learn("b", tests=[f"test_m.py::test_{name}" for name in "abc"])
    assert project.run("--tcp-static=recent-failure", "--tcp-scheduler=none").names[0] == "c"


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("pytest.ini", "[pytest]\ndynamic_tcp_dir = kept"),
        ("tox.ini", "[pytest]\naddopts = --tcp-dir=kept"),
        ("pyproject.toml", "[tool.pytest.ini_options]\ndynamic_tcp_dir = 'kept'"),
    ],
)
def test_the_store_is_found_as_the_plugin_finds_it(project, file, text):
    (project.root / "pytest.ini").unlink()
    project.write({file: text, "sub/test_m.py": checked("a")})
    project.run(cwd="sub")
    assert "sub/test_m.py::test_a" in project.command("export", cwd="sub").stdout
    assert len(project.exported("--dir", "kept")) == 1


@pytest.mark.parametrize(
    "command", [["export"], ["stats"], ["evaluate"], ["report"], ["why", "x"], ["merge", "none"]]
)
def test_without_a_store_a_command_says_so(project, command):
    assert "holds no history" in project.command(*command, code=2).stderr


def test_a_damaged_store_is_named_and_left_as_it_is(project):
    project.write({".dynamic_tcp/history.sqlite3": "rubbish" * 99, "h.csv": CSV})
    assert "history.sqlite3 is damaged" in project.command("import", "h.csv", code=2).stderr
    assert (project.store / "history.sqlite3").read_text() == "rubbish" * 99


def test_format_offers_every_reader(project):
    assert f"[{'|'.join(FORMATS)}]" in project.command("import", "--help").stdout


def test_a_sharded_pipeline_with_fresh_shallow_clones_learns_from_every_commit(project, tmp_path):
    """As in docs/ci.md, with folders for the cache and the artifacts."""
    project.ini("dynamic_tcp_objective = count")
    project.write(**{f"test_{m}": checked(f"{m}1", f"{m}2") for m in "abcdef"})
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
        shards = [job(f"{name}-{group}") for group in (1, 2, 3)]
        split = "-p", "pytest-split", "--splits=3"
        results = [
            shard.run(*split, f"--group={n}", *flags, fail=fail)
            for n, shard in enumerate(shards, 1)
        ]
        if not flags:
            joiner = job(f"{name}-join", restores=False)
            joiner.command("merge", "--one-run", *(shard.store for shard in shards))
            shutil.copytree(joiner.store, cache, dirs_exist_ok=True)
        return " ".join(result.names[0] for result in results)

    pipeline("first", fail="test_b2 test_f1")
    project.write(test_d=checked("d1", "d2", body="edited = 1"))
    expected = "b2 d1 f1", "b2 d2 f1"  # What failed, and in the green shard the edited file.
    assert pipeline("pull-request", "--tcp-readonly") in expected
    assert pipeline("second") in expected
    project.store = cache
    assert [(len(run.order), run.red, run.changed) for run in project.runs()] == [
        (12, True, ()),
        (12, False, ("test_d.py",)),
    ]
