"""What a run loads, and what it leaves alone."""

import ast
import json

import pytest

from tests.project import CHECKOUT, checked

CONFTEST = """
import json, sys

def pytest_unconfigure():
    hooks = [hook for hook in sys.meta_path if "Rewriting" in type(hook).__name__]
    patched = [name for hook in hooks for name in vars(hook) if hasattr(type(hook), name)]
    with open("loaded.json", "w") as file:
        json.dump({"modules": list(sys.modules), "patched": patched}, file)
"""


@pytest.fixture
def loaded(project):
    project.cold = True
    project.write(conftest=CONFTEST, test_m=checked("a", "b", "c"))

    def run(*args, **how):
        assert project.run(*args, may_rerun=True, **how).code == 0
        return json.loads((project.root / "loaded.json").read_text())

    return run


def test_installed_but_off_it_touches_nothing(loaded):
    found = loaded("-p", "pytest_dynamic_tcp.plugin.declarations", on=False)
    assert found["patched"] == []
    assert {"numpy", "pandas", "sqlite3", "filelock"}.isdisjoint(found["modules"])


def test_numpy_loads_only_when_there_is_something_to_order_and_pandas_never(loaded):
    assert {"numpy", "pandas"}.intersection(loaded()["modules"]) == {"numpy"}
    assert {"numpy", "pandas"}.isdisjoint(loaded("-k", "test_a")["modules"])


def test_filelock_is_not_loaded_while_tests_run_even_if_the_store_is_written_before(project):
    project.cold = True
    body = "import sys; assert 'filelock' not in sys.modules; 'DIE' in os.environ and os._exit(9)"
    project.write(test_m=checked("a", "b", body=body))
    assert project.run(env={"DIE": "1"}).code == 9
    assert (project.run().code, len(project.runs())) == (0, 2)
    (project.store / "history.sqlite3").write_text("This is no database.")
    assert (project.run(warns=1).code, len(project.runs())) == (0, 1)


def test_no_annotation_computes_a_value():
    """Python 3.14 may evaluate an annotation with stand-ins for its names, which breaks a call."""
    computing = [
        f"{file.name}:{part.lineno}"
        for file in (CHECKOUT / "pytest_dynamic_tcp").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.AnnAssign)
        for part in ast.walk(node.annotation)
        if isinstance(part, ast.Call | ast.JoinedStr)
    ]
    assert computing == []
