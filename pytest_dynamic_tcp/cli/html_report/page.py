"""Gathering the report's data, and filling in the Jinja templates."""

from collections.abc import Callable, Sequence
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...nodeids import file_of, without_file
from ...store.notes.dependence import KnownOutcomes, OrderDependency
from ...store.run import History
from ...wording import counted, duration, percent, printable, shortened
from ..analysis.gains import Gains
from ..analysis.simulation import WARM_UP_RUNS
from .charts import MIN_SIMULATED_RUNS, Strip, bands_to_map, measure_gain, staircase, tests_to_map
from .findings import (
    MIN_SIMILARITY,
    find_groups,
    find_suspects,
    knows_versions,
    min_flips,
    rank_by_time,
)
from .results import Results, run_name


def render_report(
    history: History,
    on_run: Callable[[], object],
    *,
    dependencies: Sequence[OrderDependency],
    outcomes: KnownOutcomes,
) -> str:
    """Return the whole HTML page for a history.

    `dependencies` and `outcomes` are what the guard has learned. `on_run` is called after each
    run of the simulation, to show progress.
    """
    results = Results.of(history)
    template = _environment().get_template("page.html")
    return template.render(
        history=history,
        runs=results.runs,
        tests=results.tests,
        verdicts_by_run=results.ran.sum(axis=0).tolist(),
        failures_by_run=results.failed.sum(axis=0).tolist(),
        verdicts_by_test=results.ran.sum(axis=1).tolist(),
        failures_by_test=results.failed.sum(axis=1).tolist(),
        strip_of=partial(Strip.of, results),
        gain=measure_gain(history, results, on_run),
        gains=Gains.of(history.runs, outcomes.unsteady),
        warm_up=WARM_UP_RUNS,
        min_simulated_runs=MIN_SIMULATED_RUNS,
        mapped=tests_to_map(results),
        bands=bands_to_map(results),
        groups=find_groups(results),
        similarity=MIN_SIMILARITY,
        suspects=find_suspects(results, outcomes.flaky_tests()),
        dependencies=dependencies,
        min_flips=min_flips(results.runs),
        knows_versions=knows_versions(results.runs),
        timings=rank_by_time(results),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=_made_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        file_of=file_of,
        without_file=without_file,
        counted=counted,
        duration=duration,
        percent=percent,
        run_name=run_name,
        shortened=shortened,
        staircase=staircase,
    )
    return environment


def _made_printable(value: object) -> object:
    """Make each string that a template prints safe to show and to encode.

    HTML escaping leaves control characters and lone surrogates as they are. The exact type is
    tested because a macro returns `Markup`, a subclass of `str`, which must stay as it is.
    """
    return printable(value) if type(value) is str else value
