"""The weight of each feature in the logistic model, which is the same for all projects.

benchmarks/fit_prior.py writes this file.
"""

PRIOR = {
    "failed_last": 1.5,
    "streak": 0.39,
    "repeats": 0.675,
    "lately": 0.133,
    "usual": 0.46,
    "onsets": 0.363,
    "module_lately": 0.447,
    "new": 1.878,
    "duration": 0.192,
    "own_file": 1.109,
    "tests_only": 2.5,
    "under_repair": 1.5,
    "shared_words": 0.689,
    "module_words": 0.582,
    "link": 4.0,
}
