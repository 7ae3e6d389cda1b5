"""The subcommand `diagnose`, which finds the tests that depend on an earlier run's order."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from ..store.database import Store
from ..store.orders import Order, find_order
from ..store.run import OrderedBy
from ..wording import printable
from . import common
from .project import Project


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", metavar="[RUN] [-- PYTEST_ARGS...]", nargs=-1, type=click.UNPROCESSED)
@common.dir_option
def diagnose(words: Sequence[str], project: Project) -> None:
    """Find the tests that depend on an earlier run's order.

    RUN is last, a run id or an order file. By default it is the newest run that the plugin has
    reordered. Give the arguments that pytest had, if any, after it.

    \b
    Example:
      dynamic-tcp diagnose order.txt -- -m "not slow"
    """
    from ..guard import session
    from ..guard.process import Command
    from ..guard.verification import GaveUpError

    has_run = bool(words) and not words[0].startswith("-")
    wanted = words[0] if has_run else None
    arguments = words[1:] if has_run else words
    command = Command([sys.executable, "-m", "pytest", "-p", "dynamic_tcp", *arguments])
    history = common.store_folder(project.dir)
    history.recover_journals()
    with history.reading() as store:
        order = _order_to_diagnose(wanted, store)
    common.notify(f"running the {len(order.names):,} tests of {order.source} again")
    try:
        session.diagnose(order.run or order.names, command, project.root, project.dir, _print_line)
    except GaveUpError as error:
        raise common.Refusal(
            f"{order.source} cannot be diagnosed: {error}; if pytest needs arguments, "
            "give them after `--`"
        ) from None


def _print_line(line: str) -> None:
    click.echo(printable(line))


def _order_to_diagnose(wanted: str | None, store: Store) -> Order:
    """Return the order that the RUN argument names, or raise `OrderError`.

    The default is the newest run that the plugin has reordered, or else the last run.
    """
    stored_runs = store.stored_runs()
    if wanted is None:
        runs = map(store.read, reversed(stored_runs))
        wanted = next((run.id for run in runs if run.ordered_by is OrderedBy.PLUGIN), "last")
    return find_order(wanted, stored_runs, store.read, Path.cwd())
