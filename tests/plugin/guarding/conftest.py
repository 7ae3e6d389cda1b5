import pytest

from tests.plugin.guarding.guarded import GuardedProject


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "project")
