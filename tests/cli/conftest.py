import inspect

import pytest
from click.testing import CliRunner

from pytest_dynamic_tcp.cli import main

# Before version 8.2, click mixes stderr into stdout unless it is told otherwise.
_STREAMS_APART = dict.fromkeys(
    inspect.signature(CliRunner).parameters.keys() & {"mix_stderr"}, False
)


@pytest.fixture
def command(project, monkeypatch):
    """A function that runs `dynamic-tcp` in this process, and checks its exit code."""
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)

    def run(*args, cwd=".", code=0):
        monkeypatch.chdir(project.root / cwd)
        result = CliRunner(**_STREAMS_APART).invoke(
            main, list(map(str, args)), catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        return result

    return run
