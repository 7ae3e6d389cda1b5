"""Puts the plugin together for this process: a plain run, xdist's controller, or a worker."""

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
        from .xdist.protocol import KEY
        from .xdist.worker import Worker

        if KEY in config.workerinput:
            register(Worker(config, settings, config.workerinput[KEY]), "dynamic_tcp_worker")
        return

    from .session import RunSession
    from .terminal import Terminal

    run = RunSession(config, settings)
    terminal = Terminal(config, settings, run.summarize)
    register(run, "dynamic_tcp_session")
    register(terminal, "dynamic_tcp_terminal")
    if settings.replay and _is_distributed(config):
        # Only one process can repeat an order exactly. xdist looks at these after us.
        config.option.dist, config.option.tx, config.option.numprocesses = "no", [], 0
    if _is_distributed(config):
        from .xdist.controller import Controller

        register(Controller(run, terminal.print_plan), "dynamic_tcp_controller")
    else:
        from .loop.in_process import InProcessRun

        register(InProcessRun(run), "dynamic_tcp_in_process")


def _is_distributed(config: pytest.Config) -> bool:
    wanted = config.getoption("dist", "no") != "no" and bool(config.getoption("tx", None))
    return wanted and not config.getoption("collectonly")
