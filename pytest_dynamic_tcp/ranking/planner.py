"""The planner, which learns from earlier runs and scores the tests of the next one.

Start at `Planner`. docs/explanation/method.md has the formulas.
"""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..schedule.adaptive import DEFAULT_K, AdaptiveScores, CoFailures, Estimates
from ..schedule.arrays import Flags, Floats, Ints, probability
from ..schedule.blocks import Block
from ..schedule.cp import ConditionalScores
from ..schedule.engine import FixedScores, Scores
from ..schedule.guided import GuidedScores, PrioritySignals
from ..schedule.strategy import Scheduler, Static, Strategy
from .features import costs, features
from .logistic import weighted_sum, with_intercept
from .prior import PRIOR
from .summary import HistorySummary, TrainingRun
from .tuning import Tuner

# The typical number of failures in a red run is the median over this many of the newest.
TYPICAL_RED_RUNS = 15
# The static order `recent-failure` ranks alike all tests that have passed this many runs in a row.
RECENT_FAILURE_CAP = 50
# A test's score is multiplied by this factor for each run in a row whose budget left it out.
URGENCY_FACTOR = 8.0
# That factor applies at most this often, which outweighs any score and is far from an overflow.
_MAX_TIMES_LEFT_OUT = 30
_PRECEDENCE_FACTOR = 1e60
"""Under a budget, the factor on the score of a test that covers a change.

It puts that test ahead of all that have merely been left out. A test that failed last time gets the
factor twice, and so comes first.
"""


class Suite(NamedTuple):
    """The tests of a coming run, and what is known of that run before it starts."""

    tests: Sequence[str]
    """The keys of the tests, in collected order."""
    changed: Sequence[str] = ()
    """The files that have changed since the last run."""
    given: Sequence[float] | None = None
    """The score of each test for `Static.GIVEN`. The test with the highest runs first."""
    fixture_seconds: Mapping[str, float] = {}
    """What each higher-scoped fixture costs, as in `FixtureFacts.seconds`."""
    tree: Block | None = None
    """The blocks of tests that must stay together, if those are known."""
    signals: PrioritySignals | None = None
    """What the test impact analysis found, or None without footprints, as in a simulation."""

    def setup_seconds(self, block: Block) -> float:
        """Return the total cost of the fixtures that the groups of a block share."""
        return sum(
            self.fixture_seconds.get(group.fixture, 0.0)
            for group in block.all_groups()
            if group.fixture
        )


