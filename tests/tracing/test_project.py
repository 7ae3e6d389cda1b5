"""Which files are the project's, and under what path."""

import json
import os
import shutil

import pytest

from pytest_dynamic_tcp.tracing.project import ProjectFiles, read_source
from tests.impact.ordering import PRICE, edit, set_up
from tests.project import CHECKOUT, Project


def test_a_package_that_is_installed_as_a_copy_counts_as_its_source(project):
    site = project.root / ".tox/py/site-packages"

    def install_and_run():
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(project.root / "src", site)
        return project.run("-o", f"pythonpath={site}")

    set_up(project, "", "import shop; shop.price()", files={"src/shop/__init__.py": PRICE})
    install_and_run()
    edit(project)
    assert "1 function changed; 1 test covers the change" in install_and_run().ours


def test_outside_git_the_import_path_shows_a_package_beside_rootdir(tmp_path):
    project = Project(tmp_path / "shop/tests")
    set_up(project, body="import money; money.price()", files={"../money.py": PRICE})
    project.ini("pythonpath = ..")
    project.run()
    project.write({"../money.py": PRICE.replace("111", "2")})
    assert project.run().names[0] == "target"


@pytest.mark.parametrize(
    ("file", "path"),
    [
        ("top/root/a/m.py", "a/m.py"),
        ("top/root", "."),
        ("top/beside.py", "../beside.py"),
        ("top/root/.tox/m.py", None),
        ("top/root/env/site-packages/m.py", None),
        ("top2/m.py", None),
    ],
)
def test_the_project_is_the_repository_without_the_folders_of_tools(tmp_path, file, path):
    for folder in "top/.git", "top/root":
        (tmp_path / folder).mkdir(parents=True)
    assert ProjectFiles(tmp_path / "top/root").path_of(str(tmp_path / file)) == path


def test_an_installed_namesake_with_other_content_is_not_the_project(project, monkeypatch):
    project.write({"src/shop/__init__.py": "1", "site-packages/shop/__init__.py": "2"})
    monkeypatch.syspath_prepend(project.root / "site-packages")
    installed = project.root / "site-packages/shop/__init__.py"
    assert ProjectFiles(project.root).path_of(str(installed)) is None


@pytest.mark.parametrize("path", ["../outside.py", os.devnull, "nul\0.py"])
def test_a_stored_path_that_is_no_file_of_the_project_is_not_read(project, path):
    assert not ProjectFiles(project.root).holds(path)
    assert read_source(project.root / path) is None


def test_a_pass_on_an_outdated_copy_does_not_count_once_the_copy_is_new(project):
    test = "import core\ndef test_tax(): assert core.tax()"
    origin = json.dumps({"url": project.root.as_uri()})
    project.write(
        {
            "src/core.py": "def tax(): return 1",
            "site-packages/core.py": "def tax(): return 1",
            "site-packages/core-1.dist-info/RECORD": "core.py,sha256=x,1",
            "site-packages/core-1.dist-info/direct_url.json": origin,
        },
        test_m=test,
    )
    how = {"env": {"PYTHONPATH": os.pathsep.join([str(CHECKOUT / "tests"), "site-packages"])}}
    project.run(**how)
    project.write({"src/core.py": "def tax(): return None"})
    assert project.run("--tcp-affected", **how).code == 0
    project.write({"site-packages/core.py": "def tax(): return None"})
    assert project.run("--tcp-affected", "--tcp-guard=off", **how).code == 1
