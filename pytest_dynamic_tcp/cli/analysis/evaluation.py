"""The tables of figures that `evaluate` and `stats` print.

docs/reference/command.md defines them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from ...ranking.training import rows_with_verdict
from ...schedule.metrics import apfd, apfdc, failure_times
from ...store.run import History, Verdict
from .simulation import SimulatedRun, SimulationSettings

# From simulated runs to the figures that `evaluate` prints.

METRICS = ["apfd", "apfdc", "first_failure"]
BUDGETS = (10, 25, 50)
"""`evaluate` shows what is caught within each of these percentages of a run's time."""

DEFAULT, COLLECTED = "learned+adaptive", "collected"
USUAL_STRATEGIES = (DEFAULT, COLLECTED, "random", "optimal")
PAPER_STRATEGIES = ("optimal", "optimal+cp", "random", "random+cp", "worst", "worst+cp")
PAPER_SETTINGS = SimulationSettings(last=300, shuffles=30)
"""The paper scores the last 300 runs, and averages 30 random orders for each."""


def run_scores(history: History, plays: Iterable[SimulatedRun]) -> pd.DataFrame:
    """Return the metrics of a simulation, with a row per strategy and scored run.

    The several orders of a random static order are averaged. If no run was scored, the table is
    empty and has no columns.
    """
    scores = pd.DataFrame(_metrics_of(played) for played in plays)
    if scores.empty:
        return scores
    scores = scores.groupby(["strategy", "run"], sort=False, as_index=False).mean()
    scores.insert(0, "history", history.name)
    return scores


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Average the `run_scores` of one history into a row per strategy, with a count of `runs`."""
    groups = scores.drop(columns="run").groupby(["history", "strategy"], sort=False)
    return pd.concat([groups.size().rename("runs"), groups.mean()], axis=1).reset_index()


def what_is_missing(history: History, settings: SimulationSettings) -> str:
    """Return the message that explains why a history has no run to score."""
    red = sum(run.red for run in history.runs)
    return (
        f"too little history to evaluate: "
        f"it needs {settings.warm_up} runs to learn from, and after them at least one "
        f"with both a pass and a failure ({settings.warm_up + 1} runs in all); "
        f"it has {len(history.runs)} ({red} red)"
    )


def _metrics_of(played: SimulatedRun) -> dict[str, object]:
    """Return one row of `run_scores`.

    `failures_N` is the share of the failures that ended within N% of the time, and `red_runs_N` is
    1 if the first one did. The margin of 1e-12 keeps rounding from excluding a failure at that
    limit.
    """
    times = failure_times(played.failed, played.seconds)
    return {
        "strategy": played.contender.name,
        "run": played.number,
        "apfd": apfd(played.failed),
        "apfdc": apfdc(played.failed, played.seconds),
        "first_failure": times[0],
        "first_failure_seconds": times[0] * played.seconds.sum(),
        **{f"failures_{budget}": (times <= budget / 100 + 1e-12).mean() for budget in BUDGETS},
        **{f"red_runs_{budget}": float(times[0] <= budget / 100 + 1e-12) for budget in BUDGETS},
    }


# The size of a history, as in the paper's Table 1.

COLUMNS = ("history", "tests", "runs", "verdicts", "failed", "raw_verdicts", "raw_failed")


def stats(histories: Iterable[History]) -> pd.DataFrame:
    """Return a table with the `COLUMNS`, and a row of counts for each history.

    The raw counts include a test's repeats within a run. The others take only its last verdict.
    """
    return pd.DataFrame(map(_counts, histories), columns=list(COLUMNS))


def _counts(history: History) -> tuple[object, ...]:
    tests: set[str] = set()
    last: Counter[int] = Counter()
    raw: Counter[int] = Counter()
    for run in history.runs:
        rows = rows_with_verdict(run)
        tests.update(map(run.tests.__getitem__, rows))
        last.update(map(run.verdicts.__getitem__, rows))
        raw.update(run.verdicts)
    del raw[Verdict.NONE]
    counts = last.total(), last[Verdict.FAIL], raw.total(), raw[Verdict.FAIL]
    return history.name, len(tests), len(history.runs), *counts
