import numpy as np
import pytest

from pytest_dynamic_tcp.ranking.logistic import weighted_sum, with_intercept


def sigmoid(z):
    return 1 / (1 + np.exp(-z))


@pytest.mark.parametrize("spread", [0, 1, 12])
@pytest.mark.parametrize("failures", [0.5, 20, 199])
def test_the_intercept_gives_the_expected_number_of_failures(spread, failures):
    log_odds = np.random.default_rng(0).normal(size=200) * spread
    shifted = with_intercept(log_odds, failures)
    assert sigmoid(shifted).sum() == pytest.approx(failures, rel=1e-4)
    assert np.ptp(shifted - log_odds) < 1e-9


def test_each_feature_counts_with_the_weight_of_its_name():
    features = {"new": np.array([1.0, 0.0]), "streak": np.array([1.0, 3.0])}
    assert weighted_sum(features, {"streak": 2.0, "new": 0.5}).tolist() == [2.5, 6.0]
