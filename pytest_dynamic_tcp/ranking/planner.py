"""The planner, which learns from earlier runs and scores the tests of the next one.

`Planner` is the main class. `Tuner` serves only the scheduler `cp`, where it chooses the settings
that are `auto`. docs/method.md has the formulas.
"""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..schedule.adaptive import DEFAULT_K, AdaptiveScores, CoFailures, Estimates
from ..schedule.arrays import Flags, Floats, Ints, probability
from ..schedule.blocks import Block, build_tree
from ..schedule.cp import PAPER_HISTORY_LENGTH, PAPER_K, ConditionalScores
from ..schedule.engine import Engine, FixedScores, Scores
from ..schedule.guided import GuidedScores, PrioritySignals
from ..schedule.metrics import apfd, play
from ..schedule.strategy import AUTO, Scheduler, Static, Strategy
from .features import FEATURES, WEIGHT_FLOORS, costs, feature_table, features
from .logistic import Model, weighted_sum, with_intercept
from .prior import PRIOR
from .summary import HistorySummary, Outcome

# The step sizes and history lengths that `auto` chooses from under `cp`. The paper's values come
# first, so that they hold until another has done better.
K_GRID = (PAPER_K, 0.1, 0.01)
LENGTH_GRID = (PAPER_HISTORY_LENGTH, 5, 60)
# The tuner simulates a run on at most this many of its failures, and as many of its passes.
_MAX_SAMPLED_TESTS = 400


def cp_settings(strategy: Strategy) -> list[tuple[float, int]]:
    """Return the pairs of k and history length that the strategy leaves `cp` to choose from.

    A setting of `auto` gives its whole grid, and None gives the paper's value.
    """
    k, length = strategy.k, strategy.history_length
    ks: Sequence[float] = K_GRID
    lengths: Sequence[int] = LENGTH_GRID
    if k != AUTO:
        ks = [PAPER_K if k is None else k]
    if length != AUTO:
        lengths = [PAPER_HISTORY_LENGTH if length is None else length]
    return list(product(ks, lengths))


class Tuner:
    """Chooses k and the history length for `cp`, by simulating each candidate on earlier runs.

    `totals` holds each candidate's sum of APFD, a measure of how early an order finds the failures.
    `longest` is the greatest history length among the candidates.
    """

    def __init__(self, strategy: Strategy) -> None:
        self._settings = cp_settings(strategy)
        self.longest = max(length for _, length in self._settings)
        self.totals: Floats = np.zeros(len(self._settings))

    def best(self) -> tuple[float, int]:
        """Return the k and history length with the highest total. A tie goes to the first."""
        return self._settings[int(self.totals.argmax())]

    def learn(self, ranks: Ints, failed_before: Flags, passed_before: Flags, failed: Flags) -> None:
        """Simulate one run under every candidate, and add the APFDs to the totals.

        `ranks` is the run's static order and `failed` its verdicts, which must include a pass and a
        failure. `failed_before` and `passed_before` have a row for each recent run, oldest first,
        and a column for each test.
        """
        failures, passes = np.flatnonzero(failed), np.flatnonzero(~failed)
        sample = np.sort(np.concatenate([_evenly_sampled(failures), _evenly_sampled(passes)]))
        ranks, failed = ranks[sample], failed[sample]
        tree = build_tree(len(sample))
        for index, (k, length) in enumerate(self._settings):
            scores = ConditionalScores(
                ranks, failed_before[-length:, sample], passed_before[-length:, sample], k
            )
            order = play(Engine(tree, scores), failed)
            self.totals[index] += apfd(failed[order])


