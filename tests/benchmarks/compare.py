"""Print the table of docs/results.md, with weights fitted leave-one-history-out.

Usage: python -m tests.benchmarks.compare FOLDER [--ours-only]
"""

import argparse
import csv
import sys
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from pytest_dynamic_tcp.analysis.simulation import Contender, Rules, simulate
from pytest_dynamic_tcp.model.logistic import Model
from pytest_dynamic_tcp.schedule import adaptive, relations
from pytest_dynamic_tcp.schedule.metrics import apfd, apfdc, failure_times
from pytest_dynamic_tcp.schedule.strategy import AUTO, Objective, Scheduler, Static, Strategy

from .fit_prior import examples_of, fit, read_folder

METRICS = {"apfdc": "APFDc", "apfd": "APFD", "first_failure": "Time to the first failure"}
OURS = "**learned+adaptive**"
PAPER = Strategy(Static.RECENT_FAILURE, Scheduler.CP)
# How the names of the rows taken from baselines.csv begin.
PEERS = ("collected", "pytest", "latest failure", "optimal")


def for_both_objectives(name, **settings):
    return [Contender(name, Strategy(objective=objective, **settings)) for objective in Objective]


def trials(history):
    """Each is a history, the contenders to simulate it under, and what to switch off meanwhile."""
    nothing = nullcontext()
    yield history, for_both_objectives(OURS), nothing
    yield history, for_both_objectives("no dynamic step", scheduler=Scheduler.NONE), nothing
    zeros = (0.0,) * len(relations.SIBLING_STEPS)
    no_siblings = mock.patch.multiple(relations, SIBLING_STEPS=zeros, SIBLING_RELIEFS=zeros)
    yield history, for_both_objectives("no siblings"), no_siblings
    no_neighbours = mock.patch.multiple(relations, NEIGHBOUR_STEP=0.0, NEIGHBOUR_RELIEF=0.0)
    yield history, for_both_objectives("no neighbours"), no_neighbours
    yield history, for_both_objectives("no co-failures", k=0.0), nothing
    unchanged = replace(history, runs=[replace(run, changed=()) for run in history.runs])
    yield unchanged, for_both_objectives("no changed files"), nothing
    yield history, for_both_objectives("no online learning"), mock.patch.object(Model, "learn")
    yield history, [Contender("no cost", Strategy(objective=Objective.COUNT))], nothing
    yield (
        history,
        for_both_objectives("every verdict at once"),
        mock.patch.object(adaptive, "BATCH_DIVISOR", sys.maxsize),
    )
    tuned = replace(PAPER, k=AUTO, history_length=AUTO)
    yield (
        history,
        [Contender("recent-failure+cp", PAPER), Contender("recent-failure+cp, auto", tuned)],
        nothing,
    )


def counts_for(metric, objective):
    """Where a row has both objectives, each metric comes from the one that aims at it."""
    return (metric == "apfd") == (objective == Objective.COUNT)


def measure(history, contenders, prior):
    """Yields row, metric and figure."""
    by_run = defaultdict(list)
    for played in simulate(history, contenders, Rules(), prior):
        verdicts, seconds = played.failed, played.seconds
        by_run[played.contender].append(
            (apfdc(verdicts, seconds), apfd(verdicts), failure_times(verdicts, seconds)[0])
        )
    names = [contender.name for contender in contenders]
    for contender, figures in by_run.items():
        for metric, figure in zip(METRICS, np.mean(figures, axis=0), strict=True):
            if names.count(contender.name) == 1 or counts_for(metric, contender.strategy.objective):
                yield contender.name, metric, figure


def peers(path):
    """Yields history, row, metric and figure."""
    if not path.exists():
        return
    with path.open(newline="") as file:
        for line in csv.DictReader(file):
            name, _, objective = line["strategy"].removesuffix(")").partition(" (")
            for metric in METRICS:
                if name.startswith(PEERS) and (not objective or counts_for(metric, objective)):
                    yield line["history"], name, metric, float(line[metric])


def table(figures, groups):
    """`figures` is by metric, row and history; `groups` names the histories of each mean."""
    columns = {f"mean, {group}": names for group, names in groups.items() if names}
    means = len(columns)
    columns |= {name: [name] for names in groups.values() for name in names}
    yield "| | " + " | ".join(columns) + " |"
    yield "|---" + "|--:" * len(columns) + "|"
    for metric, title in METRICS.items():
        yield f"| ***{title}*** |" + " |" * len(columns)
        for row, by_history in figures[metric].items():
            values = [
                np.mean([by_history.get(name, np.nan) for name in names])
                for names in columns.values()
            ]
            cells = [
                f"{value:.{4 if index < means else 3}f}".removeprefix("0")
                for index, value in enumerate(values)
            ]
            yield f"| {row} | " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folder", type=Path, help="as for fit_prior, with the peers' figures in baselines.csv"
    )
    parser.add_argument(
        "--ours-only", action="store_true", help="simulate the default strategy alone"
    )
    options = parser.parse_args()
    histories = read_folder(options.folder)
    examples = [examples_of(history) for history in histories]
    on_all = fit(examples)
    figures = defaultdict(lambda: defaultdict(dict))
    groups = {"without changed files": [], "with changed files": []}
    for index, history in enumerate(histories):
        print(history.name, file=sys.stderr)
        groups[
            "with changed files"
            if any(run.changed for run in history.runs)
            else "without changed files"
        ].append(history.name)
        prior = fit(examples[:index] + examples[index + 1 :], start=on_all)
        for variant, contenders, switched_off in list(trials(history))[
            : 1 if options.ours_only else None
        ]:
            with switched_off:
                for row, metric, figure in measure(variant, contenders, prior):
                    figures[metric][row][history.name] = figure
    for name, row, metric, figure in peers(options.folder / "baselines.csv"):
        figures[metric][row][name] = figure
    print(*table(figures, groups), sep="\n")


if __name__ == "__main__":
    main()
