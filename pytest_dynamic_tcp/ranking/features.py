"""The features from which the model predicts a failure, and the cost of running a test.

docs/explanation/method.md defines each feature.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..nodeids import function_of
from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Floats, Ints
from ..store.run import PYTEST_OVERHEAD_SECONDS
from .summary import MAX_SUSPECTS, HistorySummary, Records

FEATURES = {
    "failed_last": ("having failed the last time it ran", "not having failed the last time it ran"),
    "streak": ("a row of failures", "having no row of failures"),
    "repeats": ("failures that tend to last", "failures that tend not to last"),
    "lately": ("failures in its last few runs", "few failures in its last few runs"),
    "usual": ("failing more often than other tests", "failing less often than other tests"),
    "onsets": ("often starting to fail", "seldom starting to fail"),
    "module_lately": ("recent failures in its module", "few recent failures in its module"),
    "new": ("being new", "not being new"),
    "duration": ("being slower than most", "being quicker than most"),
    "own_file": ("a change to its own file", "no change to its own file"),
    "tests_only": (
        "being new, edited or failing when only tests changed",
        "changes that were all to other tests",
    ),
    "under_repair": (
        "having been failing when code changed",
        "not having been failing when code changed",
    ),
    "shared_words": (
        "a name like that of a changed file",
        "a name unlike those of the changed files",
    ),
    "module_words": (
        "a module named like a changed file",
        "a module not named like a changed file",
    ),
    "link": (
        "failures when these files changed before",
        "few failures when these files changed before",
    ),
}
"""The names of the features.

