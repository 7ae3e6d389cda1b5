"""The logistic model behind the learned static order."""

from __future__ import annotations

import numpy as np

from .arrays import Flags, Floats, probability

FORGETTING = 0.97  # Per red run, so that the weights follow a project that changes.
RIDGE = 2.0  # How firmly the weights are drawn to the prior.


class Model:
    """Keeps the log-likelihood of all runs so far as a quadratic, so that one more run is one Newton step."""

    def __init__(self, prior: Floats) -> None:
        self._prior = prior
        self.curvature: Floats = np.zeros((len(prior), len(prior)))
        self.pull: Floats = np.zeros(len(prior))

    def weights(self) -> Floats:
        ridge = RIDGE * np.eye(len(self._prior))
        return np.asarray(np.linalg.solve(self.curvature + ridge, self.pull + RIDGE * self._prior), dtype=float)

    def learn(self, table: Floats, failed: Flags) -> None:
        weights = self.weights()
        gradient, curvature = slope_and_curvature(table, failed, weights)
        self.curvature = FORGETTING * self.curvature + curvature
        self.pull = FORGETTING * self.pull + curvature @ weights + gradient


def weighted_sum(table: Floats, weights: Floats) -> Floats:
    """Row by row, unlike a matrix product, so that tests with equal features get exactly equal sums."""
    return np.asarray((weights[:, None] * table).sum(axis=0))


def slope_and_curvature(table: Floats, failed: Flags, weights: Floats) -> tuple[Floats, Floats]:
    """Of one run's log-likelihood. The run has an intercept of its own, and weight 1/sqrt(failures)."""
    failures = np.count_nonzero(failed)
    p = probability(with_intercept(weighted_sum(table, weights), failures))
    variance = p * (1 - p)
    centred = table - np.einsum("ft,t->f", table, variance / variance.sum())[:, None]
    # einsum keeps BLAS's threads asleep, and they would go on spinning while the tests run.
    gradient = np.einsum("ft,t->f", centred, failed - p)
    curvature = np.einsum("ft,gt->fg", centred * variance, centred)
    return gradient / np.sqrt(failures), curvature / np.sqrt(failures)


def with_intercept(log_odds: Floats, failures: float) -> Floats:
    """The log-odds, shifted so that this many tests are expected to fail."""
    shift = np.log(failures / (len(log_odds) - failures)) - log_odds.mean()
    for _ in range(50):
        p = probability(log_odds + shift)
        step = (failures - p.sum()) / (p * (1 - p)).sum()
        shift += min(max(step, -2.0), 2.0)
        if abs(step) < 1e-4:
            break
    return np.asarray(log_odds + shift)
