"""From earlier runs to an engine for the next one."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .adaptive import DEFAULT_K, AdaptiveScores, CoFailures, Stakes
from .arrays import Flags, Floats, Ints, probability
from .blocks import Block
from .cp import ConditionalScores
from .features import FEATURES, features
from .knowledge import Knowledge
from .model import Model, weighted_sum, with_intercept
from .outcome import Outcome
from .prior import PRIOR
from .scores import FixedScores, Scores
from .strategy import Objective, Scheduler, Static, Strategy
from .tuning import Tuner

COST_FLOOR = 0.02  # Of the mean duration, added to each: a duration of zero was rounded, and is not free.
RECENT_FAILURE_CAP = 50  # Runs. A failure longer ago than this is as good as none.
URGENCY = 8.0  # The factor that a test gains each time that a budget leaves it out.
_MOST_URGENT = 30


@dataclass(frozen=True)
class Suite:
    """What may be known of a run before it starts."""

    tests: Sequence[str]
    changed: Sequence[str] = ()
    given: Sequence[float] | None = None
    """The scores for `Static.GIVEN`, highest first."""
    fixture_seconds: Mapping[str, float] = field(default_factory=dict)

    def setup_seconds(self, block: Block) -> float:
        return sum(self.fixture_seconds.get(group.fixture, 0.0) for group in block.all_groups() if group.fixture)


class Planner:
    """Learns from runs, oldest first. `strategy` is the one that `cp` keeps its recent runs and tunes itself for."""

    def __init__(self, strategy: Strategy, prior: Mapping[str, float] = PRIOR) -> None:
        self.strategy = strategy
        self.knowledge = Knowledge()
        self.model = Model(np.array([prior[name] for name in FEATURES]))
        self.tuner = Tuner(strategy)
        self.recent: deque[tuple[Ints, Flags]] = deque(
            maxlen=self.tuner.longest if strategy.scheduler is Scheduler.CP else 0
        )

    def learn(self, outcome: Outcome, *, tune: bool = True, given: Sequence[float] | None = None) -> None:
        if outcome.mixed:
            if tune and self.strategy.self_tuning:
                ranks = self.ranks(Suite(outcome.tests, outcome.changed, given), self.strategy)
                self.tuner.learn(ranks, *self._recent_tables(outcome.tests), outcome.failed)
            self.model.learn(features(self.knowledge, outcome.tests, outcome.changed), outcome.failed)
        self.knowledge.learn(outcome)
        self.remember(outcome)

    def remember(self, outcome: Outcome) -> None:
        """Make it one of the recent runs that `cp` takes its probabilities from."""
        if self.recent.maxlen:
            self.recent.append((self.knowledge.rows(outcome.tests), outcome.failed))

    def scores(self, suite: Suite, strategy: Strategy) -> Scores:
        if strategy.scheduler is Scheduler.ADAPTIVE:
            return self._adaptive(suite, strategy)
        ranks = self.ranks(suite, strategy)
        if strategy.scheduler is Scheduler.NONE:
            return FixedScores(ranks.tolist())
        k, length = self.tuner.best()
        failed, passed = self._recent_tables(suite.tests)
        return ConditionalScores(ranks, failed[-length:], passed[-length:], k)

    def ranks(self, suite: Suite, strategy: Strategy) -> Ints:
        """Each test's place in the static order, from 0."""
        if strategy.static is Static.LEARNED:
            stakes = self.stakes(suite, strategy)
            return _ranks_by(probability(stakes.log_odds) * stakes.urgency / stakes.cost)
        ranks = _ranks_by(self._simple_scores(suite, strategy))
        return _ranks_by(self._urgency(suite, strategy) / (ranks + 1)) if strategy.budgeted else ranks

    def stakes(self, suite: Suite, strategy: Strategy) -> Stakes:
        rows = self.knowledge.rows(suite.tests)
        urgency = self._urgency(suite, strategy)
        seconds = self.knowledge.expected_seconds(rows)
        if strategy.static is Static.LEARNED:
            log_odds = weighted_sum(features(self.knowledge, suite.tests, suite.changed), self.model.weights())
        else:
            log_odds = -np.log1p(_ranks_by(self._simple_scores(suite, strategy)))
        log_odds = with_intercept(log_odds, min(self._typical_failures(rows), len(rows) / 2))
        if strategy.static is Static.LEARNED and strategy.objective is Objective.TIME and seconds.mean() > 0:
            return Stakes(log_odds, seconds + COST_FLOOR * seconds.mean(), urgency, suite.setup_seconds)
        return Stakes(log_odds, np.ones(len(rows)), urgency, lambda block: 0.0)

    def _adaptive(self, suite: Suite, strategy: Strategy) -> AdaptiveScores:
        rows = self.knowledge.rows(suite.tests)
        ran, failed = self.knowledge.red_tables(rows)
        ages = np.array([run.age for run in self.knowledge.red_runs])
        used = slice(-strategy.history_length if isinstance(strategy.history_length, int) else 0, None)
        k = strategy.k if isinstance(strategy.k, float | int) else DEFAULT_K
        together = CoFailures(ran[used], failed[used], ages[used])
        return AdaptiveScores(self.stakes(suite, strategy), self.knowledge.roster.families[:, rows], together, k)

    def _simple_scores(self, suite: Suite, strategy: Strategy) -> Floats:
        rows = self.knowledge.rows(suite.tests)
        if strategy.static is Static.RECENT_FAILURE:
            return -np.minimum(self.knowledge.records["since_failure"][rows], RECENT_FAILURE_CAP).astype(float)
        if strategy.static is Static.FASTEST:
            return -np.nan_to_num(self.knowledge.expected_seconds(rows))
        if strategy.static is Static.RANDOM:
            source = random.Random(strategy.seed)
            return np.array([source.random() for _ in suite.tests])
        if strategy.static is Static.GIVEN and suite.given is not None:
            return np.array(suite.given, dtype=float)
        return np.zeros(len(rows))

    def _urgency(self, suite: Suite, strategy: Strategy) -> Floats:
        rows = self.knowledge.rows(suite.tests)
        left_out = self.knowledge.records["left_out"][rows].astype(float) * strategy.budgeted
        return np.asarray(URGENCY ** np.minimum(left_out, _MOST_URGENT))

    def _typical_failures(self, rows: Ints) -> float:
        """How many of these tests a recent red run brought down."""
        counts = self.knowledge.red_tables(rows)[1].sum(axis=1)
        return float(np.median(counts[counts > 0][-15:])) if counts.any() else 1.0

    def _recent_tables(self, tests: Sequence[str]) -> tuple[Flags, Flags]:
        """Which of these tests failed, and which passed: a row per recent run."""
        rows = self.knowledge.rows(tests)
        failed, passed = np.zeros((2, len(self.recent), len(self.knowledge.roster)), dtype=bool)
        for index, (ran, verdicts) in enumerate(self.recent):
            failed[index, ran], passed[index, ran] = verdicts, ~verdicts
        return failed.take(rows, axis=1), passed.take(rows, axis=1)


def _ranks_by(scores: Floats) -> Ints:
    """Highest first; ties keep collected order."""
    ranks = np.empty(len(scores), dtype=np.intp)
    ranks[np.argsort(-scores, kind="stable")] = np.arange(len(scores))
    return ranks
