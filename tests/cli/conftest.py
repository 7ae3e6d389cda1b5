import pytest
from click.testing import CliRunner

from pytest_dynamic_tcp.cli import main


@pytest.fixture
def command(project, monkeypatch):
    """A function that runs `dynamic-tcp` in this process, and checks its exit code."""
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)

    def run(*args, cwd=".", code=0):
        monkeypatch.chdir(project.root / cwd)
        result = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
