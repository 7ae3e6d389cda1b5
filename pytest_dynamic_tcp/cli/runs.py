"""The subcommands that list and remove what is stored: `runs` and `forget`."""

from collections.abc import Sequence
from typing import Any

import click

from ..store.database import Note, Store
from ..store.orders import find_run
from ..store.run import Run, Verdict, short_id
from ..wording import counted, duration, printable
from . import common
from .analysis.gains import FullRun, Gains, RedRun
from .project import Project

_ROW_FORMAT = "{:8}  {:19}  {:>7}  {:>6}  {:>13}  {:>9}  {:>10}  {:>10}  {}"
_HEADINGS = (
    *("id", "started (UTC)", "tests", "failed", "first failure", "collected"),
    *("would save", "would miss", "order"),
)
_TIME_KEYS = ("first_failure_seconds", "collected_order_seconds", "affected_saved_seconds")


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print the runs as a JSON list.")
@common.dir_option
def runs(as_json: bool, project: Project) -> None:
    """Show what the runs have gained, and list them.

    The oldest run comes first. The columns give the time to the first failure, the estimate for
    collected order, and what --tcp-affected would have saved and missed.

    \b
    Example:
      dynamic-tcp runs --json
    """
    with common.existing_folder(project.dir).reading() as store:
        stored = list(store.runs())
        gains = Gains.of(stored, store.known_outcomes().unsteady)
    red_runs = {each.run.id: each for each in gains.red_runs}
    full_runs = {each.run.id: each for each in gains.full_runs}
    rows = [_json_row(run, red_runs.get(run.id), full_runs.get(run.id)) for run in stored]
    if as_json:
        common.print_json(rows)
        return
    if gains.runs:
        click.echo("\n".join([*gains.about_order(), *gains.about_selection(), ""]))
    click.echo(_ROW_FORMAT.format(*_HEADINGS))
    for row in rows:
        started = (row["started"] or "unknown")[:19].replace("T", " ")
        times = ("-" if row[name] is None else duration(row[name]) for name in _TIME_KEYS)
        missed = "-" if row["affected_missed"] is None else len(row["affected_missed"])
        counts = f"{row['tests']:,}", f"{row['failed']:,}"
        cells = short_id(row["id"]), started, *counts, *times, missed, row["order"]
        click.echo(printable(_ROW_FORMAT.format(*cells)))


@click.command()
@click.argument("names", metavar="[RUN...]", nargs=-1)
@click.option(
    "--order-dependencies",
    "--lessons",
    "dependencies",
    is_flag=True,
    help="Forget all that the guard has learned.",
)
@click.option("--all", "everything", is_flag=True, help="Forget the whole history.")
@common.dir_option
def forget(names: Sequence[str], dependencies: bool, everything: bool, project: Project) -> None:
    """Forget some runs, the order dependencies, or everything.

    RUN is last or a run id, as `dynamic-tcp runs` shows them.

    \b
    Example:
      dynamic-tcp forget last
    """
    if everything == bool(names or dependencies):
        raise click.UsageError(
            "name some runs or give --order-dependencies; or else give --all alone"
        )
    history = common.existing_folder(project.dir)
    if everything:
        history.erase()
        click.echo(f"Forgot everything in {history.path}.")
        return
    with history.writing() as store:
        forgotten = [_forget_runs(store, names)] if names else []
        if dependencies:
            number = len(store.dependencies())
            forgotten.append(
                "1 order dependency" if number == 1 else f"{number} order dependencies"
            )
            store.set_note(Note.DEPENDENCIES, {})
            store.set_note(Note.OUTCOMES, {})
    click.echo(f"Forgot {' and '.join(forgotten)}.")


def _forget_runs(store: Store, names: Sequence[str]) -> str:
    """Remove the named runs, update the learned model, and return their count in words."""
    from ..ranking.training import refresh_cache

    stored_runs = store.stored_runs()
    found = set()
    for name in names:
        if (stored := find_run(name, stored_runs)) is None:
            raise common.Refusal(f"there is no run {name!r}; `dynamic-tcp runs` lists them")
        found.add(stored)
    store.forget(found)
    refresh_cache(store, [])
    return counted(len(found), "run")


def _json_row(run: Run, red: RedRun | None, full: FullRun | None) -> dict[str, Any]:
    """Return a run's object in `runs --json`, from which its row of the table is made too."""
    started = common.utc_time(run.started)
    return {
        "id": run.id,
        "started": started.isoformat(timespec="seconds") if started else None,
        "tests": len(run.executed),
        "failed": run.verdicts.count(Verdict.FAIL),
        "commit": run.commit,
        "order": run.ordered_by.value,
        "first_failure_seconds": red.ours.seconds if red else None,
        "collected_order_seconds": red.collected.seconds if red else None,
        "affected_saved_seconds": full.selection.saved_seconds if full else None,
        "affected_missed": list(full.missed) if full else None,
    }
