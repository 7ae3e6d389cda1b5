"""The figures that `evaluate` and `stats` print."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..history.run import History, Verdict
from ..model.training import judged_rows
from ..schedule.metrics import apfd, apfdc, failure_times
from .simulation import Played, Rules

# From simulated runs to the figures that `evaluate` prints.

METRICS = ["apfd", "apfdc", "first_failure"]
BUDGETS = (10, 25, 50)  # Percent of a run's time.

DEFAULT, COLLECTED = "learned+adaptive", "collected"
USUAL_STRATEGIES = (DEFAULT, COLLECTED, "random", "optimal")
PAPER_STRATEGIES = ("optimal", "optimal+cp", "random", "random+cp", "worst", "worst+cp")
PAPER_RULES = Rules(last=300, shuffles=30)


def run_scores(history: History, plays: Iterable[Played]) -> pd.DataFrame:
    """A row per strategy and scored run. The orders of a random static are averaged."""
    scores = pd.DataFrame(_figures(played) for played in plays)
    if scores.empty:
        return scores
    scores = scores.groupby(["strategy", "run"], sort=False, as_index=False).mean()
    scores.insert(0, "history", history.name)
    return scores


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """A row per strategy, for the `run_scores` of one history."""
    groups = scores.drop(columns="run").groupby(["history", "strategy"], sort=False)
    return pd.concat([groups.size().rename("runs"), groups.mean()], axis=1).reset_index()


def what_is_missing(history: History, rules: Rules) -> str:
    """For a history that has no run to score."""
    red = sum(run.red for run in history.runs)
    return (
        f"too little history to evaluate: "
        f"it needs {rules.warm_up} runs to learn from, and after them at least one "
        f"with both a pass and a failure ({rules.warm_up + 1} runs in all); "
        f"it has {len(history.runs)} ({red} red)"
    )


def _figures(played: Played) -> dict[str, object]:
    found = failure_times(played.failed, played.seconds)
    return {
        "strategy": played.contender.name,
        "run": played.number,
        "apfd": apfd(played.failed),
        "apfdc": apfdc(played.failed, played.seconds),
        "first_failure": found[0],
        "first_failure_seconds": found[0] * played.seconds.sum(),
        **{f"failures_{budget}": (found <= budget / 100 + 1e-12).mean() for budget in BUDGETS},
        **{f"red_runs_{budget}": float(found[0] <= budget / 100 + 1e-12) for budget in BUDGETS},
    }


# The size of a history, as in the paper's Table 1.

COLUMNS = ("history", "tests", "runs", "verdicts", "failed", "raw_verdicts", "raw_failed")


def stats(histories: Iterable[History]) -> pd.DataFrame:
    """The raw counts include a test's repeats within a run.

    The others take only its last verdict.
    """
    return pd.DataFrame(map(_counts, histories), columns=list(COLUMNS))


def _counts(history: History) -> tuple[object, ...]:
    tests: set[str] = set()
    verdicts = failed = raw_verdicts = raw_failed = 0
    for run in history.runs:
        rows = judged_rows(run)
        tests.update(map(run.tests.__getitem__, rows))
        verdicts += len(rows)
        failed += int(
            np.count_nonzero(np.frombuffer(run.verdicts, dtype=np.uint8)[rows] == Verdict.FAIL)
        )
        raw_verdicts += len(run.verdicts) - run.verdicts.count(Verdict.NONE)
        raw_failed += run.verdicts.count(Verdict.FAIL)
    return history.name, len(tests), len(history.runs), verdicts, failed, raw_verdicts, raw_failed
