"""The weights that a project starts from. Written by tests/benchmarks/fit_prior.py."""

PRIOR = {
    "failed_last": 0.5,
    "rate_1": 0.1,
    "rate_4": 0.1,
    "rate_16": 0.2,
    "rate_64": 0.2,
    "new": 1.5,
    "young": 0.5,
    "ever_failed": 0.3,
    "recency": 1.0,
    "flips": 0.0,
    "absence": 0.1,
    "duration": 0.1,
    "module_rate": 0.1,
    "cases": 0.0,
    "own_file": 1.0,
    "shared_words": 1.0,
    "test_link": 1.0,
    "module_link": 1.0,
}
