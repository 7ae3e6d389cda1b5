"""`evaluate`'s figures, for people."""

from __future__ import annotations

from collections.abc import Sequence

import click
import pandas as pd

from ..analysis.evaluation import BUDGETS, COLLECTED, DEFAULT
from ..wording import counted, duration, percent, printable
from .common import print_table


def print_evaluation(means: Sequence[pd.DataFrame], *, budgets: bool) -> None:
    """`means` has a table for each history."""
    rows = pd.concat(means, ignore_index=True)
    if len(means) > 1:
        overall = rows.drop(columns="history").groupby("strategy", sort=False, as_index=False)
        overall_rows = overall.mean().assign(
            history=f"mean of {len(means)}", runs=overall.sum()["runs"]
        )
        rows = pd.concat([rows, overall_rows], ignore_index=True)
    figures = {
        "runs": rows["runs"],
        "APFD": rows["apfd"].map("{:.3f}".format),
        "APFDc": rows["apfdc"].map("{:.3f}".format),
        "first failure": rows["first_failure"].map("{:.1%}".format),
    }
    print_table(rows[["history", "strategy"]].assign(**figures), text_columns=2)
    click.echo(
        "\nAPFD and APFDc: higher is better. First failure: the share of the run's time until it."
    )
    if budgets:
        click.echo("\nCaught within a share of the time, as --tcp-budget would allow:\n")
        caught = {
            f"{what.replace('_', ' ')} {budget}%": rows[f"{what}_{budget}"].map("{:.0%}".format)
            for what in ("failures", "red_runs")
            for budget in BUDGETS
        }
        print_table(rows[["history", "strategy"]].assign(**caught), text_columns=2)
    if sentences := [
        _gain(table) for table in means if {DEFAULT, COLLECTED} <= set(table["strategy"])
    ]:
        click.echo("\n" + "\n".join(map(printable, sentences)))


def _gain(table: pd.DataFrame) -> str:
    rows = {row["strategy"]: row for row in table.to_dict("records")}
    ours, theirs = (
        f"{duration(row['first_failure_seconds'])} ({percent(row['first_failure'])} of the run)"
        for row in (rows[DEFAULT], rows[COLLECTED])
    )
    gained = rows[DEFAULT]["first_failure"] < rows[COLLECTED]["first_failure"]
    return (
        f"{rows[DEFAULT]['history']}: "
        f"over {counted(rows[DEFAULT]['runs'], 'red run')}, the plugin would have shown "
        f"the first failure after {ours} on average, "
        f"{'instead of' if gained else 'no sooner than the'} {theirs} "
        "in collected order."
    )
