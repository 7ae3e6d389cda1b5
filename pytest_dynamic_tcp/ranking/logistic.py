"""The logistic model behind the learned static order. docs/method.md has the formulas.

Throughout, a `table` has a row for each feature and a column for each test of one run.
"""

from __future__ import annotations

import numpy as np

from ..schedule.arrays import Flags, Floats, probability

# Each run that the model learns multiplies the evidence of earlier runs by this factor, so that the
# weights follow a project that changes.
FORGETTING_FACTOR = 0.97
# The strength of the penalty that draws the weights toward the prior.
RIDGE = 3.0
# This limits the step after a run that disagrees sharply with the weights. Failures come in
# clusters, so one run is weaker evidence than its size suggests.
DAMPING = 0.3


class Model:
    """A logistic regression that learns the weights of the features, one run at a time.

    It keeps no runs, but only a quadratic approximation of their log-likelihood at the weights w,
    `pull @ w - w @ curvature @ w / 2`. Learning one more run is then one Newton step.
    docs/method.md calls `curvature` A, and `pull` b.
    """

    def __init__(self, prior: Floats, least: Floats) -> None:
        """Start from the `prior` weights. No weight will fall below its floor in `least`."""
        self._prior = prior
        self._floors = least
        self.curvature: Floats = np.zeros((len(prior), len(prior)))
        self.pull: Floats = np.zeros(len(prior))

    def weights(self) -> Floats:
        """Return the weights that best fit the runs so far, given the prior and the floors."""
        return maximize_with_floors(
            self.curvature + RIDGE * np.eye(len(self._prior)),
            self.pull + RIDGE * self._prior,
            self._floors,
        )

    def learn(self, table: Floats, failed: Flags) -> None:
        """Learn from a run's features and verdicts. The run must have a pass and a failure."""
        weights = self.weights()
        slope, curvature = slope_and_curvature(table, failed, weights)
        curvature += DAMPING * np.outer(slope, slope)
        self.curvature = _decayed(self.curvature) + curvature
        self.pull = _decayed(self.pull) + (curvature * weights).sum(axis=1) + slope


def _decayed(sums: Floats) -> Floats:
    # Tiny values become 0, before repeated decay can make them underflow.
    return np.where(abs(sums) > 1e-12, FORGETTING_FACTOR * sums, 0.0)


def maximize_with_floors(curvature: Floats, pull: Floats, least: Floats) -> Floats:
    """Return the w, at or above `least`, that maximizes `pull @ w - w @ curvature @ w / 2`.

    This is an active-set method. Each round holds some weights at their floors, and solves for the
    others. It then holds those that fell below their floors, and frees those that would rise.
    """
    held = np.zeros(len(pull), dtype=bool)
    for _ in range(len(pull)):
        # The equation of a held weight is replaced by `weight = floor`.
        coefficients = np.where(held[:, None], np.eye(len(pull)), curvature)
        weights = np.linalg.solve(coefficients, np.where(held, least, pull))
        to_hold = np.where(held, pull < (curvature * weights).sum(axis=1), weights < least)
        if (to_hold == held).all():
            break
        held = to_hold
    return np.asarray(np.where(held, least, np.maximum(weights, least)), dtype=float)


def weighted_sum(table: Floats, weights: Floats) -> Floats:
    """Return, for each test, the sum of its features times their weights.

    The sum is built row by row, since a matrix product may round differently for two tests with
    equal features, and so break their tie.
    """
    total = np.zeros(table.shape[1])
    for row, weight in zip(table, weights, strict=True):
        total += weight * row
    return total


def slope_and_curvature(table: Floats, failed: Flags, weights: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the negated Hessian of one run's log-likelihood at `weights`.

    The run has an intercept of its own, and the weight 1 / sqrt(failures). It must have both a pass
    and a failure.
    """
    failures = int(np.count_nonzero(failed))
    # Unlike `@`, einsum does not wake BLAS's threads, which would go on spinning while tests run.
    log_odds = np.einsum("ft,f->t", table, weights)
    p = probability(with_intercept(log_odds, failures))
    variance = p * (1 - p)
    centred = table - np.einsum("ft,t->f", table, variance / variance.sum())[:, None]
    slope = np.einsum("ft,t->f", centred, failed - p)
    centred *= np.sqrt(variance)
    return slope / failures**0.5, np.einsum("ft,gt->fg", centred, centred) / failures**0.5


def with_intercept(log_odds: Floats, failures: float) -> Floats:
    """Return the log-odds, all shifted alike so that the chances add up to `failures`.

    `failures` must be above 0, and below the number of tests.
    """
    shift = np.log(failures / (len(log_odds) - failures)) - log_odds.mean()
    low, high = -np.inf, np.inf
    for _ in range(50):
        p = probability(log_odds + shift)
        expected = p.sum()
        low, high = (shift, high) if expected < failures else (low, shift)
        # This is Newton's method on log(expected), which is nearly linear while failures are rare.
        newton_step = np.log(failures / expected) * expected / (p * (1 - p)).sum()
        step = min(max(newton_step, -4.0), 4.0)
        if abs(step) < 1e-3:
            return np.asarray(log_odds + (shift + step))
        # If the step would leave the bracket around the solution, bisect instead.
        shift = shift + step if low < shift + step < high else (low + high) / 2
    return np.asarray(log_odds + shift)
