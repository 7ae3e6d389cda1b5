"""What a run loads, since that is most of what a short one costs."""

import json

import pytest

from tests.project import checked

CONFTEST = """
import json, sys

def pytest_unconfigure():
    ours = {name: module for name, module in sys.modules.items() if "dynamic_tcp." in name}
    loaded = {
        "modules": list(sys.modules),
        "rewritten": [name for name, module in ours.items() if hasattr(module, "@pytest_ar")],
    }
    with open("loaded.json", "w") as file:
        json.dump(loaded, file)
"""
HEAVY = {"numpy", "pandas", "sqlite3", "filelock", "click", "jinja2", "tqdm"}


@pytest.fixture
def loaded(project):
    project.write(conftest=CONFTEST, test_m=checked("a", "b", "c"))

    def run(*args, **how):
        assert project.run(*args, guard=True, **how).code == 0
        return json.loads((project.root / "loaded.json").read_text())

    return run


def test_installed_but_off_it_loads_no_library(loaded):
    assert not HEAVY.intersection(loaded("-p", "dynamic_tcp_options", on=False)["modules"])


def test_numpy_loads_only_when_there_is_something_to_order_and_pandas_never(loaded):
    assert HEAVY.intersection(loaded()["modules"]) == {"numpy", "sqlite3"}
    assert HEAVY.intersection(loaded("-k", "test_a")["modules"]) == {"sqlite3"}


@pytest.mark.parametrize("mode", ["rewrite", "plain"])
def test_pytest_rewrites_the_users_asserts_and_none_of_ours(project, loaded, mode):
    flags = f"--assert={mode}", "-p", "no:randomly"
    autoload = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": None}
    rewritten = loaded(*flags, env=autoload)["rewritten"]
    assert set(rewritten) <= {"pytest_dynamic_tcp.plugin"}  # That one puts a stop to it.
    project.write(test_m="def test_a(): assert [1, 2] == [1, 3]")
    assert ("At index 1 diff" in project.run(*flags, env=autoload).out) == (mode == "rewrite")
