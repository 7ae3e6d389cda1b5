"""When our lines are printed: in the header, after collection, and in the summary."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from typing import Any

import pytest

from ..schedule.strategy import Strategy
from ..wording import printable
from . import messages
from .collection.collected import HOOK
from .collection.constraints import shuffler_of
from .settings import Settings
from .summary import RunSummary

PREFIX = "dynamic-tcp: "


class Terminal:
    """Prints nothing between tests, since IDEs parse that stream."""

    def __init__(
        self, config: pytest.Config, settings: Settings, summarize: Callable[[], RunSummary]
    ) -> None:
        self._config = config
        self._settings = settings
        self._summarize = summarize
        self._announced: Strategy | None = None
        self._has_warned = False

    @property
    def _verbosity(self) -> int:
        return int(self._config.getoption("verbose", 0) or 0)

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_header(self) -> list[str]:
        hooked = bool(getattr(self._config.hook, HOOK).get_hookimpls())
        self._announced = self._settings.strategy(hooked=hooked)
        shuffler = shuffler_of(self._config)
        line = messages.header(self._summarize(), self._settings, self._announced, shuffler)
        return _ours([line])

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_collectionfinish(self) -> list[str]:
        plan = self._summarize().plan
        if plan is None or not plan.keys or self._verbosity < 0:
            return []
        lines = list(messages.about_plan(plan, self._settings, self._announced))
        if self._verbosity > 0 and plan.tree is not None:
            lines.append(messages.about_blocks(plan.tree))
        return _ours(lines)

    def print_plan(self) -> None:
        """For xdist's controller, which collects nothing, so that pytest never asks."""
        if reporter := self._config.pluginmanager.get_plugin("terminalreporter"):
            for line in self.pytest_report_collectionfinish():
                reporter.write_line(line)

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        summary = self._summarize()
        for line in self._warning_lines(summary):
            terminalreporter.write_line(line, yellow=True)
        if self._verbosity >= 0:
            for line in _ours(messages.about_result(summary, self._settings)):
                terminalreporter.write_line(line)

    def pytest_unconfigure(self) -> None:
        if not self._has_warned:  # `--no-summary`, `-p no:terminal`, or a usage error.
            for line in self._warning_lines(self._summarize()):
                print(line, file=sys.stderr)

    def _warning_lines(self, summary: RunSummary) -> list[str]:
        """What must be said even under `-q`."""
        self._has_warned = True
        lines = _ours(messages.warnings(summary, self._settings))
        for traceback in summary.tracebacks:
            lines += map(printable, traceback.splitlines())
        return lines


def _ours(lines: Iterable[str]) -> list[str]:
    return [PREFIX + printable(line) for line in lines]
