"""The weights that a project starts from. Written by tests/benchmarks/fit_prior.py."""

PRIOR = {
    "failed_last": 1.5,
    "streak": 0.701,
    "repeats": 0.497,
    "lately": 0.217,
    "usual": 0.353,
    "onsets": 0.466,
    "module_lately": 0.311,
    "new": 1.689,
    "duration": 0.191,
    "own_file": 1.0,
    "tests_only": 2.5,
    "shared_words": 0.653,
    "module_words": 0.613,
    "link": 4.0,
}
