"""Names for numpy's array types, and the few functions on them that several formulas share."""

from __future__ import annotations

from itertools import chain

import numpy as np
from numpy.typing import NDArray

from .blocks import Block, tests_of

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

_LARGEST_LOG_ODDS = 30.0
"""Log-odds are clipped to plus or minus this value. It is large enough to mean never or always, and
small enough that nothing underflows, which `numpy.seterr` may have made an error."""


def probability(log_odds: Floats) -> Floats:
    """Convert log-odds to probabilities, which are never exactly 0 or 1."""
    clipped = np.minimum(np.maximum(log_odds, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
    return np.asarray(1 / (1 + np.exp(-clipped)))


def members(block: Block) -> tuple[Ints, Ints]:
    """Return a block's tests, and for each test the index of the child that holds it."""
    by_child = list(map(tests_of, block.children))
    tests = np.fromiter(chain.from_iterable(by_child), dtype=np.intp)
    return tests, np.arange(len(by_child)).repeat(list(map(len, by_child)))
