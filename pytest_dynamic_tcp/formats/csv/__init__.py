"""Tables: our own CSV, and those of the ABB and Westermo data sets.

It may import what all formats share, and nothing of `junit`.
"""
