"""When our lines are printed: in the header, after collection, and in the summary."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from typing import Any, TextIO

import pytest

from ..schedule.strategy import Strategy
from ..wording import our_line, printable
from . import messages
from .collection.description import HOOK
from .collection.other_plugins import shuffler_of
from .settings import Settings
from .summary import RunSummary


class Terminal:
    """Between tests, only `announcements` prints."""

    def __init__(
        self, config: pytest.Config, settings: Settings, summarize: Callable[[], RunSummary]
    ) -> None:
        self._config = config
        self._settings = settings
        self._summarize = summarize
        self._announced: Strategy | None = None
        self._shown: set[str] = set()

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
        summary = self._summarize()
        plan = summary.plan
        if plan is None or not plan.keys or self._verbosity < 0:
            return []
        lines = list(messages.about_plan(summary, plan, self._settings, self._announced))
        lines += messages.about_blocks(plan, verbose=self._verbosity > 0)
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
        if self._verbosity >= 0 and not summary.in_doubt:
            for line in _ours(messages.about_result(summary, self._settings, self._config)):
                terminalreporter.write_line(line)

    def say(self, line: str) -> None:
        """At once, and even under `-q`. It works after pytest has ended, too."""
        has_terminal = self._config.pluginmanager.has_plugin("terminalreporter")
        print_line(line, sys.stdout if has_terminal else sys.stderr)

    def say_if_not_quiet(self, line: str) -> None:
        if self._verbosity >= 0:
            self.say(line)

    def say_result(self) -> None:
        """What the summary left out while the result was in doubt."""
        for line in messages.about_result(self._summarize(), self._settings, self._config):
            self.say_if_not_quiet(line)

    def say_late_warnings(self) -> None:
        for line in self._warning_lines(self._summarize()):
            print(line, file=sys.stderr, flush=True)

    def pytest_unconfigure(self) -> None:
        self.say_late_warnings()  # After `--no-summary`, `-p no:terminal`, or a usage error.

    def _warning_lines(self, summary: RunSummary) -> list[str]:
        """What must be said even under `-q`, and has not been said yet."""
        texts = [*_ours(messages.warnings(summary, self._settings)), *summary.tracebacks]
        new = [text for text in texts if text not in self._shown]
        self._shown.update(new)
        return [printable(line) for text in new for line in text.splitlines()]


def print_line(line: str, stream: TextIO | None = None) -> None:
    """What the stream cannot encode is escaped, as pytest does it."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "ascii"
    text = our_line(line).encode(encoding, "backslashreplace").decode(encoding)
    print(text, file=stream, flush=True)


def _ours(lines: Iterable[str]) -> list[str]:
    return [our_line(line) for line in lines]
