"""The `dynamic-tcp` command, which works with the history outside a test run.

In come the command line, the history folder and any files of runs. Results go to stdout and notices
to stderr, and bad input exits with 2. `main` below lists the subcommands. Read `common.py` first:
it has what they share, and `project.py` finds the history folder. The docstring of a click command
is its help text.

The package may import every other package, but not pytest. Each subcommand imports pandas and other
slow libraries only when it runs, so that `--help` is quick.
"""

import io
import sys
from typing import Any

import click

from ..formats.errors import InputError
from ..store.folder import HistoryError
from ..store.orders import OrderError
from .common import Refusal
from .diagnose import diagnose
from .evaluate import evaluate
from .inspect import report, stats, why
from .runs import forget, runs
from .transfer import export, import_, merge


class _Commands(click.Group):
    """The group of subcommands, which turns the errors of the lower packages into a `Refusal`."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A test's name may not exist in the terminal's encoding.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except (HistoryError, InputError, OrderError) as error:
            raise Refusal(str(error)) from error


@click.group(
    cls=_Commands,
    commands=[import_, export, merge, runs, forget, stats, evaluate, why, diagnose, report],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="pytest-dynamic-tcp")
def main() -> None:
    """Work with the test history that `pytest -p dynamic_tcp` learns from.

    The tests themselves are run by pytest, and `pytest --help` lists the plugin's options:

    \b
      pytest -p dynamic_tcp                  likely failures first
      pytest -p dynamic_tcp --tcp-affected   only the tests that a change affects

    \b
    Example:
      dynamic-tcp import reports/*.xml && dynamic-tcp evaluate
    """
