"""`auto` for `cp`: the step size and history length that have done best so far.

See docs/method.md.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..schedule.arrays import Flags, Floats, Ints
from ..schedule.cp import PAPER_HISTORY_LENGTH, PAPER_K, ConditionalScores
from ..schedule.engine import Engine
from ..schedule.metrics import apfd, play
from ..schedule.strategy import AUTO, Strategy
from ..schedule.tree import build_tree

# The paper's values come first, so that they hold until something has done better.
K_GRID = (PAPER_K, 0.1, 0.01)
LENGTH_GRID = (PAPER_HISTORY_LENGTH, 5, 60)
# A larger run is tried on a sample of about this many failures and as many passes.
_MOST_TESTS = 400


def cp_settings(strategy: Strategy) -> list[tuple[float, int]]:
    """The pairs of k and history length that the strategy leaves to choose from."""
    k, length = strategy.k, strategy.history_length
    ks = K_GRID if k == AUTO else (PAPER_K if k is None else k,)
    lengths = (
        LENGTH_GRID if length == AUTO else (PAPER_HISTORY_LENGTH if length is None else length,)
    )
    return list(product(ks, lengths))


class Tuner:
    """Keeps the total APFD that each setting would have had."""

    def __init__(self, strategy: Strategy) -> None:
        self._settings = cp_settings(strategy)
        self.longest = max(length for _, length in self._settings)
        self.totals: Floats = np.zeros(len(self._settings))

    def best(self) -> tuple[float, int]:
        return self._settings[int(self.totals.argmax())]

    def learn(self, ranks: Ints, failed_before: Flags, passed_before: Flags, failed: Flags) -> None:
        sample = np.sort(
            np.concatenate([_thinned(np.flatnonzero(verdict)) for verdict in (failed, ~failed)])
        )
        ranks, failed = ranks[sample], failed[sample]
        tree = build_tree(len(sample))
        for index, (k, length) in enumerate(self._settings):
            scores = ConditionalScores(
                ranks, failed_before[-length:, sample], passed_before[-length:, sample], k
            )
            self.totals[index] += apfd(failed[play(Engine(tree, scores), failed)])


def _thinned(tests: Ints) -> Ints:
    return tests[:: -(-len(tests) // _MOST_TESTS)]
