"""Choosing the settings of the scheduler `cp` that are `auto`.

docs/explanation/method.md has the rule.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from ..schedule.arrays import Flags, Floats, Ints
from ..schedule.blocks import build_tree
from ..schedule.cp import PAPER_HISTORY_LENGTH, PAPER_K, ConditionalScores
from ..schedule.engine import Engine
from ..schedule.metrics import apfd, simulated_order
from ..schedule.strategy import AUTO, Strategy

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
            order = simulated_order(Engine(tree, scores), failed)
            self.totals[index] += apfd(failed[order])


def _evenly_sampled(tests: Ints) -> Ints:
    return tests[:: math.ceil(len(tests) / _MAX_SAMPLED_TESTS)]
