"""The model that turns the history and the changed files into each test's chance of failing.

Stored runs come in, and `Scores` go out, by which the engine in `schedule` orders the next run.
Read `planner.py` first: a `Planner` learns from runs, and gives the scores.

- `training.py` builds a planner from a store, and caches what it has learned.
- `summary.py` condenses earlier runs into a record for each test, which `known_tests.py` numbers.
- `features.py` turns those records and the changed files into features.
- `logistic.py` adds the features up to log-odds, with the weights in `prior.py`.
- `tuning.py` chooses the settings of the scheduler `cp` that are `auto`.

docs/explanation/method.md has the formulas. This package imports numpy, so a test run loads it only
when there is something to order.
"""
