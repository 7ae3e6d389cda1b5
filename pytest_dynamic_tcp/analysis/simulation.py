"""Simulating a history through the plugin's own engine. docs/command.md defines the simulation."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..history.run import History, Run
from ..model.planner import Planner, Suite
from ..model.prior import PRIOR
from ..model.summary import Outcome
from ..model.training import introduce, judged_rows, outcome_of
from ..schedule.arrays import Flags, Floats
from ..schedule.blocks import build_tree
from ..schedule.engine import Engine
from ..schedule.metrics import play
from ..schedule.strategy import Objective, Scheduler, Static, Strategy

WARM_UP = 15  # Runs that are learned from, but not scored.
SHORTEST = 1e-6  # Seconds.


class Oracle(str, Enum):
    """Static orders that know the verdicts, and so exist only in a simulation."""

    OPTIMAL = "optimal"
    WORST = "worst"


@dataclass(frozen=True)
class Contender:
    name: str
    strategy: Strategy
    oracle: Oracle | None = None

    @classmethod
    def parse(cls, name: str, base: Strategy) -> Contender:
        """From `STATIC[+SCHEDULER]`. Raises ValueError."""
        static, plus, scheduler = name.partition("+")
        strategy = base._replace(scheduler=Scheduler(scheduler) if plus else Scheduler.NONE)
        if static in tuple(Oracle):
            return cls(name, strategy._replace(static=Static.GIVEN), Oracle(static))
        if static == Static.GIVEN:
            raise ValueError(name)
        return cls(name, strategy._replace(static=Static(static)))


@dataclass(frozen=True)
class Rules:
    warm_up: int = WARM_UP
    last: int | None = None
    """Score only among this many of the newest runs."""
    shuffles: int = 1
    """How many orders a random static gets in each run."""
    whole_orders: bool = False
    """Go on choosing after the last failure, although no metric needs it."""

    def first_scored(self, history: History) -> int:
        return max(self.warm_up, 0 if self.last is None else len(history.runs) - self.last)


@dataclass(frozen=True)
class Played:
    """One scored run under one contender. `failed` and `seconds` are in the chosen order."""

    contender: Contender
    number: int
    """The run's position in the history."""
    run: Run
    tests: Sequence[str]
    failed: Flags
    seconds: Floats
    shuffle: int


def simulate(
    history: History,
    contenders: Sequence[Contender],
    rules: Rules,
    prior: Mapping[str, float] = PRIOR,
    on_run: Callable[[], object] = lambda: None,
) -> Iterator[Played]:
    planners = _planners(contenders, prior)
    learners = {planner: contender for contender, planner in planners.items()}
    for number, run in enumerate(history.runs):
        outcome = outcome_of(run)
        seconds = true_seconds(run)
        for planner in learners:
            introduce(planner, outcome.tests)
        if number >= rules.first_scored(history) and outcome.mixed:
            tree = build_tree(len(outcome.tests))
            for contender, planner in planners.items():
                foresight = _foresight(contender, outcome, seconds)
                suite = Suite(outcome.tests, outcome.changed, foresight)
                shuffles = rules.shuffles if contender.strategy.static is Static.RANDOM else 1
                for shuffle in range(shuffles):
                    seed = zlib.crc32(b"%d %d" % (number, shuffle))
                    scores = planner.scores(suite, contender.strategy._replace(seed=seed))
                    engine = Engine(tree, scores)
                    order = play(engine, outcome.failed, to_the_end=rules.whole_orders)
                    tests = [outcome.tests[test] for test in order]
                    failed = outcome.failed[order]
                    yield Played(contender, number, run, tests, failed, seconds[order], shuffle)
        for planner, contender in learners.items():
            planner.learn(outcome, given=_foresight(contender, outcome, seconds))
        on_run()


def _planners(
    contenders: Sequence[Contender], prior: Mapping[str, float]
) -> dict[Contender, Planner]:
    """Contenders share a planner, apart from those that tune themselves."""
    fixed = [contender.strategy for contender in contenders if not contender.strategy.self_tuning]
    with_cp = (strategy for strategy in fixed if strategy.scheduler is Scheduler.CP)
    shared = Planner(next(with_cp, Strategy()), prior)
    return {c: Planner(c.strategy, prior) if c.strategy.self_tuning else shared for c in contenders}


def true_seconds(run: Run) -> Floats:
    """What the metrics count. An unknown duration is taken to be the run's median."""
    seconds = np.array(run.durations, dtype=float)[judged_rows(run)]
    known = np.isfinite(seconds)
    seconds[~known] = np.median(seconds[known]) if known.any() else 1.0
    return seconds.clip(min=SHORTEST)


def _foresight(contender: Contender, outcome: Outcome, seconds: Floats) -> list[float] | None:
    if contender.oracle is None:
        return None
    gain = outcome.failed.astype(float)
    if contender.strategy.objective is Objective.TIME:
        gain /= seconds
    scores: list[float] = (gain if contender.oracle is Oracle.OPTIMAL else -gain).tolist()
    return scores
