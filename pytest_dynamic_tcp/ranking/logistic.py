"""The logistic model behind the learned static order.

docs/explanation/method.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..schedule.arrays import Floats, probability

# The search for the intercept halves its range this often, which leaves an error of about 1e-5.
_BISECTIONS = 20


def weighted_sum(features: Mapping[str, Floats], weights: Mapping[str, float]) -> Floats:
    """Return, for each test, the sum of its features times their weights.

    The sum is built feature by feature, since a matrix product may round differently for two tests
    with equal features, and so break their tie.
    """
    return np.asarray(sum(weights[name] * values for name, values in features.items()))


def with_intercept(log_odds: Floats, failures: float) -> Floats:
    """Return the log-odds, all shifted alike so that the chances add up to `failures`.

    `failures` must be above 0, and below the number of tests.
    """
    # The mean chance lies between the chances of the safest test and of the riskiest.
    mean_log_odds = np.log(failures / (len(log_odds) - failures))
    low, high = mean_log_odds - log_odds.max(), mean_log_odds - log_odds.min()
    for _ in range(_BISECTIONS):
        shift = (low + high) / 2
        if probability(log_odds + shift).sum() < failures:
            low = shift
        else:
            high = shift
    return np.asarray(log_odds + (low + high) / 2)
