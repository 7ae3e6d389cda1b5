"""The subcommand `evaluate`, which simulates what each strategy would have gained on a history."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..schedule.strategy import (
    HISTORY_LENGTH_ACCEPTS,
    K_ACCEPTS,
    Objective,
    Scheduler,
    Static,
    Strategy,
    parse_history_length,
    parse_k,
)
from ..store.run import History
from . import common
from .project import Project

if TYPE_CHECKING:
    import pandas as pd

    from .analysis.simulation import SimulatedRun

_STATICS = ", ".join(
    [*(static.value for static in Static if static is not Static.GIVEN), "optimal", "worst"]
)
_SCHEDULERS = ", ".join(scheduler.value for scheduler in Scheduler)
_STRATEGY_ACCEPTS = f"STATIC is one of {_STATICS}; SCHEDULER is one of {_SCHEDULERS}"


@click.command()
@click.argument("files", metavar="[FILE...]", nargs=-1, type=common.PATH)
@click.option(
    "--strategy",
    "names",
    metavar="STATIC[+SCHEDULER]",
    multiple=True,
    help=f"May be repeated. {_STRATEGY_ACCEPTS}.",
)
@click.option(
    "--objective",
    type=click.Choice([o.value for o in Objective]),
    help="Failures per second, or per test.",
)
@click.option("--k", help="The step size, or auto.")
@click.option("--history-length", help="The runs that correlations come from, or auto.")
@click.option("--paper", is_flag=True, help="The paper's experiment. Implies --objective count.")
@click.option("--plot", type=common.FILE, help="Draw box plots into this PNG, SVG or PDF file.")
@click.option(
    "--orders",
    type=common.FILE,
    help="Write the chosen order of every scored run to this CSV file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@common.history_option
@common.format_option
@common.dir_option
def evaluate(
    files: Sequence[Path],
    names: Sequence[str],
    objective: str | None,
    k: str | None,
    history_length: str | None,
    paper: bool,
    plot: Path | None,
    orders: Path | None,
    as_json: bool,
    format: str | None,
    only: str | None,
    project: Project,
) -> None:
    """Simulate how soon failures would come in each order.

    It uses the runs of the files, or else those of the store.

    \b
    Example:
      dynamic-tcp evaluate history.csv --strategy learned+adaptive --strategy collected
    """
    from .analysis import evaluation
    from .analysis.simulation import Contender, SimulationSettings, simulate
    from .tables import print_evaluation

    if paper and objective == Objective.TIME:
        raise click.UsageError("--paper implies --objective count")
    if plot and find_spec("matplotlib") is None:
        raise common.Refusal(
            "--plot needs matplotlib; install it, or this package with its `plot` extra"
        )
    goal = Objective.COUNT if paper else Objective(objective or Objective.TIME)
    base = Strategy(
        objective=goal,
        k=_parsed("--k", k, parse_k, f"it takes {K_ACCEPTS}"),
        history_length=_parsed(
            "--history-length",
            history_length,
            parse_history_length,
            f"it takes {HISTORY_LENGTH_ACCEPTS}",
        ),
    )
    default_names = evaluation.PAPER_STRATEGIES if paper else evaluation.USUAL_STRATEGIES
    contenders = [
        _parsed("--strategy", name, lambda text: Contender.parse(text, base), _STRATEGY_ACCEPTS)
        for name in dict.fromkeys(names or default_names)
    ]
    settings = evaluation.PAPER_SETTINGS if paper else SimulationSettings()
    settings = replace(settings, whole_orders=orders is not None)
    histories = common.histories_from(files, format, only, project)

    scores = []
    with ExitStack() as stack:
        if orders:
            writer = csv.writer(stack.enter_context(common.output_file(orders)))
            writer.writerow(["history", "strategy", "run", "test"])
        for history in histories:
            with common.progress(history.name, len(history.runs)) as tick:
                plays = simulate(history, contenders, settings, on_run=tick)
                if orders:
                    plays = _writing_orders(plays, history, writer)
                table = evaluation.run_scores(history, plays)
            if table.empty:
                common.notify(f"{history.name}: {evaluation.what_is_missing(history, settings)}")
            else:
                scores.append(table)
    if not scores:
        raise common.Refusal("there is no run to score")

    means = [evaluation.mean_scores(table) for table in scores]
    if as_json:
        keys = ["history", "strategy", "runs", *evaluation.METRICS]
        common.print_json([row for table in means for row in table[keys].to_dict("records")])
    else:
        print_evaluation(means, budgets=not paper)
    if plot:
        _save_plot(scores, plot, paper=paper and not names)


def _parsed(option: str, text: str | None, parse: Callable[[str], object], advice: str) -> Any:
    """Parse an option's value, unless it is None. A bad value is a usage error with the advice."""
    try:
        return None if text is None else parse(text)
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not accepted; {advice}", param_hint=[option]
        ) from None


def _writing_orders(
    plays: Iterable[SimulatedRun], history: History, writer: Any
) -> Iterator[SimulatedRun]:
    """Yield the simulated runs unchanged, and write each one's order as CSV rows on the way.

    Of a run's several random orders, only the first is written.
    """
    from ..formats.values import csv_cell

    for played in plays:
        if played.shuffle == 0:
            start = csv_cell(history.name), played.contender.name, csv_cell(played.run.label)
            writer.writerows((*start, csv_cell(test)) for test in played.tests)
        yield played


def _save_plot(scores: Sequence[pd.DataFrame], path: Path, *, paper: bool) -> None:
    import pandas as pd

    from .analysis.plots import save_plot

    try:
        save_plot(pd.concat(scores), path, paper=paper)
    except (OSError, ValueError) as error:
        raise common.Refusal(f"cannot write {path}: {error}") from error
