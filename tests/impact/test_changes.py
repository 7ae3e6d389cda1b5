"""Which rule explains each kind of difference, and which differences concern no test."""

import pytest

from tests.impact.ordering import by_line
from tests.impact.selecting import ALL, FLAG, affected, edit, open_shop
from tests.impact.traced import Case, impact_of, invalidated

CASES = {
    "code in a child process": Case(
        {
            "more.py": "def get():\n    return 555\n",
            "test_a.py": "import more\ndef test_first(): more.get()\n",
            "test_z.py": (
                "import subprocess, sys\ndef test_target():\n"
                "    subprocess.check_call([sys.executable, '-c', 'import more; assert "
                "more.get() == 5 * 111'])\n"
            ),
        }
    ),
    "a data file": Case(
        {
            "more.py": "",
            "more.txt": "555",
            "test_z.py": (
                "import more\ndef test_target(): assert open('more.txt').read() == '555'\n"
            ),
        },
        edited="more.txt",
    ),
    "a function that a compiler runs unseen": Case(
        {
            "more.py": (
                "import dis\n"
                "def jit(f): return lambda: list(map(dis.Bytecode, [work]))[0].dis()\n"
                "def work():\n    return 555\n@jit\ndef outer():\n    return work()\n"
            ),
            "test_z.py": "import more\ndef test_target(): assert '555' in more.outer()\n",
        }
    ),
    "a file that nothing is seen to open": Case(
        {
            "more.txt": "555",
            "test_z.py": (
                "import os\ndef test_target(): assert os.stat('more.txt').st_size == 3\n"
            ),
        },
        edited="more.txt",
    ),
    "a generator that is never started, and becomes a function": Case(
        {
            "more.py": "def items():\n    1 / 0\n    yield\n",
            "test_z.py": "import more\ndef test_target(): assert more.items()\n",
        },
        old="    yield\n",
        new="",
    ),
    "a file in a listed folder that nothing is seen to open": Case(
        {
            "cases/a.dat": "555",
            "test_z.py": (
                "import pathlib\ndef test_target(): assert [p.stat().st_size for p in "
                "pathlib.Path().glob('*/*.dat')] == [3]\n"
            ),
        },
        edited="cases/a.dat",
    ),
}
FAILING_AT_IMPORT = {
    "a statement that never runs, and that the compiler rejects": Case(
        {
            "more.py": "def unused():\n    pass\n",
            "test_z.py": "import more\ndef test_target(): assert more\n",
        },
        old="pass",
        new="break",
    ),
    "a statement that never runs, and that the compiler warns of": Case(
        {
            "more.py": "def unused(x):\n    return x == 1\n",
            "pytest.ini": "[pytest]\nfilterwarnings = error\n",
            "test_z.py": "import more\ndef test_target(): assert more\n",
        },
        old="==",
        new="is",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_edit_invalidates_the_test_that_it_breaks(table, name):
    assert table.invalidates_target(name)


def test_each_edit_of_the_table_does_break_its_test(table, tmp_path):
    assert table.unbroken(tmp_path / "project") == []


@pytest.mark.parametrize("name", FAILING_AT_IMPORT)
def test_a_module_whose_import_would_fail_is_imported(project, name):
    FAILING_AT_IMPORT[name].trace_and_edit(project)
    result = project.run(FLAG)
    assert result.code in (1, 2), result.out


@by_line
def test_only_the_tests_of_a_changed_statement_run(project):
    open_shop(project)
    edit(project, "lib.py", "return 111", "return 110 + 1")
    assert invalidated(project) == ["vip"]


@pytest.mark.parametrize(
    "after",
    ["        return 111\n    else:\n        return 0\n", "        pass\n    return 111\n"],
    ids=["a new branch", "a statement that leaves its branch"],
)
def test_an_edit_that_alters_the_branches_affects_all_tests_of_the_function(project, after):
    open_shop(project)
    edit(project, "lib.py", "        return 111\n", after)
    assert invalidated(project) == ["usual", "vip"]


def test_a_constant_affects_its_users_and_prose_or_a_comment_nobody(project):
    open_shop(project)
    edit(project, "README.md", "A shop", "The shop")
    edit(project, "lib.py", "RATE = 2", "RATE = 2  # Percent.")
    assert invalidated(project) == []
    edit(project, "lib.py", "RATE = 2", "RATE = 1 + 1")
    assert invalidated(project) == ["tax"]


def test_a_folder_is_named_by_a_part_of_a_path_and_not_by_a_part_of_a_word(project):
    tests = "def test_path(): 'web/' + 'x'\ndef test_word(): 'the/web-shop' + 'x'\n"
    open_shop(project, {"test_z.py": tests, "web/lock.json": "1"})
    edit(project, "web/lock.json", "1", "22")
    assert invalidated(project) == ["path"]


def test_bytecode_that_was_committed_by_accident_affects_no_test(project):
    open_shop(project, {"old/__pycache__/a.pyc": "1"})
    (project.root / "old/__pycache__/a.pyc").write_text("22")
    assert invalidated(project) == []


def test_new_tests_run_alone_wherever_they_stand(project):
    open_shop(project)
    edit(project, "test_tax.py", "def test_tax", "def test_one(): pass\ndef test_tax")
    project.write(test_new="def test_two(): pass")
    assert affected(project) == ["one", "two"]


def test_a_file_that_is_added_to_a_listed_folder_brings_its_case(project):
    cases = """
        import pathlib, pytest
        @pytest.mark.parametrize("name", sorted(p.name for p in pathlib.Path("cases").iterdir()))
        def test_case(name): assert name == "a"
    """
    open_shop(project, {"test_cases.py": cases, "cases/a": ""})
    project.write({"cases/b": ""})
    assert affected(project, code=1) == ["case[a]", "case[b]"]


def test_a_new_module_affects_the_tests_that_look_for_a_module_by_a_computed_name(project):
    test = "import importlib.util as u\ndef test_target(): assert not u.find_spec('MORE'.lower())"
    open_shop(project, {"test_z.py": test})
    project.write(more="")
    assert invalidated(project) == ["target"]


def test_an_import_of_a_function_that_is_gone_is_an_error(project):
    files = {
        "more.py": "def a(): pass\ndef b(): pass\n",
        "test_a.py": "import more\ndef test_a(): more.a()",
    }
    open_shop(project, files | {"test_z.py": "from more import b\ndef test_z(): pass"})
    edit(project, "more.py", "def b(): pass\n", "")
    assert project.run(FLAG).code == 2


def test_a_new_file_of_tests_whose_name_collides_is_an_error(project):
    open_shop(project)
    project.write({"more/test_tax.py": "def test_new(): pass"})
    assert project.run(FLAG).code == 2


def test_what_no_test_can_meet_affects_none(project):
    open_shop(project, {"conftest.py": "import pytest\n", "docs/conf.py": ""})
    for path, added in [
        ("lib.py", "import json"),
        ("lib.py", "def _unused(): pass"),
        ("lib.py", "class Fish:\n    name = 'fish'"),
        ("conftest.py", "@pytest.fixture\ndef basket(): pass"),
        ("docs/conf.py", "theme = 'furo'"),
        ("pytest.ini", "[other]\nkey = 1"),
    ]:
        project.write({path: f"{(project.root / path).read_text()}{added}\n"})
        assert invalidated(project) == [], added
    assert affected(project) == []


def test_a_new_package_marker_beside_loaded_modules_invalidates_every_test(project):
    open_shop(project)
    project.write({"__init__.py": ""})
    reasons = [each.reason for each in impact_of(project).pending.values()]
    assert reasons == ["`__init__.py` changed, and it may concern any test"] * len(ALL)


def test_a_class_that_only_a_pickle_names_affects_the_users_of_its_module(project):
    loading = "class Point: pass\ndef load(file): return __import__('pickle').load(file)\n"
    test = "import shapes\ndef test_load(): shapes.load(open('saved.bin', 'rb'))"
    open_shop(project, {"shapes.py": loading, "saved.bin": "cshapes\nPoint\n.", "test_s.py": test})
    edit(project, "shapes.py", "class Point", "class Dot")
    assert invalidated(project) == ["load"]


def test_a_docstring_affects_the_tests_that_start_a_process(project):
    test = "import os\ndef test_help(): os.system('exit 0')"
    open_shop(project, {"test_help.py": test})
    edit(project, "lib.py", "def tax():", "def tax():\n    'The help of a command.'")
    assert invalidated(project) == ["help"]
