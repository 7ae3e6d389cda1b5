"""Simulate recorded histories, each with weights that were fitted on the others.

Usage: python -m benchmarks.compare FOLDER [--parts]. Prints Markdown.
"""

import argparse
import sys
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np

from pytest_dynamic_tcp.cli.analysis.simulation import Contender, SimulationSettings, simulate
from pytest_dynamic_tcp.schedule import adaptive
from pytest_dynamic_tcp.schedule.metrics import apfdc, failure_times
from pytest_dynamic_tcp.schedule.strategy import Objective, Scheduler, Static, Strategy

from .fit_prior import examples_of, fit, read_folder
from .rivals import play_rivals

OURS = "**this plugin**"


def variants(history, *, parts):
    """Yield each variant as a name, a history, a strategy, and what to switch off meanwhile."""
    default, nothing = Strategy(), nullcontext()
    yield OURS, history, default, nothing
    yield "the paper's rule (`cp`)", history, Strategy(Static.RECENT_FAILURE, Scheduler.CP), nothing
    if not parts:
        return
    zeros = (0.0,) * len(adaptive.SIBLING_STEPS)
    no_siblings = mock.patch.multiple(adaptive, SIBLING_STEPS=zeros, SIBLING_PASS_STEPS=zeros)
    unchanged = history._replace(runs=[run._replace(changed=()) for run in history.runs])
    yield "without choosing again", history, Strategy(scheduler=Scheduler.NONE), nothing
    yield "without siblings", history, default, no_siblings
    yield "without co-failures", history, Strategy(k=0.0), nothing
    yield "without changed files", unchanged, default, nothing
    yield "without durations", history, Strategy(objective=Objective.COUNT), nothing


def plays(history, prior, *, parts):
    for name, variant, strategy, switched_off in variants(history, parts=parts):
        with switched_off:
            for played in simulate(
                variant, [Contender(name, strategy)], SimulationSettings(), prior
            ):
                yield name, played.failed, played.seconds
    yield from play_rivals(history)


def means_of(orders):
    """Return the mean time to the first failure, and the mean APFDc, by name."""
    figures = defaultdict(list)
    for name, failed, seconds in orders:
        figures[name].append((failure_times(failed, seconds)[0], apfdc(failed, seconds)))
    return {name: np.mean(values, axis=0) for name, values in figures.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="as for fit_prior")
    parser.add_argument("--parts", action="store_true", help="also switch each part off")
    options = parser.parse_args()
    histories = read_folder(options.folder)
    examples = [examples_of(history) for history in histories]
    on_all = fit(examples)
    groups = {"recorded": [], "injected": []}
    for index, history in enumerate(histories):
        prior = fit(examples[:index] + examples[index + 1 :], start=on_all)
        means = means_of(plays(history, prior, parts=options.parts))
        groups["injected" if any(run.changed for run in history.runs) else "recorded"].append(means)
        print(history.name, *(f"{figures[1]:.3f}" for figures in means.values()), file=sys.stderr)
    groups = {name: group for name, group in groups.items() if group}
    print("| order |", *(f"{name}: first failure | APFDc |" for name in groups))
    print("|---" + "|--:|--:" * len(groups) + "|")
    for name in means:
        figures = (np.mean([each[name] for each in group], axis=0) for group in groups.values())
        print(f"| {name} |", *(f"{first:.1%} | {area:.3f} |" for first, area in figures))


if __name__ == "__main__":
    main()
