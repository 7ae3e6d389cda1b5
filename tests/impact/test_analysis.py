"""An invalidated test stays pending until it has passed with a tracer on."""

import pytest

from pytest_dynamic_tcp.impact.analysis import GIVEN_OPTIONS, changed_settings
from pytest_dynamic_tcp.impact.changes import ChangeFinder
from tests.impact.selecting import ALL, FILES, FLAG, affected, edit, open_shop
from tests.impact.traced import invalidated


def touch_tax_and_name(project):
    edit(project, "lib.py", "return RATE", "return RATE + 0")
    edit(project, "lib.py", '"shop"', '"sh" + "op"')


def test_with_no_history_all_tests_run_and_then_none(project):
    project.write(FILES)
    assert affected(project) == ALL
    assert affected(project) == []


@pytest.mark.parametrize(
    "args",
    [["-k", "tax"], ["test_tax.py::test_tax"], [FLAG, "-k", "tax"], [FLAG, "test_tax.py"]],
    ids=" ".join,
)
def test_a_partial_run_settles_only_its_own_tests(project, args):
    open_shop(project)
    touch_tax_and_name(project)
    assert project.run(*args).names == ["tax"]
    assert invalidated(project) == ["name"]


@pytest.mark.parametrize("ending", ["raise KeyboardInterrupt", "os._exit(3)"])
def test_a_run_that_is_cut_off_settles_nothing_that_it_did_not_finish(project, ending):
    stop = f"import os\ndef pytest_runtest_call():\n    if 'STOP' in os.environ: {ending}\n"
    open_shop(project, {"conftest.py": stop})
    touch_tax_and_name(project)
    assert project.run(FLAG, env={"STOP": "1"}).code in (2, 3)
    assert invalidated(project) == ["name", "tax"]


def test_a_failure_runs_until_it_passes_and_what_x_cut_off_runs_too(project):
    open_shop(project)
    edit(project, "lib.py", "RATE = 2", "RATE = 33")
    edit(project, "lib.py", '"shop"', '"mall"')
    assert len(affected(project, "-x", code=1)) == 1
    assert invalidated(project) == ["name", "tax"]
    edit(project, "lib.py", "RATE = 33", "RATE = 2")
    assert affected(project, code=1) == ["name", "tax"]
    assert invalidated(project) == ["name"]


def test_a_pass_with_no_tracer_serves_only_until_the_next_change(project):
    open_shop(
        project,
        {
            "more.py": "def rate(): return 2\n",
            "test_more.py": "import more\ndef test_more(): more.rate()",
        },
    )
    edit(project, "lib.py", "return RATE", "return __import__('more').rate()")
    project.run("--tcp-trace=off")
    assert affected(project) == []
    edit(project, "more.py", "return 2", "return 33")
    assert invalidated(project) == ["more", "tax"]


def test_a_test_that_returns_with_its_branch_meets_what_has_changed_meanwhile(project):
    open_shop(project)
    tax = (project.root / "test_tax.py").read_text()
    (project.root / "test_tax.py").unlink()
    assert affected(project) == []
    edit(project, "lib.py", "RATE = 2", "RATE = 33")
    assert affected(project) == []
    project.write(test_tax=tax)
    assert affected(project, code=1) == ["tax"]


def test_a_readonly_run_settles_nothing(project):
    open_shop(project)
    touch_tax_and_name(project)
    assert affected(project, "--tcp-readonly") == ["name", "tax"]
    assert invalidated(project) == ["name", "tax"]


def test_a_file_that_is_saved_during_a_run_has_not_been_tested(project):
    save = "import lib, os, pathlib\nif 'SAVE' in os.environ:\n    file = pathlib.Path('lib.py')\n"
    save += "    file.write_text(file.read_text().replace('= 2', '= 33'))"
    open_shop(project, {"conftest.py": save})
    affected(project, env={"SAVE": "1"})
    assert "tax" in invalidated(project)


def test_depends_ties_tests_to_a_file(project):
    ini = "[pytest]\ndynamic_tcp_depends = *.sql -> test_tax.py\n"
    open_shop(project, {"pytest.ini": ini, "a.sql": "1"})
    edit(project, "a.sql", "1", "22")
    assert affected(project) == ["tax"]


def test_a_changed_option_is_named_once_and_a_setting_that_was_not_known_is_no_change():
    before = {"the option --slow": "1", GIVEN_OPTIONS: "1"}
    now = {"the option --slow": "2", GIVEN_OPTIONS: "2", "$NEW": "2"}
    assert changed_settings(before, now) == ["the option --slow"]
    assert changed_settings({GIVEN_OPTIONS: "1"}, now) == [GIVEN_OPTIONS]


def test_a_fault_in_a_rule_invalidates_every_test(project, monkeypatch):
    open_shop(project)
    touch_tax_and_name(project)
    monkeypatch.setattr(ChangeFinder, "changes_in", lambda *_: 1 / 0)
    assert invalidated(project) == ALL


def test_when_too_many_files_change_every_test_is_invalidated(project, monkeypatch):
    open_shop(project)
    monkeypatch.setattr("pytest_dynamic_tcp.impact.analysis.MOST_CHANGES", 2)
    project.write({f"notes{number}.md": "" for number in range(3)})
    assert invalidated(project) == ALL


def test_a_new_version_of_the_project_affects_the_tests_that_can_read_it(project):
    reader = "from importlib import metadata\ndef test_version(): assert metadata.version"
    metadata = "shop.egg-info/PKG-INFO"
    files = {metadata: "Name: shop\nVersion: 1\n", ".gitignore": "*.egg-info\n"}
    open_shop(project, files | {"test_version.py": reader})
    edit(project, metadata, "Version: 1", "Version: 2")
    assert affected(project) == ["version"]


def test_a_public_name_that_no_code_refers_to_invalidates_the_users_of_its_module(project):
    open_shop(project, {"lib.py": FILES["lib.py"] + "LIMIT = 1\n_limit = 1\n"})
    edit(project, "lib.py", "_limit = 1", "_limit = 2")
    assert invalidated(project) == []
    edit(project, "lib.py", "LIMIT = 1", "LIMIT = 2")
    assert invalidated(project) == ALL
