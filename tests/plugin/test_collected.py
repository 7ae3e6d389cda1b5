"""Keys, expected skips, and the value that a worker sends."""

import shutil

import pytest

from pytest_dynamic_tcp.plugin.collected import CollectedTests
from pytest_dynamic_tcp.store.keys import LONGEST_KEY
from tests.plugin.collecting import Suite, backwards
from tests.project import checked, marked

RECENT = "--tcp-static=recent-failure", "--tcp-scheduler=none"
PARAMETRIZED = (
    "import os, uuid, random, pytest\n@pytest.mark.parametrize('x', {})\ndef test_p(x): assert {}\n"
)


@pytest.fixture
def suite(inline):
    return Suite(inline)


def test_only_a_condition_that_is_known_already_makes_a_skip_expected(suite):
    marks = ["skip", "skipif(True, reason='')", "skipif(False, reason='')", "skipif('True')"]
    marks += ["xfail", "xfail(condition=0, reason='')"]
    case = """
import unittest
class Case(unittest.TestCase):
    @unittest.skip("")
    def test_a(self): pass
    @unittest.expectedFailure
    def test_b(self): pass
"""
    suite.write(test_m=marked(*(f"{n} {mark}" for n, mark in enumerate(marks))) + case)
    assert suite.describe().expected_skips == ([0, 1, 6], [4, 7])


def test_a_description_gives_the_same_constraints_after_it_was_sent(suite):
    fixture = "import pytest\n@pytest.fixture(scope='module', autouse=True)\ndef db(): pass\n"
    suite.write(test_m=fixture + checked("a", "b"), test_n=marked("c skip"))
    collected = suite.describe()
    received = CollectedTests.from_json(collected.to_json())
    assert (received.groups, received.expected_skips) == (collected.groups, ([2], []))


@pytest.mark.parametrize(
    ("mode", "together"), [("load", [[0, 1], [2]]), ("loadgroup", [[0, 1, 2]])]
)
def test_without_a_description_nothing_moves_and_no_file_is_split(mode, together):
    collected = CollectedTests.from_keys_alone(["m.py::a", "m.py::b", "n.py::c"], mode)
    assert (backwards(collected), collected.together) == ("a b c", together)


def test_rootdir_is_removed_from_a_parameter_but_not_from_a_path_that_spells_it(suite):
    """That happens where rootdir is `/app`, and a test is in `src/app/`."""
    path = f"src/{suite.root.relative_to(suite.root.anchor).as_posix()}/test_m.py"
    suite.write({path: PARAMETRIZED.format(f"[1], ids=[{str(suite.root / 'data')!r}]", "True")})
    assert suite.describe().keys == [f"{path}::test_p[data]"]


@pytest.mark.parametrize("args", [["../outside"], ["../outside/test_m.py"]])
def test_a_file_outside_rootdir_has_a_relative_key(suite, monkeypatch, args):
    suite.write({"outside/test_m.py": checked("a"), "root/pytest.ini": ""})
    monkeypatch.chdir("root")
    assert suite.describe("--rootdir=.", *args).keys == ["../outside/test_m.py::test_a"]


def test_an_installed_file_is_named_from_its_package_on(suite):
    suite.write({"env/site-packages/shop/test_m.py": checked("a")})
    assert suite.describe("env/site-packages/shop").keys == ["shop/test_m.py::test_a"]


def test_odd_ids_are_stored_matched_and_replayed(project):
    ids = r"['b', 'x' * 1_000_000, 'a\nb\x1b[31m', 'a::b/c@d', '\udc80']"
    project.ini("disable_test_id_escaping_and_forfeit_all_rights_to_community_support = true")
    project.write(test_m=checked("a") + PARAMETRIZED.format(f"[1, 0, 0, 0, 0], ids={ids}", "x"))
    quiet = "-p", "no:cacheprovider", "-p", "no:terminal"
    project.run(*quiet)
    second = project.run(*quiet, *RECENT, "--tcp-order-file=order.txt")
    assert second.names[4:] == ["a", "p[b]"]
    assert project.run(*quiet, "--tcp-replay=order.txt").order == second.order
    assert max(len(row["test"]) for row in project.exported()) <= LONGEST_KEY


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


def test_history_made_on_windows_lines_up(project):
    project.write({"sub/test_m.py": checked("a", "b")})
    project.write(
        {"h.csv": "run,test,verdict\n1,sub\\test_m.py::test_a,pass\n1,sub\\test_m.py::test_b,fail"}
    )
    project.command("import", "h.csv")
    assert project.run(*RECENT).names == ["b", "a"]
