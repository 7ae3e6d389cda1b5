"""Which installed distributions differ from those of the last run."""

import json
import shutil

import pytest

from pytest_dynamic_tcp.impact.environment import Environment
from pytest_dynamic_tcp.tracing.project import ProjectFiles


@pytest.fixture
def install(project, monkeypatch):
    """Return a function that installs one distribution, and compares with the call before."""
    site = project.root / "site-packages"
    monkeypatch.syspath_prepend(site)
    stored = {}

    def install(version="1.0", record="slug.py,sha256=a,1\n", origin=""):
        shutil.rmtree(site, ignore_errors=True)
        folder = f"site-packages/Python.Slug-{version}.dist-info"
        files = {"METADATA": f"Version: {version}", "RECORD": record}
        files["direct_url.json"] = json.dumps({"url": origin})
        project.write({f"{folder}/{name}": text for name, text in files.items()})
        environment = Environment(ProjectFiles(project.root), stored)
        # Without its stamp, a row is read again even within one tick of the clock.
        stored["python_slug"] = ["", *environment.installed["python_slug"][1:]]
        return environment

    return install


@pytest.mark.parametrize(
    ("second", "is_changed"),
    [
        ({}, False),
        ({"record": "slug.py,sha256=a,1\n../bin/slug,sha256=b,1\nslug.pyc,,\n"}, False),
        ({"record": "slug.py,sha256=b,1\n"}, True),
        ({"version": "2.0"}, True),
    ],
)
def test_a_distribution_differs_by_its_version_and_its_own_files(install, second, is_changed):
    assert install().changed() == []
    assert ("python_slug" in install(**second).changed()) == is_changed


def test_a_new_version_of_the_project_itself_is_no_changed_package(install, project):
    install(origin=project.root.as_uri())
    environment = install("2.0", "other.py,,\n", project.root.as_uri())
    assert "python_slug" not in environment.changed()
    assert environment.has_new_version_of_project()


def test_a_distribution_is_imported_by_the_names_in_its_record_or_else_by_its_own(install):
    environment = install()
    assert (environment.modules_of("python_slug"), environment.modules_of("gone")) == (
        ["slug"],
        ["gone"],
    )
