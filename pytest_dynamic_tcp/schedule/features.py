"""What the learned static order looks at. docs/algorithms.md defines each feature."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .arrays import Flags, Floats, Ints, log_odds_of
from .knowledge import FLIP_HALF_LIFE, HALF_LIVES, Knowledge
from .roster import NO_FAMILY, Family

FEATURES = {
    "failed_last": "whether it failed the last time it ran",
    "rate_1": "its failures in its last two or three runs",
    "rate_4": "its failures in its last ten runs or so",
    "rate_16": "its failures in its last few dozen runs",
    "rate_64": "its failures over the long term",
    "new": "whether it is new",
    "young": "how few times it has run",
    "ever_failed": "whether it has ever failed",
    "recency": "how lately it failed",
    "flips": "how often its verdict flips",
    "absence": "how long ago it last ran",
    "duration": "its duration",
    "module_rate": "recent failures in its module",
    "cases": "the number of cases that its function has",
    "own_file": "whether its own file changed",
    "shared_words": "words that its name shares with changed files",
    "test_link": "its failures when these files changed before",
    "module_link": "its module's failures when these files changed before",
}
"""By name, in the order of the rows of `features`: how `why` words it."""

_RATE_PRIOR = 0.02  # A failure rate is smoothed toward this, by one run.
_MOST_PATHS = 200  # The newest changes that are looked at.
_WORD = re.compile(r"[a-z]{3,}")
_EMPTY_WORDS = frozenset({"test", "tests", "init", "main", "conftest"})


def features(knowledge: Knowledge, tests: Sequence[str], changed: Sequence[str]) -> Floats:
    """A row per feature and a column per test, centred within the run."""
    rows = knowledge.rows(tests)
    records = knowledge.records[rows]
    families = knowledge.roster.families[:, rows]
    runs, since = records["runs"].astype(float), records["since_failure"].astype(float)
    ever_failed = records["failures"] > 0
    rates = (records["recent_failures"].T + _RATE_PRIOR) / (_decayed_count(runs, HALF_LIVES[:, None]) + 1)
    seconds = np.nan_to_num(knowledge.expected_seconds(rows), nan=1.0)
    new = records["last_seen"] == 0
    table = np.array(
        [
            ever_failed & (since == 0),
            *log_odds_of(rates),
            new,
            1 / (1 + runs),
            ever_failed,
            ever_failed / np.sqrt(1 + since),
            records["flips"] / (_decayed_count(runs, FLIP_HALF_LIFE) + 1),
            np.log1p(knowledge.runs - records["last_seen"]) * ~new,
            np.log(seconds + 0.02 * seconds.mean() + 1e-9),
            log_odds_of(_family_mean(rates[1], families[Family.MODULE])),
            np.log(_family_size(families[Family.FUNCTION])),
            *_change_features(knowledge, tests, rows, changed),
        ],
        dtype=float,
    )
    return np.asarray(table - table.mean(axis=1, keepdims=True))


def _decayed_count(runs: Floats, half_life: Floats | float) -> Floats:
    decay = 0.5 ** (1 / half_life)
    return (1 - decay ** np.minimum(runs, 30 * half_life)) / (1 - decay)


def _family_size(family: Ints) -> Ints:
    return np.where(family == NO_FAMILY, 1, np.bincount(family)[family])


def _family_mean(values: Floats, family: Ints) -> Floats:
    return np.where(family == NO_FAMILY, values, np.bincount(family, values)[family] / _family_size(family))


def _change_features(knowledge: Knowledge, tests: Sequence[str], rows: Ints, changed: Sequence[str]) -> Floats:
    own_file, shared_words, test_link, module_link = table = np.zeros((4, len(rows)))
    paths = _unseen_changes(knowledge, rows, changed)
    if not paths:
        return table
    modules = knowledge.roster.families[Family.MODULE, rows]
    names = _Names(tests)
    for path, unseen in paths.items():
        own_file[unseen & (modules == knowledge.roster.family_number.get((Family.MODULE, path), -1))] = 1
        np.maximum(shared_words, unseen * names.likeness(path), out=shared_words)
        if broken := [run for run in knowledge.red_runs if path in run.changed]:
            failures = np.zeros(len(knowledge.roster))
            for run in broken:
                failures[: len(run.failed)] += run.failed
            share = failures[rows] / (len(broken) + 1)
            np.maximum(test_link, unseen * share, out=test_link)
            np.maximum(module_link, unseen * np.sqrt(_family_mean(share, modules)), out=module_link)
    return table


def _unseen_changes(knowledge: Knowledge, rows: Ints, changed: Sequence[str]) -> dict[str, Flags]:
    """For each changed path, the tests that have not run since it changed."""
    last_seen = knowledge.records["last_seen"][rows]
    last_seen = np.where(last_seen == 0, knowledge.runs, last_seen)
    oldest = last_seen.min()
    when = {path: run for path, (run, _) in knowledge.changes.items() if run > oldest}
    when.update(dict.fromkeys(changed, knowledge.runs + 1))
    newest = sorted(when, key=lambda path: (-when[path], not path.endswith(".py")))[:_MOST_PATHS]
    return {path: last_seen < when[path] for path in newest}


class _Names:
    """Finds words in the names of all tests at once."""

    def __init__(self, tests: Sequence[str]) -> None:
        names = [test.partition("[")[0].lower() for test in tests]
        self._text = "\n".join(names)
        self._ends = np.cumsum([len(name) + 1 for name in names])

    def likeness(self, path: str) -> Floats:
        """The share of the words in the file's name that each test has too."""
        stem = path.rpartition("/")[2].partition(".")[0].lower()
        words = sorted({word.removesuffix("s") for word in _WORD.findall(stem) if word not in _EMPTY_WORDS})
        likeness = np.zeros(len(self._ends))
        for word in words:
            places = [match.start() for match in re.finditer(word, self._text)]
            likeness[np.searchsorted(self._ends, places, side="right")] += 1 / len(words)
        return likeness
