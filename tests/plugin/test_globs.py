import pytest

from pytest_dynamic_tcp.plugin.globs import Depends, matches_nothing, matching
from pytest_dynamic_tcp.store.notes.impact import CollectedFile, Inventory

KEYS = ["sub/test_m.py::TestA::test_a", "sub/test_m.py::test_b[1]", "caf\xe9/test_n.py::test_c"]


@pytest.mark.parametrize(
    ("glob", "tests"),
    [
        ("sub/*.py", [0, 1]),
        ("sub", [0, 1]),
        ("sub/", [0, 1]),
        ("test_m.py", [0, 1]),
        ("**/test_m.py", [0, 1]),
        ("./sub/test_m.py", [0, 1]),
        ("test_m.py::TestA", [0]),
        ("test_m.py::test_b", [1]),
        ("test_m.py::test_b[1]", [1]),
        ("cafe\u0301", [2]),
        ("su", []),
    ],
)
def test_a_glob_names_a_folder_file_class_function_or_case(glob, tests):
    assert matching([glob], KEYS) == tests


def test_a_rule_ties_tests_to_files_and_variables(project):
    project.write({"data/a.csv": "", "data/b.txt": ""})
    depends = Depends([("data/*.csv", "test_n.py"), ("$URL", "sub")])
    assert depends.files_in(project.root) == ["data/a.csv"]
    assert depends.tests_of("data/a.csv", KEYS) == KEYS[2:]
    assert depends.tests_of("$URL", KEYS) == KEYS[:2]
    assert depends.tests_of("data/b.txt", KEYS) == []


@pytest.mark.parametrize(
    ("glob", "is_idle"),
    [
        ("sub", False),
        ("test_known.py", False),
        ("test_known.py::test_a", False),
        ("test_unknown.py::test_typo", False),
        ("test_known.py::test_typo", True),
        ("test_typo.py", True),
    ],
)
def test_a_glob_matches_nothing_only_if_that_is_certain_for_the_whole_project(
    project, glob, is_idle
):
    project.write(test_known="", test_unknown="")
    inventory = Inventory({"test_known.py": CollectedFile(["test_known.py::test_a"])})
    assert matches_nothing(glob, KEYS, project.root, inventory) is is_idle
