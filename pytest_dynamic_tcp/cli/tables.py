"""Printing the figures of `evaluate` as tables and sentences."""

import textwrap
from collections.abc import Sequence

import click
import pandas as pd

from ..wording import counted, duration, percent, printable
from .analysis.evaluation import BUDGETS, COLLECTED, DEFAULT
from .common import print_table

_Column = tuple[str, str, str]
"""A printed column: its title, its key in `mean_scores`, and the format of its values."""

_METRIC_COLUMNS = (
    ("runs", "runs", "d"),
    ("APFD", "apfd", ".3f"),
    ("APFDc", "apfdc", ".3f"),
    ("first failure", "first_failure", ".1%"),
)
_LINE_WIDTH = 80


def print_evaluation(means: Sequence[pd.DataFrame], *, budgets: bool) -> None:
    """Print each history's metrics, and their mean if there are several, within 80 columns.

    `means` has the `mean_scores` of each history. `budgets` adds the tables of what is caught
    within a share of the time.
    """
    tables = list(means)
    if len(means) > 1:
        rows = pd.concat(means, ignore_index=True).drop(columns="history")
        overall = rows.groupby("strategy", sort=False, as_index=False)
        name = f"mean of {len(means)}"
        tables.append(overall.mean().assign(history=name, runs=overall.sum()["runs"]))
    for table in tables:
        _print_columns(table, _METRIC_COLUMNS)
        click.echo()
    click.echo("APFD and APFDc: higher is better.")
    click.echo("First failure: the share of the run's time until it.")
    if budgets:
        click.echo("\nCaught within a share of the time, as --tcp-budget would allow:")
        for table in tables:
            click.echo()
            _print_columns(table, _caught_columns())
    for table in means:
        if {DEFAULT, COLLECTED} <= set(table["strategy"]):
            click.echo()
            _print_wrapped(_gain_in_words(table))


def _caught_columns() -> list[_Column]:
    """Return the columns for the shares of failures and of red runs that each budget catches."""
    first, *others = BUDGETS
    return [
        (f"failures {first}%", f"failures_{first}", ".0%"),
        *((f"{budget}%", f"failures_{budget}", ".0%") for budget in others),
        (f"red runs {first}%", f"red_runs_{first}", ".0%"),
        *((f" {budget}%", f"red_runs_{budget}", ".0%") for budget in others),
    ]


def _print_columns(table: pd.DataFrame, columns: Sequence[_Column]) -> None:
    """Print a history's name, and below it these columns with a row for each strategy."""
    _print_wrapped(f"{table['history'].iloc[0]}:")
    rows = []
    for row in table.to_dict("records"):
        figures = [format(row[key], spec) for _, key, spec in columns]
        rows.append([row["strategy"], *figures])
    print_table(["strategy", *(title for title, _, _ in columns)], rows)


def _print_wrapped(text: str) -> None:
    click.echo(textwrap.fill(printable(text), _LINE_WIDTH))


def _gain_in_words(table: pd.DataFrame) -> str:
    """Compare the time to the first failure under the default strategy and in collected order."""
    rows = {row["strategy"]: row for row in table.to_dict("records")}
    ours, collected = (
        f"{duration(row['first_failure_seconds'])} ({percent(row['first_failure'])} of the run)"
        for row in (rows[DEFAULT], rows[COLLECTED])
    )
    gained = rows[DEFAULT]["first_failure"] < rows[COLLECTED]["first_failure"]
    return (
        f"{rows[DEFAULT]['history']}: "
        f"over {counted(rows[DEFAULT]['runs'], 'red run')}, the plugin would have shown "
        f"the first failure after {ours} on average, "
        f"{'instead of' if gained else 'no sooner than the'} {collected} "
        "in collected order."
    )
