"""Puts the plugin together for this process: a plain run, xdist's controller, or one of its workers."""

from __future__ import annotations

import pytest

from .settings import read_settings

_ONLY_PRINTS = ("help", "version", "markers", "showfixtures", "show_fixtures_per_test", "cacheshow")


def start(config: pytest.Config) -> None:
    if any(config.getoption(name, None) for name in _ONLY_PRINTS):
        return
    settings = read_settings(config)
    register = config.pluginmanager.register
    if hasattr(config, "workerinput"):
        from .xdist.worker import BRIEF, Worker

        if BRIEF in config.workerinput:
            register(Worker(config, settings, config.workerinput[BRIEF]), "dynamic_tcp_worker")
        return

    from .session import RunSession

    run = RunSession(config, settings)
    register(run, "dynamic_tcp_session")
    register(run.terminal, "dynamic_tcp_terminal")
    if settings.replay and _is_distributed(config):
        # Only one process can repeat an order exactly. xdist looks at these after us.
        config.option.dist, config.option.tx, config.option.numprocesses = "no", [], 0
    if _is_distributed(config):
        from .xdist.controller import Controller

        register(Controller(run), "dynamic_tcp_controller")
    else:
        from .loop.in_process import InProcessRun

        register(InProcessRun(run), "dynamic_tcp_local")


def _is_distributed(config: pytest.Config) -> bool:
    wanted = config.getoption("dist", "no") != "no" and bool(config.getoption("tx", None))
    return wanted and not config.getoption("collectonly")
