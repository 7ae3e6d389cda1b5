"""Benchmarks, each run as `python -m benchmarks.NAME`.

docs/explanation/results.md says what they measure.
"""
