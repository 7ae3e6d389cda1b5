"""Names for numpy's array types, and the few functions on them that several formulas share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .blocks import Block, tests_of

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Far enough out to mean never or always, and near enough that nothing underflows, whatever
# `numpy.seterr` says.
_LARGEST_LOG_ODDS = 30.0


def probability(log_odds: Floats) -> Floats:
    p: Floats = 1 / (
        1 + np.exp(-np.minimum(np.maximum(log_odds, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS))
    )
    return p


def distinct_columns(table: Flags) -> tuple[Ints, Ints]:
    """One column of each kind, and the kind of every column."""
    if not table.size:
        return np.arange(min(table.shape[1], 1)), np.zeros(table.shape[1], dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(table, axis=0).T)
    _, examples, kinds = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    return examples, kinds


def members(block: Block) -> tuple[Ints, Ints]:
    """The block's tests, and for each of them the index of the child that holds it."""
    if len(block.children) == len(block.tests):
        return np.array(block.tests, dtype=np.intp), np.arange(len(block.tests))
    tests = [test for child in block.children for test in tests_of(child)]
    sizes = [len(tests_of(child)) for child in block.children]
    return np.array(tests, dtype=np.intp), np.repeat(np.arange(len(sizes)), sizes)


def middle(values: Floats) -> float:
    """The lower median. `np.median` would import `numpy.ma`, in the middle of a test run."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
