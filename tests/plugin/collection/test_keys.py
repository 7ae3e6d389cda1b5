"""A test keeps its history whatever its name, and wherever it is run from."""

import shutil

import pytest

from pytest_dynamic_tcp.store.keys import LONGEST_KEY
from tests.project import checked

RECENT = "--tcp-static=recent-failure", "--tcp-scheduler=none"
PARAMETRIZED = (
    "import os, uuid, random, pytest\n@pytest.mark.parametrize('x', {})\ndef test_p(x): assert {}\n"
)


def test_two_items_with_one_node_id_each_run_once(project):
    project.write(test_m=checked("a", "b"))
    project.as_plain("--keep-duplicates", "test_m.py", "test_m.py", fail="test_a")
    assert (
        sorted(row["test"][-1] + row["verdict"] for row in project.exported())
        == ["afail"] * 2 + ["bpass"] * 2
    )


@pytest.mark.parametrize("name", ["'x' * 1_000_000", r"'a\nb\x1b[31m'", "'a::b/c@d'", r"'\udc80'"])
def test_an_odd_id_is_stored_matched_and_replayed(project, name):
    project.ini("disable_test_id_escaping_and_forfeit_all_rights_to_community_support = true")
    project.write(test_m=checked("a") + PARAMETRIZED.format(f"[1, 0], ids=['b', {name}]", "x"))
    quiet = "-p", "no:cacheprovider", "-p", "no:terminal"
    project.run(*quiet)
    second = project.run(*quiet, *RECENT, "--tcp-order-file=order.txt")
    assert second.names[1:] == ["a", "p[b]"]
    assert project.run(*quiet, "--tcp-replay=order.txt").order == second.order
    assert max(len(row["test"]) for row in project.exported()) <= LONGEST_KEY


@pytest.mark.parametrize(
    "fresh", ["str(uuid.uuid4())", "''.join(random.choices('ghijklmnop', k=12))"]
)
def test_a_parameter_that_is_fresh_each_time_gets_one_lasting_key(project, fresh):
    project.write(test_m=PARAMETRIZED.format(f"[{fresh}]", "True") + checked("a"))
    project.run(fail="test_a")
    for _ in range(4):
        project.run()
    assert {run.tests[0] for run in project.runs()[3:]} == {"test_m.py::test_p[#1]"}
    project.write(test_m=PARAMETRIZED.format(f"[{fresh}]", "True") + checked("a", "new"))
    assert project.run(*RECENT, "--tcp-readonly").names[0] == "new"
    assert len(project.run("--tcp-replay=last").order) == 2


def test_a_fresh_parameter_borrows_its_functions_history_at_once(project):
    project.write(test_m=PARAMETRIZED.format("[str(uuid.uuid4())]", "True") + checked("a"))
    project.run(fail="test_a")
    assert project.run(*RECENT).names[0] == "a"


def test_keys_are_the_same_from_a_subfolder_and_in_another_checkout(project):
    project.write({"sub/test_m.py": checked("a") + PARAMETRIZED.format("[__file__]", "False")})
    project.run(cwd="sub")
    project.root = shutil.copytree(
        project.root, project.root.with_name("moved"), ignore=shutil.ignore_patterns("__pyc*")
    )
    assert project.run(*RECENT).names[1] == "a"
    assert {row["test"] for row in project.exported()} == {
        "sub/test_m.py::test_a",
        "sub/test_m.py::test_p[sub/test_m.py]",
    }
    assert (
        str(project.root.parent).encode()
        not in (project.root / ".dynamic_tcp/history.sqlite3").read_bytes()
    )


def test_files_outside_rootdir_have_relative_keys(project):
    project.write({"../outside/test_m.py": checked("a"), "../outside/test_n.py": checked("a")})
    project.run("--rootdir=.", "../outside/test_m.py", "../outside/test_n.py")
    project.run("--rootdir=.", "../outside")
    assert [run.tests for run in project.runs()] == [
        ["../outside/test_m.py::test_a", "../outside/test_n.py::test_a"]
    ] * 2


def test_history_made_on_windows_lines_up(project):
    project.write({"sub/test_m.py": checked("a", "b")})
    project.write(
        {"h.csv": "run,test,verdict\n1,sub\\test_m.py::test_a,pass\n1,sub\\test_m.py::test_b,fail"}
    )
    project.command("import", "h.csv")
    assert project.run(*RECENT).names == ["b", "a"]


def test_a_store_that_matches_almost_nothing_is_warned_of(project):
    project.write(test_m=checked(*range(20)))
    project.learn("", tests=[f"elsewhere/test_m.py::test_{number}" for number in range(20)])
    assert "matches only 0 of the 20" in project.run(warns=True).warnings[0]


def test_a_test_that_did_not_run_is_neither_passed_nor_forgotten(project):
    project.write(test_m=checked(*"abc"))
    project.run(fail="test_c")
    project.run("-k", "not test_c")
    assert "c" not in project.verdicts()
    assert project.run(*RECENT).names[0] == "c"
