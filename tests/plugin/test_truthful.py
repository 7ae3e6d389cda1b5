"""The plugin says what is so, and leaves a green run green."""

import sys
import unicodedata

import pytest

from tests.project import checked


def test_a_narrow_selection_is_not_taken_for_a_moved_suite(project):
    cases = "@pytest.mark.parametrize('n', range({}))\ndef test_{}(n): pass\n"
    project.write(test_m="import pytest\n" + cases.format(12, "quick") + cases.format(200, "slow"))
    assert [project.run("-k", "quick").warnings for _ in range(2)] == [[], []]


def test_a_test_that_a_hook_makes_is_new_only_once(project):
    conftest = """
        import pytest
        def pytest_collection_modifyitems(items):
            last = items[-1]
            items.append(pytest.Function.from_parent(last.parent, name="test_z", callobj=last.obj))
    """
    project.write(conftest=conftest, test_m=checked("a", "b"))
    project.run()
    assert "new test" not in project.run().out


@pytest.mark.parametrize(
    ("line", "glob"),
    [
        ("run_last = test_x.py", "test_x.py"),
        ("run_first = test_m.py::test_x", "test_m.py::test_x"),
        ("keep_order = old/*", "old/*"),
        ("depends = *.sql -> test_m.py", "*.sql"),
        ("depends = pytest.ini -> old", "old"),
    ],
)
def test_a_glob_that_matches_nothing_gets_a_warning(project, line, glob):
    project.write(test_m=checked("a", "b"))
    project.ini(f"dynamic_tcp_{line}")
    assert f"{glob!r} matches nothing" in project.run(warns=True).warnings[0]


@pytest.mark.parametrize("args", [["test_n.py"], ["-k", "test_b"], ["test_m.py::test_b"]])
def test_a_glob_whose_tests_are_just_not_selected_gets_none(project, args):
    project.write(test_m=checked("a", "b"), test_n=checked("c"))
    project.ini("dynamic_tcp_run_last = test_m.py test_m.py::test_a")
    assert project.run(*args).warnings == []


def test_a_glob_matches_a_name_in_the_other_normal_form(project):
    project.write({unicodedata.normalize("NFD", "test_é.py"): checked("a")}, test_z=checked("b"))
    project.ini(unicodedata.normalize("NFC", "dynamic_tcp_run_last = test_é.py"))
    assert project.run().names == ["b", "a"]


def test_an_xfail_that_is_last_in_collected_order_swallows_what_it_does_in_plain_pytest(project):
    source = """
        import pytest
        @pytest.fixture(scope="session")
        def db():
            yield
            raise RuntimeError
        def test_a(db): pass
        @pytest.mark.xfail
        def test_b(db): assert 0
    """
    project.write(test_m=source)
    for _ in range(2):
        assert project.as_plain(reverse=False).code == 0


@pytest.mark.skipif(sys.version_info < (3, 14), reason="warnings have contexts from Python 3.14")
def test_a_fork_costs_the_user_no_warning_filter(project):
    fork = "os.waitpid(os.fork() or os._exit(0), 0)"
    strict = checked("z", body=f"{fork}; {fork}; import warnings; warnings.warn('meant')")
    project.write(test_m=checked(*"abcdefgh", body=fork), test_n=strict)
    for _ in range(2):
        project.as_plain(
            "-W", "error", reverse=False, may_rerun=True, env={"PYTHON_CONTEXT_AWARE_WARNINGS": "1"}
        )