Each has the words by which `dynamic-tcp why` describes a value above the mean, and one below it.
"""

# The rates in `lately` and `onsets` are smoothed as if by one more run with this failure rate.
_BASE_RATE = 0.02
# These are added to both sides of the ratios in `usual` and `repeats`, so that a test with little
# history gets a ratio near 1.
_USUAL_SMOOTHING_FAILURES = 0.1
_REPEAT_SMOOTHING_RUNS = 0.5
# This scales `shared_words`, so that a word which one name in e**3, or 20, holds counts as 1.
_RARITY_SCALE = 3.0
# Every cost gains this share of the mean duration, since a duration of zero was only rounded down.
_COST_FLOOR_SHARE = 0.005

_WORD = re.compile(r"[a-z]{3,}")
_STOP_WORDS = frozenset({"test", "tests", "init", "main", "conftest"})


def features(
    summary: HistorySummary, tests: Sequence[str], changed: Sequence[str]
) -> dict[str, Floats]:
    """Return the value of each of the `FEATURES` for each test of a coming run.

    `changed` holds the files that have changed since the last run.
    """
    rows = summary.rows(tests)
    changes = summary.unseen_changes(rows, changed)
    return {
        **_verdict_features(summary.records[rows], summary.known.families[Family.MODULE, rows]),
        "duration": np.log(costs(summary.expected_seconds(rows))),
        **_edit_features(summary, rows, changes),
        **_suspect_features(summary, tests, rows, changes),
    }


def costs(seconds: Floats) -> Floats:
    """Return the cost of each test, which is its expected duration plus a small overhead.

    If the durations are unknown, which NaN stands for, every cost is 1.
    """
    mean = float(seconds.mean())
    if np.isnan(mean):
        return np.ones(len(seconds))
    return seconds + (_COST_FLOOR_SHARE * mean + PYTEST_OVERHEAD_SECONDS)


def _verdict_features(records: Records, modules: Ints) -> dict[str, Floats]:
    """Return the features that follow from earlier verdicts alone."""
    failed_last = (records["streak"] > 0) * 1.0
    lately = (records["lately"] + _BASE_RATE) / (records["lately_runs"] + 1)
    onsets = (records["onsets"] + _BASE_RATE) / (records["onset_runs"] + 1)
    repeats = (records["repeats"] + _REPEAT_SMOOTHING_RUNS) / (
        records["recoveries"] + _REPEAT_SMOOTHING_RUNS
    )
    return {
        "failed_last": failed_last,
        "streak": np.log(1 + records["streak"]),
        "repeats": failed_last * np.log(repeats),
        "lately": np.log(lately),
        "usual": np.log(
            (records["usual"] + _USUAL_SMOOTHING_FAILURES)
            / (records["usual_average"] + _USUAL_SMOOTHING_FAILURES)
        ),
        "onsets": (1 - failed_last) * np.log(onsets / _BASE_RATE),
        "module_lately": np.log(_module_mean(lately, modules)),
        "new": (records["last_seen"] == 0) * 1.0,
    }


def _module_mean(values: Floats, modules: Ints) -> Floats:
    """Return, for each test, the mean value in its module, or its own value if it has no module.

    Records have single precision and `bincount` adds in double, so the mean of equal values is
    exact.
    """
    means = np.bincount(modules, values) / np.maximum(np.bincount(modules), 1)
    return np.where(modules == NO_FAMILY, values, means[modules])


def _edit_features(
    summary: HistorySummary, rows: Ints, changes: dict[str, int]
) -> dict[str, Floats]:
    """Return the features that say whether a test's own file, or other Python code, has changed.

    `changes` is what `HistorySummary.unseen_changes` returns.
    """
    known, last_seen = summary.known, summary.last_seen_run(rows)
    failing, new = summary.records["streak"][rows] > 0, summary.records["last_seen"][rows] == 0
    # These hold the run that first had the latest change: to each test file, and to any source.
    edited = np.zeros(len(known.modules) + 1)
    source_changed = 0
    for path, run in changes.items():
        if path in known.modules:
            edited[known.modules[path]] = run
        elif path.endswith(".py"):
            source_changed = max(source_changed, run)
    own_file = edited[known.families[Family.MODULE, rows]] > last_seen
    tests_only = own_file.any() & (source_changed <= last_seen) & (own_file | failing | new)
    under_repair = failing & (max(source_changed, edited.max()) > last_seen)
    return {
        "own_file": own_file * 1.0,
        "tests_only": tests_only * 1.0,
        "under_repair": under_repair * 1.0,
    }


def _suspect_features(
    summary: HistorySummary, tests: Sequence[str], rows: Ints, changes: dict[str, int]
) -> dict[str, Floats]:
    """Return the features that relate a test to changed files, by name and by earlier failures.

    Each feature is the largest value over those of the first `changes` that the test has not seen.
    """
    known, last_seen = summary.known, summary.last_seen_run(rows)
    names = [function_of(test).lower() for test in tests] if changes else []
    # Modules count from 1, so the empty name stands for `NO_FAMILY`.
    module_names = ["", *(module.rpartition("/")[2].lower() for module in known.modules)]
    shared_words, module_words, link = np.zeros((3, len(rows)))
    for path, run in islice(changes.items(), MAX_SUSPECTS):
        unseen = last_seen < run
        link = np.maximum(link, unseen * summary.red_runs.link(path)[rows])
        words = _words_of(path) if path.endswith(".py") else []
        shares = _share_of_words(words, names)
        if not shares.any():
            continue
        rarity = -np.log(shares.mean()) / _RARITY_SCALE
        shared_words = np.maximum(shared_words, unseen * shares * rarity)
        if path not in known.modules:
            shares = _share_of_words(words, module_names)[known.families[Family.MODULE, rows]]
            module_words = np.maximum(module_words, unseen * shares)
    return {"shared_words": shared_words, "module_words": module_words, "link": link}


def _words_of(path: str) -> list[str]:
    """Return the distinct words in a file's name, in lower case and without a plural s.

    A word has three or more letters. Folders, extensions and words such as `test` are ignored, so
    `src/test_user_models.py` gives `model` and `user`.
    """
    stem = path.rpartition("/")[2].partition(".")[0].lower()
    return list({word.removesuffix("s") for word in _WORD.findall(stem) if word not in _STOP_WORDS})


def _share_of_words(words: Sequence[str], names: Sequence[str]) -> Floats:
    """Return, for each name, the share of `words` that occur in it as substrings."""
    counts = np.zeros(len(names))
    for word in words:
        counts += [word in name for name in names]
    return counts / max(len(words), 1)
