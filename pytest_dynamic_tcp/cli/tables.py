"""Printing the figures of `evaluate` as tables and sentences."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import click
import pandas as pd

from ..wording import counted, duration, percent, printable
from .analysis.evaluation import BUDGETS, COLLECTED, DEFAULT
from .common import print_table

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
        _print_wrapped(f"{table['history'].iloc[0]}:")
        _print_figures(table)
        click.echo()
    click.echo("APFD and APFDc: higher is better.")
    click.echo("First failure: the share of the run's time until it.")
    if budgets:
        click.echo("\nCaught within a share of the time, as --tcp-budget would allow:")
        for table in tables:
            click.echo()
            _print_wrapped(f"{table['history'].iloc[0]}:")
            _print_caught(table)
    for table in means:
        if {DEFAULT, COLLECTED} <= set(table["strategy"]):
            click.echo()
            _print_wrapped(_gain_in_words(table))


def _print_figures(table: pd.DataFrame) -> None:
    figures = {
        "runs": table["runs"],
        "APFD": table["apfd"].map("{:.3f}".format),
        "APFDc": table["apfdc"].map("{:.3f}".format),
        "first failure": table["first_failure"].map("{:.1%}".format),
    }
    print_table(table[["strategy"]].assign(**figures), text_columns=1)


def _print_caught(table: pd.DataFrame) -> None:
    """Print the share of the failures, and of the red runs, that is caught within each budget."""
    caught = {}
    for what in "failures", "red_runs":
        for budget in BUDGETS:
            title = f"{what.replace('_', ' ')} {budget}%" if budget == BUDGETS[0] else f"{budget}%"
            if title in caught:  # Two columns cannot share a title.
                title = f" {title}"
            caught[title] = table[f"{what}_{budget}"].map("{:.0%}".format)
    print_table(table[["strategy"]].assign(**caught), text_columns=1)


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
