"""The lines after the last test: warnings, the tests that were left out, and the first failure."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pytest

from ..nodeids import file_of
from ..store.measurement import Measurement
from ..store.notes.impact import Invalidation
from ..store.run import NO_WORKER, OrderedBy
from ..wording import abbreviated_list, command_line, counted, duration, our_line, printable
from .advice import replay_command
from .collection.plan import Plan
from .measuring import Miss
from .notices import print_late
from .recording.recorder import RecordedRun
from .session import LeftOut, RunSession

_MOST_REASONS = 5
"""The limit for the lines about changes, and for those about fallbacks."""


class Terminal:
    """The plugin that adds our lines to pytest's summary. The guard also prints through it."""

    def __init__(self, run: RunSession) -> None:
        self._run = run
        self._shown: set[str] = set()

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        """Print the warnings, and the result unless the guard is yet to verify it."""
        for line in self._new_warning_lines():
            terminalreporter.write_line(line, yellow=True)
        if not self._run.awaits_verification:
            for line in *self.result_lines(), *self.miss_lines():
                terminalreporter.write_line(our_line(line))

    @property
    def has_reporter(self) -> bool:
        return self._run.config.pluginmanager.has_plugin("terminalreporter")

    @property
    def is_quiet(self) -> bool:
        return self._run.verbosity < 0

    def say(self, line: str) -> None:
        """Print one of our lines at once, even under `-q` or after pytest has ended."""
        self.write(our_line(line) + "\n")

    def write(self, text: str) -> None:
        """Print text at once. What the stream cannot encode is escaped, as pytest does it."""
        stream = sys.stdout if self.has_reporter else sys.stderr
        encoding = getattr(stream, "encoding", None) or "ascii"
        with suppress(OSError, ValueError):  # A test has closed the stream.
            stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            stream.flush()

    def result_lines(self) -> list[str]:
        """Return the lines about the run's result, or none under `-q`.

        While a verification is pending, the summary omits them, and the guard prints them later.
        """
        return [] if self.is_quiet else list(_about_result(self._run))

    def miss_lines(self) -> list[str]:
        """Return the line on a failure that `--tcp-affected` would have left out, if any."""
        miss = self._run.miss
        return [_about_miss(miss, self._run.config)] if miss else []

    def pytest_unconfigure(self) -> None:
        """Print the warnings that no summary has shown, as after a usage error."""
        for line in self._new_warning_lines():
            print_late(line)

    def _new_warning_lines(self) -> list[str]:
        """Return the warnings and tracebacks that have not been shown yet, and mark them as shown.

        These are printed even under `-q`.
        """
        texts = [*map(our_line, _warnings(self._run)), *self._run.notices.tracebacks]
        new = [text for text in texts if text not in self._shown]
        self._shown.update(new)
        return [printable(line) for text in new for line in text.splitlines()]


def _warnings(run: RunSession) -> Iterator[str]:
    """Yield the lines that are shown even under `-q`: warnings, and tests that were left out."""
    settings, plan = run.settings, run.plan
    for text in run.notices.warnings.values():
        yield f"warning: {text}"
    if name := settings.snapshot_deleting_option:
        yield f"no test is left out, since the option {name} might delete its snapshots"
    if settings.affected:
        if git_failure := run.history.survey.git_failure:
            yield f"git cannot list the files ({git_failure}), so the folder was searched"
        yield from about_affected(plan, run.left_out)
    if plan is None:
        return
    if plan.gone:
        yield (
            f"warning: the replayed order lists {counted(len(plan.gone), 'test')} "
            f"not collected now: {abbreviated_list(plan.gone)}"
        )
    if run.loop_end.left_out and settings.budget:
        yield (
            f"the budget of {settings.budget.text} is spent: {run.loop_end.left_out} of "
            f"{counted(len(plan.order), 'test')} did not run, "
            "so this is no verdict on the whole suite"
        )


def about_affected(plan: Plan | None, left_out: LeftOut) -> Iterator[str]:
    """Yield how many tests `--tcp-affected` has run, and why. The numbers add up."""
    chosen = len(plan.order) if plan else 0
    line = f"{counted(chosen, 'test')} affected, {left_out.tests:,} left out"
    if left_out.files:
        line += f" ({counted(left_out.files, 'file')} not collected)"
    if not chosen and left_out.tests:
        yield f"{line}: nothing that they depend on has changed"
    elif chosen:
        yield f"{line}, so this is no verdict on the whole suite" if left_out.tests else line
    if plan is not None:
        yield from _reasons(plan.reasons_to_run())
    if left_out.disables_cov_fail_under:
        yield "--cov-fail-under is not applied, since tests were left out"


def _reasons(reasons: Mapping[Invalidation, Sequence[str]]) -> Iterator[str]:
    largest_first = sorted(reasons, key=lambda each: (-len(reasons[each]), each.reason))
    for is_fallback, noun in (False, "other reason"), (True, "other fallback"):
        group = [each for each in largest_first if each.is_fallback == is_fallback]
        shown = _MOST_REASONS + (len(group) == _MOST_REASONS + 1)
        for each in group[:shown]:
            link = "as a fallback, since" if is_fallback else "since"
            yield f"  {len(reasons[each]):,} {link} {each.reason}"
        if rest := group[shown:]:
            yield f"  {sum(len(reasons[each]) for each in rest):,} for {counted(len(rest), noun)}"


def _about_result(run: RunSession) -> Iterator[str]:
    """Yield the lines on when the first failure came, and on how to repeat the order."""
    plan, recorded = run.plan, run.recorded
    if plan is not None and recorded is not None and (first := recorded.first_failure):
        line = (
            f"first failure at test {first.position} of {len(plan.order)}, "
            f"after {duration(first.seconds)}"
        )
        has_moved = any(test != place for place, test in enumerate(recorded.run.executed))
        measurement = Measurement.of(recorded.run)
        collected = measurement.in_collected_order if measurement else None
        if plan.ordered_by is OrderedBy.PLUGIN and has_moved and collected:
            line += f"; in collected order: test {collected.place}"
            if collected.seconds is not None:
                line += f", after an estimated {duration(collected.seconds)}"
        yield line
        if has_moved or run.settings.order_file or first.worker != NO_WORKER:
            yield _how_to_replay(run, recorded, first.worker)
    if run.loop_end.foreign:
        yield "another plugin ran the tests, so results did not change the order"


def _about_miss(miss: Miss, config: pytest.Config) -> str:
    """Return the line on a failure that `--tcp-affected` would have left out."""
    rule = f"{miss.file} -> {file_of(miss.key)}"
    if config.inipath is not None and config.inipath.suffix == ".toml":
        rule = json.dumps([rule], ensure_ascii=False)
    others = f" and {counted(miss.count - 1, 'other failure')}" if miss.count > 1 else ""
    return (
        f"--tcp-affected would have missed {miss.key}{others}, although {miss.file} has changed; "
        f"if that is the cause, add to pytest's configuration: dynamic_tcp_depends = {rule}"
    )


def _how_to_replay(run: RunSession, recorded: RecordedRun, worker: int) -> str:
    run_id = recorded.run.id if recorded.stored else None
    words = replay_command(run.config, run.settings, run_id, worker)
    if words is None:
        return "to replay such an order later, keep the file that --tcp-order-file=FILE writes"
    return f"repeat this order with: {command_line(words)}"
