"""Simulate recorded histories on many workers, with our xdist scheduler and with `load`.

Usage: python -m benchmarks.workers FOLDER. Prints Markdown.
"""

import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean

import numpy as np

from pytest_dynamic_tcp.cli.analysis.simulation import WARM_UP_RUNS, true_seconds
from pytest_dynamic_tcp.formats.reading import read_histories
from pytest_dynamic_tcp.ranking.planner import Planner, Suite
from pytest_dynamic_tcp.ranking.training import training_run
from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.dispatch import Balance, Dispatcher
from pytest_dynamic_tcp.schedule.engine import Engine
from pytest_dynamic_tcp.schedule.strategy import Strategy
from tests.cluster import ours, simulate, xdist_load

from .measure import clustered_runs

WORKERS = (2, 8, 64)
RUNS_PER_HISTORY = 40  # Of the red runs, and of the green ones, evenly spread.


def our_scheduler(planner, results, workers):
    tree = build_tree(len(results.tests))
    engine = Engine(tree, planner.scores(Suite(results.tests, results.changed), planner.strategy))
    order = engine.static_order()
    expected = np.nan_to_num(
        planner.summary.expected_seconds(planner.summary.rows(results.tests))
    ).tolist()
    dispatcher = Dispatcher(
        engine, order, {}, expected, Balance(tree, order, expected, lambda block: 0.0)
    )
    return ours(workers, dispatcher, results.failed.tolist())


def evenly_sampled(numbers):
    return numbers[:: max(1, -(-len(numbers) // RUNS_PER_HISTORY))]


def compare(history):
    """Return mean times as shares of `load`'s whole run, by number of workers and by measure."""
    runs = [training_run(run) for run in history.runs]
    later = list(enumerate(runs))[WARM_UP_RUNS:]
    chosen = evenly_sampled([n for n, o in later if o.mixed]) + evenly_sampled(
        [n for n, o in later if o.tests and not o.failed.any()]
    )
    planner, shares = Planner(Strategy()), defaultdict(list)
    for number, results in enumerate(runs):
        for workers in WORKERS if number in chosen else ():
            seconds = true_seconds(history.runs[number]).tolist()
            theirs = simulate(xdist_load(workers), workers, seconds)
            mine = simulate(our_scheduler(planner, results, workers), workers, seconds)
            shares[workers, "red end" if results.mixed else "green end"].append(
                mine[-1][0] / theirs[-1][0]
            )
            for name, ended in (("load", theirs), ("ours", mine)) if results.mixed else ():
                shares[workers, name].append(
                    next(end for end, test, _ in ended if results.failed[test]) / theirs[-1][0]
                )
        planner.learn(results)
    return {key: mean(values) for key, values in shares.items()}


def verdicts_a_second(workers, tests=100_000):
    planner = Planner(Strategy())
    for run in clustered_runs(tests, 5):
        results = training_run(run)
        planner.learn(results)
    scheduler = our_scheduler(planner, results, workers)
    start = time.process_time()
    simulate(scheduler, workers, [0.05] * tests)
    return tests / (time.process_time() - start)


def main(folder):
    histories = read_histories(sorted(Path(folder).glob("*.csv.gz")), root=Path(), notify=print)
    results = [compare(history) for history in histories]
    print(
        "| workers | first failure, `load` | first failure, ours | end, "
        "red runs | end, green runs | verdicts/s |"
    )
    print("|---" * 6 + "|")
    for workers in WORKERS:
        keys = [(workers, name) for name in ("load", "ours", "red end", "green end")]
        cells = [f"{mean(result[key] for result in results if key in result):.3f}" for key in keys]
        print(
            f"| {workers} | {' | '.join(cells)} | {verdicts_a_second(workers):,.0f} |", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
