"""The module that pytest loads through the package's entry point, even when the plugin is off.

It declares the options, the marker and the hook, so that a project that uses them still runs while
the plugin is off. It also has the checks for what the plugin needs of Python, pytest and xdist.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pytest

from ..wording import our_line
from . import private
from .notices import print_late
from .settings import OPTIONS, add_options


class Hooks:
    """The specifications of the hooks that a conftest or another plugin may implement."""

    @pytest.hookspec(firstresult=True)
    def pytest_dynamic_tcp_static_scores(
        self, config: pytest.Config, items: Sequence[pytest.Item]
    ) -> Sequence[float] | None:
        """Return one score per item to set the static order, or None to leave it to the plugin.

        Items with higher scores run first.
        """


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(Hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


def pytest_configure(config: pytest.Config) -> None:
    """Declare the `keep_order` marker, and warn of `--tcp-` flags if the plugin is off."""
    config.addinivalue_line(
        "markers",
        "keep_order: "
        "pytest-dynamic-tcp runs this class or module as one piece, in collected order.",
    )
    flags = [option.flag for option in OPTIONS if config.getoption(option.ini, None) is not None]
    if flags and not config.pluginmanager.has_plugin("dynamic_tcp"):
        text = f"{', '.join(flags)} had no effect, since the plugin is off; add -p dynamic_tcp"
        warn_at_the_end(config.pluginmanager, text)


def warn_at_the_end(plugins: pytest.PytestPluginManager, text: str) -> None:
    """Show a warning at the end of the run, even under `-q`.

    Use this when the plugin is not running, so that there is no `Notices` to hold the warning.
    """
    plugins.register(_FinalWarning(our_line(f"warning: {text}")))


class _FinalWarning:
    """A plugin that prints one line in the terminal summary, or to stderr if there is none."""

    def __init__(self, line: str) -> None:
        self._lines = [line]

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        while self._lines:
            terminalreporter.write_line(self._lines.pop(), yellow=True)

    def pytest_unconfigure(self, config: pytest.Config) -> None:
        if self._lines and not hasattr(config, "workerinput"):
            print_late(self._lines.pop())


# The plugin's requirements. If one is not met, the user gets a warning and a plain pytest run.

_PLAIN_RUN = "so this is a plain run of pytest"


class _Requirement(NamedTuple):
    """The versions of a distribution that the plugin works with."""

    name: str
    oldest: tuple[int, int]
    newest_tested_major: int
    private_names: Mapping[str, Sequence[str]]

    def unmet_by(self, version: str) -> str | None:
        """Return a warning if `version` is too old, or is untested and lacks a private name.

        A version that cannot be read is accepted.
        """
        found = re.match(r"(\d+)\.(\d+)", version)
        if found is None:
            return None
        major, minor = map(int, found.groups())
        if (major, minor) < self.oldest:
            oldest = ".".join(map(str, self.oldest))
            return f"{self.name} {version} is older than {oldest}, {_PLAIN_RUN}"
        if major > self.newest_tested_major and (name := private.missing_name(self.private_names)):
            return f"{self.name} {version} is newer than this plugin and lacks {name}, {_PLAIN_RUN}"
        return None


_PYTEST = _Requirement("pytest", (8, 0), 9, private.PYTEST_NAMES)
_XDIST = _Requirement("pytest-xdist", (3, 8), 3, private.XDIST_NAMES)


def unmet_requirement() -> str | None:
    """Return a warning if the plugin cannot work with this Python or this pytest, else None."""
    try:
        import sqlite3  # noqa: F401
        import zlib  # noqa: F401
    except ImportError as error:
        return f"this Python lacks the module {error.name}, {_PLAIN_RUN}"
    return _PYTEST.unmet_by(pytest.__version__)


def unmet_xdist_requirement() -> str | None:
    """Return a warning if the plugin cannot work with the loaded pytest-xdist, else None."""
    return _XDIST.unmet_by(getattr(sys.modules.get("xdist"), "__version__", ""))
