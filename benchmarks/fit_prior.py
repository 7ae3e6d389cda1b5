"""Fit the weights of the model's features, and write them to prior.py.

Usage: python -m benchmarks.fit_prior FOLDER
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np

from pytest_dynamic_tcp.formats.reading import read_histories
from pytest_dynamic_tcp.ranking import prior
from pytest_dynamic_tcp.ranking.features import FEATURES, features
from pytest_dynamic_tcp.ranking.logistic import with_intercept
from pytest_dynamic_tcp.ranking.planner import Planner
from pytest_dynamic_tcp.ranking.training import inherit_function_history, training_run
from pytest_dynamic_tcp.schedule.arrays import probability
from pytest_dynamic_tcp.schedule.strategy import Strategy

WEIGHT_FLOORS = dict.fromkeys(FEATURES, 0.0) | {
    "duration": -np.inf,
    "failed_last": 1.5,
    "new": 1.0,
    "own_file": 1.0,
    "tests_only": 2.5,
    "under_repair": 1.5,
    "link": 4.0,
}
"""The floor of each feature's weight.

A floor of 0 keeps a sign of trouble from ever making a test look safer. The floors above 0 give
developers the order that they expect after an edit: histories from CI hold only committed work, and
so say next to nothing about that.
"""

# Toward 0, against histories that weigh 1 each. It settles the weights of features that overlap.
RIDGE = 0.2
LONGEST_STEP = 1.5  # In standard errors. Far from the maximum, a whole Newton step overshoots.
CLOSE_ENOUGH = 0.02  # Likewise.


def read_folder(folder):
    paths = sorted(folder.glob("*.csv.gz"))
    if not paths:
        sys.exit(f"{folder} holds no NAME.csv.gz")
    return read_histories(paths, root=Path(), notify=partial(print, file=sys.stderr))


def examples_of(history):
    """Return a table of features, and the verdicts, for each run with both a pass and a failure.

    A table has a row for each feature, and a column for each test.
    """
    planner, examples = Planner(Strategy()), []
    for run in map(training_run, history.runs):
        inherit_function_history(planner, run.tests)
        if run.mixed:
            values = features(planner.summary, run.tests, run.changed)
            examples.append((np.array([values[name] for name in FEATURES]), run.failed))
        planner.learn(run)
    return examples


def slope_and_curvature(table, failed, weights):
    """Return the gradient and the negated Hessian of one run's log-likelihood at `weights`.

    The run has an intercept of its own, and the weight 1 / sqrt(failures).
    """
    failures = np.count_nonzero(failed)
    p = probability(with_intercept(weights @ table, failures))
    variance = p * (1 - p)
    centred = table - (table @ variance / variance.sum())[:, None]
    slope, curvature = centred @ (failed - p), (centred * variance) @ centred.T
    return slope / failures**0.5, curvature / failures**0.5


def maximize_with_floors(curvature, pull, least):
    """Return the w, at or above `least`, that maximizes `pull @ w - w @ curvature @ w / 2`.

    This is an active-set method. Each round holds some weights at their floors, and solves for the
    others. It then holds those that fell below their floors, and frees those that would rise.
    """
    held = np.zeros(len(pull), dtype=bool)
    for _ in range(len(pull)):
        # The equation of a held weight is replaced by `weight = floor`.
        coefficients = np.where(held[:, None], np.eye(len(pull)), curvature)
        weights = np.linalg.solve(coefficients, np.where(held, least, pull))
        to_hold = np.where(held, pull < curvature @ weights, weights < least)
        if (to_hold == held).all():
            break
        held = to_hold
    return np.where(held, least, np.maximum(weights, least))


def fit(examples_by_history, start=WEIGHT_FLOORS):
    """Return the likeliest weights at or above their floors.

    Each history counts the same, however many runs it has.
    """
    least = np.array([WEIGHT_FLOORS[name] for name in FEATURES])
    weights = np.array([max(start[name], 0.0) for name in FEATURES])
    for _ in range(50):
        slope, curvature = -RIDGE * weights, RIDGE * np.eye(len(weights))
        for examples in examples_by_history:
            for table, failed in examples:
                run_slope, run_curvature = slope_and_curvature(table, failed, weights)
                slope += run_slope / len(examples)
                curvature += run_curvature / len(examples)
        step = maximize_with_floors(curvature, curvature @ weights + slope, least) - weights
        length = np.sqrt(step @ curvature @ step)
        weights += step / max(1, length / LONGEST_STEP)
        if length < CLOSE_ENOUGH:
            return dict(zip(FEATURES, weights.round(3).tolist(), strict=True))
    sys.exit("the fit did not settle")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folder", type=Path, help="holds NAME.csv.gz, and NAME.changes.csv where there is one"
    )
    weights = fit([examples_of(history) for history in read_folder(parser.parse_args().folder)])
    lines = "".join(f'    "{name}": {weight},\n' for name, weight in weights.items())
    Path(prior.__file__).write_text(f'"""{prior.__doc__}"""\n\nPRIOR = {{\n{lines}}}\n')
    print(lines, end="")


if __name__ == "__main__":
    main()