def _evenly_sampled(tests: Ints) -> Ints:
    return tests[:: math.ceil(len(tests) / _MAX_SAMPLED_TESTS)]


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

    It holds a `summary` of the runs, and the logistic `model` of the learned static order. For the
    scheduler `cp` it also holds the verdicts of the `recent` runs, and a `tuner`. Those two follow
    the strategy given to the constructor, whatever strategy is later passed to `scores`.

        planner = Planner(strategy)
        for outcome in outcomes:
            planner.learn(outcome)
        scores = planner.scores(Suite(keys), strategy)
    """

    def __init__(self, strategy: Strategy, prior: Mapping[str, float] = PRIOR) -> None:
        self.strategy = strategy
        self.summary = HistorySummary()
        weights = np.array([prior[name] for name in FEATURES])
        floors = np.array([WEIGHT_FLOORS[name] for name in FEATURES])
        self.model = Model(weights, floors)
        self.tuner = Tuner(strategy)
        kept = self.tuner.longest if strategy.scheduler is Scheduler.CP else 0
        self.recent: deque[tuple[Ints, Flags]] = deque(maxlen=kept)

    def learn(
        self, outcome: Outcome, *, tune: bool = True, given: Sequence[float] | None = None
    ) -> None:
        """Learn from a finished run, which must be newer than all runs learned so far.

        With `tune`, a strategy that tunes itself also simulates the run. `given` is that run's
        `Suite.given`, for the simulation's static order.
        """
        # The tuner and the model go first, since they must see the summary from before this run.
        if outcome.mixed:
            if tune and self.strategy.self_tuning:
                ranks = self.ranks(Suite(outcome.tests, outcome.changed, given), self.strategy)
                self.tuner.learn(ranks, *self._recent_tables(outcome.tests), outcome.failed)
            self.model.learn(features(self.summary, outcome.tests, outcome.changed), outcome.failed)
        self.summary.learn(outcome)
        self.remember(outcome)

    def remember(self, outcome: Outcome) -> None:
        """Add a run to the recent ones that `cp` takes its probabilities from, and learn no more.

        Under another scheduler this does nothing.
        """
        if self.recent.maxlen:
            self.recent.append((self.summary.rows(outcome.tests), outcome.failed))

    def scores(self, suite: Suite, strategy: Strategy) -> Scores:
        """Return the scores by which an `Engine` orders the suite under this strategy."""
        if strategy.scheduler is Scheduler.ADAPTIVE:
            scores = self._adaptive_scores(suite, strategy)
            return scores if suite.signals is None else GuidedScores(scores, suite.signals)
        ranks = self.ranks(suite, strategy)
        if strategy.scheduler is Scheduler.NONE:
            return FixedScores(ranks.tolist())
        k, length = self.tuner.best()
        failed, passed = self._recent_tables(suite.tests)
        return ConditionalScores(ranks, failed[-length:], passed[-length:], k)

    def ranks(self, suite: Suite, strategy: Strategy) -> Ints:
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
        return self._estimates(suite, self.summary.rows(suite.tests), strategy)

    def _estimates(self, suite: Suite, rows: Ints, strategy: Strategy) -> Estimates:
        if strategy.static is Static.LEARNED:
            table = feature_table(self.summary, rows, suite.changed)
            log_odds = weighted_sum(table, self.model.weights())
        else:
            log_odds = -np.log1p(_ranks_by(self._simple_scores(suite, strategy)))
        log_odds = with_intercept(log_odds, self._expected_failures(rows))
        urgency = self._urgency(suite, strategy)
        if strategy.weighs_time and self.summary.records["timed"][rows].any():
            seconds = self.summary.seconds_given(rows, probability(log_odds))
            return Estimates(log_odds, costs(seconds), urgency, suite.setup_seconds)
        return Estimates(log_odds, np.ones(len(rows)), urgency, lambda block: 0.0)

    def _adaptive_scores(self, suite: Suite, strategy: Strategy) -> AdaptiveScores:
        rows, red = self.summary.rows(suite.tests), self.summary.red_runs
        length = strategy.history_length
        used = slice(-length, None) if isinstance(length, int) else slice(None)
        k = strategy.k if isinstance(strategy.k, float | int) else DEFAULT_K
        co_failures = CoFailures(red.ran[used], red.failed[used], red.ages[used], rows)
        families = self.summary.known.families[:, rows]
        return AdaptiveScores(self._estimates(suite, rows, strategy), families, co_failures, k)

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
        failed, passed = np.zeros((2, len(self.recent), len(self.summary.known)), dtype=bool)
        for index, (ran, verdicts) in enumerate(self.recent):
            failed[index, ran], passed[index, ran] = verdicts, ~verdicts
        return failed.take(rows, axis=1), passed.take(rows, axis=1)


def _ranks_by(scores: Floats) -> Ints:
    """Return each test's place, from 0, by falling score. Ties keep collected order."""
    ranks = np.empty(len(scores), dtype=np.intp)
    ranks[np.argsort(-scores, kind="stable")] = np.arange(len(scores))
    return ranks
