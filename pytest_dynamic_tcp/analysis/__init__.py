"""Work on old runs: simulating them under a strategy, metrics, explanations and plots.

It may import `formats`, `model` and all below them, and pandas. A test run never loads it.
"""
