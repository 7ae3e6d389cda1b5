"""The three ways in which a verdict bears on other tests. docs/method.md has the formulas.

Each takes several verdicts at once: the tests, whether each failed, and its surprise y - p.
The steps were chosen by simulation, where halving or doubling any one of them costs little.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints, distinct_columns
from .families import NO_FAMILY

# For the same function, class, module and folder. They add up.
SIBLING_STEPS = (2.0, 0.2, 0.7, 0.1)
# A family is mostly broken as a whole or not at all, so a pass counts for it however likely that
# pass was.
SIBLING_RELIEFS = (0.7, 0.0, 0.5, 0.0)
RELIEF_PASSES = 2.0  # The first few passes in a family say the most.
SATIATION = 0.3  # Each failure in a family makes its later surprises count for less.

NEIGHBOUR_STEP = 1.2
NEIGHBOUR_RELIEF = 0.15
NEIGHBOUR_FADE = 2.0  # Places in collected order, over which the effect falls to 1/e.
NEIGHBOUR_REACH = 8  # Places. Beyond it, less than 2% is left.

RED_HALF_LIFE = 30.0  # In red runs.

_OFFSETS = np.array([offset for offset in range(-NEIGHBOUR_REACH, NEIGHBOUR_REACH + 1) if offset])
_NEARNESS = np.exp((1 - abs(_OFFSETS)) / NEIGHBOUR_FADE)


class FamilyCounts(NamedTuple):
    """Verdicts so far, by family."""

    passes: Floats
    failures: Floats


class Siblings:
    """Tests of the same function, class, module or folder."""

    def __init__(self, families: Ints) -> None:
        sizes = families.max(axis=1) + 1
        starts = sizes.cumsum() - sizes
        self._families = families + starts[:, None]  # Now no two families share a number.
        self._present = [
            level for level, size in zip(self._families, sizes, strict=True) if size > 1
        ]
        self._steps, self._reliefs = (
            np.repeat(SIBLING_STEPS, sizes),
            np.repeat(SIBLING_RELIEFS, sizes),
        )
        self._steps[starts + NO_FAMILY] = self._reliefs[starts + NO_FAMILY] = 0

    def no_verdicts(self) -> FamilyCounts:
        return FamilyCounts(np.zeros(len(self._steps)), np.zeros(len(self._steps)))

    def moves(
        self, before: FamilyCounts, tests: Ints, failed: Flags, surprises: Floats
    ) -> tuple[Floats, FamilyCounts]:
        """How far the log-odds of every test move, and the new counts."""
        moves = np.zeros(self._families.shape[1])
        if not self._present:
            return moves, before
        families = self._families[:, tests].T.ravel()
        passes, failures, surprise = (
            np.bincount(families, values.repeat(len(self._families)), len(self._steps))
            for values in (~failed, failed, surprises)
        )
        steps = self._steps * surprise / (1 + SATIATION * before.failures)
        steps -= self._reliefs * np.log(1 + passes / (RELIEF_PASSES + before.passes))
        for level in self._present:
            moves += steps.take(level)
        return moves, FamilyCounts(before.passes + passes, before.failures + failures)


def move_neighbours(
    log_odds: Floats, modules: Ints, tests: Ints, failed: Flags, surprises: Floats
) -> None:
    """Tests that stand close together in a module tend to test the same thing."""
    places = tests[:, None] + _OFFSETS
    inside = np.minimum(np.maximum(places, 0), len(modules) - 1)
    near = _NEARNESS * ((inside == places) & (modules[inside] == modules[tests, None]))
    steps = NEIGHBOUR_STEP * surprises - NEIGHBOUR_RELIEF * ~failed
    np.add.at(log_odds, inside.ravel(), (steps[:, None] * near).ravel())


class CoFailures:
    """P(t fails | j fails) - P(t fails), from two thin tables: `shares[j] @ excess[:, t]`."""

    def __init__(self, ran: Flags, failed: Flags, ages: Floats, rows: Ints) -> None:
        """The tables have a row per red run. `rows` names the columns of this run's tests."""
        # It is 0 unless both tests have failed, and tests with the same verdicts are of one kind.
        self._tests = np.flatnonzero(np.take(failed.any(axis=0), rows))
        ran, failed = ran.take(rows[self._tests], axis=1), failed.take(rows[self._tests], axis=1)
        examples, self._kinds = distinct_columns(np.concatenate([ran, failed]))
        ran, failed = ran.take(examples, axis=1), failed.take(examples, axis=1)
        self._kind_of = np.full(len(rows), -1)
        self._kind_of[self._tests] = self._kinds
        weights = 0.5 ** (np.minimum(ages, 30 * RED_HALF_LIFE) / RED_HALF_LIFE)[:, None]
        failures = (weights * failed).sum(axis=0)
        self._excess: Floats = (failed - failures / (weights * ran).sum(axis=0)) * ran
        self._shares: Floats = np.ascontiguousarray((weights * failed / (failures + 1)).T)

    def lift(self, log_odds: Floats, tests: Ints, steps: Floats) -> None:
        """Add to each t, for each of these tests j: step * (P(t fails | j fails) - P(t fails))."""
        kinds = self._kind_of[tests]
        if (known := kinds >= 0).any():
            by_run = np.einsum("jr,j->r", self._shares[kinds[known]], steps[known])
            log_odds[self._tests] += np.einsum("r,rt->t", by_run, self._excess)[self._kinds]
