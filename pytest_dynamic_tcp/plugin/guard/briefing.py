"""Making a `Case` of what the session knows."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ...history.run import Run
from .. import hints
from ..collection.planning import Plan
from ..options import GuardMode
from ..session import RunSession
from .case import Case, Ending, Policy, Surprise, timings
from .command import Command
from .memory import Stock
from .surprises import sort_results

RECENT_RUNS = 20
"""How far back lessons count as recent, and a confirmed failure is trusted. A repeat is a run."""
_SEED_OPTIONS = ("randomly_seed", "random_order_seed")


class Briefing:
    def __init__(
        self,
        run: RunSession,
        command: Command,
        plan: Plan | None = None,
        startup_seconds: float = 0.0,
    ) -> None:
        self._run = run
        self._command = command
        self._plan = plan
        self._startup_seconds = startup_seconds

    def policy(self) -> Policy:
        repeats = self._run.settings.guard is GuardMode.REPEAT
        return Policy(repeats, self._run.history.writable_folder)

    def case_for(self, stock: Stock, cut_short: tuple[int, Ending] | None) -> Case | None:
        """None if there is no surprise. `cut_short` is the test that ended the run, and how."""
        run = stock.run
        results = sort_results(stock, self._recent_since(), self._reaching())
        surprises = results.surprises
        if cut_short is not None:
            test, ending = cut_short
            surprises = [surprise for surprise in surprises if surprise.test != test]
            surprises.append(Surprise(test, ending))
        if not surprises:
            return None
        return self.case_of(run, surprises)._replace(
            reports_since=self._command.began_at,
            is_red_anyway=results.is_red_anyway,
            flaky_failures=results.flaky_failures,
            is_cut_short=cut_short is not None,
        )

    def case_of(self, run: Run, surprises: Sequence[Surprise]) -> Case:
        config, history = self._run.config, self._run.history
        options = {name: config.getoption(name, None) for name in _SEED_OPTIONS}
        options = {name: value for name, value in options.items() if value is not None}
        expected = self._plan.seconds if self._plan else None
        longest = self._plan.longest if self._plan else None
        seconds, limits = timings(run, expected, longest, history.fixtures.slowest())
        since = self._recent_since()
        incidents = {lesson.learned_at for lesson in history.lessons if lesson.learned_at > since}
        return Case(
            command=self._command._replace(
                options=options,
                plain_run=[*hints.launcher(), *hints.options_for_plain_run(config)],
                selection=hints.arguments_for_replay(config),
            ),
            root=config.rootpath,
            run=run,
            surprises=surprises,
            seconds=seconds,
            hang_limits=limits,
            startup_seconds=self._startup_seconds + history.fixtures.slowest(),
            lessons=self._run.lessons,
            recent_incidents=len(incidents),
        )

    def _reaching(self) -> Collection[int] | None:
        if self._plan is None or self._plan.changes is None:
            return None
        return self._plan.changes.reach.chances.keys()

    def _recent_since(self) -> float:
        older = self._run.history.entries[:-RECENT_RUNS]
        return (older[-1].started or 0.0) if older else 0.0
