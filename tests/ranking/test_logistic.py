from itertools import product

import numpy as np
import pytest

from pytest_dynamic_tcp.ranking.logistic import (
    Model,
    maximize_with_floors,
    slope_and_curvature,
    with_intercept,
)


def sigmoid(z):
    return 1 / (1 + np.exp(-z))


@pytest.mark.parametrize("spread", [0, 1, 12])
@pytest.mark.parametrize("failures", [0.5, 20, 199])
def test_the_intercept_gives_the_expected_number_of_failures(spread, failures):
    log_odds = np.random.default_rng(0).normal(size=200) * spread
    shifted = with_intercept(log_odds, failures)
    assert sigmoid(shifted).sum() == pytest.approx(failures, rel=1e-4)
    assert np.ptp(shifted - log_odds) < 1e-9


def test_slope_and_curvature_are_the_derivatives_of_the_likelihood():
    table, failed = np.random.default_rng(1).normal(size=(2, 30)), np.arange(30) < 4
    weights, step = np.array([0.5, -1.0]), np.array([0.01, 0.02])

    def likelihood(weights):
        p = sigmoid(weights @ table + np.linspace(-4, 0, 20001)[:, None])
        return np.log(np.where(failed, p, 1 - p)).sum(axis=1).max() / np.sqrt(4)

    below, here, above = (likelihood(weights + times * step) for times in (-1, 0, 1))
    slope, curvature = slope_and_curvature(table, failed, weights)
    assert slope @ step == pytest.approx((above - below) / 2, rel=1e-2)
    assert step @ curvature @ step == pytest.approx(2 * here - above - below, rel=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_the_summit_is_the_best_point_above_the_floors(seed):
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


def taught(model, first_fails, times):
    """The one feature marks the first of ten tests."""
    for _ in range(times):
        model.learn(np.eye(1, 10), np.arange(10) == (0 if first_fails else 1))
    return model.weights()[0]


def test_a_weight_follows_the_project_and_turns_when_the_project_does():
    model = Model(np.zeros(1), np.full(1, -np.inf))
    assert 0 < taught(model, True, 1) < 0.5
    assert taught(model, True, 30) > 2
    assert taught(model, False, 150) < 0


def test_no_evidence_takes_a_weight_below_its_floor():
    assert taught(Model(np.full(1, 2.0), np.full(1, 1.5)), False, 50) == 1.5
