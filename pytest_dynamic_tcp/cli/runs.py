"""Listing and forgetting what is stored: `runs` and `forget`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import click

from ..history.orders import OrderError, find_run
from ..history.run import Run, Verdict, short_id
from ..history.store import Note, Store, StoredRun
from ..wording import counted, printable
from . import common

_LATEST_DATE = 2e11  # Seconds. The calendar ends soon after.


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print the runs as a JSON list.")
@common.dir_option
def runs(as_json: bool, folder: Path | None) -> None:
    """List the stored runs, oldest first.

    \b
    Example:
      dynamic-tcp runs --json
    """
    with common.existing_folder(common.project_here(folder).dir).reading() as store:
        rows = list(map(_facts_of, store.runs()))
    if as_json:
        common.print_json(rows)
        return
    click.echo(f"{'id':8}  {'started (UTC)':19}  {'tests':>7}  {'failed':>6}  order")
    for row in rows:
        started = (row["started"] or "unknown")[:19].replace("T", " ")
        counts = f"{row['tests']:7,}  {row['failed']:6,}"
        click.echo(printable(f"{short_id(row['id']):8}  {started:19}  {counts}  {row['order']}"))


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
def forget(names: Sequence[str], dependencies: bool, everything: bool, folder: Path | None) -> None:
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
    history = common.existing_folder(common.project_here(folder).dir)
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
    from ..model.training import refresh_cache

    stored_runs = store.stored_runs()
    found = {_run_named(name, stored_runs) for name in names}
    store.forget(found)
    refresh_cache(store, [])
    return counted(len(found), "run")


def _run_named(name: str, stored_runs: Sequence[StoredRun]) -> StoredRun:
    try:
        stored = find_run(name, stored_runs)
    except OrderError as error:
        raise common.Refusal(str(error)) from None
    if stored is None:
        raise common.Refusal(f"there is no run {name!r}; `dynamic-tcp runs` lists them")
    return stored


def _facts_of(run: Run) -> dict[str, Any]:
    started = None
    if run.started is not None and 0 <= run.started < _LATEST_DATE:
        started = datetime.fromtimestamp(run.started, timezone.utc).isoformat(timespec="seconds")
    return {
        "id": run.id,
        "started": started,
        "tests": len(run.executed),
        "failed": run.verdicts.count(Verdict.FAIL),
        "commit": run.commit,
        "order": run.ordered_by.value,
    }
