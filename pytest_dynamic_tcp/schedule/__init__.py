"""Choosing the next test to run, from each test's chance to fail and the verdicts so far.

In come the groups of tests that must stay together, and the scores that `ranking` has made from the
history. Out comes one test at a time, for one worker or for many. This package does no I/O, and
knows a test only by its position in collected order.

Read `engine.py` first: it holds the pending tests, and defines what a scheduler is.

    blocks.py      the tree that says which tests stay together, and which keep their order
    adaptive.py    the default scheduler; guided.py extends it with footprints
    cp.py          the paper's scheduler
    dispatch.py    hands the engine's tests to xdist workers
    strategy.py    the options that decide an order
    metrics.py     APFD and other measures of an order

The package may import `store`, for `Verdict` and the layout of a footprint. Only the schedulers,
the metrics and their shared `arrays.py` use numpy.
"""
