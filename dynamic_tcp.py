"""The module that `pytest -p dynamic_tcp` imports to turn pytest-dynamic-tcp on.

The following marker keeps pytest from rewriting the asserts of this module: PYTEST_DONT_REWRITE
"""

import os

import pytest

from pytest_dynamic_tcp.plugin import declarations
from pytest_dynamic_tcp.plugin.notices import without_warnings_or_gc

# isort: split
# This import saves the real clock functions before a conftest can patch them.
import pytest_dynamic_tcp.unpatched  # noqa: F401


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    """Declare the plugin's options, and switch the plugin on for this process.

    A verification run, which the guard has started, gets its own small plugin instead. If the
    plugin cannot work with this pytest or Python, the run goes on as plain pytest, with a warning.
    """
    # The entry point does this too, but later, and not under PYTEST_DISABLE_PLUGIN_AUTOLOAD.
    if not pluginmanager.is_registered(declarations):
        pluginmanager.register(declarations, "dynamic_tcp_options")
    if problem := declarations.unmet_requirement():
        declarations.warn_at_the_end(pluginmanager, problem)
        return
    with without_warnings_or_gc():
        from pytest_dynamic_tcp.guard import VERIFICATION_JOB

        if VERIFICATION_JOB in os.environ:
            from pytest_dynamic_tcp.plugin.guarding.verification_run import switch_on
        else:
            from pytest_dynamic_tcp.plugin.entry import switch_on
    switch_on(pluginmanager)
