"""The shipped weights, and the fit that writes them."""

from itertools import product

import numpy as np
import pytest

from benchmarks.fit_prior import WEIGHT_FLOORS, maximize_with_floors, slope_and_curvature
from pytest_dynamic_tcp.ranking.features import FEATURES
from pytest_dynamic_tcp.ranking.prior import PRIOR
from pytest_dynamic_tcp.schedule.arrays import probability


def test_every_feature_has_a_weight_at_or_above_its_floor():
    assert list(PRIOR) == list(FEATURES)
    assert all(PRIOR[name] >= WEIGHT_FLOORS[name] for name in FEATURES)


def test_slope_and_curvature_are_the_derivatives_of_the_likelihood():
    table, failed = np.random.default_rng(1).normal(size=(2, 30)), np.arange(30) < 4
    weights, step = np.array([0.5, -1.0]), np.array([0.01, 0.02])

    def likelihood(weights):
        p = probability(weights @ table + np.linspace(-4, 0, 4001)[:, None])
        return np.log(np.where(failed, p, 1 - p)).sum(axis=1).max() / np.sqrt(4)

    below, here, above = (likelihood(weights + times * step) for times in (-1, 0, 1))
    slope, curvature = slope_and_curvature(table, failed, weights)
    assert slope @ step == pytest.approx((above - below) / 2, rel=1e-2)
    assert step @ curvature @ step == pytest.approx(2 * here - above - below, rel=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_the_maximum_is_the_best_point_above_the_floors(seed):
    source = np.random.default_rng(seed)
    root, pull, least = source.normal(size=(3, 3)), source.normal(size=3), source.normal(size=3)
    curvature = root @ root.T + np.eye(3)
    best = maximize_with_floors(curvature, pull, least)
    nearby = np.maximum(best + list(product([-0.01, 0, 0.01], repeat=3)), least)
    assert (best >= least).all()
    assert all(
        pull @ w - w @ curvature @ w / 2 <= pull @ best - best @ curvature @ best / 2 + 1e-12
        for w in nearby
    )
