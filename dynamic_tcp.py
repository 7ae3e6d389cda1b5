"""The switch: `pytest -p dynamic_tcp` turns pytest-dynamic-tcp on. PYTEST_DONT_REWRITE"""

import os

import pytest

from pytest_dynamic_tcp.plugin import declarations
from pytest_dynamic_tcp.plugin.notices import unnoticed

# isort: split
# This takes hold of the clock before a conftest can freeze it.
import pytest_dynamic_tcp.unpatched  # noqa: F401


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    # The entry point does this too, but later, and not under PYTEST_DISABLE_PLUGIN_AUTOLOAD.
    if not pluginmanager.is_registered(declarations):
        pluginmanager.register(declarations, "dynamic_tcp_options")
    if lack := declarations.lack_at_start():
        declarations.warn_at_the_end(pluginmanager, lack)
        return
    with unnoticed():
        from pytest_dynamic_tcp.guard import VERIFICATION_JOB

        if VERIFICATION_JOB in os.environ:
            from pytest_dynamic_tcp.plugin.guarding.verification_run import switch_on
        else:
            from pytest_dynamic_tcp.plugin.entry import switch_on
    switch_on(pluginmanager)
