"""Fit the weights that a project starts from, and write them to prior.py.

Usage: python -m benchmarks.fit_prior FOLDER
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np

from pytest_dynamic_tcp.formats.reading import read_histories
from pytest_dynamic_tcp.ranking import prior
from pytest_dynamic_tcp.ranking.features import FEATURES, WEIGHT_FLOORS, features
from pytest_dynamic_tcp.ranking.logistic import maximize_with_floors, slope_and_curvature
from pytest_dynamic_tcp.ranking.planner import Planner
from pytest_dynamic_tcp.ranking.training import inherit_function_history, outcome_of
from pytest_dynamic_tcp.schedule.strategy import Strategy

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
    """The features and verdicts of each run that has both a pass and a failure."""
    planner, examples = Planner(Strategy(), dict.fromkeys(FEATURES, 0.0)), []
    for outcome in map(outcome_of, history.runs):
        inherit_function_history(planner, outcome.tests)
        if outcome.mixed:
            examples.append(
                (features(planner.summary, outcome.tests, outcome.changed), outcome.failed)
            )
        planner.summary.learn(outcome)
    return examples


def fit(examples_by_history, start=WEIGHT_FLOORS):
    """The likeliest weights at or above their floors.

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
