"""How good an order was.

Each function takes the tests' verdicts and durations in the order of execution.
"""

from __future__ import annotations

import numpy as np

from ..history.run import Verdict
from .arrays import Flags, Floats
from .engine import Engine


def play(engine: Engine, failed: Flags, *, to_the_end: bool = False) -> list[int]:
    """The order that the engine chooses when these tests fail.

    No metric depends on what follows the last failure, so unless `to_the_end` those tests come in
    collected order.
    """
    verdicts: list[bool] = failed.tolist()
    order: list[int] = []
    left = sum(verdicts)
    while (left or to_the_end) and (test := engine.peek()) is not None:
        order.append(test)
        engine.take(test)
        engine.observe(test, Verdict.of(verdicts[test]))
        left -= verdicts[test]
    return order + [test for test, pending in enumerate(engine.pending) if pending]


def apfd(failed: Flags) -> float:
    positions = np.flatnonzero(failed) + 1
    return float(1 - positions.mean() / len(failed) + 1 / (2 * len(failed)))


def apfdc(failed: Flags, seconds: Floats) -> float:
    middles = seconds.cumsum() - seconds / 2
    return float(1 - middles[failed].mean() / seconds.sum())


def failure_times(failed: Flags, seconds: Floats) -> Floats:
    """When each failing test ended, as a share of the whole run's time."""
    ends = seconds.cumsum()
    return np.asarray(ends[failed] / ends[-1])
