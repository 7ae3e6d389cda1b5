import shutil

import pytest

from pytest_dynamic_tcp.formats import FORMATS
from tests.cli.samples import CSV, TESTS, figures


def test_stats_takes_a_history_folder(project, command):
    project.learn("a", "", tests=TESTS)
    assert command("stats", ".dynamic_tcp").stdout == command("stats").stdout
    assert "dynamic-tcp merge" in command("import", ".dynamic_tcp", code=2).stderr


@pytest.mark.parametrize(
    "words", [["export"], ["stats"], ["evaluate"], ["report"], ["why", "x"], ["merge", "none"]]
)
def test_without_a_store_a_command_says_so(command, words):
    assert "holds no history" in command(*words, code=2).stderr


def test_a_damaged_store_is_named_and_left_as_it_is(project, command):
    project.write({".dynamic_tcp/history.sqlite3": "rubbish" * 99, "h.csv": CSV})
    assert "history.sqlite3 is damaged" in command("import", "h.csv", code=2).stderr
    assert (project.store / "history.sqlite3").read_text() == "rubbish" * 99


def test_format_offers_every_reader(command):
    assert f"[{'|'.join(FORMATS)}]" in command("import", "--help").stdout


def test_several_history_folders_are_named_after_their_paths(project, command):
    project.learn("a", tests=TESTS)
    shutil.copytree(project.store, project.root / "copy")
    rows = figures(command, "stats", ".dynamic_tcp", "copy")
    assert [row["history"] for row in rows] == [".dynamic_tcp", "copy"]


def test_a_history_that_the_files_lack_is_refused_with_those_that_they_hold(project, command):
    project.write({"h.csv": CSV})
    assert "the files hold: h" in command("stats", "h.csv", "--history=other", code=2).stderr


def test_a_notice_is_escaped(project, command):
    project.write({"h.csv": CSV, "h.changes.csv": "run,path\n\x1b[2J,a.py\n"})
    assert "not in the history: '\\x1b[2J'" in command("stats", "h.csv").stderr


def test_an_output_that_cannot_be_written_is_refused(project, command):
    project.learn("a", tests=TESTS)
    assert "cannot write" in command("export", "-o", "gone/h.csv", code=2).stderr
