"""Fit the weights that a project starts from, and write them to prior.py.

Usage: python -m tests.benchmarks.fit_prior FOLDER
"""

import argparse
from pathlib import Path

import numpy as np

from pytest_dynamic_tcp.analysis.formats import read_histories
from pytest_dynamic_tcp.learning import outcome_of
from pytest_dynamic_tcp.schedule import prior
from pytest_dynamic_tcp.schedule.features import FEATURES, features
from pytest_dynamic_tcp.schedule.knowledge import Knowledge
from pytest_dynamic_tcp.schedule.model import slope_and_curvature

RIDGE = 0.02


def examples_of(history):
    knowledge, examples = Knowledge(), []
    for run in history.runs:
        outcome = outcome_of(run)
        if outcome.mixed and knowledge.runs:
            examples.append((features(knowledge, outcome.tests, outcome.changed), outcome.failed))
        knowledge.learn(outcome)
    return examples


def fit(histories):
    weights = np.zeros(len(FEATURES))
    for _ in range(12):
        slope, curvature = -RIDGE * weights, RIDGE * np.eye(len(weights))
        for examples in histories:
            for table, failed in examples:
                run_slope, run_curvature = slope_and_curvature(table, failed, weights)
                slope += run_slope / len(examples)
                curvature += run_curvature / len(examples)
        step = np.linalg.solve(curvature, slope)
        weights += step / max(1, 2 * abs(step).max())
    return dict(zip(FEATURES, weights.round(3).tolist(), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.csv.gz"))
    weights = fit([examples_of(history) for history in read_histories(paths, root=Path(), notify=print)])
    lines = "".join(f'    "{name}": {weight},\n' for name, weight in weights.items())
    Path(prior.__file__).write_text(f'"""{prior.__doc__}"""\n\nPRIOR = {{\n{lines}}}\n')


if __name__ == "__main__":
    main()
