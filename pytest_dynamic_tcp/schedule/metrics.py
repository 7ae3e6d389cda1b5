"""Measuring how soon an order finds the failures, and getting that order from an engine.

The metrics take one run's verdicts and durations in the order of execution. They need at least one
failure.
"""

from __future__ import annotations

import numpy as np

from ..store.run import Verdict
from .arrays import Flags, Floats
from .engine import Engine


def simulated_order(engine: Engine, failed: Flags, *, to_the_end: bool = False) -> list[int]:
    """Return the order that an engine chooses in a run with known verdicts.

    `failed` is indexed by test. The engine learns each verdict only after it has chosen that test.
    No metric depends on what follows the last failure, so unless `to_the_end` is set, the remaining
    tests are appended in collected order.
    """
    verdicts: list[bool] = failed.tolist()
    order: list[int] = []
    failures_left = sum(verdicts)
    while (failures_left or to_the_end) and (test := engine.peek()) is not None:
        order.append(test)
        engine.take(test)
        engine.observe(test, Verdict.of(verdicts[test]))
        failures_left -= verdicts[test]
    return order + [test for test, pending in enumerate(engine.pending) if pending]


def apfd(failed: Flags) -> float:
    """Return the average percentage of faults detected (APFD), from 0 to 1.

    Each failure counts as one fault. The value is higher the earlier the failing tests stand.
    """
    positions = np.flatnonzero(failed) + 1
    return float(1 - positions.mean() / len(failed) + 1 / (2 * len(failed)))


def apfdc(failed: Flags, seconds: Floats) -> float:
    """Return the cost-cognizant APFD, which measures in time instead of in tests.

    A failure counts as found halfway through its test.
    """
    middles = seconds.cumsum() - seconds / 2
    return float(1 - middles[failed].mean() / seconds.sum())


def failure_times(failed: Flags, seconds: Floats) -> Floats:
    """Return the time at which each failing test ended, as a share of the whole run's time."""
    ends = seconds.cumsum()
    return np.asarray(ends[failed] / ends[-1])
