"""JUnit XML, as pytest and other runners write it.

It may import what all formats share, and nothing of `csv`.
"""
