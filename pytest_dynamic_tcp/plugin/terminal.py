"""All that we print: a header line, notes after collection, and the summary. Nothing between tests."""

from __future__ import annotations

import math
import shlex
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pytest

from ..history.run import Run, Verdict
from ..schedule.strategy import Scheduler, Static, Strategy
from ..wording import counted, duration, printable
from .collection.collected import HOOK
from .collection.planning import Plan
from .loop.budget import Deadline
from .notices import Notices
from .options import Granularity
from .recording.history_access import HistoryAccess
from .recording.order_file import worker_file
from .recording.recorder import Recorder
from .settings import Settings

PREFIX = "dynamic-tcp: "
_MOST_NAMED = 3


class Terminal:
    def __init__(
        self, config: pytest.Config, settings: Settings, history: HistoryAccess, notices: Notices
    ) -> None:
        self._config, self._settings, self._history, self._notices = (
            config,
            settings,
            history,
            notices,
        )
        self._announced: Strategy | None = None
        self._gain: list[str] = []
        self._said = False
        self.plan: Plan | None = None
        self.deadline = Deadline()
        self.gone: Sequence[str] = ()
        self.left_out = 0
        self.foreign_loop = False

    @property
    def _verbosity(self) -> int:
        return int(self._config.getoption("verbose", 0) or 0)

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_header(self) -> str:
        self._announced = self._settings.strategy(
            hooked=bool(getattr(self._config.hook, HOOK).get_hookimpls())
        )
        entries, settings = self._history.entries, self._settings
        red = sum(entry.red for entry in entries)
        parts = [
            f"replay of {settings.replay}" if settings.replay else _describe(self._announced),
            f"granularity {settings.granularity.value}"
            if settings.granularity is not Granularity.AUTO
            else "",
            f"budget {settings.budget.text}" if settings.budget else "",
            f"{counted(len(entries), 'run')} of history ({red} red)"
            if entries
            else "no history yet",
            "read-only" if settings.readonly else "",
            f"{shuffler}'s shuffle is the collected order"
            if (shuffler := _shuffler(self._config))
            else "",
        ]
        return PREFIX + printable("; ".join(filter(None, parts)))

    @pytest.hookimpl(optionalhook=True)
    def pytest_report_collectionfinish(self) -> list[str]:
        return self.plan_lines()

    def plan_lines(self) -> list[str]:
        return (
            [PREFIX + printable(line) for line in self._about_plan()]
            if self._verbosity >= 0
            else []
        )

    def ended(self, recorder: Recorder, run: Run, stored: bool) -> None:
        first = recorder.first_failure
        if first is None or self.plan is None:
            return
        line = f"first failure at test {first.position} of {len(self.plan.order)}, after {duration(first.seconds)}"
        if self.plan.kept_because is None:
            place = run.verdicts.index(Verdict.FAIL)
            estimate = _time_until(place, run, self.plan, recorder.seconds)
            line += (
                f"; in collected order: test {place + 1}, after an estimated {duration(estimate)}"
            )
        self._gain = [line]
        if stored:
            replay = run.id + (f":gw{first.worker}" if first.worker >= 0 else "")
        elif self._settings.order_file:
            replay = shlex.quote(str(worker_file(self._settings.order_file, first.worker)))
        else:
            self._gain.append(
                "this order is not stored; --tcp-order-file=FILE writes one that --tcp-replay can repeat"
            )
            return
        self._gain.append(f"repeat this order with --tcp-replay={replay}")

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        self._said = True
        for line in self._must_say():
            terminalreporter.write_line(PREFIX + printable(line), yellow=True)
        if self._verbosity >= 0:
            for line in self._gain:
                terminalreporter.write_line(PREFIX + printable(line))
            if self.foreign_loop:
                terminalreporter.write_line(
                    f"{PREFIX}another plugin ran the loop, so the static order was kept"
                )

    def pytest_unconfigure(self) -> None:
        if not self._said:  # `--no-summary`, `-p no:terminal`, or a usage error.
            for line in self._must_say():
                print(PREFIX + printable(line), file=sys.stderr)

    def _must_say(self) -> Iterator[str]:
        """Even under `-q`."""
        for text in self._notices.warnings.values():
            yield f"warning: {text}"
        if self.gone:
            names = ", ".join(name[:200] for name in self.gone[:_MOST_NAMED]) + ", ..." * (
                len(self.gone) > _MOST_NAMED
            )
            yield f"warning: the replayed order lists {counted(len(self.gone), 'test')} not collected now: {names}"
        if self.left_out and self._settings.budget and self.plan:
            yield (
                f"the budget of {self._settings.budget.text} is spent: {self.left_out} of "
                f"{counted(len(self.plan.order), 'test')} did not run, so this is no verdict on the whole suite"
            )

    def _about_plan(self) -> Iterator[str]:
        plan = self.plan
        if plan is None or not plan.keys:
            return
        if plan.kept_because:
            yield f"not reordering, because {plan.kept_because}"
        elif self._announced and plan.strategy != self._announced:
            yield f"in force after collection: {_describe(plan.strategy)}"
        if self._settings.budget and self.deadline.seconds is None and plan.seconds is None:
            yield "no durations are known yet, so the budget leaves nothing out"
        if self._verbosity > 0 and plan.tree is not None:
            held = Counter[str]()
            for group in plan.tree.all_groups():
                held[group.reason] += len(group.tests)
            largest = ", ".join(
                f"{reason} ({count} tests)" for reason, count in held.most_common(_MOST_NAMED)
            )
            line = f"{counted(len(plan.keys), 'test')}; {counted(plan.tree.movable_pieces(), 'piece')} can move"
            yield f"{line}; held together by {largest}" if held else line


def _describe(strategy: Strategy) -> str:
    static = {Static.GIVEN: "hook", Static.RANDOM: f"random (seed {strategy.seed})"}.get(
        strategy.static
    )
    parts = [f"{static or strategy.static.value} + {strategy.scheduler.value}"]
    if strategy.static is Static.LEARNED:
        parts.append(f"objective {strategy.objective.value}")
    if strategy.scheduler is not Scheduler.NONE:
        chosen = {"k": strategy.k, "history length": strategy.history_length}
        parts += (f"{name} {value}" for name, value in chosen.items() if value is not None)
    return ", ".join(parts)


def _shuffler(config: pytest.Config) -> str | None:
    if config.getoption("randomly_reorganize", False):
        return "pytest-randomly"
    chosen = (
        str(config.getoption(f"random_order_{name}", "default:")) for name in ("bucket", "seed")
    )
    if config.getoption("random_order_enabled", False) or not all(
        value.startswith("default:") for value in chosen
    ):
        return "pytest-random-order"
    return None


def _time_until(place: int, run: Run, plan: Plan, wall: float) -> float:
    """When the test at this place would have ended in collected order, from this run's durations where it has them."""
    known = [seconds for seconds in run.durations if not math.isnan(seconds)]
    typical = sum(known) / max(len(known), 1)
    workers = len(set(run.workers or [0]))
    between_tests = max(wall * workers - sum(known), 0.0) / len(run.executed)
    seconds = [
        between_tests
        + (seconds if not math.isnan(seconds) else plan.seconds[test] if plan.seconds else typical)
        for test, seconds in enumerate(run.durations[: place + 1])
    ]
    return sum(seconds[:-1]) / workers + seconds[-1]
