"""The steps of a run: the warnings about its settings, and its plan after a fault."""

import unicodedata

import pytest

from tests.project import checked


def test_each_glob_that_matches_nothing_gets_a_warning(project):
    project.write(test_m=checked("a", "b"))
    project.ini(
        "dynamic_tcp_keep_order = old/*",
        "dynamic_tcp_run_first = test_m.py::test_x",
        "dynamic_tcp_run_last = test_x.py",
        "dynamic_tcp_depends =\n  *.sql -> test_m.py\n  pytest.ini -> old",
    )
    warnings = project.run(warns=5).warnings
    globs = "old/*", "test_m.py::test_x", "test_x.py", "*.sql", "old"
    for glob, warning in zip(globs, warnings, strict=True):
        assert warning.endswith(f"{glob!r} matches nothing")


@pytest.mark.parametrize("args", [["test_n.py"], ["-k", "test_b"], ["test_m.py::test_b"]])
def test_a_glob_whose_tests_are_just_not_selected_gets_none(project, args):
    project.write(test_m=checked("a", "b"), test_n=checked("c"))
    project.ini("dynamic_tcp_run_last = test_m.py test_m.py::test_a")
    assert project.run(*args).warnings == []


def test_a_glob_matches_a_name_in_the_other_normal_form(project):
    project.write({unicodedata.normalize("NFD", "test_é.py"): checked("a")}, test_z=checked("b"))
    project.ini(unicodedata.normalize("NFC", "dynamic_tcp_run_last = test_é.py"))
    assert project.run().names == ["b", "a"]


def test_a_narrow_selection_is_not_taken_for_a_moved_suite(project):
    cases = "@pytest.mark.parametrize('n', range({}))\ndef test_{}(n): pass\n"
    project.write(test_m="import pytest\n" + cases.format(12, "quick") + cases.format(200, "slow"))
    assert [project.run("-k", "quick").warnings for _ in range(2)] == [[], []]


def test_without_numpy_the_run_goes_on_in_collected_order(project):
    project.write(test_m=checked("a", "b", "c"), conftest="import sys; sys.modules['numpy'] = None")
    result = project.run(reverse=True, warns=True)
    assert (result.code, result.names) == (0, ["a", "b", "c"])
    assert "numpy" in result.warnings[0]
    assert len(project.verdicts()) == 3
