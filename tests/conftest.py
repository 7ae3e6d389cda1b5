import os

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["pytester"]
pytest.register_assert_rewrite(
    "tests.project", "tests.suites", "tests.plugin.guarding.guarded", "tests.impact.ordering"
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Some tests wait for a hang, a lock or the disk, and would leave a core idle."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture
def project(tmp_path):
    from tests.project import Project

    return Project(tmp_path / "project")


@pytest.fixture
def inline(pytester, monkeypatch):
    """Real pytest in this process, with no other plugins: quick, where no process is needed."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    return pytester
