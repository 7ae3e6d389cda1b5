"""What the learned static order looks at. docs/method.md defines each feature."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..history.run import PYTEST_OVERHEAD
from ..schedule.adaptive import NO_FAMILY, Family
from ..schedule.arrays import Flags, Floats, Ints
from .known_tests import Names, words_of
from .summary import MOST_SUSPECTS, HistorySummary, Records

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
"""In the order of the rows of `features`: `why`'s words for a value above the mean, and below."""

LEAST_WEIGHTS = dict.fromkeys(FEATURES, 0.0) | {
    "duration": -np.inf,
    "failed_last": 1.5,
    "new": 1.0,
    "own_file": 1.0,
    "tests_only": 2.5,
    "under_repair": 1.5,
    "link": 4.0,
}
"""No sign of trouble may count in a test's favour.

The floors above 0 give a developer the order that they expect after an edit: histories from CI hold
only committed work, and so say next to nothing about that.
"""

_BASE_RATE = 0.02  # A rate is smoothed toward this, by one run.
_USUAL_SMOOTHING = 0.1  # Failures, added to both sides of the ratio.
_REPEAT_SMOOTHING = 0.5  # Runs, likewise.
_RARITY_SCALE = 3.0  # A word that one name in e**3, or 20, holds counts 1.
_COST_FLOOR = 0.005  # Of the mean duration: a duration of zero was rounded, and is not free.


def features(summary: HistorySummary, tests: Sequence[str], changed: Sequence[str]) -> Floats:
    """A row per feature and a column per test, centred within the run."""
    return feature_table(summary, summary.rows(tests), changed)


def feature_table(summary: HistorySummary, rows: Ints, changed: Sequence[str]) -> Floats:
    records = summary.records.take(rows)
    modules = summary.known.families[Family.MODULE, rows]
    columns = _verdict_features(records, modules) | {
        "duration": np.log(costs(summary.expected_seconds(rows)))
    }
    if when := summary.unseen_changes(rows, changed):
        columns |= _edit_features(
            summary, rows, when, columns["failed_last"] > 0, columns["new"] > 0
        )
        columns |= _suspect_features(summary, rows, dict(islice(when.items(), MOST_SUSPECTS)))
    table = np.zeros((len(FEATURES), len(rows)))
    for index, name in enumerate(FEATURES):
        if name in columns:
            table[index] = columns[name]
    table -= table[
        :, :1
    ].copy()  # So that a feature which is the same for all comes out as exactly 0.
    table -= table.mean(axis=1, keepdims=True)
    return table


def costs(seconds: Floats) -> Floats:
    """What tests of these expected durations take out of a run. All 1 if none is known."""
    mean = float(seconds.mean())
    if np.isnan(mean):
        return np.ones(len(seconds))
    return seconds + (_COST_FLOOR * mean + PYTEST_OVERHEAD)


def _verdict_features(records: Records, modules: Ints) -> dict[str, Floats]:
    failed_last = (records["streak"] > 0) * 1.0
    lately = (records["lately"] + _BASE_RATE) / (records["lately_runs"] + 1)
    onsets = (records["onsets"] + _BASE_RATE) / (records["onset_runs"] + 1)
    repeats = (records["repeats"] + _REPEAT_SMOOTHING) / (records["recoveries"] + _REPEAT_SMOOTHING)
    return {
        "failed_last": failed_last,
        "streak": np.log(1 + records["streak"]),
        "repeats": failed_last * np.log(repeats),
        "lately": np.log(lately),
        "usual": np.log(
            (records["usual"] + _USUAL_SMOOTHING) / (records["usual_average"] + _USUAL_SMOOTHING)
        ),
        "onsets": (1 - failed_last) * np.log(onsets / _BASE_RATE),
        "module_lately": np.log(_module_mean(lately, modules)),
        "new": (records["last_seen"] == 0) * 1.0,
    }


def _module_mean(values: Floats, modules: Ints) -> Floats:
    """Records have single precision and `bincount` adds in double.

    So the mean of equal values is exact.
    """
    means = np.bincount(modules, values) / np.maximum(np.bincount(modules), 1)
    return np.where(modules == NO_FAMILY, values, means[modules])


def _edit_features(
    summary: HistorySummary, rows: Ints, when: dict[str, int], failing: Flags, new: Flags
) -> dict[str, Floats]:
    known, seen = summary.known, summary.seen_up_to(rows)
    edited = np.zeros(len(known.modules) + 1)
    source_changed = 0
    for path, run in when.items():
        if path in known.modules:
            edited[known.modules[path]] = run
        elif path.endswith(".py"):
            source_changed = max(source_changed, run)
    own_file = edited[known.families[Family.MODULE, rows]] > seen
    tests_only = own_file.any() & (source_changed <= seen) & (own_file | failing | new)
    under_repair = failing & (max(source_changed, edited.max()) > seen)
    return {
        "own_file": own_file * 1.0,
        "tests_only": tests_only * 1.0,
        "under_repair": under_repair * 1.0,
    }


def _suspect_features(
    summary: HistorySummary, rows: Ints, when: dict[str, int]
) -> dict[str, Floats]:
    """Each is the largest value over the files that changed since the test ran."""
    known, seen = summary.known, summary.seen_up_to(rows)
    module_names = Names(["", *(module.rpartition("/")[2] for module in known.modules)])
    shared_words, module_words, link = np.zeros((3, len(rows)))
    for path, run in when.items():
        unseen = seen < run
        if (shares := summary.red_runs.link(path)) is not None:
            np.maximum(link, unseen * shares[rows], out=link)
        if not (path.endswith(".py") and (words := words_of(path))):
            continue
        if (likeness := known.names().likeness(words)[rows]).any():
            np.maximum(
                shared_words,
                unseen * likeness * (-np.log(likeness.mean()) / _RARITY_SCALE),
                out=shared_words,
            )
            if path not in known.modules:
                likeness = module_names.likeness(words)[known.families[Family.MODULE, rows]]
                np.maximum(module_words, unseen * likeness, out=module_words)
    return {"shared_words": shared_words, "module_words": module_words, "link": link}