class Planner:
    """Learns from earlier runs, oldest first, and gives the scores that order the next run.

    It holds a `summary` of the runs, and the `weights` of the logistic model's features. For the
    scheduler `cp` it also holds the verdicts of the `recent` runs, and a `tuner`. Those two follow
    the strategy given to the constructor, whatever strategy is later passed to `scores`.

        planner = Planner(strategy)
        for run in runs:
            planner.learn(run)
        scores = planner.scores(Suite(keys), strategy)
    """

    def __init__(self, strategy: Strategy, weights: Mapping[str, float] = PRIOR) -> None:
        self.strategy = strategy
        self.summary = HistorySummary()
        self.weights = weights
        self.tuner = Tuner(strategy)
        kept = self.tuner.longest if strategy.scheduler is Scheduler.CP else 0
        self.recent: deque[tuple[Ints, Flags]] = deque(maxlen=kept)

    def learn(
        self, run: TrainingRun, *, tune: bool = True, given: Sequence[float] | None = None
    ) -> None:
        """Learn from a finished run, which must be newer than all runs learned so far.

        With `tune`, a strategy that tunes itself also simulates the run. `given` is that run's
        `Suite.given`, for the simulation's static order.
        """
        # The tuner goes first, since it must see the summary from before this run.
        if tune and self.strategy.self_tuning and run.mixed:
            ranks = self._ranks(Suite(run.tests, run.changed, given), self.strategy)
            self.tuner.learn(ranks, *self._recent_tables(run.tests), run.failed)
        self.summary.learn(run)
        self.remember(run)

    def remember(self, run: TrainingRun) -> None:
        """Add a run to the recent ones that `cp` takes its probabilities from, and learn no more.

        Under another scheduler this does nothing.
        """
        if self.recent.maxlen:
            self.recent.append((self.summary.rows(run.tests), run.failed))

    def scores(self, suite: Suite, strategy: Strategy) -> Scores:
        """Return the scores by which an `Engine` orders the suite under this strategy."""
        if strategy.scheduler is Scheduler.ADAPTIVE:
            scores = self._adaptive_scores(suite, strategy)
            return scores if suite.signals is None else GuidedScores(scores, suite.signals)
        ranks = self._ranks(suite, strategy)
        if strategy.scheduler is Scheduler.NONE:
            return FixedScores(ranks.tolist())
        k, length = self.tuner.best()
        failed, passed = self._recent_tables(suite.tests)
        return ConditionalScores(ranks, failed[-length:], passed[-length:], k)

    def _ranks(self, suite: Suite, strategy: Strategy) -> Ints:
        """Return each test's place in the strategy's static order, counted from 0."""
        if strategy.static is Static.LEARNED:
            estimates = self.estimates(suite, strategy)
            return _ranks_by(probability(estimates.log_odds) * estimates.urgency / estimates.cost)
        ranks = _ranks_by(self._simple_scores(suite, strategy))
        if strategy.budgeted:
            return _ranks_by(self._urgency(suite, strategy) / (ranks + 1))
        return ranks

    def estimates(self, suite: Suite, strategy: Strategy) -> Estimates:
        """Return each test's log-odds of failing, cost and urgency, before the first verdict.

        The log-odds assume that the run is red. Every cost is 1, unless the strategy weighs time
        and some test has been timed.
        """
        rows = self.summary.rows(suite.tests)
        if strategy.static is Static.LEARNED:
            log_odds = weighted_sum(
                features(self.summary, suite.tests, suite.changed), self.weights
            )
        else:
            log_odds = -np.log1p(_ranks_by(self._simple_scores(suite, strategy)))
        log_odds = with_intercept(log_odds, self._expected_failures(rows))
        urgency = self._urgency(suite, strategy)
        if strategy.weighs_time and self.summary.records["timed"][rows].any():
            seconds = self.summary.expected_seconds(rows)
            return Estimates(log_odds, costs(seconds), urgency, suite.setup_seconds)
        return Estimates(log_odds, np.ones(len(rows)), urgency, lambda block: 0.0)

    def _adaptive_scores(self, suite: Suite, strategy: Strategy) -> AdaptiveScores:
        rows, red = self.summary.rows(suite.tests), self.summary.red_runs
        length = strategy.history_length
        used = slice(-length, None) if isinstance(length, int) else slice(None)
        k = strategy.k if isinstance(strategy.k, float | int) else DEFAULT_K
        co_failures = CoFailures(red.ran[used], red.failed[used], red.ages[used], rows)
        families = self.summary.known.families[:, rows]
        return AdaptiveScores(self.estimates(suite, strategy), families, co_failures, k)

    def _simple_scores(self, suite: Suite, strategy: Strategy) -> Floats:
        """Return each test's score in a static order that is not learned. Higher runs earlier."""
        rows = self.summary.rows(suite.tests)
        if strategy.static is Static.RECENT_FAILURE:
            since_failure = self.summary.records["since_failure"][rows]
            return np.asarray(-np.minimum(since_failure, RECENT_FAILURE_CAP), float)
        if strategy.static is Static.FASTEST:
            return np.asarray(-np.nan_to_num(self.summary.expected_seconds(rows)))
        if strategy.static is Static.RANDOM:
            source = random.Random(strategy.seed)
            return np.array([source.random() for _ in suite.tests])
        if strategy.static is Static.GIVEN and suite.given is not None:
            return np.array(suite.given, dtype=float)
        return np.zeros(len(rows))

    def _urgency(self, suite: Suite, strategy: Strategy) -> Floats:
        """Return the factor on each test's score under a budget. Without a budget, all are 1."""
        if not strategy.budgeted:
            return np.ones(len(suite.tests))
        rows = self.summary.rows(suite.tests)
        left_out = self.summary.records["left_out"][rows].astype(float)
        blocks = suite.tree.walk() if suite.tree else ()
        for block in blocks:
            # The last tests of a block that is longer than the budget never run. They take the
            # first test's count, or their growing urgency would starve all other tests.
            if block.ordered and block.for_one_worker:
                left_out[block.tests] = left_out[block.tests[0]]
        precedence = 2.0 * (self.summary.records["streak"][rows] > 0)
        if suite.signals is not None:
            precedence = np.maximum(precedence, suite.signals.covers_change)
        return np.asarray(
            URGENCY_FACTOR ** np.minimum(left_out, _MAX_TIMES_LEFT_OUT)
            * _PRECEDENCE_FACTOR**precedence
        )

    def _expected_failures(self, rows: Ints) -> float:
        """Return how many of these tests are expected to fail if the run is red.

        That is the geometric mean of the typical number in recent red runs, and one more than the
        number that failed last time. It is at most half of the tests.
        """
        counts = sorted(self.summary.red_runs.failure_counts(rows)[-TYPICAL_RED_RUNS:]) or [1]
        typical = (counts[len(counts) // 2] + counts[(len(counts) - 1) // 2]) / 2
        failing = int(np.count_nonzero(self.summary.records["streak"][rows]))
        return min(math.sqrt(typical * (failing + 1)), len(rows) / 2)

    def _recent_tables(self, tests: Sequence[str]) -> tuple[Flags, Flags]:
        """Return tables of which tests failed and which passed, with a row per recent run."""
        rows = self.summary.rows(tests)
        failed, passed = np.zeros((2, len(self.recent), len(self.summary.records)), dtype=bool)
        for index, (ran, verdicts) in enumerate(self.recent):
            failed[index, ran], passed[index, ran] = verdicts, ~verdicts
        return failed.take(rows, axis=1), passed.take(rows, axis=1)


def _ranks_by(scores: Floats) -> Ints:
    """Return each test's place, from 0, by falling score. Ties keep collected order."""
    ranks = np.empty(len(scores), dtype=np.intp)
    ranks[np.argsort(-scores, kind="stable")] = np.arange(len(scores))
    return ranks
