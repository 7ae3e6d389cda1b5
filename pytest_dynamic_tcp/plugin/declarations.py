"""The entry point.

It only declares names, so that a project that uses them still runs while the plugin is off.
"""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from .options import OPTIONS


class Hooks:
    @pytest.hookspec(firstresult=True)
    def pytest_dynamic_tcp_static_scores(
        self, config: pytest.Config, items: Sequence[pytest.Item]
    ) -> Sequence[float] | None:
        """Return a score per item, higher first, as the static order; or None to pass."""


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(Hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup(
        "dynamic_tcp", "likely failures first (switch it on with -p dynamic_tcp)"
    )
    for option in OPTIONS:
        text = f"{option.meaning}: {option.accepts}"
        if option.is_list:
            parser.addini(option.ini, text, type="args", default="")
        elif option.has_ini:
            parser.addini(option.ini, text, default="")
        if option.is_switch:
            group.addoption(
                option.flag,
                dest=option.ini,
                action="store_const",
                const="true",
                help=option.meaning,
            )
        elif option.has_flag:
            group.addoption(
                option.flag,
                dest=option.ini,
                metavar=option.name.upper(),
                help=text.replace("%", "%%"),
            )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "keep_order: "
        "pytest-dynamic-tcp runs this class or module as one piece, in collected order.",
    )
