"""What the installed package does while it is off, and with versions that it was not made for."""

import os
import shutil
from pathlib import Path

import _pytest
import pytest
import xdist

from pytest_dynamic_tcp.plugin.declarations import unmet_xdist_requirement
from tests.project import CHECKOUT, checked

COLLECTED = ["a", "b", "c"]


HOOK = "def pytest_dynamic_tcp_static_scores(items): return range(len(items))"


@pytest.fixture(autouse=True)
def suite(project):
    project.write(test_m=checked("a", "b", "c"))


def test_installed_but_off_it_changes_nothing_and_its_names_still_work(project):
    project.write(
        conftest=HOOK, test_n="import pytest\n@pytest.mark.keep_order\ndef test_d(): pass"
    )
    project.ini("dynamic_tcp_k = 1")
    args = "-p", "dynamic_tcp_options", "--strict-config", "--strict-markers", "--tcp-static=random"
    result = project.run(*args, "-q", on=False, warns=1)
    assert (result.code, result.names) == (0, [*COLLECTED, "d"])
    assert result.ours == [
        "warning: --tcp-static had no effect, since the plugin is off; add -p dynamic_tcp"
    ]
    assert not project.store.exists()


def run_with_a_future(project, package, renames, *flags):
    """Run with a copy of a package that calls itself version 99, and has renamed some names."""
    copy = project.root.parent / "future" / package.__name__
    shutil.copytree(Path(package.__file__).parent, copy)
    (copy / "_version.py").write_text("version = '99.0.0'\nversion_tuple = (99, 0, 0)")
    for file in copy.rglob("*.py"):
        for old, new in renames.items():
            if old in (text := file.read_text("utf-8")):
                file.write_text(text.replace(old, new), "utf-8")
    search_path = os.pathsep.join(map(str, [copy.parent, CHECKOUT / "tests"]))
    env = {"PYTHONPATH": search_path}
    return project.run(*flags, env=env, fail="test_b", warns=len(renames))


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="the names are those of pytest 9")
def test_a_future_pytest_that_lacks_a_private_name_gives_one_warning_and_a_plain_run(project):
    result = run_with_a_future(project, _pytest, {"_setupstate": "_setup_state"})
    assert (result.code, result.names, project.store.exists()) == (1, COLLECTED, False)
    assert "pytest 99.0.0 is newer than this plugin and lacks _setupstate" in result.warnings[0]


def test_a_future_xdist_that_lacks_a_private_name_gives_one_warning_and_a_plain_run(project):
    renames = {"node2collection": "collections"}
    result = run_with_a_future(project, xdist, renames, "-p", "xdist", "-n1")
    assert (result.code, result.names, project.store.exists()) == (1, COLLECTED, False)
    assert "pytest-xdist 99.0.0 is newer than this plugin and lacks" in result.warnings[0]


@pytest.mark.parametrize("version", ["3.8.0", "3.99.1", "4.0.0", "unknown"])
def test_a_version_that_has_all_that_we_use_is_accepted(monkeypatch, version):
    monkeypatch.setattr(xdist, "__version__", version)
    assert unmet_xdist_requirement() is None
