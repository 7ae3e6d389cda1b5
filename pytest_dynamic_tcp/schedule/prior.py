"""The weights that a project starts from. Written by tests/benchmarks/fit_prior.py."""

PRIOR = {
    "failed_last": 2.485,
    "rate_1": 0.188,
    "rate_4": 0.173,
    "rate_16": 0.2,
    "rate_64": 0.38,
    "new": 2.826,
    "young": -0.252,
    "ever_failed": -1.077,
    "recency": -0.942,
    "flips": -1.47,
    "absence": 0.3,
    "duration": 0.24,
    "module_rate": 0.284,
    "cases": -0.112,
    "own_file": 0.62,
    "shared_words": 1.097,
    "test_link": 0.32,
    "module_link": -0.538,
}
