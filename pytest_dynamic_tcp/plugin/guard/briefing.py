"""Making a `Case` of what the session knows."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ...history.run import Run
from .. import hints
from ..collection.planning import Plan
from ..options import GuardMode
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunSession
from . import memory
from .case import Case, Ending, Policy, Surprise, hang_limit, timings
from .command import Command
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

    def hang_limit(self, recorder: Recorder, test: int) -> float:
        """For the watchdog. A test in collected order may take as long as it likes."""
        longest = self._plan.longest if self._plan else None
        if not longest or recorder.is_in_collected_order():
            return math.inf
        slowest_other = 0.0 if longest[test] else max(longest)
        return hang_limit(longest[test], slowest_other, self._slowest_fixture())

    def case_for(self, recorded: RecordedRun, cut_short: tuple[int, Ending] | None) -> Case | None:
        """None if there is no surprise. `cut_short` is the test that ended the run, and how."""
        run = recorded.run
        skipped = memory.unexcused(recorded.skipped, self._plan.excused if self._plan else ())
        if not recorded.errors and not skipped and not cut_short:
            return None
        known = memory.after_run(self._run.history.plain, run, recorded.errors, skipped)
        since, reaching = self._recent_since(), self._reaching()
        results = sort_results(run, recorded.errors, set(skipped), known, since, reaching)
        surprises = results.surprises
        if cut_short is not None:
            test, ending = cut_short
            surprises = [surprise for surprise in surprises if surprise.test != test]
            surprises.append(Surprise(test, ending))
        if not surprises:
            return None
        return replace(
            self.case_of(run, surprises),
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
        seconds, limits = timings(run, expected, longest, self._slowest_fixture())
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
            startup_seconds=self._startup_seconds + self._slowest_fixture(),
            lessons=self._run.lessons,
            recent_incidents=len(incidents),
        )

    def _reaching(self) -> Collection[int] | None:
        if self._plan is None or self._plan.changes is None:
            return None
        return self._plan.changes.for_why.chances.keys()

    def _slowest_fixture(self) -> float:
        return max(self._run.history.fixtures.seconds.values(), default=0.0)

    def _recent_since(self) -> float:
        older = self._run.history.entries[:-RECENT_RUNS]
        return (older[-1].started or 0.0) if older else 0.0
