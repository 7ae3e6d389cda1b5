"""The size of a history, as in the paper's Table 1."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..history.run import History, Verdict
from ..model.training import judged_rows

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
