"""Switching the plugin on and off."""

import pytest

from tests.project import checked

REVERSED, COLLECTED = ["c", "b", "a"], ["a", "b", "c"]

AUTOLOAD = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": None}

HOOK = "def pytest_dynamic_tcp_static_scores(items): return range(len(items))"


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b", "c"))


@pytest.mark.parametrize(
    ("how", "autoload"),
    [("flag", {}), ("addopts", {}), ("variable", {}), ("addopts", AUTOLOAD)],
    ids=str,
)
def test_each_switch_turns_it_on_and_no_turns_it_off_again(project, how, autoload):
    project.write(conftest=f"import pytest\n@pytest.hookimpl(optionalhook=True)\n{HOOK}")
    project.ini("addopts = -p no:randomly" + " -p dynamic_tcp" * (how == "addopts"))
    env = autoload | ({"PYTEST_PLUGINS": "dynamic_tcp"} if how == "variable" else {})
    off = project.run("-p", "no:dynamic_tcp", on=how == "flag", env=env)
    assert (off.code, off.names, project.store.exists()) == (0, COLLECTED, False)
    assert project.run(on=how == "flag", env=env).names == REVERSED
