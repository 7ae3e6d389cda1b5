"""Evaluating and explaining stored runs, for the `dynamic-tcp` command and the report.

In come a `History` or an open `Store`. Out come tables of metrics, plots and lines of text. No test
is run. Read `simulation.py` first: it orders old runs with the plugin's own engine.

    evaluation.py     the tables of `evaluate` and `stats`; plots.py draws the former
    explanation.py    `why` for a test; coverage.py answers it for a file or a function
    gains.py          a summary of what real runs have measured
"""
