"""Scoring strategies on old runs, without running any test.

Each run of a history is ordered by the plugin's own model and engine, which have learned only from
the runs before it. docs/reference/command.md defines the simulation.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...ranking.planner import Planner, Suite
from ...ranking.prior import PRIOR
from ...ranking.summary import TrainingRun
from ...ranking.training import inherit_function_history, rows_with_verdict, training_run
from ...schedule.arrays import Flags, Floats
from ...schedule.blocks import build_tree
from ...schedule.engine import Engine
from ...schedule.metrics import simulated_order
from ...schedule.strategy import Objective, Scheduler, Static, Strategy
from ...store.run import History, Run

WARM_UP_RUNS = 15
"""This many runs at the start of a history are learned from, but not scored."""
SHORTEST_SECONDS = 1e-6
"""A duration counts as at least this many seconds, so that nothing is divided by zero."""


class Oracle(str, Enum):
    """Static orders that know the verdicts, and so exist only in a simulation."""

    OPTIMAL = "optimal"
    WORST = "worst"


@dataclass(frozen=True)
class Contender:
    """A strategy to simulate, with the name under which its results are shown."""

    name: str
    strategy: Strategy
    oracle: Oracle | None = None
    """If set, the static order is made from the verdicts of the run that it orders."""

    @classmethod
    def parse(cls, name: str, base: Strategy) -> Contender:
        """Parse `STATIC[+SCHEDULER]`, and take the other settings from `base`.

        The scheduler is `none` unless one is named. Raises ValueError for an unknown name, and for
        `given`, which has no scores in a simulation.
        """
        static, plus, scheduler = name.partition("+")
        strategy = base._replace(scheduler=Scheduler(scheduler) if plus else Scheduler.NONE)
        if static in tuple(Oracle):
            return cls(name, strategy._replace(static=Static.GIVEN), Oracle(static))
        if static == Static.GIVEN:
            raise ValueError(name)
        return cls(name, strategy._replace(static=Static(static)))


@dataclass(frozen=True)
class SimulationSettings:
    """The settings of a simulation that are the same for all contenders."""

    warm_up: int = WARM_UP_RUNS
    """How many runs at the start are only learned from."""
    last: int | None = None
    """If set, only this many of the newest runs may be scored."""
    shuffles: int = 1
    """How many orders are drawn for each run when the static order is random."""
    whole_orders: bool = False
    """Whether the engine goes on choosing after the last failure, although no metric needs it."""

    def first_scored(self, history: History) -> int:
        """Return the position of the first run in a history that may be scored."""
        return max(self.warm_up, 0 if self.last is None else len(history.runs) - self.last)


@dataclass(frozen=True)
class SimulatedRun:
    """The order that one contender chose for one run.

    `tests`, `failed` and `seconds` are in that order, and hold only the tests that have a verdict.
    """

    contender: Contender
    number: int
    """The run's position in the history."""
    run: Run
    tests: Sequence[str]
    failed: Flags
    seconds: Floats
    shuffle: int
    """The number of this order among the run's random ones, from 0. Other static orders have 0."""


def simulate(
    history: History,
    contenders: Sequence[Contender],
    settings: SimulationSettings,
    weights: Mapping[str, float] = PRIOR,
    on_run: Callable[[], object] = lambda: None,
) -> Iterator[SimulatedRun]:
    """Yield the order that each contender would have chosen for each scored run, oldest first.

    A run is scored if the `settings` allow it and it has both a pass and a failure. Every run is
    learned from, but only after it has been ordered. There are no blocks and no footprints. The
    model uses the given `weights`, and `on_run` is called after each run, to show progress.
    """
    planners = _planners(contenders, weights)
    # A shared planner appears here once, so that it learns each run only once.
    learners = {planner: contender for contender, planner in planners.items()}
    for number, run in enumerate(history.runs):
        results = training_run(run)
        seconds = true_seconds(run)
        for planner in learners:
            inherit_function_history(planner, results.tests)
        if number >= settings.first_scored(history) and results.mixed:
            tree = build_tree(len(results.tests))
            for contender, planner in planners.items():
                oracle_scores = _oracle_scores(contender, results, seconds)
                suite = Suite(results.tests, results.changed, oracle_scores)
                shuffles = settings.shuffles if contender.strategy.static is Static.RANDOM else 1
                for shuffle in range(shuffles):
                    seed = zlib.crc32(b"%d %d" % (number, shuffle))
                    scores = planner.scores(suite, contender.strategy._replace(seed=seed))
                    engine = Engine(tree, scores)
                    order = simulated_order(
                        engine, results.failed, to_the_end=settings.whole_orders
                    )
                    tests = [results.tests[test] for test in order]
                    failed = results.failed[order]
                    yield SimulatedRun(
                        contender, number, run, tests, failed, seconds[order], shuffle
                    )
        for planner, contender in learners.items():
            planner.learn(results, given=_oracle_scores(contender, results, seconds))
        on_run()


def _planners(
    contenders: Sequence[Contender], weights: Mapping[str, float]
) -> dict[Contender, Planner]:
    """Return each contender's planner. All share one, apart from those that tune themselves."""
    fixed = [contender.strategy for contender in contenders if not contender.strategy.self_tuning]
    # A planner keeps the recent runs that `cp` needs only if it is made for a `cp` strategy.
    with_cp = (strategy for strategy in fixed if strategy.scheduler is Scheduler.CP)
    shared = Planner(next(with_cp, Strategy()), weights)
    return {
        c: Planner(c.strategy, weights) if c.strategy.self_tuning else shared for c in contenders
    }


def true_seconds(run: Run) -> Floats:
    """Return the durations that the metrics use, for the tests of a run that have a verdict.

    An unknown duration is taken to be the run's median, or one second if none is known.
    """
    seconds = np.array(run.durations, dtype=float)[rows_with_verdict(run)]
    known = np.isfinite(seconds)
    seconds[~known] = np.median(seconds[known]) if known.any() else 1.0
    return seconds.clip(min=SHORTEST_SECONDS)


def _oracle_scores(
    contender: Contender, results: TrainingRun, seconds: Floats
) -> list[float] | None:
    """Return an oracle's static scores for a run, or None if the contender is no oracle."""
    if contender.oracle is None:
        return None
    gain = results.failed.astype(float)
    if contender.strategy.objective is Objective.TIME:
        gain /= seconds
    scores: list[float] = (gain if contender.oracle is Oracle.OPTIMAL else -gain).tolist()
    return scores
