"""The logistic model behind the learned static order. docs/method.md has the formulas."""

from __future__ import annotations

import numpy as np

from ..schedule.arrays import Flags, Floats, probability

FORGETTING = 0.97  # Per red run, so that the weights follow a project that changes.
RIDGE = 3.0  # How firmly the weights are drawn to the prior.
# Failures come in clusters, so a run that disagrees sharply with the weights is not taken at its
# word.
DAMPING = 0.3


class Model:
    """Keeps the log-likelihood of all runs as a quadratic. One more run is then one Newton step."""

    def __init__(self, prior: Floats, least: Floats) -> None:
        self._prior = prior
        self._least = least
        self.curvature: Floats = np.zeros((len(prior), len(prior)))
        self.pull: Floats = np.zeros(len(prior))

    def weights(self) -> Floats:
        return summit(
            self.curvature + RIDGE * np.eye(len(self._prior)),
            self.pull + RIDGE * self._prior,
            self._least,
        )

    def learn(self, table: Floats, failed: Flags) -> None:
        weights = self.weights()
        slope, curvature = slope_and_curvature(table, failed, weights)
        curvature += DAMPING * np.outer(slope, slope)
        self.curvature = _faded(self.curvature) + curvature
        self.pull = _faded(self.pull) + (curvature * weights).sum(axis=1) + slope


def _faded(sums: Floats) -> Floats:
    # What has all but vanished is dropped, before it can underflow.
    return np.where(abs(sums) > 1e-12, FORGETTING * sums, 0.0)


def summit(curvature: Floats, pull: Floats, least: Floats) -> Floats:
    """The w, at or above `least`, with the highest `pull @ w - w @ curvature @ w / 2`."""
    held = np.zeros(len(pull), dtype=bool)
    for _ in range(len(pull)):
        # The equation of a weight that is held at its floor just says so.
        weights = np.linalg.solve(
            np.where(held[:, None], np.eye(len(pull)), curvature), np.where(held, least, pull)
        )
        to_hold = np.where(held, pull < (curvature * weights).sum(axis=1), weights < least)
        if (to_hold == held).all():
            break
        held = to_hold
    return np.asarray(np.where(held, least, np.maximum(weights, least)), dtype=float)


def weighted_sum(table: Floats, weights: Floats) -> Floats:
    """Row by row, unlike a matrix product, so that equal features give exactly equal sums."""
    total = np.zeros(table.shape[1])
    for row, weight in zip(table, weights, strict=True):
        total += weight * row
    return total


def slope_and_curvature(table: Floats, failed: Flags, weights: Floats) -> tuple[Floats, Floats]:
    """Of one run's log-likelihood.

    The run has an intercept of its own, and weight 1/sqrt(failures).
    """
    failures = int(np.count_nonzero(failed))
    # einsum keeps BLAS's threads asleep, and they would go on spinning while the tests run.
    p = probability(with_intercept(np.einsum("ft,f->t", table, weights), failures))
    variance = p * (1 - p)
    centred = table - np.einsum("ft,t->f", table, variance / variance.sum())[:, None]
    slope = np.einsum("ft,t->f", centred, failed - p)
    centred *= np.sqrt(variance)
    return slope / failures**0.5, np.einsum("ft,gt->fg", centred, centred) / failures**0.5


def with_intercept(log_odds: Floats, failures: float) -> Floats:
    """The log-odds, shifted so that this many tests are expected to fail."""
    shift = np.log(failures / (len(log_odds) - failures)) - log_odds.mean()
    low, high = -np.inf, np.inf
    for _ in range(50):
        p = probability(log_odds + shift)
        expected = p.sum()
        low, high = (shift, high) if expected < failures else (low, shift)
        # Newton's method on the logarithm, which is nearly straight while failures are rare.
        step = min(max(np.log(failures / expected) * expected / (p * (1 - p)).sum(), -4.0), 4.0)
        if abs(step) < 1e-3:
            return np.asarray(log_odds + (shift + step))
        shift = shift + step if low < shift + step < high else (low + high) / 2
    return np.asarray(log_odds + shift)
