"""The features from which the model predicts a failure, and the cost of running a test.

docs/method.md defines each feature.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Flags, Floats, Ints
from ..store.run import PYTEST_OVERHEAD_SECONDS
from .known_tests import Names, words_of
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
"""The features, in the order of the rows that `features` returns.

Each has the words by which `dynamic-tcp why` describes a value above the mean, and one below it.
"""

WEIGHT_FLOORS = dict.fromkeys(FEATURES, 0.0) | {
    "duration": -np.inf,
    "failed_last": 1.5,
    "new": 1.0,
    "own_file": 1.0,
    "tests_only": 2.5,
    "under_repair": 1.5,
    "link": 4.0,
}
"""The floor of each feature's weight.

A floor of 0 keeps a sign of trouble from ever making a test look safer. The floors above 0 give
developers the order that they expect after an edit: histories from CI hold only committed work, and
so say next to nothing about that.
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


def features(summary: HistorySummary, tests: Sequence[str], changed: Sequence[str]) -> Floats:
    """Return the features of a coming run's tests, with a row per feature and a column per test.

    `changed` holds the files that have changed since the last run. Each feature is centred, so that
    its mean over these tests is 0.
    """
    return feature_table(summary, summary.rows(tests), changed)


def feature_table(summary: HistorySummary, rows: Ints, changed: Sequence[str]) -> Floats:
    """Return the same as `features`, for tests that are given by their rows in the summary."""
    records = summary.records.take(rows)
    modules = summary.known.families[Family.MODULE, rows]
    by_name = _verdict_features(records, modules) | {
        "duration": np.log(costs(summary.expected_seconds(rows)))
    }
    if changes := summary.unseen_changes(rows, changed):
        failing, new = by_name["failed_last"] > 0, by_name["new"] > 0
        by_name |= _edit_features(summary, rows, changes, failing, new)
        suspects = dict(islice(changes.items(), MAX_SUSPECTS))
        by_name |= _suspect_features(summary, rows, suspects)
    table = np.zeros((len(FEATURES), len(rows)))
    for index, name in enumerate(FEATURES):
        if name in by_name:
            table[index] = by_name[name]
    # Subtracting the first test's values makes a feature that all tests share exactly 0, which the
    # rounded mean alone would not.
    table -= table[:, :1].copy()
    table -= table.mean(axis=1, keepdims=True)
    return table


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
    summary: HistorySummary, rows: Ints, changes: dict[str, int], failing: Flags, new: Flags
) -> dict[str, Floats]:
    """Return the features that say whether a test's own file, or other Python code, has changed.

    `changes` is what `HistorySummary.unseen_changes` returns.
    """
    known, last_seen = summary.known, summary.last_seen_run(rows)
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
    summary: HistorySummary, rows: Ints, suspects: dict[str, int]
) -> dict[str, Floats]:
    """Return the features that relate a test to changed files, by name and by earlier failures.

    Each feature is the largest value over the `suspects` that have changed since the test last ran.
    """
    known, last_seen = summary.known, summary.last_seen_run(rows)
    # Modules count from 1, so the empty name stands for `NO_FAMILY`.
    module_names = Names(["", *(module.rpartition("/")[2] for module in known.modules)])
    shared_words, module_words, link = np.zeros((3, len(rows)))
    for path, run in suspects.items():
        unseen = last_seen < run
        if (shares := summary.red_runs.link(path)) is not None:
            np.maximum(link, unseen * shares[rows], out=link)
        if not (path.endswith(".py") and (words := words_of(path))):
            continue
        if (similarity := known.names().similarity(words)[rows]).any():
            rarity = -np.log(similarity.mean()) / _RARITY_SCALE
            np.maximum(shared_words, unseen * similarity * rarity, out=shared_words)
            if path not in known.modules:
                similarity = module_names.similarity(words)[known.families[Family.MODULE, rows]]
                np.maximum(module_words, unseen * similarity, out=module_words)
    return {"shared_words": shared_words, "module_words": module_words, "link": link}
